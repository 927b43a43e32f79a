"""The parts of a solve that an implicit integrator calls. Few solves need them, so they are compiled apart."""
