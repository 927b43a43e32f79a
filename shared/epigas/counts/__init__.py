"""Reported counts made ready for analysis: taken from a request or a dataset, and cleaned of reporting artefacts."""
