"""How each paper's agents behave, in units of the square's side, from a model's parameters."""

import math

import numpy as np

from epigas.errors import InputError
from epigas.kernels.crowd import FORAGING, GAS, HOMES, Habits
from epigas.kernels.jit import Floats
from epigas.kernels.table import CONTAGION
from epigas.models.setup import Setup
from epigas.schema.simulation import Agents


def _refuse(setup: Setup, pointer: str, reason: str) -> InputError:
    others = ", ".join(name for name in setup.model.methods if name != "agents")
    return InputError(pointer, f"{reason} These methods can run it as it is: {others}.")


def _require_geometry(setup: Setup, fields: str) -> float:
    """The contact radius, as a share of the side."""
    spec = setup.model.spec
    if spec.contact_radius is None:
        reason = f"{setup.kind} agents need the model to give contact_radius, {fields} and transmission_probability."
        raise _refuse(setup, "/method/kind", reason)
    area = spec.area if setup.kind == "ideal_gas" else setup.people.total / spec.density
    radius = float(spec.contact_radius / math.sqrt(area))
    if radius > 0.5:
        raise _refuse(setup, "/method/kind", "Agents need a contact_radius of at most half the square's side.")
    return radius


def _checked(setup: Setup, step: float, rows: list[tuple[float, ...]]) -> Floats:
    rules = np.array(rows, float)
    if (most := rules[:, :3].max()) > 1 + 1e-9:
        reason = f"In a step of {step:g} days, a chance of going out, infecting or recovering would be {most:.3g}."
        raise _refuse(setup, "/method/step", f"{reason} Give a shorter step, or weaker interventions.")
    return rules


def gas(setup: Setup, method: Agents) -> tuple[Agents, Habits]:
    radius, step = _require_geometry(setup, "area"), method.step or 1.0
    side = math.sqrt(setup.model.spec.area)
    speed = side / step if method.speed is None else method.speed
    friction = method.friction or 1 / step
    rows: list[tuple[float, ...]] = [
        (1.0, rates[CONTAGION] * step / (math.pi * radius**2), regime.values["recovery_rate"] * step, 0.0, 0.0)
        for rates, regime in zip(setup.table.rates, setup.regimes.regimes, strict=True)
    ]
    relaxed, length = friction * step, speed / side / friction
    rest = 2 * relaxed - 4 * math.tanh(relaxed / 2) if relaxed > 1e-3 else relaxed**3 / 6
    habits = Habits(
        GAS,
        step,
        radius,
        walls=False,
        memory=math.exp(-relaxed),
        drift=length * math.tanh(relaxed / 2),
        jitter=length * math.sqrt(rest),
        rules=_checked(setup, step, rows),
    )
    if max(habits.drift, habits.jitter) > 1e6:
        raise InputError("/method/speed", "Particles would cross the square a million times a step. Lower the speed.")
    return method.model_copy(update={"step": step, "speed": speed, "friction": friction}), habits


def foraging(setup: Setup, method: Agents) -> tuple[Agents, Habits]:
    radius, step = _require_geometry(setup, "density"), method.step or 1.0
    within = setup.people.total * math.pi * radius**2
    rows: list[tuple[float, ...]] = [
        (
            each.values["interaction_rate"] * each.transmission * step,
            each.values["reach"] / within,
            each.values["recovery_rate"] * step,
            0.0,
            0.0,
        )
        for each in setup.regimes.regimes
    ]
    habits = Habits(FORAGING, step, radius, method.boundary == "walls", 0.0, 0.0, 0.0, _checked(setup, step, rows))
    return method.model_copy(update={"step": step, "boundary": method.boundary or "torus"}), habits


def homes(setup: Setup, method: Agents) -> tuple[Agents, Habits]:
    """Homes are one unit apart here, so α = β / (4π σ²) gives the spread σ about each."""
    people, beta = setup.people.total, setup.values["transmission_rate"]
    regimes = setup.regimes.regimes
    if any(each.values["staleness_rate"] > beta for each in regimes):
        reason = "Agents need a staleness_rate of at most the transmission rate, or they would meet nobody."
        raise _refuse(setup, "/method/kind", reason)
    variances = [
        beta / (4 * math.pi * a) if (a := each.values["staleness_rate"]) > 1e-12 * beta else math.inf
        for each in regimes
    ]
    # Cells of this area for each day of a step give β meetings a day.
    areas = [
        each.values["transmission_rate"] * each.transmission / _overlap_with_others(variance, people)
        for each, variance in zip(regimes, variances, strict=True)
    ]
    # By default a cell is small beside the spread, and a step short beside the epidemic's own pace.
    pace = max(beta, setup.values["recovery_rate"], areas[0] / variances[0] / 2)
    step = method.step or 2.0 ** math.floor(math.log2(min(1.0, 0.125 / pace)))
    rows: list[tuple[float, ...]] = []
    for regime, variance, area in zip(regimes, variances, areas, strict=True):
        cells = min(2**30, max(1, math.floor(math.sqrt(people / max(area * step, 1e-30)))))
        chance, spread = area * step * cells**2 / people, math.sqrt(variance / people)
        rows.append((1.0, chance, regime.values["recovery_rate"] * step, cells, spread))
    memory = math.exp(-method.relaxation_rate * step) if method.relaxation_rate else 0.0
    habits = Habits(HOMES, step, 1.0, False, memory, 0.0, 0.0, _checked(setup, step, rows))
    return method.model_copy(update={"step": step}), habits


def _overlap_with_others(variance: float, people: float) -> float:
    """The density of other people where one person is. One cannot meet oneself, so it is under 1."""

    def heights(spacing: float) -> float:
        """The sum, over a lattice, of the density of the gap between two people of one home."""
        if variance > spacing**2:
            return 1 / spacing**2
        along = np.exp(-((np.arange(-12, 13) * spacing) ** 2) / (4 * variance)).sum()
        return float(along**2 / (4 * math.pi * variance))

    return max(1e-9, heights(1.0) - heights(math.sqrt(people)))
