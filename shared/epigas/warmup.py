"""Compile or load every kernel, so that no request waits for one.

Each family's function calls the kernels of no other, so they can be compiled side by side. Only `stiff` needs `ode`.
"""

import importlib
from collections.abc import Callable

import numpy as np

from epigas.kernels.inference.losses import sum_log_likelihoods
from epigas.kernels.inference.particles import POINT, TERM, Reports, resample, weigh
from epigas.kernels.summary.series import count_extinct, read_turned, turn_states
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Agents, Sampling
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.costs import Workload
from epigas.solvers.exact import ExactSolver
from epigas.solvers.ode import solve_ode
from epigas.solvers.progress import Progress
from epigas.solvers.rgb import PairingSolver
from epigas.solvers.state import Recorded
from epigas.solvers.walk import WalkSolver
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import merge
from epigas.summaries.quantiles import Digest
from epigas.summaries.report import EnsembleReport
from epigas.system.observables import observables_of
from epigas.system.system import System


def _small(kind: str = "sir", *interventions: object, **fields: float) -> tuple[Model, System]:
    model = {"kind": kind, "r0": 2, "infectious_period": 2, **fields}
    return resolve(
        Scenario.model_validate({"model": model, "population": 50, "duration": 4, "interventions": interventions}),
        Limits(),
    )


def _ode() -> None:
    solve_ode(_small()[1])


def _stiff() -> None:
    season = {"kind": "season", "parameter": "transmission", "amplitude": 0.5}
    solve_ode(_small("seir", season, latent_period=1e-7)[1])  # stiff, so that both integrators take part


def _stochastic() -> None:
    model, system = _small()
    exact, pairings = ExactSolver(system, Limits(), Workload(100, 50)), PairingSolver(_small("rgb")[1])
    for solver in (exact, BinomialSolver(system, 1.0), WalkSolver(system, 1.0), pairings):
        solver.draw(0, range(64), Progress())
    model.final_size_chances(system)


def _agents() -> None:
    model, system = _small("repeat_contact", staleness_rate=0.1)
    model.solver(system, Agents(kind="agents"), Limits(), ()).draw(0, range(1), Progress())


def _summary() -> None:
    system, runs = _small()[1], 2048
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


FAMILIES: dict[str, Callable[[], None]] = {
    "stochastic": _stochastic,
    "ode": _ode,
    "stiff": _stiff,
    "agents": _agents,
    "summary": _summary,
    "inference": _inference,
}


def warm() -> None:
    for family in FAMILIES.values():
        family()
    for name in ("integrate", "interpolate", "ndimage", "optimize", "signal"):
        importlib.import_module(f"scipy.{name}")  # slow imports, which are left until used so that a start is quick


def warm_for_solves() -> None:
    _ode()
    system = _small()[1]
    observables_of(system).series(np.zeros((1, 1, system.layout.recorded)))
