"""Analyses of a scenario: its solution, its outbreak risk, ensembles, comparisons, sweeps and sensitivities."""
