"""The routes, in a file for each family.

The docstring of a route's function is its description in the OpenAPI document, so it is written for the API's users.
"""
