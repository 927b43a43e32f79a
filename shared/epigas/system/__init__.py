"""A scenario as plain data and arrays. Nothing here knows which model it came from."""
