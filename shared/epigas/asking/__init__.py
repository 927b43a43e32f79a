"""From what a Python caller or a request file gives to the request that a route takes."""
