"""Turning a Python caller's arguments, or a request file, into the request that a route takes."""
