"""Fitting a deterministic model to observations, with intervals and a forecast."""
