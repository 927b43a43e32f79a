"""From a stored table to the series that a user asks for, adding up regions without counting anyone twice."""
