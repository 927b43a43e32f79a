"""Kernels for agent-based SIR models, in which individuals move about a square and infect those whom they meet.

`crowd` has the agents and their movement, `encounters` finds who meets whom, and `runs` takes them through time.
"""
