"""Compiling every kernel, or loading it from the disk cache, so that no request waits for one.

The *kernels* are the numba functions that do the numerical work, and a *family* is one folder of them. numba compiles a
function when it is first called with each set of types, so a warm-up calls it on tiny inputs, and drops the answer.

The API and the workers call `warm` as they start, and `epigas compile` calls `warm_family`. Each family's warm-up calls
the kernels of no other, so they can be compiled side by side. The exception is `stiff`, which also calls `ode`.
"""

import importlib
from collections.abc import Callable

import numpy as np

from epigas.kernels.cache import families
from epigas.kernels.inference.losses import sum_log_likelihoods
from epigas.kernels.inference.particles import POINT, TERM, Reports, resample, weigh
from epigas.kernels.summary.series import count_extinct, read_transposed, transpose_states
from epigas.methods.registry import METHODS
from epigas.models.tiny import tiny_scenario
from epigas.schema.simulation import Sampling
from epigas.solvers.ode import solve_ode
from epigas.solvers.state import Recorded
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import merge
from epigas.summaries.quantiles import Digest
from epigas.summaries.report import EnsembleReport
from epigas.system.observables import observables_of


def _warm_ode() -> None:
    _, system = tiny_scenario()
    solve_ode(system)


def _warm_stiff() -> None:
    season = {"kind": "season", "parameter": "transmission", "amplitude": 0.5}
    # So short a latent period makes the equations stiff, and both integrators then take part.
    _, system = tiny_scenario("seir", season, latent_period=1e-7)
    solve_ode(system)


def _warm_final_size() -> None:
    model, system = tiny_scenario()
    model.final_size_chances(system)


def _warm_summary() -> None:
    """Summarise, merge and report an ensemble of zeros, and then call the kernels that only other ensembles reach."""
    _, system = tiny_scenario()
    runs = 2048  # The accumulator uses its histograms only from this many.
    slots = system.layout.recorded  # the entries of a run's state that are recorded
    report = EnsembleReport(system, Sampling())
    accumulator = Accumulator(report, range(runs))
    states = np.zeros((runs, len(system.times), slots))
    peaks = np.zeros((runs, 1, 2))  # each run's one peak, as its height and its time
    accumulator.add(Recorded(states, peaks, extras={}), first_run=0)
    summary = accumulator.close()
    report.fields(merge(summary, summary))

    # Only the types of the arguments below matter. States are kept as integers where they are whole, or else as floats.
    for dtype in (np.int32, np.float64):
        transposed = np.zeros((1, slots, 1), dtype)
        transpose_states(np.zeros((1, 1, slots)), transposed)
        read_transposed(report.observables.terms, transposed, 0, 0, np.zeros((1, 1, 1)))
    count_extinct(np.zeros((1, 1, 1)), np.zeros(1, np.int64), 0.5, np.zeros(1), np.zeros(1))
    Digest.of(np.eye(2) / 2, fineness=1)  # Quantiles of fractions take other kernels than those of whole numbers.


def _warm_inference() -> None:
    """Call the kernels of the likelihood and of the particle filter, on arrays of the right types and no meaning."""
    vector = np.ones(1)
    matrix = np.ones((1, 1))
    indices = np.zeros(2, np.int64)
    sum_log_likelihoods(indices[:1], indices, vector, matrix, matrix, 0.0, True, matrix.copy())
    reports = Reports(indices, indices, matrix, matrix, matrix)
    weigh(reports, np.zeros(0, TERM), np.zeros(0, POINT), matrix[None], matrix, matrix, matrix)
    resample(vector, np.zeros(1), np.zeros(1), indices, indices.copy())


# The kernels that belong to no stochastic method, by family. Each method in `methods/` warms up its own.
_WARM_UPS: dict[str, Callable[[], object]] = {
    "stochastic": _warm_final_size,
    "ode": _warm_ode,
    "stiff": _warm_stiff,
    "summary": _warm_summary,
    "inference": _warm_inference,
}


def warm_family(family: str) -> None:
    """Compile or load one family of kernels."""
    warm_ups_of_methods = [method.warm_ups() for method in METHODS.values()]
    for warm_ups in [_WARM_UPS, *warm_ups_of_methods]:
        if family in warm_ups:
            warm_ups[family]()


def warm() -> None:
    """Compile or load every kernel, and import what a first request would otherwise wait for."""
    for family in families():
        warm_family(family)
    # These are slow to import, so the rest of the package leaves each until its first use.
    for name in ("integrate", "interpolate", "ndimage", "optimize", "signal"):
        importlib.import_module(f"scipy.{name}")


def warm_for_solves() -> None:
    """Compile or load only what POST /v1/solve needs, so that the API can start before the rest is ready."""
    _warm_ode()
    _, system = tiny_scenario()
    observables_of(system).series(np.zeros((1, 1, system.layout.recorded)))
