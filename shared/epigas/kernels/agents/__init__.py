"""Compiled routines for agent-based SIR models, in which people move about a square and infect those they meet.

`crowd` has the agents and their movement, `encounters` finds who meets whom, and `runs` takes them through time.
"""
