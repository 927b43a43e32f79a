"""The epidemic models, and how a scenario that names one becomes a system that solvers can run.

Start with `base.py`, which says what a model provides, `sir.py`, the simplest one, and `resolve.py`.
"""
