"""Kolokolnikov and Iron's saturation."""
