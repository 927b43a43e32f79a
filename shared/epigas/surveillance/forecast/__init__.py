"""Short-term forecasts of counts, with no model of the population."""
