"""Kernels (routines that numba compiles) that run a model as a random process of whole people.

| Method | Plain code, a run at a time | The same runs, many at a time |
|---|---|---|
| Exact (Gillespie) | `exact`, with `windows`, `blocks` and `block_times` | `lanes`, with the `simd_` modules |
| Binomial steps | `binomial` | `step_lanes`, with `leap_lanes` and `binomial_lanes` |

`walk` and `collisions` are the random processes of two particular models: `ideal_gas`, a chain-binomial SIR model, and
`rgb`, in which people meet in pairs and are infectious for a fixed time. `final_size` draws nothing: it computes the
exact distribution of an epidemic's size.
"""
