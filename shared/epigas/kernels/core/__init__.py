"""What every kernel shares: the table of reactions, a run's state, random numbers, rates and interventions."""
