"""Dickson's ideal gas: SIR with density-dependent transmission, and its simulation as moving particles."""
