"""A scenario as plain data and arrays, ready for the solvers. Nothing here knows which model it came from.

A scenario is a request's model, population and interventions. Start with `system.py`, whose `System` gathers the rest:

- The model's shape: `transitions`, `declared_structure` and `structure`, with `formulas` and `scope` for its rates.
- Who is there, and what is done to them: `population`, `countries`, `contacts`, `interventions` and `phases`.
- The state vector and its reactions: `layout` and `steps`.
- The reactions' numbers: `coefficients` for the constant ones; `graph`, `equations` and `program` for those that vary.
- When things happen: `schedule` and `breaks`.
- What is read from a run: `observables` and `outcomes`.
- Many sets of parameters at once: `variants`.
"""
