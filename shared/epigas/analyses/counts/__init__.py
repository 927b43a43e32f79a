"""Analyses of reported counts alone: Rt and forecasts."""
