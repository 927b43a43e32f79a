"""Kolokolnikov and Iron's model: SIR with a force of infection that saturates, and its simulation as foragers."""
