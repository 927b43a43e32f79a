import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epigas
from epigas.schema import GenerationTime
from epigas.surveillance.rt.generation import daily_weights
from tests.support.scenarios import codes
from tests.support.strategies import seeded

START = dt.date(2027, 1, 4)
GAMMA = {"mean": 6, "sd": 3}
RT_AT_5_PERCENT = (1 + 0.05 * 9 / 6) ** 4  # from the gamma distribution's Laplace transform


def rt(values, step=1, **fields):
    dates = [START + dt.timedelta(step * k) for k in range(len(values))]
    return epigas.rt({"dates": dates, "values": np.asarray(values).tolist(), "generation_time": GAMMA} | fields)


def growing(days=84):
    return np.round(200 * np.exp(0.05 * np.arange(days)))


@pytest.mark.parametrize(("mean", "sd"), [(6, 3), (8, 5.66), (1.5, 2), (2.5, 0), (1, 1), (100, 100), (3, 30)])
def test_a_generation_time_keeps_its_mean_in_whole_days(mean, sd):
    weights = daily_weights(GenerationTime(mean=mean, sd=sd))
    assert (weights.sum(), weights @ np.arange(1, len(weights) + 1)) == pytest.approx((1, mean))


def test_coris_estimate_is_the_gamma_posterior():
    counts, weights = np.random.default_rng(1).poisson(20, 30), [0.2, 0.5, 0.3]
    found = rt(counts, generation_time={"weights": weights}, method={"kind": "cori", "window": 5})
    exposure = np.convolve(counts, [0, *weights])
    posterior = stats.gamma(1 + counts[16:21].sum(), scale=1 / (0.2 + exposure[16:21].sum()))
    figures = [found.mean[20], found.low[20], found.high[20], found.probability_growing[20]]
    assert figures == pytest.approx([posterior.mean(), *posterior.interval(0.95), posterior.sf(1)])
    assert np.dot(weights, np.exp(-found.growth_rate[20] * np.arange(1, 4))) == pytest.approx(
        1 / posterior.mean(), rel=1e-4
    )
    assert [each is None for each in found.mean[3:7]] == [True, True, False, False]


def without_weekends(counts):
    weeks = counts.reshape(-1, 7).copy()
    weeks[1:, 0] += weeks[:-1, 5:].sum(axis=1)
    weeks[:, 5:] = 0
    return weeks.ravel()


def edited(counts, **days):
    own = counts.astype(object)
    for day, value in days.items():
        own[int(day[1:])] = value
    return own


G = growing()


@pytest.mark.parametrize(
    ("values", "fields", "warning"),
    [
        (G * np.resize([1.3, 1.2, 1.1, 1.1, 1, 0.7, 0.6], 84), {}, "weekday_pattern"),
        (without_weekends(G), {}, "days_unreported"),
        (np.append(G[:56], np.kron(G[56:].reshape(-1, 7).sum(axis=1), [0, 0, 0, 0, 0, 0, 1])), {}, "days_unreported"),
        (edited(G, d50=-300), {}, "negative_counts"),
        (edited(G, d49=0, d50=0, d51=G[49:52].sum()), {}, "reported_late"),
        (edited(G, d50=20 * G[50]), {}, "backlog"),
        (edited(G, d48=None, d49=None, d50=None), {}, "gaps"),
        (edited(G, d83=G[83] // 5), {}, "last_incomplete"),
        (G.cumsum(), {"kind": "cumulative"}, "differenced"),
        (G / 137, {}, None),
        (G, {"delay": {"mean": 0, "sd": 3}}, None),
    ],
)
def test_steady_growth_shows_through_each_fault_of_reporting(values, fields, warning):
    found = rt(values, **fields)
    assert found.mean[25:] == pytest.approx([RT_AT_5_PERCENT] * 59, rel=0.02)
    assert found.doubling_time[50] == pytest.approx(np.log(2) / 0.05, rel=0.05)
    assert warning in codes(found) if warning else codes(found) == []


@pytest.mark.parametrize("method", ["smooth", "cori"])
def test_weekly_counts(method):
    found = rt(G.reshape(-1, 7).sum(axis=1), 7, method={"kind": method})
    assert found.mean[4:] == pytest.approx([RT_AT_5_PERCENT] * 8, rel=0.02)


def renewal(reproduction, seed=500.0):
    weights, incidence = daily_weights(GenerationTime(**GAMMA)), [seed] * 60
    for each in reproduction:
        incidence.append(each * np.dot(weights, incidence[: -len(weights) - 1 : -1]))
    return np.array(incidence[60:])


TRUE = 1 + 0.35 * np.sin(np.arange(150) / 15)


def test_the_interval_is_honest_on_noisy_counts():
    held, errors = [], []
    for seed in range(20):
        found = rt(np.random.default_rng(seed).negative_binomial(8, 8 / (8 + renewal(TRUE))))
        mean, low, high = (np.array(each[20:]) for each in (found.mean, found.low, found.high))
        held.append(((low <= TRUE[20:]) & (TRUE[20:] <= high)).mean())
        errors.append(np.abs(mean - TRUE[20:]).mean())
    assert (np.mean(held) > 0.9, np.mean(errors) < 0.06) == (True, True)


def test_a_delay_dates_the_estimates_by_infection():
    reports = np.convolve(renewal(TRUE), np.diff(stats.gamma.cdf(np.arange(41) - 0.5, 4, scale=2)))[:150].round()
    found = rt(reports, delay={"mean": 8, "sd": 4})
    assert found.mean[50:135] == pytest.approx(TRUE[50:135], abs=0.02)
    assert found.mean[-8:] == [None] * 8


def test_a_short_sharp_wave_is_not_taken_for_noise_about_a_line():
    found = rt([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])  # the boarding school's
    assert found.probability_growing[-1] < 0.01
    assert found.growth_rate[-2] == pytest.approx(np.log(4 / 29) / 2, abs=0.2)


def test_nothing_is_said_of_a_long_run_of_zeros():
    found = rt([3, 8, 12, 9, 4, 1] + [0] * 80)
    assert (found.mean[-1], codes(found)) == (None, ["few_cases"])


@settings(seeded, max_examples=80)
@given(
    st.lists(st.sampled_from([0, 0, 1, 40, -5, None, 0.25, 1e6, 1e15]), min_size=1, max_size=40),
    st.sampled_from([1, 7]),
    st.sampled_from(["smooth", "cori"]),
    st.sampled_from(["new", "cumulative"]),
)
def test_any_counts_give_ordered_limits_or_a_refusal(values, step, method, kind):
    try:
        found = rt(np.array(values, object), step, method={"kind": method}, kind=kind)
    except epigas.InputError:
        return
    assert len(found.mean) == len(values)
    assert all(0 <= low <= high for low, high in zip(found.low, found.high, strict=True) if low is not None)
