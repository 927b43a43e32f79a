"""Sheeley's RGB model: an epidemic in discrete steps, in which cases are infectious for a fixed time."""
