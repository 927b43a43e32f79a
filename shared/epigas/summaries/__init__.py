"""Ensembles of runs, reduced to means, quantiles and odds in bounded memory."""
