"""The solvers, each of which is one way to carry a system through time: an ODE, a recurrence or a random process.

Start with `base.py`, which has the interface that they share. The arithmetic itself is in `kernels/`.
"""
