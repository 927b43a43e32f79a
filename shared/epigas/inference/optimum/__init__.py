"""The best fit by least squares, with its confidence intervals, its diagnostics and its forecast."""
