"""The HTTP service: routes, errors, keys and the explorer page."""
