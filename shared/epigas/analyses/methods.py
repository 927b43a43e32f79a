"""Which method runs which model."""

from epigas.analyses.agents import AgentSampler, check_options
from epigas.analyses.binomial_step import default_step, step_warnings
from epigas.analyses.sampler import BinomialSampler, ExactSampler, PairingSampler, Sampler, WalkSampler
from epigas.errors import InputError, pointer_to, within
from epigas.kernels.binomial import FEW_INFECTED
from epigas.limits import Limits
from epigas.models.setup import Setup
from epigas.schema.simulation import Agents, Auto, Binomial, Exact

_AFFORDABLE_SECONDS = 0.1  # for one exact run

Path = tuple[str | int, ...]


def choose_sampler(setup: Setup, method: Auto | Exact | Binomial | Agents, limits: Limits, path: Path) -> Sampler:
    """A sampler for the scenario at `path` in a request whose method is at /method."""
    methods = [name for name in setup.model.methods if name != "agents" or not setup.people.names]
    if not methods or method.kind not in (*methods, "auto"):
        subject = {
            "repeat_contact": f"repeat_contact on the {getattr(setup.model.spec, 'clock', '')} clock",
            "compartments": "compartments" + " with the infection clock" * (not methods),
        }.get(setup.kind, setup.kind) + " with groups" * bool(setup.people.names)
        raise InputError(
            "/method/kind",
            f"The {method.kind} method cannot run {subject}. These can: "
            + ", ".join([*methods, "deterministic (/v1/solve)"])
            + ".",
        )
    if isinstance(method, Agents):
        check_options(setup.kind, method)
    with within(*path):
        _require_whole_people(setup)
    # Agents' own errors are about the method, which lies outside the scenario.
    spatial = AgentSampler(setup, method, limits) if isinstance(method, Agents) and setup.kind != "rgb" else None
    with within(*path):
        sampler = spatial or _build(setup, method, methods, limits)
        sampler.record_at(setup.times)
    return sampler


def _build(setup: Setup, method: Auto | Exact | Binomial | Agents, methods: list[str], limits: Limits) -> Sampler:
    if setup.kind == "rgb":
        return PairingSampler(setup)
    if not isinstance(method, Binomial):
        exact = ExactSampler(setup, limits)
        if isinstance(method, Exact) or "binomial" not in methods or exact.seconds <= _AFFORDABLE_SECONDS:
            return exact
    walks = setup.kind == "ideal_gas"
    step = method.step if isinstance(method, Binomial) else None
    if step is None:
        step = 1.0 if walks and isinstance(method, Binomial) else default_step(setup)
    if setup.duration / step > 1e12:
        raise InputError("/duration", f"This is more than 10¹² steps of {step:g} days. Give a longer step.")
    sampler = WalkSampler(setup, step) if walks else BinomialSampler(setup, step)
    sampler.warnings = step_warnings(setup, step, 0 if walks else FEW_INFECTED)
    return sampler


def _require_whole_people(setup: Setup) -> None:
    people = setup.people
    for place, size in enumerate(people.sizes):
        group: Path = ("groups", people.listed.index(people.names[place])) if people.names else ()
        counts: dict[Path, float] = {("size",) if group else ("population",): size}
        counts |= {("initial", name): each[place] for name, each in reversed(people.initial.items())}
        for field, count in counts.items():
            if count % 1:
                raise InputError(pointer_to(*group, *field), "A stochastic run needs a whole number of people.")
