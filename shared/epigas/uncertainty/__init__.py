"""Numbers of a scenario that are known only as distributions, and each run's draws of them."""
