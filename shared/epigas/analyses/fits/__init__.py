"""Analyses that set a scenario against observations: fits, posteriors and likelihoods."""
