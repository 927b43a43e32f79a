"""Fitting a model to observations, with intervals and a forecast."""
