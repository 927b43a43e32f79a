"""The chance of what was observed, and the steps of the particle filter."""
