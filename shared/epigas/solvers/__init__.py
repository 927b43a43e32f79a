"""The methods that carry a system through time, and the choice among them."""
