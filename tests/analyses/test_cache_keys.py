"""Two requests that share a cache key must share their answer."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

import epigas
from epigas.analyses.registry import JOBS
from epigas.analyses.scenarios.solve import Solve
from epigas.examples import examples
from epigas.limits import Limits
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.strategies import edited, leaves, scenarios, seeded

CONTACT = {"contact_radius": 1, "transmission_probability": 0.25, "recovery_rate": 0.125}
AGENTS = {
    "gas": ({"kind": "ideal_gas", "area": 100, **CONTACT}, {"speed": 0.5, "friction": 1}),
    "foragers": ({"kind": "saturating", "density": 0.5, "interaction_rate": 0.5, **CONTACT}, {"step": 1}),
    "homes": (disease("repeat_contact"), {"relaxation_rate": 2}),
}
KINDS = {
    "simulations": "simulation",
    "comparisons": "comparison",
    "sweeps": "sweep",
    "fits": "fit",
    "communities": "communities",
}
WORDS = [
    ("infection", "calendar"),
    ("S", "I", "R", "A"),
    ("a", "b", "c", "z"),
    ("mass_action", "density"),
    ("on", "out"),
]
WORDS += [("sir", "ideal_gas", "rgb"), ("exact", "binomial", "auto"), ("transmission", "gamma", "recovery_rate")]


def keyed(kind, request):
    """The key, and a function that gives the bytes that would be cached under it; None for a refused request."""
    try:
        if kind == "solve":
            solve = Solve(parse(Scenario, request), Limits())
            return solve.identity, lambda: to_json(solve.answer(), exclude={"scenario"})
        analysis = JOBS[kind]
        plan = analysis.make_plan(analysis.to_stored(parse(analysis.request, request), {}), Limits())
        return plan.identity, lambda: to_json(plan.execute())
    except epigas.InputError:
        return None


def others(value):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, str):
        return [word for words in WORDS if value in words for word in words if word != value]
    return [value + 1, value / 2]


def assert_equal_keys_have_equal_answers(kind, requests):
    by_key = {}
    for request in requests:
        if found := keyed(kind, request):
            by_key.setdefault(found[0], []).append((request, found[1]))
    for (first, answer), *rest in by_key.values():
        wanted = answer() if rest else None
        assert [(first, other) for other, its_answer in rest if its_answer() != wanted] == []
    return len(by_key)


def with_each_field_changed(request):
    return [request, *(edited(request, (place, other)) for place, old in leaves(request) for other in others(old))]


@settings(seeded, max_examples=25)
@given(scenarios([13, 200]), st.sampled_from([None, "auto", "binomial"]))
def test_changing_any_field_that_changes_a_result_changes_its_key(scenario, method):
    request = (
        scenario
        if method is None
        else ensemble(scenario, method, 3, keep_runs=1, quantiles=[0.2], outbreak_threshold=4)
    )
    assert_equal_keys_have_equal_answers("simulation" if method else "solve", with_each_field_changed(request))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in examples().items() if each["route"] in KINDS])
def test_so_does_changing_any_field_of_an_example(name):
    example = examples()[name]
    request = example["request"] | {"seed": 1} | ({"runs": 3} if "runs" in example["request"] else {})
    assert assert_equal_keys_have_equal_answers(KINDS[example["route"]], with_each_field_changed(request)) > 5


@pytest.mark.parametrize("name", AGENTS)
def test_two_changes_that_cancel_in_the_rates_do_not_cancel_for_agents(name):
    model, options = AGENTS[name]
    request = ensemble(scenario(model, 50, 3, duration=10), {"kind": "agents", **options}, 3)
    numbers = [(place, old) for place, old in leaves(request) if "model" in place and place[-1] != "kind"]
    edits = [[(place, old * factor) for factor in (0.25, 0.5, 1, 2, 4)] for place, old in numbers]
    pairs = (pair for both in itertools.combinations(edits, 2) for pair in itertools.product(*both))
    assert assert_equal_keys_have_equal_answers("simulation", (edited(request, *pair) for pair in pairs)) > 20
