"""Analyses that belong to one paper: Dickson's communities and critical density, and Kolokolnikov and Iron's rates."""
