"""Compiled routines for fitting: the likelihood of observed counts, and the steps of the particle filter."""
