"""Deterministic solves as the runs of an ensemble, each with its own parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epigas.arrays import Floats
from epigas.schema.base import Notice
from epigas.schema.simulation import Deterministic
from epigas.solvers.ode import OdeSolver
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded, State
from epigas.solvers.trajectory import Trajectory
from epigas.system.system import System
from epigas.system.variants import Variants


class Solves(OdeSolver):
    """An ODE solver with the interface that ensembles use.

    `extras["course"]` has two counts: the runs that are still growing at the end, and those that regrow from a fraction
    of a person.
    """

    def __init__(
        self, system: System, seconds: float, most_seconds: float, own: Callable[[System], Trajectory] | None
    ) -> None:
        """`own` solves a model that has no ODE."""
        super().__init__(system, seconds=most_seconds)
        self.method, self.seconds, self._own = Deterministic(kind="deterministic"), seconds, own
        self.warnings: list[Notice] = []
        self.identity = self.method.kind

    def run_through(
        self, parameters: Variants | None, runs: range, seed: int, progress: Progress, branch: int = 0
    ) -> Recorded:
        assert parameters is not None
        if self._own is None:
            recorded = super().run_through(parameters, runs, seed, progress)
        else:
            recorded = replace(
                Recorded.joined([*map(_as_run, map(self._own, parameters))]), beginnings=parameters.beginnings
            )
        progress.advance(len(runs))
        infected = recorded.states[:, :, : self.system.layout.people] @ self.system.layout.slots["carrier"].astype(
            float
        )
        recorded.extras["course"] = np.append(recorded.extras.pop("rising"), regrows(infected).sum())
        return recorded

    def advance(self, state: State, until: float, lenient: bool = False) -> Recorded:
        recorded = super().advance(state, until, lenient)
        return replace(recorded, extras={"rising": np.sum(state.runs.now["rising"], dtype=float)})


def regrows(infected: Floats) -> Floats:
    """For infected[run, time]: whether they fall under half a person between two times with at least one."""
    whole, times = infected >= 1, np.arange(infected.shape[1])
    first, last = whole.argmax(axis=1)[:, None], times[-1] - whole[:, ::-1].argmax(axis=1)[:, None]
    return np.asarray(((infected < 0.5) & (first < times) & (times < last)).any(axis=1) & whole.any(axis=1))


def _as_run(solved: Trajectory) -> Recorded:
    extras = {"rising": np.array(float(solved.rising)), "short": 1.0 * (np.array(solved.short) > 1e-6)}
    return Recorded(solved.states[None], solved.peaks[None], extras, solved.outcomes)
