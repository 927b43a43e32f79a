import math

import numpy as np
import pytest
from scipy import optimize, stats

import epigas
from benchmarks.calibration import coverage
from tests.support.reference import integrate, sir
from tests.support.scenarios import change, codes, disease, infection, move, own_model, progression, refusal, scenario

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
RATES = ["model.transmission_rate", "model.recovery_rate"]
REFERENCE_LOSSES = {
    "squares": lambda m: ((m - IN_BED) ** 2).sum(),
    "log_squares": lambda m: ((np.log1p(m) - np.log1p(IN_BED)) ** 2).sum(),
    "poisson": lambda m: -stats.poisson.logpmf(IN_BED, m).sum(),
    "negative_binomial": lambda m: -stats.nbinom.logpmf(IN_BED, 8, 8 / (8 + m)).sum(),
}


def request(given, free, *observations, **rest):
    free = [{"path": each} if isinstance(each, str) else each for each in free]
    return {"scenario": given, "free": free, "observations": list(observations), **rest}


def school(beta=0.5, gamma=0.1, free=RATES, **rest):
    given = scenario({"kind": "sir", "transmission_rate": beta, "recovery_rate": gamma}, 763, duration=14)
    return request(given, free, {"series": "I", "time": list(range(1, 15)), "values": IN_BED.tolist()}, **rest)


def estimates(fit):
    return [each.estimate for each in fit.parameters.values()]


def level(solved, name, **rest):
    return {"series": name, "time": solved.time, "values": solved.series[name], **rest}


@pytest.mark.parametrize("kind", REFERENCE_LOSSES)
def test_each_loss_has_the_minimum_that_scipy_finds(kind):
    def loss(rates):
        curve = integrate(sir(lambda t, s, i: rates[0] * s * i / 763, rates[1]), [762, 1, 0], np.arange(15), rtol=1e-10)
        return REFERENCE_LOSSES[kind](curve[1, 1:])

    best = optimize.minimize(loss, [1.7, 0.45], method="Nelder-Mead", options={"xatol": 1e-6})
    fit = epigas.fit(school(loss={"kind": kind} | ({"dispersion": 8} if kind == "negative_binomial" else {})))
    assert estimates(fit) == pytest.approx(best.x, rel=1e-4)
    assert fit.r0.low < fit.r0.estimate == pytest.approx(best.x[0] / best.x[1], rel=1e-4)
    assert epigas.solve(fit.scenario).series["I"][1:] == pytest.approx(fit.fitted[0].fitted)
    if kind in ("poisson", "negative_binomial"):
        assert fit.aic == pytest.approx(2 * best.fun + 4)


@pytest.mark.parametrize("guess", [(0.001, 5), (80, 0.001), (0.01, 0.01)])
def test_a_poor_guess_does_not_matter(guess):
    assert estimates(epigas.fit(school(*guess))) == pytest.approx([1.66923, 0.44345], rel=1e-4)


def test_the_same_request_gives_the_same_answer():
    assert epigas.fit(school(forecast={"days": 3})) == epigas.fit(school(forecast={"days": 3}))


@pytest.mark.parametrize("period", [1, 7])
def test_new_cases_cover_the_period_that_begins_on_their_day(period):
    cumulative = np.array(epigas.solve(scenario(population=1e5, cases=7, duration=70)).series["cumulative"])
    counts = {
        "series": "incidence",
        "time": list(range(0, 70, period)),
        "values": (0.2 * np.diff(cumulative[::period])).tolist(),
    }
    fit = epigas.fit(
        request(scenario(disease(r0=1.2), 1e5), ["model.r0", "initial.I", "observations.0.reporting"], counts)
    )
    assert estimates(fit) == pytest.approx([2.5, 7, 0.2], rel=1e-5)
    assert codes(fit) == ["most_already_infected"]


def test_a_running_total_can_be_fitted_by_its_rises():
    totals = level(epigas.solve(scenario(duration=40)), "cumulative") | {"series": "incidence", "kind": "cumulative"}
    fit = epigas.fit(request(scenario(disease(r0=1.2)), ["model.r0"], totals))
    assert (estimates(fit), codes(fit)) == (pytest.approx([2.5]), ["differenced"])


def test_a_second_wave_is_fitted_by_a_measures_strength_and_end():
    def waves(scale, end):
        measure = change(scale=scale, start=20, end=end)
        return scenario(population=1e6, cases=10, duration=120, start_date="2027-01-01", interventions=[measure])

    observed = level(epigas.solve(waves(0.3, 63.5)), "I")
    fit = epigas.fit(request(waves(1, "2027-02-10"), ["interventions.0.scale", "interventions.0.end"], observed))
    assert estimates(fit) == pytest.approx([0.3, 63.5], rel=1e-5)


def test_an_own_model_by_group_with_a_loss_for_each_series():
    def grouped(beta, fatality):
        deaths = progression("I", "D", "0.2 * f", name="deaths")
        by_age = {"kind": "by_group", "values": {"young": 0.001, "old": fatality}}
        model = own_model(
            "SIRD",
            infection(rate="b"),
            progression("I", "R", "0.2 * (1 - f)"),
            deaths,
            parameters={"b": beta, "f": by_age},
        )
        groups = [{"name": "young", "size": 6e4}, {"name": "old", "size": 4e4}]
        return {"model": model, "groups": groups, "contacts": [[3, 1], [1.5, 2]], "duration": 80}

    solved = epigas.solve(grouped(0.12, 0.05))
    deaths = {
        "series": "flow:deaths",
        "group": "old",
        "time": solved.time[:-1],
        "values": solved.groups["old"].series["flow:deaths"][1:],
    }
    paths = ["model.parameters.b", "model.parameters.f.values.old"]
    fit = epigas.fit(request(grouped(0.3, 0.3), paths, level(solved, "I"), deaths | {"loss": {"kind": "poisson"}}))
    assert estimates(fit) == pytest.approx([0.12, 0.05], rel=1e-4)


@pytest.mark.parametrize("kind", ["rgb", "repeat_contact", "decaying", "seir", "ideal_gas", "saturating"])
def test_every_model_can_be_fitted(kind):
    observed = level(epigas.solve(scenario(disease(kind, 2.3), duration=50)), "R")
    assert estimates(epigas.fit(request(scenario(disease(kind, 1.1)), ["model.r0"], observed))) == pytest.approx(
        [2.3], rel=1e-5
    )


def test_parameters_that_trade_off_are_named_and_the_rest_keep_their_intervals():
    noisy = np.random.default_rng(1).poisson(epigas.solve(scenario(population=1e4, cases=5, duration=50)).series["I"])
    observed = {"series": "I", "time": list(range(51)), "values": noisy.tolist(), "reporting": 0.5}
    free = ["model.r0", "population", "initial.I", "observations.0.reporting"]
    fit = epigas.fit(request(scenario(population=3e4), free, observed, loss={"kind": "poisson"}))
    vague = " ".join(each.message for each in fit.warnings if each.code == "not_identifiable")
    assert [path in vague for path in free] == [False, True, True, True]
    assert fit.r0.low < 2.5 < fit.r0.high < 2.6
    assert fit.parameters["population"].high is None


def test_a_parameter_on_its_bound_is_named():
    fit = epigas.fit(school(free=[RATES[0], {"path": RATES[1], "high": 0.3}]))
    assert any(each.code == "at_bound" and RATES[1] in each.message for each in fit.warnings)
    assert estimates(fit)[1] == pytest.approx(0.3)


def test_least_squares_on_a_running_total_is_flagged():
    counts = np.random.default_rng(1).poisson(epigas.solve(scenario(population=1e5, duration=70)).series["incidence"])
    totals = {"series": "cumulative", "time": list(range(71)), "values": (1 + counts.cumsum()).tolist()}
    assert "correlated_errors" in codes(epigas.fit(request(scenario(population=1e5), ["model.r0"], totals)))


def test_a_forecast_follows_measures_beyond_the_window():
    given = scenario(population=1e5, duration=20, interventions=[change(scale=0, start=23)])
    observed = level(epigas.solve(given), "I")
    ahead = epigas.fit(request(given, ["model.r0"], observed, forecast={"days": 8})).forecast[0]
    assert ahead.time == list(range(21, 29))
    assert ahead.estimate[-1] == pytest.approx(ahead.estimate[2] * math.exp(-1))


@pytest.mark.slow
@pytest.mark.parametrize("case", [("incidence", 10, "negative_binomial"), ("cumulative", None, "squares")])
def test_intervals_cover_the_truth(case):
    shares = coverage(*case, fits=30)
    assert shares[:3].min() >= stats.binom.ppf(1e-3, 30, 0.95) / 30
    assert 0.9 <= shares[3] <= 0.99


@pytest.mark.parametrize(
    ("edit", "pointer"),
    [
        ({"free": [{"path": "model.r0"}]}, "/free/0/path"),
        ({"free": [{"path": "duration"}]}, "/free/0/path"),
        ({"free": [{"path": "observations.1.reporting"}]}, "/free/0/path"),
        ({"free": [{"path": RATES[0], "low": 2, "high": 1}]}, "/free/0/low"),
        ({"free": [{"path": RATES[0]}] * 2}, "/free/1/path"),
        ({"observations": [{"series": "H", "time": [1], "values": [1]}]}, "/observations/0/series"),
        ({"observations": [{"series": "I", "time": [1], "values": [1, 2]}]}, "/observations/0/values"),
        ({"observations": [{"series": "I", "time": [99], "values": [1]}]}, "/observations/0"),
        ({"observations": [{"series": "I", "dates": ["2027-01-01"], "values": [1]}]}, "/observations/0/dates"),
    ],
)
def test_a_bad_fit_is_refused_at_its_fault(edit, pointer):
    assert refusal(epigas.fit, school() | edit)[0] == pointer


@pytest.mark.parametrize("kind", ["sir", "rgb"])
@pytest.mark.parametrize(("period", "wanted"), [(1, {0: 100, 7: 40, 8: 30, 21: 20}), (7, {0: 100, 7: 70, 21: 20})])
def test_an_import_is_counted_in_the_period_that_holds_its_time(kind, period, wanted):
    imports = [move("S", "I", count, start=day) for day, count in ((0, 100), (7, 40), (8.5, 30), (21, 20), (28, 9))]
    given = scenario(disease(kind, period=2.5), 1e5, duration=14, interventions=[change(scale=0), *imports])
    days = list(range(0, 15, period))
    observed = {"series": "incidence", "time": days, "values": [wanted.get(day, 0) for day in days]}
    result = epigas.fit(
        {
            "scenario": given,
            "free": [{"path": "initial.I", "high": 5}],
            "observations": [observed],
            "forecast": {"days": 14},
        }
    )
    ahead = result.forecast[0]
    assert result.fitted[0].fitted == pytest.approx(observed["values"], abs=1e-6)
    assert ahead.estimate == pytest.approx([(wanted | {28: 9}).get(day, 0) for day in ahead.time], abs=1e-6)


def incidence_fit(times, values, free=("model.r0", "initial.I"), population=1e6, fields=(), **rest):
    observed = {"series": "incidence", "time": list(times), "values": list(values), **dict(fields)}
    given = scenario(disease(r0=1.3), population, 5, duration=84, start_date="2027-01-01")
    return epigas.fit(request(given, free, observed, loss={"kind": "poisson"}, **rest))


def totals(r0=1.5, population=1e6):
    """Of cases by each day, from SciPy."""
    flow = sir(lambda t, s, i: r0 / 5 * s * i / population, 0.2)
    return population - 20 - integrate(flow, [population - 20, 20, 0], np.arange(121))[0]


@pytest.mark.parametrize(
    ("edges", "shift", "fields"),
    [
        (range(0, 85, 14), 0, {}),
        (range(0, 85, 7), 6, {"date_is": "end"}),
        (range(0, 85, 3), 2, {"date_is": "end"}),
        ([0, 31, 59, 90], 0, {}),
    ],
)
def test_a_count_covers_its_whole_period_however_it_is_dated(edges, shift, fields):
    fit = incidence_fit(np.array(edges[:-1]) + shift + 0.0, np.diff(totals()[list(edges)]), fields=fields)
    assert estimates(fit) == pytest.approx([1.5, 20], rel=1e-4)
    assert fit.fitted[0].time == list(edges[:-1])


def test_a_forecast_from_running_totals_begins_at_the_last_of_them():
    fit = incidence_fit(range(0, 71, 5), totals()[:71:5], fields={"kind": "cumulative"}, forecast={"days": 15})
    assert fit.forecast[0].time == [70, 75, 80]
    assert fit.forecast[0].estimate == pytest.approx(np.diff(totals()[70:86:5]), rel=1e-4)


def test_a_share_that_ends_on_its_bound_leaves_the_forecast_sound():
    rng = np.random.default_rng(1)
    counts = rng.poisson(400 * np.exp(0.03 * np.arange(42) + 0.0006 * np.arange(42) ** 2) * rng.gamma(20, 1 / 20, 42))
    free = ["model.r0", "initial.I", "observations.0.reporting"]
    fit = incidence_fit(range(42), counts.tolist(), free, 1e7, forecast={"days": 14})
    ahead, (bound,) = fit.forecast[0], [each.message for each in fit.warnings if each.code == "at_bound"]
    assert ahead.quantiles["0.5"] == pytest.approx(ahead.estimate, rel=0.3)
    assert ("reporting" in bound, "Widen" in bound) == (True, False)


def test_a_fit_says_when_its_counts_or_its_epidemic_outgrow_the_population():
    counts = np.diff(totals(2.5)[:85])
    assert "counts_exceed_population" in codes(incidence_fit(range(84), counts, population=1e5))
    assert "most_already_infected" in codes(incidence_fit(range(84), counts / 50, fields={"reporting": 0.02}))
    assert codes(incidence_fit(range(84), counts)) == []
