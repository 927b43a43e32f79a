"""The likelihood of observed counts, and the steps of the particle filter."""
