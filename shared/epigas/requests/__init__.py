"""Turning a Python caller's arguments, or a request file, into the request that a route takes.

The HTTP API takes only JSON, with data named by the id of an uploaded dataset. Python and the command line are more
lenient: they also take keywords, arrays, data frames, paths, and a *bare* scenario (a model with its population and
interventions, not wrapped in a request). `compose` closes that gap, with the help of the other modules here.
"""
