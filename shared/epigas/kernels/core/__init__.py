"""The compiled code that the ODE, the stochastic methods and the agents share.

Start with `table.py`, which describes a model and its schedule, and `state.py`, which describes a run. `rates.py` finds
the flows in a state, `interventions.py` carries out the schedule, and `random.py` draws random numbers. `formulas.py`
works out the coefficients that vary with time or state.
"""
