"""The parts of an ODE solve that SciPy's implicit integrators call. Few solves need them, so they compile apart."""
