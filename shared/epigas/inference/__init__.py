"""Fitting a model to observations: best fits, posteriors and particle filters. Also the draws of uncertain numbers."""
