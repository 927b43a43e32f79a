"""Deterministic solves as the runs of an ensemble, each with its own parameters.

A simulation by the `deterministic` method draws its uncertain parameters for each run, and solves the model with them.
`DeterministicEnsembleSolver` gives the ODE solver the attributes of a stochastic one, so that the code for ensembles
can use either.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epigas.arrays import Floats
from epigas.schema.base import Notice
from epigas.schema.simulation import Deterministic
from epigas.solvers.base import LEAST_SHORTFALL
from epigas.solvers.ode import OdeSolver
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded, State
from epigas.solvers.trajectory import Trajectory
from epigas.system.system import System
from epigas.system.variants import Variants

_EXTINCT_BELOW = 0.5  # infected people; fewer round to nobody, so a real epidemic would have ended


class DeterministicEnsembleSolver(OdeSolver):
    """An ODE solver with the interface that ensembles use.

    It adds two counts for warnings, as `extras["course"]`: the runs that are still growing at the end, and those that
    regrow from a fraction of a person.
    """

    def __init__(
        self, system: System, seconds: float, most_seconds: float, model_solve: Callable[[System], Trajectory] | None
    ) -> None:
        """One solve is expected to cost `seconds`, and may cost `most_seconds`.

        `model_solve` is given for a model that has no ODE, such as the recurrence in `rgb.py`, and is then called for
        each run in turn.
        """
        super().__init__(system, seconds=most_seconds)
        self.method = Deterministic(kind="deterministic")
        self.seconds = seconds
        self.warnings: list[Notice] = []
        self.identity = self.method.kind  # this solver's part of the key of cached answers
        self._model_solve = model_solve

    def run_through(
        self, parameters: Variants | None, runs: range, seed: int, progress: Progress, branch: int = 0
    ) -> Recorded:
        """Solve once for each of the *variants* in `parameters`, which are the runs' sets of parameter values."""
        assert parameters is not None
        if self._model_solve is None:
            recorded = super().run_through(parameters, runs, seed, progress)
        else:
            single_runs = [_as_run(self._model_solve(variant)) for variant in parameters]
            recorded = replace(Recorded.joined(single_runs), initial_counts=parameters.initial_counts)
        progress.advance(len(runs))

        layout = self.system.layout
        people = recorded.states[:, :, : layout.people]  # without the cumulative tallies that follow them
        infected = people @ layout.slots["carrier"].astype(float)  # carriers are infectious or on the way to it
        still_growing = recorded.extras.pop("rising")
        recorded.extras["course"] = np.append(still_growing, regrows(infected).sum())
        return recorded

    def advance(self, state: State, until: float, lenient: bool = False) -> Recorded:
        """Advance as the ODE solver does, and count the runs that are still growing in `extras["rising"]`."""
        recorded = super().advance(state, until, lenient)
        return replace(recorded, extras={"rising": np.sum(state.runs.now["rising"], dtype=float)})


def regrows(infected: Floats) -> Floats:
    """Say for each run of infected[run, time] whether it falls under half a person between two times with at least one.

    Such a later wave is an artefact of the ODE, which never lets an infection die out.
    """
    has_a_case = infected >= 1
    time_indices = np.arange(infected.shape[1])
    first_with_case = has_a_case.argmax(axis=1)
    last_with_case = time_indices[-1] - has_a_case[:, ::-1].argmax(axis=1)
    is_between = (first_with_case[:, None] < time_indices) & (time_indices < last_with_case[:, None])
    dies_out_between = ((infected < _EXTINCT_BELOW) & is_between).any(axis=1)
    return np.asarray(dies_out_between & has_a_case.any(axis=1))


def _as_run(trajectory: Trajectory) -> Recorded:
    """Put one trajectory in the form of a batch of one run."""
    # For each intervention that moves people, as vaccination does, whether it found too few.
    fell_short = np.array(trajectory.shortfalls) > LEAST_SHORTFALL
    extras = {"rising": np.array(float(trajectory.rising)), "short": fell_short.astype(float)}
    return Recorded(trajectory.states[None], trajectory.peaks[None], extras, trajectory.outcomes)
