"""Ensembles of runs, reduced in bounded memory to means, quantiles and the probability of a major outbreak."""
