"""The solvers, each of which is one way to carry a system through time: an ODE, a recurrence or a random process.

A *system* is a model with its population and interventions, as arrays. Start with `base.py`, which has the interface
that the solvers share. The arithmetic itself is in the compiled routines of `kernels/`.
"""
