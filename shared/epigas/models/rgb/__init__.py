"""Sheeley's RGB model."""
