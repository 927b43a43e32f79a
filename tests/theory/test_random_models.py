"""The derived figures of random models, against what their own simulations do."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigas
from tests.support.reference import (
    assert_share,
)
from tests.support.scenarios import (
    arrival,
    change,
    curve,
    flow,
    infection,
    own_model,
    progression,
    resolved,
    risk,
    simulate,
)
from tests.support.strategies import seeded

rates, weights = st.floats(0.15, 0.6), st.floats(0.1, 1)


@st.composite
def models(draw, size):
    """A model with its initial state: a chain of carriers, and any of a reservoir, a vector and a mild branch."""
    ill = list("IAB"[: draw(st.integers(1, 3))])
    steps, outside, initial = [], [], {"I": 1}
    for source, target in itertools.pairwise([*ill, "R"]):
        rate = draw(rates)
        ways = [
            progression(source, target, rate, stages=draw(st.integers(1, 2))),
            flow(source, target, f"{rate} * {source}"),
        ]
        steps.append(draw(st.sampled_from(ways)))
    by = {name: draw(weights) for name in ill[draw(st.integers(0, len(ill) - 1)) :]}
    pressure = " + ".join(f"{weight} * {name}" for name, weight in by.items())
    routes = draw(
        st.sets(st.sampled_from(["infection", "flow", "water", "vector"]), min_size=1, max_size=2).map(sorted)
    )
    for route in routes:
        target = draw(st.sampled_from(ill)) if route != routes[0] else "I"
        if route == "infection":
            steps.append(infection("S", target, draw(rates), by))
        elif route == "flow":
            steps.append(flow("S", target, f"{draw(rates)} * S * (1 - exp(-contacts(({pressure}) / N)))"))
        elif route == "water":
            outside += ["W"]
            steps += [arrival("W", draw(rates), per=list(by)), progression("W", None, draw(rates))]
            steps.append(flow("S", target, f"{draw(rates)} * S * W / ({size} + W)"))
        else:
            outside, initial = [*outside, "U", "M"], initial | {"U": 2 * size}
            steps += [flow("U", "M", f"{draw(rates)} * U * ({pressure}) / N"), progression("M", "U", draw(rates))]
            steps.append(infection("S", target, draw(rates), {"M": 1}))
    r0 = draw(st.floats(1.3, 3))
    return own_model(["S", *ill, "R", *outside], *steps, outside=outside, infected=ill, r0=r0), initial


@st.composite
def outbreaks(draw, size):
    model, initial = draw(models(size))
    if draw(st.booleans()):
        return {"model": model, "population": size, "initial": initial}
    groups = [
        {"name": "a", "size": size, "initial": initial},
        {"name": "b", "size": size, "initial": initial | {"I": 0}},
    ]
    ways = [
        {"source": source, "target": target, "rate": 0.1, "compartments": model["infected"]}
        for source, target in ("ab", "ba")
    ]
    mixes = any(each["kind"] == "infection" or "contacts" in str(each["rate"]) for each in model["transitions"])
    transfers = ways if not mixes or draw(st.booleans()) else None
    return {"model": model, "groups": groups, "contacts": [[1, 0.3], [0.3, draw(weights)]], "transfers": transfers}


def seeded_with(given, cases, immune=0.0):
    def own(size, initial):
        return initial | {"I": initial["I"] * cases, "R": size * immune}

    if "groups" not in given:
        return given | {"initial": own(given["population"], given["initial"])}
    return given | {"groups": [each | {"initial": own(each["size"], each["initial"])} for each in given["groups"]]}


def late_growth(given):
    model, system = resolved(given | {"duration": 300, "output_step": 50})
    series = model.solve(system).states[:, system.layout.slots_of({"I"})].sum(axis=1)
    return math.log(series[-1] / series[-2]) / 50


@pytest.mark.slow
@settings(seeded, max_examples=60)
@given(outbreaks(10**6))
def test_the_growth_rate_is_the_curves_and_rt_is_r0_while_cases_are_few(given):
    few = seeded_with(given, 1e-230)  # so that the fastest of them are still few on day 300
    solved = epigas.solve(few | {"duration": 100})
    assert solved.theory.growth_rate == pytest.approx(late_growth(few), rel=1e-4)
    assert solved.summary.r0 == pytest.approx(given["model"]["r0"])
    assert solved.series["rt"][-1] == pytest.approx(solved.summary.r0, rel=1e-6)


@settings(seeded, max_examples=60)
@given(outbreaks(10**6))
def test_immunity_just_above_the_herd_threshold_stops_growth(given):
    threshold = epigas.solve(given | {"duration": 1}).theory.herd_immunity_threshold
    below, above = (late_growth(seeded_with(given, 1e-20, threshold + shift)) for shift in (-0.002, 0.002))
    assert below > 0 > above


@pytest.mark.slow
@settings(seeded, max_examples=20)
@given(outbreaks(10**6))
def test_rt_crosses_one_when_settled_incidence_turns(given):
    """Transmission fades so slowly that the mix of cases keeps up with it."""
    slow = given | {"model": given["model"] | {"r0": 1.05}, "interventions": [curve([0, 4000], [1, 0.9])]}
    series = epigas.solve(seeded_with(slow, 1e-100) | {"duration": 4000, "output_step": 5}).series
    turn = np.argmax(series["incidence"][100:]) + 100
    assert series["rt"][turn] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@settings(seeded, max_examples=20)
@given(outbreaks(50_000))
def test_the_branching_odds_are_those_of_exact_runs(given):
    """Transmission stops at 200 cases, after which hardly a line would have died out."""
    stop = change(scale=0, when={"series": "cumulative", "above": 200})
    runs = simulate(
        given | {"duration": 1000, "output_step": 1000, "interventions": [stop]}, runs=1500, outbreak_threshold=200
    )
    assert_share(runs.outbreak.probability.estimate, 1500, risk(given).outbreak_probability, 0.002)
