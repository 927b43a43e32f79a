import itertools
import math

import numpy as np
import pytest

import epigas
from tests.support.scenarios import (
    arrival,
    change,
    codes,
    disease,
    ensemble,
    infection,
    move,
    own_model,
    progression,
    raw_runs,
    refusal,
    scenario,
    simulate,
)

METHODS = ["exact", "binomial"]


def when(series="I", above=100, below=None, scale=0.2, **rest):
    return change(scale=scale, when={"series": series, "above": above, "release_below": below}, **rest)


def times(solved):
    return [switch.time for switch in solved.switches]


def test_a_trigger_switches_at_the_exact_crossings():
    solved = epigas.solve(scenario(population=1e11, duration=70, output_step=70, interventions=[when(below=10)]))
    assert times(solved) == pytest.approx(np.cumsum([2 / 0.3, 1 / 0.1, 1 / 0.3, 1 / 0.1]) * math.log(10), rel=1e-7)
    assert [switch.on for switch in solved.switches] == [True, False, True, False]
    assert solved.summary.peak_infected == pytest.approx(100)


@pytest.mark.parametrize(("series", "above"), [("incidence", 50), ("cumulative", 166), ("flow:recoveries", 20)])
def test_a_trigger_can_watch_a_flow_as_its_daily_rate(series, above):
    model = own_model("SIR", infection(), progression("I", "R", name="recoveries"))
    solved = epigas.solve(scenario(model, 1e11, duration=20, interventions=[when(series, above)]))
    assert times(solved) == pytest.approx([math.log(100) / 0.3], rel=1e-7)


def test_a_trigger_is_on_from_the_start_and_keeps_to_its_window():
    solved = epigas.solve(scenario(population=1e11, cases=200, duration=9, interventions=[when(end=4)]))
    assert [(switch.time, switch.on) for switch in solved.switches] == [(0, True), (4, False)]
    assert solved.series["I"][-1] == pytest.approx(200 * math.exp(-0.1 * 4 + 0.3 * 5))
    assert solved.summary.reproduction_number == pytest.approx(0.5)


def test_a_threshold_that_is_only_grazed_still_switches():
    peak = epigas.solve(scenario()).summary.peak_infected
    assert len(epigas.solve(scenario(interventions=[when(above=peak * (1 - 1e-6))])).switches) == 1
    assert epigas.solve(scenario(interventions=[when(above=peak * (1 + 1e-6))])).switches == []


def test_triggers_work_in_a_stiff_scenario():
    stiff, plain = (
        epigas.solve(scenario(model, 1e5, duration=100, interventions=[when(below=10)]))
        for model in (disease("seir", latent_period=1e-6), disease())
    )
    assert times(stiff) == pytest.approx(times(plain), rel=1e-5)


def test_each_run_switches_by_its_own_state():
    _, figures = raw_runs(scenario(population=1e5, interventions=[when(above=30, below=5, scale=0)]), runs=300)
    assert figures[1].max() == 31
    assert len(set(figures[2, figures[1] == 31])) > 100


@pytest.mark.parametrize("ask", [epigas.solve, lambda given: simulate(given, runs=50)])
def test_a_measure_that_switches_without_end_is_stopped(ask):
    pointer, detail = refusal(ask, scenario(population=1e5, interventions=[when("incidence", 50, 40)]))
    assert pointer.endswith("/interventions/0/when")
    assert "without end" in detail


@pytest.mark.parametrize("end", [None, 30])
def test_vaccination_is_not_infection_and_never_overdraws(end):
    given = scenario(population=10_000, cases=20, duration=60, interventions=[move("S", "R", 50_000, start=5, end=end)])
    solved = epigas.solve(given)
    assert solved.series["S"][-1] == pytest.approx(0, abs=1e-6)
    assert solved.summary.total_infected < 400
    np.testing.assert_allclose(np.sum([solved.series[name] for name in "SIR"], axis=0), 10_000)
    for method in METHODS:
        series, figures = raw_runs(given, method, 50)
        assert (series["S"] + series["I"] + series["R"] == 10_000).all()
        assert (series["S"][-1] == 0).all()
        assert figures[0].max() < 1000


def test_an_even_move_is_even():
    given = scenario(cases=0, duration=20, interventions=[move("S", "R", 500, start=5, end=15)])
    expected = np.clip(np.arange(21) - 5, 0, 10) * 50
    np.testing.assert_allclose(epigas.solve(given).series["R"], expected, atol=1e-9)
    for method in METHODS:
        assert simulate(given, method, 2).series["R"].mean == expected.tolist()


def test_a_move_that_has_emptied_its_source_takes_whoever_arrives():
    model = own_model("SV", {"kind": "arrival", "target": "S", "rate": 10})
    solved = epigas.solve(scenario(model, 100, initial={}, duration=12, interventions=[move("S", "V", 300, end=10)]))
    np.testing.assert_allclose(solved.series["S"], [100, 80, 60, 40, 20, 0, 0, 0, 0, 0, 0, 10, 20], atol=1e-6)


def test_imported_cases_count_as_infections_and_revive_an_ended_run():
    given = scenario(disease(r0=0), cases=0, duration=60, interventions=[move("S", "I", 3, start=50)])
    assert epigas.solve(given).series["incidence"][50] == 3
    for method in METHODS:
        result = simulate(given, method, 5)
        assert (result.summary.total_infected.mean, result.extinct[49:51]) == (3, [1, 0])


NO_EFFECT = [
    change(scale=1, start=3.3),
    change("infectious_period", value=5, start=4.1, end=7.7),
    move("S", "R", 0, start=2.2),
    change(scale=0.1, start=1000),
    when(above=1e9, start=1.3),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("population", [2000, 300_000])
@pytest.mark.parametrize("measure", NO_EFFECT)
def test_a_measure_with_no_effect_changes_no_run(measure, population, method):
    plain, measured = (
        raw_runs(scenario(population=population, cases=3, duration=80, interventions=each), method, 20)
        for each in ([], [measure])
    )
    np.testing.assert_array_equal(plain[0]["I"], measured[0]["I"])
    np.testing.assert_allclose(plain[1], measured[1], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("population", [2000, 300_000])
@pytest.mark.parametrize("kind", ["timed", "move", "triggered"])
def test_a_run_is_its_baseline_until_the_measure_starts(kind, population, method):
    level = population // 10
    measure = {
        "timed": change(scale=0.5, start=30.1),
        "move": move("S", "R", level, start=30.1),
        "triggered": when("R", level),
    }[kind]
    given = scenario(population=population, cases=3, duration=60, output_step=0.25)
    # As in a comparison, both take the step that the intervention needs.
    used = simulate(given | {"interventions": [measure]}, method, 1).method.model_dump()
    plain, measured = (raw_runs(given | {"interventions": each}, used, 20)[0] for each in ([], [measure]))
    before = plain["R"] <= level if kind == "triggered" else np.arange(241) * 0.25 < 30.1
    np.testing.assert_array_equal(plain["I"][before], measured["I"][before])
    assert (plain["I"] != measured["I"]).any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("population", [1000, 100_000])
def test_nothing_shifts_with_the_output_step(population, method):
    given = scenario(
        population=population, cases=20, duration=40, interventions=[when(above=population / 6, below=50, scale=0.5)]
    )
    fine, coarse = (epigas.solve(given | {"output_step": step}) for step in (0.1, 40))
    assert (fine.summary, fine.switches) == (coarse.summary, coarse.switches)
    fine, coarse = (raw_runs(given | {"output_step": step}, method, 40) for step in (0.002, 8))
    np.testing.assert_array_equal(fine[1], coarse[1])
    np.testing.assert_array_equal(fine[0]["I"][::4000], coarse[0]["I"])


def test_a_change_that_would_break_a_split_is_refused_at_once():
    model = own_model("SIRD", progression("I", split={"R": "1 - f", "D": "f"}), parameters={"f": 0.4})
    request = ensemble(scenario(model, interventions=[change("f", scale=3, start=100)]))
    assert refusal(epigas.simulate, request)[0] == "/scenario/model/transitions/0/split/R"


def test_moves_that_have_emptied_one_source_share_what_arrives():
    moves = [move("S", target, 5000, end=100) for target in "AB"]
    given = scenario(
        own_model("SABR", progression("R", "S", 0.01)), 10_000, initial={"R": 10_000}, duration=100, interventions=moves
    )
    half = -5000 * math.expm1(-1)
    assert [epigas.solve(given).series[name][-1] for name in "AB"] == pytest.approx([half, half])
    assert [simulate(given, runs=200).series[name].mean[-1] for name in "AB"] == pytest.approx([half, half], abs=15)


def test_an_rgb_move_between_collisions_happens_at_its_own_time():
    given = scenario(
        disease("rgb", 2, 14), 100_000, 10, duration=13, interventions=[move("S", "R", 50_000, start=11.5)]
    )
    for removed in (epigas.solve(given).series["R"], simulate(given, "agents", 2).series["R"].mean):
        assert removed[10:] == pytest.approx([0, 0, 50_000, 50_000], abs=10)


@pytest.mark.parametrize(
    ("daily", "wanted"),
    [
        ({"SV": 50, "VW": 60}, {"W": 1100}),
        ({"SV": 50, "VW": 60, "WX": 70}, {"X": 1100}),
        ({"SV": 50, "VW": 60, "VX": 20}, {"W": 825, "X": 275}),
        ({"SV": 50, "VW": 4, "WX": 70}, {"V": 700, "X": 400}),
        ({"SV": 50, "VS": 60, "VW": 60}, {"W": 1100}),
        ({"SV": 50, "VS": 60}, {"S": 1100}),
    ],
)
def test_even_moves_that_feed_each_other_from_empty_sources_do_so_in_any_order(daily, wanted):
    for order in itertools.permutations(daily):
        moves = [move(*ends, 100 * daily[ends], end=100) for ends in order]
        given = scenario(own_model("SVWX", arrival("S", 10)), 100, initial={}, duration=100, interventions=moves)
        last = {name: values[-1] for name, values in epigas.solve(given).series.items() if name in "SVWX"}
        assert last == pytest.approx(dict.fromkeys("SVWX", 0) | wanted, abs=1e-3)


def test_so_do_moves_whose_groups_overlap():
    groups = [{"name": name, "size": 1, "initial": {}} for name in "ab"]
    moves = [move("S", "V", 5000, end=100), move("V", "W", 3000, end=100, groups=["a"]), move("V", "X", 3000, end=100)]
    given = {
        "model": own_model("SVWX", arrival("S", 10)),
        "groups": groups,
        "contacts": [[1, 0], [0, 1]],
        "duration": 100,
    }
    ends = [
        [solved.series[name][-1] for name in "SVWX"]
        for solved in (epigas.solve(given | {"interventions": list(order)}) for order in itertools.permutations(moves))
    ]
    np.testing.assert_allclose(ends, [ends[0]] * 6, atol=1e-3)
    assert ends[0][2] + ends[0][3] == pytest.approx(2002, abs=1e-3)


@pytest.mark.parametrize("method", [None, "exact", "binomial", "agents"])
@pytest.mark.parametrize(
    ("moves", "peak"),
    [
        ([move("I", "R", 90)], [10, 0]),
        ([move("S", "I", 50)], [150, 0]),
        ([move("S", "I", 500, start=3), move("I", "R", 1000, start=3)], [100, 0]),
    ],
)
def test_a_peak_comes_after_all_the_moves_of_its_moment(moves, peak, method):
    model = {"kind": "ideal_gas", "area": 1e3, "contact_radius": 1, "transmission_probability": 0, "recovery_rate": 0.2}
    given = scenario(model if method == "agents" else disease(r0=0), 1000, 100, duration=10, interventions=moves)
    found = simulate(given, method, 1, keep_runs=1).samples[0].summary if method else epigas.solve(given).summary
    assert [found.peak_infected, found.peak_time] == peak


@pytest.mark.parametrize("model", [disease(), own_model("SIR", infection(), progression("I", "R"))])
def test_so_does_the_reproduction_number_at_the_start(model):
    solved = epigas.solve(scenario(model, interventions=[move("S", "R", 599)]))
    assert (solved.summary.r0, solved.summary.reproduction_number, solved.series["rt"][0]) == pytest.approx((2.5, 1, 1))


@pytest.mark.parametrize(("cycle", "count"), [("RA", 500), ("RA", 5e4), ("RAC", 5e4), ("RACDE", 500)])
def test_a_dry_cycle_of_moves_drains_through_a_small_exit(cycle, count):
    moves = [move(source, target, count, end=10) for source, target in itertools.pairwise(cycle + "R")]
    model = own_model("SIRABCDE", infection(rate=0), progression("I", "R", 0.01))
    solved = epigas.solve(scenario(model, cases=100, duration=10, interventions=[*moves, move("A", "B", 100, end=10)]))
    assert solved.series["B"][-1] == pytest.approx(-100 * math.expm1(-0.1), rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_batches_that_compete_for_a_dry_source_ignore_their_order_and_are_warned_of(method):
    moves = [move("S", "A", 600, end=60), move("A", "B", 6000, end=60), move("A", "C", 18_000, end=60)]
    given = scenario(own_model("SIRABC", infection(rate=0), progression("I", "R")), 1e5, 1000, duration=60)
    listed, backwards = (simulate(given | {"interventions": each}, method, 2) for each in (moves, moves[::-1]))
    assert listed.series == backwards.series
    assert "moves_compete" in codes(listed)
    stocked = simulate(given | {"interventions": moves, "initial": {"I": 1000, "A": 30_000}}, method, 2)
    assert [stocked.series[name].mean[-1] for name in "BC"] == [6000, 18_000]
    assert "moves_compete" not in codes(stocked)
