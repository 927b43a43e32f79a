from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigas
from epigas.limits import Limits
from epigas.models import resolve, variation
from epigas.models.paths import is_fixed
from epigas.schema.scenario import Scenario
from epigas.solvers.ode import OdeSolver
from epigas.system import layout
from tests.support.scenarios import disease, infection, own_model, progression, resolved, scenario
from tests.support.strategies import edited, leaves, scenarios, seeded


def answer(ask):
    try:
        model, system = ask()
        return model.solve(system).states, model.r0(system), system.warnings
    except epigas.InputError as error:
        return error.errors[0][0]


@settings(seeded, max_examples=300)
@given(scenarios([200, 20_000]), st.data())
def test_setting_values_gives_what_resolving_them_afresh_does(given, data):
    numbers = [
        (place, old)
        for place, old in leaves(given)
        if not isinstance(old, bool) and (not isinstance(old, str) or place[-1] == "rate")
    ]
    chosen = data.draw(st.lists(st.sampled_from(numbers), min_size=1, max_size=3, unique=True))
    varied = variation.Variation(
        Scenario.model_validate(given), resolved(given)[0], [place for place, _ in chosen], Limits()
    )
    for _ in range(2):
        values = [
            0.4 if isinstance(old, str) else float(old * data.draw(st.sampled_from([2, 0.5, 0, -1])))
            for _, old in chosen
        ]
        whole = edited(given, *zip((place for place, _ in chosen), values, strict=True))
        ours, theirs = answer(lambda: varied.resolve_at(values)), answer(lambda: resolved(whole))  # noqa: B023
        if isinstance(theirs, str):
            assert ours == theirs
        else:
            np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-7, atol=1e-6)
            assert (ours[1], ours[2]) == (pytest.approx(theirs[1]), theirs[2])


@pytest.mark.slow
@settings(seeded, max_examples=200)
@given(scenarios([200, 20_000]), st.data())
def test_variants_that_are_built_at_once_are_those_built_one_by_one(given, data):
    numbers = [
        (place, old)
        for place, old in leaves(given)
        if type(old) in (int, float)
        and not is_fixed(place)
        and {"model", "initial", "scale", "value", "scales"} & {*place}
    ]
    chosen = data.draw(st.lists(st.sampled_from(numbers), min_size=1, max_size=3, unique=True))
    places, values = [place for place, _ in chosen], np.outer([1, 0.5, 0.9], [old for _, old in chosen])
    model = resolved(given)[0]
    varied = variation.Variation(Scenario.model_validate(given), model, places, Limits(), kept=range(99))
    answers = []
    for stacked in (False, True):
        build = variation.VariantBuilder(varied, values[0].tolist(), stacked=stacked)
        rows, variants = build.valid_variants(values)
        solver = OdeSolver(build.system)
        states = solver.advance(solver.start(variants, range(len(rows))), build.system.duration, lenient=True).states
        answers.append((rows, states, [build.model.r0(each) or 0 for each in variants]))
    for ours, theirs in zip(*answers, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


def test_neither_a_sweep_nor_a_fit_resolves_or_lays_out_each_point(monkeypatch):
    observed = {
        "series": "I",
        "time": list(range(31)),
        "values": epigas.solve(scenario(disease(r0=2), duration=30)).series["I"],
    }
    calls = []
    for module, name in ((resolve, "resolve_population"), (variation, "resolve_population"), (variation, "parse")):
        calls.append(Mock(wraps=getattr(module, name)))
        monkeypatch.setattr(module, name, calls[-1])
    given, path = (
        scenario(own_model("SIR", infection(), progression("I", "R")), duration=30),
        "model.transitions.0.rate",
    )
    layouts = layout.layout_of.cache_info().misses
    points = epigas.sweep(
        {"scenario": given, "vary": [{"path": path, "values": np.linspace(0.1, 1, 46).tolist()}]}
    ).points
    assert [point.summary.r0 for point in points] == pytest.approx(np.linspace(0.5, 5, 46))
    fitted = epigas.fit({"scenario": given, "free": [{"path": path}], "observations": [observed]})
    assert fitted.scenario.model.transitions[0].rate == pytest.approx(0.4)
    assert sum(each.call_count for each in calls) + layout.layout_of.cache_info().misses - layouts < 10
