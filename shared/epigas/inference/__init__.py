"""Fitting a model to observations. The files here define the problem, and each sub-folder is a way to solve it."""
