"""What counts alone can tell, with no model of a population: Rt, and short-term forecasts."""
