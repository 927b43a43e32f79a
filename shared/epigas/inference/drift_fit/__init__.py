"""The best fit when transmission drifts over time as a random walk."""
