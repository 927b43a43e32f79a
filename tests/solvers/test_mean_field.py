import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigas
from tests.support.scenarios import change, infection, move, own_model, progression, raw_runs
from tests.support.strategies import seeded

rates = st.floats(0.01, 0.8)
laws = st.sampled_from(
    [
        {"kind": "mass_action"},
        {"kind": "saturating", "reach": 3},
        {"kind": "repeat_contact", "staleness_rate": 0.2, "clock": "calendar"},
    ]
)


@st.composite
def closed_scenarios(draw, size):
    names = ["S", *"ABCD"[: draw(st.integers(2, 4))]]
    pairs = st.permutations(names).map(lambda order: order[:2])
    by = draw(st.dictionaries(st.sampled_from(names[1:]), rates, min_size=1))
    transitions = [infection("S", names[1], draw(rates), by, law=draw(laws))]
    for source in draw(st.sets(st.sampled_from(names), min_size=1).map(sorted)):
        others = draw(st.permutations([name for name in names if name != source]))
        split = {others[0]: 0.3, others[1]: 0.7}
        transitions.append(progression(source, split=split, rate=draw(rates), stages=draw(st.integers(1, 3))))
    transitions += [progression(*draw(pairs), draw(rates)) for _ in range(draw(st.integers(0, 2)))]
    count = draw(st.integers(1, 3))
    groups = [{"name": f"g{i}", "size": size * (i + 1), "initial": {names[1]: size // 4}} for i in range(count)]
    start = draw(st.floats(0, 4))
    measures = [
        change(scale=draw(st.floats(0, 2)), start=start, groups=["g0"]),
        move(*draw(pairs), size // draw(st.integers(1, 20)), start=start, end=draw(st.sampled_from([None, 5]))),
    ]
    return {
        "model": own_model(names, *transitions),
        "groups": groups,
        "contacts": [[draw(st.floats(0, 2)) for _ in groups] for _ in groups],
        "duration": 6,
        "interventions": measures,
    }


@pytest.mark.slow
@settings(seeded, max_examples=25)
@given(closed_scenarios(20_000))
def test_the_mean_of_a_large_population_approaches_the_ode(scenario):
    solved = epigas.solve(scenario).series
    for method in ("exact", {"kind": "binomial", "step": 2**-9}):
        series, _ = raw_runs(scenario, method, 16)
        for name, values in series.items():
            # Five standard errors, and a thousandth of the first group for the step and for finite size.
            assert abs(values[-1].mean() - solved[name][-1]) <= 5 * values[-1].std(ddof=1) / 4 + 20
