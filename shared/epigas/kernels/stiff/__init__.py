"""The compiled functions that SciPy's implicit integrators call when an ODE is stiff.

Few solves need them, so they have a folder of their own, and are compiled separately from `ode/`.
"""
