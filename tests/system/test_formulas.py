import json
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import epigas
from tests.support.reference import (
    assert_distribution,
    integrate,
)
from tests.support.scenarios import (
    arrival,
    change,
    codes,
    curve,
    flow,
    formula,
    infection,
    own_model,
    progression,
    raw_runs,
    refusal,
    scenario,
    season,
    simulate,
)
from tests.support.strategies import seeded


def counter(rate, duration=4, **fields):
    """X is the integral of the rate."""
    model = own_model("SX", arrival("X", rate), outside=["X"], **fields)
    return {"model": model, "population": 10, "initial": {}, "duration": duration, "output_step": duration}


def integral(*arguments, **fields):
    return epigas.solve(counter(*arguments, **fields)).series["X"][-1]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("exp(-t) + log(1 + t) + sqrt(t + 1)", lambda t: math.exp(-t) + math.log(1 + t) + math.sqrt(t + 1)),
        ("3 + sin(t) + cos(pi * t) - tanh(t)", lambda t: 3 + math.sin(t) + math.cos(math.pi * t) - math.tanh(t)),
        ("abs(t - 1) + min(t, 2, 3) + max(t, 3)", lambda t: abs(t - 1) + min(t, 2) + max(t, 3)),
        ("(t - 5) % 2 + 2 ** t + -t ** 2 + 16", lambda t: (t - 5) % 2 + 2**t - t**2 + 16),
        ("1 if t < 1 else 2 if t >= 3 else 5", lambda t: 1 if t < 1 else 2 if t >= 3 else 5),
        ("7 if 1 <= t < 2 or t > 3 and S == 10 else 0", lambda t: 7 * (1 <= t < 2 or t > 3)),
        ("sqrt(t - 2) if t > 2 else 0", lambda t: math.sqrt(max(0, t - 2))),
        ("S / N + total(S) + contacts(t) + (1 if N != 10 else 0)", lambda t: 11 + t),
    ],
)
def test_each_operation_means_what_it_does_in_python(text, function):
    assert integral(text) == pytest.approx(quad(function, 0, 4, points=[1, 2, 3])[0], rel=1e-6)


def test_a_parameter_comes_before_a_compartment_and_that_before_the_built_in_names():
    assert integral("S * t * pi * N", parameters={"S": 2, "t": 3, "pi": 5}) == pytest.approx(4 * 300)
    model = own_model("SNX", arrival("X", "N"), outside=["X"])
    assert epigas.solve(counter(0) | {"model": model, "initial": {"N": 3}}).series["X"][-1] == pytest.approx(12)
    assert integral("lambda * if if else > 0 else 0", parameters={"lambda": 2, "if": 3, "else": 1}) == pytest.approx(24)


def test_parameters_may_be_formulas_in_any_order_and_follow_changes():
    parameters = {"a": formula("2 * b"), "b": formula("c + 1"), "c": 2, "d": formula("a * t")}
    solved = epigas.solve(counter("d", parameters=parameters))
    assert solved.series["X"][-1] == pytest.approx(48)
    assert solved.parameters == {"a": 6, "b": 3, "c": 2}
    for measure, expected in [
        (change("c", value=0, start=2), 12 + 12),
        (change("b", scale=2, start=2), 12 + 72),
        (change("d", value=1, start=2), 12 + 2),
        (curve([2, 3], [1, 0], "b", interpolation="step"), 27),
    ]:
        changed = counter("d", parameters=parameters) | {"interventions": [measure]}
        assert epigas.solve(changed).series["X"][-1] == pytest.approx(expected)


def test_a_circle_of_formulas_is_refused_with_its_members():
    parameters = {"a": formula("b"), "b": formula("2 * c"), "c": formula("a + 1")}
    assert "a uses b uses c uses a" in refusal(epigas.solve, counter("a", parameters=parameters))[1]


PULSES = [
    ("8 * exp(-2 * (t - 210.3) ** 2)", 8 * math.sqrt(math.pi / 2)),
    ("1000 * exp(-((t - 300.1) / 0.001) ** 2)", math.sqrt(math.pi)),
    ("500 if 100.5 < t < 100.51 else 0", 5),
    ("10 if t % 100 < 0.1 else 0", 4),
    ("max(0, 10 - 100 * abs(t - 77.7))", 1),
    ("5 * (tanh(50 * (t - 200)) - tanh(50 * (t - 200.5)))", 5),
    ("100 / (1 + ((t - 150) / 0.01) ** 2)", math.atan(15_000) + math.atan(21_500)),
    ("50 * sin(pi * t / 365) ** 1000000", 50 * 365 / math.pi * math.sqrt(2 * math.pi / 1e6)),
]


@pytest.mark.parametrize(("text", "expected"), PULSES)
def test_no_method_steps_over_a_pulse(text, expected):
    assert integral(text, 365) == pytest.approx(expected, rel=1e-5)
    for method in ("exact", "binomial"):
        counts = raw_runs(counter(text, 365), method, 1000)[0]["X"][-1].astype(int)
        assert_distribution(np.bincount(counts, minlength=80), stats.poisson.pmf(np.arange(80), expected))


def test_a_flow_never_takes_more_than_its_source_holds():
    model = own_model("SVR", flow("S", "V", 30), flow("R", "S", "0.01 * R"))
    given = {"model": model, "population": 1100, "initial": {"R": 100}, "duration": 100}
    series = epigas.solve(given).series
    assert series["V"][20] == pytest.approx(600)
    assert series["V"][100] == pytest.approx(1100 - 100 / math.e, rel=1e-6)
    for method in ("exact", "binomial"):
        runs = raw_runs(given, method, 50)[0]
        assert runs["S"].min() == 0
        assert (runs["S"] + runs["V"] + runs["R"] == 1100).all()


def test_a_rate_that_switches_on_the_state_can_hold_it_at_the_threshold():
    model = own_model("SH", arrival("H", 10), flow("H", None, "30 if H > 50 else 0"))
    solved = epigas.solve({"model": model, "population": 1, "initial": {}, "duration": 100})
    assert solved.series["H"][-1] == pytest.approx(50, rel=1e-5)


@pytest.mark.parametrize("ask", [epigas.solve, simulate, lambda given: simulate(given, "binomial")])
@pytest.mark.parametrize(
    ("step", "words"),
    [
        (flow("S", "I", "(0.1 - 0.01 * t) * S", name="leak"), "flow 'leak' from S to I.*negative on day 10"),
        (progression("S", "I", "sqrt(7 - t)"), "progression from S to I.*undefined.*day 7"),
        (arrival("I", "1 / I"), "arrival to I.*undefined.*day 0"),
        (progression("S", split={"I": "t / 50", "R": 0.5}), "shares of the progression from S.*sum to 0.5"),
    ],
)
def test_a_rate_out_of_range_is_refused_with_its_transition_and_day(ask, step, words):
    with pytest.raises(epigas.InputError, match=words):
        ask({"model": own_model("SIR", step), "population": 100, "initial": {}, "duration": 30})


def test_a_rate_that_only_a_trial_stage_or_rounding_takes_out_of_range_is_not_refused():
    steps = flow("S", None, "2 * sqrt(S)"), flow(None, "I", "5 * I * (1 - I / 100)")
    series = epigas.solve({"model": own_model("SI", *steps), "population": 101, "initial": {"I": 1}}).series
    assert series["S"][4] == pytest.approx(36, rel=1e-6)
    assert series["S"][-1] == pytest.approx(0, abs=1e-6)
    assert series["I"][-1] == pytest.approx(100, rel=1e-6)


TOWNS = {
    "groups": [
        {"name": "b", "size": 900, "initial": {"I": 3}},
        {"name": "a", "size": 500, "susceptibility": 0.5},
        {"name": "empty", "size": 0},
    ],
    "contacts": [[2, 1, 1], [1.8, 3, 1], [1, 1, 1]],
    "duration": 60,
    "interventions": [change(scale=0.4, groups=["a"], start=5, end=20), season(groups=["b"], period=30)],
}


def test_flows_with_contacts_are_the_usual_mixing_under_every_measure():
    steps = flow("S", "I", "0.2 * S * contacts(I / N)"), flow("I", "R", "0.2 * I")
    written = epigas.solve(TOWNS | {"model": own_model("SIR", *steps, infected=["I"])})
    built_in = epigas.solve(TOWNS | {"model": {"kind": "sir", "transmission_rate": 0.2, "recovery_rate": 0.2}})
    for name in ("a", "b", "empty"):
        np.testing.assert_allclose(written.groups[name].series["I"], built_in.groups[name].series["I"], rtol=1e-6)
    figures = [each.summary.model_dump(exclude={"outcomes"}) for each in (written, built_in)]
    assert figures[0] == pytest.approx(figures[1], rel=1e-6)
    assert written.theory.model_dump() == pytest.approx(built_in.theory.model_dump() | {"kind": "compartments"})
    assert codes(written) == codes(built_in)


def test_contacts_that_affect_nothing_are_warned_of():
    steps = flow("S", "I", "0.5 * S * I / N"), flow("I", "R", "0.2 * I")
    assert "contacts_unused" in codes(epigas.solve(TOWNS | {"model": own_model("SIR", *steps, infected=["I"])}))


@pytest.mark.parametrize("population", [1, 1e-6])
def test_shares_of_a_population_are_as_accurate_as_people(population):
    steps = flow("S", "I", f"{0.5 / population} * S * I"), flow("I", "R", "0.2 * I"), flow("R", "S", "0.01 * R")
    solved = epigas.solve(scenario(own_model("SIR", *steps), population, 1e-7 * population))

    def slope(t, y):
        new = 0.5 * y[0] * y[1]
        return [0.01 * y[2] - new, new - 0.2 * y[1], 0.2 * y[1] - 0.01 * y[2]]

    expected = population * integrate(slope, [1 - 1e-7, 1e-7, 0], solved.time)
    np.testing.assert_allclose([solved.series[name] for name in "SIR"], expected, rtol=2e-6)


def test_a_sweep_and_a_fit_vary_what_formulas_use():
    steps = flow("S", "I", "beta * S * I / N / (1 + a * I)"), flow("I", "R", "0.2 * I")
    model = own_model("SIR", *steps, infected=["I"], parameters={"b": 0.25, "a": 0.002, "beta": formula("2 * b")})
    given = scenario(model, 10_000, 10, duration=80)
    for path, factor in (("model.parameters.b", 10), ("model.parameters.beta.value", 5)):
        points = epigas.sweep({"scenario": given, "vary": [{"path": path, "values": [0.1, 0.4]}]}).points
        assert [each.summary.r0 for each in points] == pytest.approx([0.1 * factor, 0.4 * factor])
    truth = epigas.solve(given)
    observed = {"series": "I", "time": truth.time, "values": truth.series["I"]}
    guess = given | {"model": model | {"parameters": model["parameters"] | {"b": 0.4, "a": 0.01}}}
    free = [{"path": f"model.parameters.{name}"} for name in "ab"]
    fit = epigas.fit({"scenario": guess, "observations": [observed], "free": free, "loss": {"kind": "squares"}})
    assert [each.estimate for each in fit.parameters.values()] == pytest.approx([0.002, 0.25], rel=1e-4)


LEAVES = st.sampled_from(["S", "I", "N", "t", "k", "pi", "0", "1", "2", "0.5", "1e-300", "1e300", "100"])
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**", "%"]), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "total", "contacts", "-"]),
            inner,
        )
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds(
            "({} if {} {} {} else {})".format, inner, inner, st.sampled_from(["<", "<=", "==", "!=", ">"]), inner, inner
        )
    ),
    max_leaves=8,
)
TOKENS = st.sampled_from([*"SItk()()+-*/%,.<>=_é \n", "**", "if", "else", "min", "exp", "1", "1e9", "not", "in", "is"])
TEXTS = st.text(min_size=1, max_size=30) | st.lists(TOKENS, min_size=1, max_size=12).map(" ".join)


def answer_or_refusal(ask, step):
    model = own_model("SIR", infection(), progression("I", "R"), step, parameters={"k": 3})
    try:
        return ask(scenario(model, 30, 2, duration=5))
    except epigas.InputError as error:
        pointer, detail = error.errors[0]
    assert pointer.startswith("/")
    assert len(detail) < 500
    return None


@pytest.mark.slow
@settings(seeded, max_examples=500)
@given(TEXTS | FORMULAS, st.sampled_from([flow, progression]))
@example("+".join("I" * 1000), flow)
@example("-" * 1999 + "1", flow)
@example("(" * 999 + "t" + ")" * 999, flow)
@example("t**" * 666 + "t", flow)
@example("1 if t<1 else " * 140 + "1", flow)
@example("9" * 2000, flow)
@example("1 + sin(1e15 * t)", flow)
@example("t % 1e-300", flow)
def test_any_text_is_a_result_or_a_refusal(text, kind):
    if solved := answer_or_refusal(epigas.solve, kind("S", "R", text)):
        people = np.array([solved.series[name] for name in "SIR"])
        np.testing.assert_allclose(people.sum(axis=0), 30, rtol=1e-6)
        json.dumps(solved.model_dump(), allow_nan=False)


@pytest.mark.slow
@settings(seeded, max_examples=150)
@given(FORMULAS, st.sampled_from(["exact", "binomial"]))
@example("t ** (t - 1)", "binomial")
def test_any_formula_runs_with_whole_people_or_is_refused(text, method):
    runs = answer_or_refusal(lambda given: raw_runs(given, method, 3)[0], flow("S", "R", f"abs({text})"))
    if runs:
        assert (runs["S"] + runs["I"] + runs["R"] == 30).all()
        assert runs["S"].min() >= 0
