"""Compile or load every kernel, so that no request waits for one.

Each family's function calls the kernels of no other, so they can be compiled side by side. Only `stiff` needs `ode`.
"""

import importlib
from collections.abc import Callable

import numpy as np

from epigas.kernels.cache import families
from epigas.kernels.inference.losses import sum_log_likelihoods
from epigas.kernels.inference.particles import POINT, TERM, Reports, resample, weigh
from epigas.kernels.summary.series import count_extinct, read_turned, turn_states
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


def _ode() -> None:
    solve_ode(tiny_scenario()[1])


def _stiff() -> None:
    season = {"kind": "season", "parameter": "transmission", "amplitude": 0.5}
    solve_ode(tiny_scenario("seir", season, latent_period=1e-7)[1])  # stiff, so that both integrators take part


def _final_size() -> None:
    model, system = tiny_scenario()
    model.final_size_chances(system)


def _summary() -> None:
    system, runs = tiny_scenario()[1], 2048
    report = EnsembleReport(system, Sampling())
    accumulator = Accumulator(report, range(runs))
    accumulator.add(
        Recorded(np.zeros((runs, len(system.times), system.layout.recorded)), np.zeros((runs, 1, 2)), {}), 0
    )
    result = accumulator.close()
    for kind in (np.int32, np.float64):
        turned = np.zeros((1, system.layout.recorded, 1), kind)
        turn_states(np.zeros((1, 1, system.layout.recorded)), turned)
        read_turned(report.observables.terms, turned, 0, 0, np.zeros((1, 1, 1)))
    count_extinct(np.zeros((1, 1, 1)), np.zeros(1, np.int64), 0.5, np.zeros(1), np.zeros(1))
    Digest.of(np.eye(2) / 2, 1)
    report.fields(merge(result, result))


def _inference() -> None:
    numbers, one, places = np.ones((1, 1)), np.ones(1), np.zeros(2, np.int64)
    sum_log_likelihoods(places[:1], places, one, numbers, numbers, 0.0, True, numbers.copy())
    reports = Reports(places, places, numbers, numbers, numbers)
    weigh(reports, np.zeros(0, TERM), np.zeros(0, POINT), numbers[None], numbers, numbers, numbers)
    resample(one, np.zeros(1), np.zeros(1), places, places.copy())


# The kernels that belong to no method, by family. Each method in `methods/` warms up its own.
_WARM_UPS: dict[str, Callable[[], object]] = {
    "stochastic": _final_size,
    "ode": _ode,
    "stiff": _stiff,
    "summary": _summary,
    "inference": _inference,
}


def warm_family(family: str) -> None:
    """Compile or load one family of kernels."""
    for warm_ups in [_WARM_UPS, *(method.warm_ups() for method in METHODS.values())]:
        if family in warm_ups:
            warm_ups[family]()


def warm() -> None:
    """Compile or load every kernel, and import what a first request would otherwise wait for."""
    for family in families():
        warm_family(family)
    for name in ("integrate", "interpolate", "ndimage", "optimize", "signal"):
        importlib.import_module(f"scipy.{name}")  # slow imports, which are left until used so that a start is quick


def warm_for_solves() -> None:
    _ode()
    system = tiny_scenario()[1]
    observables_of(system).series(np.zeros((1, 1, system.layout.recorded)))
