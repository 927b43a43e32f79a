"""Dickson's ideal gas."""
