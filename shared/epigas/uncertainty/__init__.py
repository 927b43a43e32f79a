"""Numbers of a scenario that differ among runs: their distributions, each run's draws, and the scenario with them."""
