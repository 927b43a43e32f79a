import csv
import datetime as dt
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epigas
from epigas.surveillance.forecast.forecaster import SCORED, interval_scores
from tests.support.scenarios import codes, refusal
from tests.support.strategies import seeded

START = dt.date(2027, 1, 4)


def day(number):
    return START + dt.timedelta(int(number))


def request(values, step=7, **fields):
    return {"dates": [day(step * k) for k in range(len(values))], "values": np.asarray(values).tolist(), **fields}


def forecast(*arguments, **fields):
    return epigas.forecast(request(*arguments, **fields))


def ahead(*arguments, **fields):
    return forecast(*arguments, **fields).regions["total"]


def waves(days, regions, seed=0):
    """[day, region]: growth that wanders and is partly shared, with weekdays and noise."""
    rng = np.random.default_rng(seed)
    growth, logs = np.zeros(regions), [rng.uniform(3, 6, regions)]
    for _ in range(days - 1):
        growth = 0.97 * growth + 0.006 * (rng.normal() + rng.normal(size=regions)) - 4e-4 * (logs[-1] - logs[0])
        logs.append(logs[-1] + growth)
    return rng.negative_binomial(
        30, 30 / (30 + np.exp(logs) * np.resize([1.3, 1.2, 1.1, 1.1, 1, 0.7, 0.6], days)[:, None])
    )


def uploaded(stack, counts, step=1, **options):
    rows = (
        f"{day(step * k)},{place:02},Place {place},{value}\n"
        for k, row in enumerate(counts)
        for place, value in enumerate(row, 1)
    )
    text = "date,location,location_name,new_cases\n" + "".join(rows)
    return stack.http.post("/v1/datasets", content=text, params=options).json()["id"]


def test_the_score_is_the_weighted_interval_score():
    quantiles, outcome = stats.norm.ppf(SCORED, 100, 20), 150.0
    alphas, lows, highs = 2 * SCORED[:11], quantiles[:11], quantiles[:11:-1]
    intervals = highs - lows + 2 / alphas * ((lows - outcome).clip(0) + (outcome - highs).clip(0))
    assert interval_scores(quantiles, np.array(outcome)) == pytest.approx((25 + (alphas / 2) @ intervals) / 11.5)


@pytest.mark.slow
@pytest.mark.parametrize(("regions", "period", "horizon"), [(12, "week", 4), (1, "week", 4), (1, "day", 14)])
def test_it_beats_a_flat_line_with_honest_intervals(stack, regions, period, horizon):
    client = epigas.Client(stack.url)
    dataset = uploaded(stack, waves(900, regions))
    scores = client.forecast(
        {"dataset": dataset, "period": period, "horizon": horizon, "backtest": 100 if regions == 1 else 40}
    ).backtest
    assert scores.relative_score < 0.9
    assert (0.38 < scores.held_50 < 0.68, scores.held_95 > 0.88) == (True, True)
    assert sum(each.forecasts for each in scores.horizons) == scores.forecasts


@pytest.mark.parametrize("fields", [{"period": "week"}, {}, {"kind": "cumulative"}])
def test_data_after_as_of_cannot_change_a_forecast(stack, fields):
    counts, client = waves(200, 4).cumsum(axis=0) if "kind" in fields else waves(200, 4), epigas.Client(stack.url)
    other = np.vstack([counts[:150], 9 * counts[150:][::-1] + 7])
    found = [
        client.forecast({"dataset": uploaded(stack, each), "as_of": str(day(149)), "backtest": 3} | fields)
        for each in (counts, other, counts[:150])
    ]
    assert found[0] == found[1] == found[2]


def test_a_forecast_knows_no_date_and_no_place(stack):
    counts, client = waves(140, 5), epigas.Client(stack.url)
    moved = {"dates": [day(k + 1000) for k in range(140)], "values": counts[:, 0].tolist()}
    assert epigas.forecast(moved).regions["total"].quantiles == ahead(counts[:, 0], 1).quantiles
    dataset = uploaded(stack, counts)
    every, one = (
        client.forecast({"dataset": dataset, "period": "week"} | more) for more in ({}, {"regions": ["Place 3"]})
    )
    assert list(one.regions) == ["Place 3"]
    assert one.regions["Place 3"] == every.regions["Place 3"]
    total = client.forecast({"dataset": dataset, "period": "week", "regions": ["total"]}).regions["total"]
    assert total.observed.values[-1] == counts[-7:].sum()


@pytest.mark.parametrize(
    ("step", "fields", "as_of", "first"),
    [
        (7, {}, 69, 70),
        (7, {"date_is": "end"}, 63, 70),
        (7, {"as_of": day(60)}, 55, 56),
        (7, {"as_of": day(85)}, 83, 84),
        (1, {"period": "week"}, 9, 10),
        (1, {"period": "week", "date_is": "end"}, 9, 16),
        (1, {}, 9, 10),
    ],
)
def test_periods_are_dated_as_the_datas_are(step, fields, as_of, first):
    found = forecast([50] * 10, step, **fields)
    assert (found.as_of, found.regions["total"].dates[0]) == (day(as_of), day(first))
    assert len(found.regions["total"].dates) == (28 if found.period == "day" else 4)


def test_months_and_rates():
    months = [dt.date(2025 + k // 12, 1 + k % 12, 1) for k in range(24)]
    assert epigas.forecast({"dates": months, "values": [40] * 24, "horizon": 2}).regions["total"].dates == [
        dt.date(2027, 1, 1),
        dt.date(2027, 2, 1),
    ]
    counts = waves(280, 1)[:, 0].reshape(-1, 7).sum(axis=1)
    whole, rate, smaller = (np.array(ahead(each).quantiles["0.5"]) for each in (counts, counts / 97.1, counts / 9710))
    assert (97.1 * rate, 100 * smaller) == (pytest.approx(whole, rel=0.05), pytest.approx(rate))


def test_days_keep_their_weekdays():
    median = ahead(np.resize([300, 100, 100, 100, 100, 0, 0], 70), 1, horizon=7).quantiles["0.5"]
    assert median == pytest.approx([300, 100, 100, 100, 100, 0, 0], rel=0.15)


STEADY = np.random.default_rng(2).poisson(100, 140).astype(object)


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        ({-3: 5000}, "backlog"),
        ({-2: -900}, "negative_counts"),
        ({-1: 0, -2: 0}, "last_incomplete"),
        ({-4: None}, "gaps"),
        ({-1: 10}, "last_incomplete"),
        ({-4: 0, -3: 0, -2: 0, -1: 400}, "reported_late"),
        (
            {-k: 700 * (k % 7 == 4) for k in range(4, 32)}
            | {-3: 0, -2: 0, -1: 0}
            | dict.fromkeys(range(-38, -32), 0)
            | {-32: 700},
            "reported_late",
        ),
    ],
)
def test_a_fault_of_reporting_hardly_moves_the_median(edit, warning):
    values = STEADY.copy()
    values[list(edit)] = list(edit.values())
    found = forecast(values, 1, period="week")
    assert (found.regions["total"].quantiles["0.5"][1], warning in codes(found)) == (pytest.approx(700, rel=0.1), True)


def test_an_unfinished_week_does_not_end_the_epidemic():
    found = forecast([*STEADY[:20] * 5, 120])
    assert (found.regions["total"].quantiles["0.5"][0] > 400, "last_incomplete" in codes(found)) == (True, True)


def test_a_hubs_file(stack):
    dataset = uploaded(stack, waves(84, 2).reshape(12, 7, 2).sum(axis=1), 7, date_is="end")
    url = stack.run({"dataset": dataset}, "forecasts").url
    rows = list(
        csv.reader(io.StringIO(stack.http.get(url.copy_merge_params({"format": "hub", "target": "wk inc"})).text))
    )
    assert (
        ",".join(rows[0]) == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    )
    assert (rows[1][:7], rows[-1][2:5]) == (
        [str(day(84)), "wk inc", "0", str(day(84)), "01", "quantile", "0.01"],
        ["3", str(day(105)), "02"],
    )
    assert (len(rows), all(row[7].isdigit() for row in rows[1:])) == (1 + 2 * 4 * 23, True)
    assert stack.http.get(url.copy_set_param("format", "hub")).json()["errors"][0]["pointer"] == "/target"


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"period": "day"}, "/period"),
        ({"horizon": 13}, "/horizon"),
        ({"as_of": day(-1)}, "/as_of"),
        ({"as_of": day(900)}, "/as_of"),
        ({"regions": ["a"]}, "/regions"),
        ({"measure": "a"}, "/measure"),
    ],
)
def test_refusals(fields, pointer):
    assert refusal(epigas.forecast, request([5, 6, 7], **fields))[0] == pointer


@settings(seeded, max_examples=100)
@given(
    st.lists(st.sampled_from([0, 0, 1, 40, -5, None, 0.25, 1e6, 1e15]), min_size=1, max_size=60),
    st.sampled_from([1, 7, 14]),
    st.sampled_from([None, "week"]),
    st.sampled_from(["new", "cumulative", "current"]),
)
def test_any_counts_give_quantiles_that_never_cross_or_a_refusal(values, step, period, kind):
    try:
        found = ahead(np.array(values, object), step, period=period, kind=kind, horizon=3, backtest=2)
    except epigas.InputError:
        return
    quantiles = np.array(list(found.quantiles.values()))
    assert (np.diff(quantiles, axis=0, prepend=0) >= 0).all()


@pytest.mark.parametrize(("ending", "warning"), [([9000], "backlog"), ([0, 1400], "reported_late"), ([], None)])
def test_a_steady_series_stays_at_its_level(ending, warning):
    found = forecast([*np.random.default_rng(4).poisson(700, 22), *ending])
    assert found.regions["total"].quantiles["0.5"] == pytest.approx([700] * 4, rel=0.08)
    assert warning in codes(found) if warning else codes(found) == []


@pytest.mark.parametrize("days", [8, 14])
def test_a_young_outbreak_goes_on_from_its_last_count(days):
    values = np.round(10 * 1.3 ** np.arange(days))
    found = forecast(values, 1)
    assert values[-1] * 0.9 < found.regions["total"].quantiles["0.5"][0] < values[-1] * 1.6
    assert "weekday_pattern" not in codes(found)


def test_a_region_that_is_late_does_not_pull_the_total_down(stack):
    counts = np.full((20, 3), 500, object)
    counts[-2:, 0] = ""
    found = epigas.Client(stack.url).forecast({"dataset": uploaded(stack, counts, 7), "regions": ["total"]})
    assert (found.regions["total"].quantiles["0.5"][0], "last_incomplete" in codes(found)) == (
        pytest.approx(1500, rel=0.05),
        True,
    )


def test_running_totals_that_are_sent_as_new_counts_are_warned_of():
    assert "kind_guessed" in codes(forecast(STEADY.cumsum(), 1))


@pytest.mark.parametrize(("rate", "weeks"), [(0.03, 8), (0.06, 6), (0.1, 12)])
def test_steady_growth_goes_on(rate, weeks):
    values = np.round(250 * np.exp(7 * rate * np.arange(weeks + 1)))
    assert ahead(values[:-1]).quantiles["0.5"][0] == pytest.approx(values[-1], rel=0.2)
