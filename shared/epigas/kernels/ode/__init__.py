"""The compiled code that solves a model as a system of ordinary differential equations, for `solvers/ode.py`.

Start with `explicit.py`, which drives the two integrators: `taylor.py` where it applies, and `dormand_prince.py`
elsewhere. `derivative.py` has the right-hand side, `integration.py` what happens between steps, and `floors.py` the
absolute tolerances.
"""
