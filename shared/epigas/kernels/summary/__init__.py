"""Compiled routines that reduce many runs to their series and quantiles.

`series` turns recorded states into the series that users see. `digest` keeps a quantile sketch of each, with the help
of `moments`, and `coding` packs those sketches into bytes.
"""
