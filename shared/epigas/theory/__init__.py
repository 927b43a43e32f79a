"""What follows from any system without simulating it: reproduction numbers, outbreak odds and final sizes.

A *system* is a model with its population and interventions, resolved into arrays (see `system/system.py`).

Nearly all the theory comes from one linearisation about a state with few cases. `duals` and `flows` differentiate the
flows, `linearise` and `assembly` sort the derivatives into matrices, and `next_generation` works with those.
`thresholds`, `rt` and `branching` then ask their own questions of it. `final_size` stands apart, and `basics` gathers
the results.
"""
