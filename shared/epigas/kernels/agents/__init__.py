"""Individuals with positions."""
