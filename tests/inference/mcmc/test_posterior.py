"""Posteriors against quadrature, and fits with delays and drift against the truth that made their counts."""

import numpy as np
import pytest
from scipy import signal, stats

import epigas
from epigas.inference.mcmc.convergence import bulk_ess, split_rhat
from tests.support.reference import forward_likelihood, integrate, sir
from tests.support.scenarios import (
    arrival,
    change,
    codes,
    curve,
    disease,
    ensemble,
    free,
    infection,
    observed,
    own_model,
    refusal,
    scenario,
)


def request(given, unknowns, observations, loss="poisson", method="posterior", **fields):
    return {
        "scenario": given,
        "free": unknowns,
        "observations": observations,
        "loss": {"kind": loss},
        "method": {"kind": method},
        **fields,
    }


def fit(*arguments, **fields):
    return epigas.fit(request(*arguments, **fields))


def assert_moments(posterior, path, values, log_weights):
    """Within four standard errors of those on a grid."""
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(values, weights=weights)
    variance, fourth = (np.average((values - mean) ** power, weights=weights) for power in (2, 4))
    assert posterior.ess[path] >= len(posterior.draws[path]) / 2
    assert abs(posterior.mean[path] - mean) < 4 * (variance / posterior.ess[path]) ** 0.5
    assert abs(posterior.sd[path] ** 2 - variance) < 5 * ((fourth - variance**2) / posterior.ess[path]) ** 0.5


def arrivals(rate, **parameters):
    """A model whose counts have the mean `rate`."""
    return {
        "model": own_model("S", arrival("S", rate, name="in"), parameters=parameters),
        "population": 1,
        "duration": 30,
    }


def test_the_diagnostics_see_autocorrelation_and_chains_that_disagree():
    noise = np.random.default_rng(0).standard_normal((8, 5000, 2))
    samples = signal.lfilter([1], [1, -0.8], noise, axis=1)
    assert bulk_ess(samples) == pytest.approx(40_000 * 0.2 / 1.8, rel=0.15)
    samples[:2, :, 1] += 2
    assert split_rhat(samples, 4)[0] < 1.005 < 1.05 < split_rhat(samples, 4)[1]


def test_a_gamma_prior_on_a_poisson_rate_gives_the_conjugate_posterior():
    unknowns = [free("model.parameters.a", "gamma", 4, 2), free("model.parameters.b", "beta", 0.3, 0.1)]
    result = fit(
        arrivals("a + 0 * b", a=1, b=0.5),
        unknowns,
        [observed([3, 9, 6], "flow:in")],
        forecast={"days": 2, "quantiles": [0.1, 0.9]},
    )
    draws = result.posterior.draws
    assert stats.kstest(draws["model.parameters.a"][:500], stats.gamma(4 + 18, scale=1 / 4).cdf).pvalue > 1e-4
    assert stats.kstest(draws["model.parameters.b"][:500], stats.beta(6, 14).cdf).pvalue > 1e-4
    assert [each[0] for each in result.forecast[0].quantiles.values()] == stats.nbinom(22, 4 / 5).ppf(
        [0.1, 0.9]
    ).tolist()


def test_a_dispersion_has_its_exponential_prior():
    counts, rates = np.array([3, 19, 6, 12, 1, 8]), np.linspace(0.5, 30, 300)[:, None]
    inverses = np.linspace(0.002, 3, 600)
    result = fit(
        arrivals("a", a=1),
        [free("model.parameters.a", "uniform", 0.5, 30)],
        [observed(counts, "flow:in")],
        "negative_binomial",
    )
    logs = (
        stats.nbinom.logpmf(counts[:, None, None], 1 / inverses, 1 / (1 + rates * inverses)).sum(axis=0)
        - inverses / 0.2
    )
    assert_moments(result.posterior, "model.parameters.a", rates + 0 * logs, logs)
    drawn = 1 / np.array(result.posterior.draws["observations.0.dispersion"])
    assert drawn.mean() == pytest.approx(np.average(inverses + 0 * logs, weights=np.exp(logs)), rel=0.08)


def test_two_peaks_have_their_own_masses():
    unknowns = [free("model.parameters.a", "normal", 2, 5)]
    result = fit(arrivals("a * a", a=1), unknowns, [observed([25] * 30, "flow:in")])
    grid = np.linspace(-6, 6, 4000)
    assert_moments(
        result.posterior,
        "model.parameters.a",
        grid,
        30 * stats.poisson.logpmf(25, grid**2) + stats.norm(2, 5).logpdf(grid),
    )
    assert "several_peaks" in codes(result)


def test_a_thin_curved_ridge_is_followed_to_its_ends():
    unknowns = [free(f"model.parameters.{name}", "uniform", 10, 1000) for name in "ab"]
    result = fit(arrivals("a * b", a=100, b=100), unknowns, [observed([40_000] * 30, "flow:in")])
    grid = np.linspace(40, 1000, 5000)  # b is 40,000 / a, with a density of 1 / a
    assert_moments(result.posterior, "model.parameters.a", grid, -np.log(grid))


def test_a_drift_has_the_posterior_of_importance_sampling_from_its_prior():
    counts, rng = np.array([6, 9, 7, 4, 5, 2]), np.random.default_rng(0)
    model = own_model("SI", infection(rate="b"), parameters={"b": 0.1})
    result = fit(
        scenario(model, 1e11, 10, duration=42),
        [free("model.parameters.b", "uniform", 0.01, 0.15)],
        [observed(counts, period=7, reporting=0.5)],
        drift={"every": 14},
    )
    rates, sizes = rng.uniform(0.01, 0.15, 400_000), rng.exponential(0.2 * 2**0.5, 400_000)
    scales = np.exp(np.vstack([0 * sizes, sizes * rng.standard_normal((3, 400_000))]).cumsum(axis=0))
    weekly = np.repeat(scales, 2, axis=0)
    weekly = (weekly[:-1] + weekly[1:]) / 2
    totals = 10 * np.exp((rates * 7 * (weekly[:-1] + weekly[1:]) / 2).cumsum(axis=0).clip(0, 25))
    logs = stats.poisson.logpmf(counts[:, None], 0.5 * np.diff(totals, axis=0, prepend=10) + 1e-9).sum(axis=0)
    for path, values in (("model.parameters.b", rates), ("drift.size", sizes), ("interventions.0.scales.2", scales[2])):
        assert_moments(result.posterior, path, values, logs)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "reporting"), [("poisson", 0.6), ("binomial", 1)])
def test_a_random_process_has_the_posterior_of_the_master_equation(loss, reporting):
    def chance(count, new):
        return stats.poisson.pmf(count, 0.6 * new) if reporting < 1 else count == new

    counts, grid = [2, 4, 3, 1], np.linspace(0.6, 5.9, 27)
    result = fit(
        scenario(disease(period=4), 16, 2),
        [free("model.r0", "uniform", 0.5, 6)],
        [observed(counts, period=3, reporting=reporting)],
        loss,
        process={"kind": "exact"},
        forecast={"days": 6},
    )
    logs = np.array([forward_likelihood(r0 / 4, 0.25, 16, 2, 3, counts, chance)[0] for r0 in grid])
    assert_moments(result.posterior, "model.r0", grid, logs)
    if reporting == 1:
        assert result.fitted[0].fitted == counts
        assert result.forecast[0].quantiles["0.975"][0] <= 16 - 2 - sum(counts)


@pytest.mark.slow
def test_a_random_process_may_drift_too():
    counts = [observed([9, 24, 40, 10, 1, 0], period=4)]
    asked = request(scenario(population=200, cases=4), [free("model.r0")], counts, process={"kind": "exact"})
    result = epigas.fit(asked | {"drift": {"every": 4}, "method": {"kind": "posterior", "draws": 100}})
    assert result.drift.r0[5].high < result.drift.r0[1].estimate
    assert result.fitted[0].fitted == pytest.approx(counts[0]["values"], rel=0.3, abs=3)


def test_the_work_limit_ends_the_chains_with_a_warning(monkeypatch):
    monkeypatch.setenv("EPIGAS_MAX_JOB_SECONDS", "0.5")
    asked = request(arrivals("a", a=1), [free("model.parameters.a")], [observed([3, 9, 6], "flow:in")])
    result = epigas.fit(asked | {"method": {"kind": "posterior", "draws": 100_000}})
    assert ("not_converged" in codes(result), len(result.posterior.draws["model.parameters.a"])) == (True, 100_000)
    assert result.posterior.priors["model.parameters.a"].kind == "lognormal"


@pytest.mark.parametrize("delay", [{"mean": 18, "sd": 6}, {"mean": 2, "sd": 2}, {"mean": 3.3, "sd": 0}])
def test_a_delay_is_the_convolution_of_the_flow(delay):
    times = np.arange(0, 80.001, 0.01)
    totals = 1e6 - 10 - integrate(sir(lambda t, s, i: 0.5 * s * i / 1e6, 0.2), [1e6 - 10, 10, 0], times)[0]
    if delay["sd"]:
        lags = stats.gamma((delay["mean"] / delay["sd"]) ** 2, scale=delay["sd"] ** 2 / delay["mean"])
        reported = np.convolve(totals, np.diff(lags.cdf(np.append(0, times + 0.005))))[: len(times)]
    else:
        reported = np.interp(times - delay["mean"], times, totals)
    counts = 0.01 * np.diff(reported[::100])
    paths = ["model.r0", "observations.0.reporting", "observations.0.delay.mean"]
    guess = observed(counts, reporting=0.1, delay=delay | {"mean": 1.3 * delay["mean"]})
    result = fit(scenario(disease(r0=3), 1e6, 10), list(map(free, paths)), [guess], method="optimum")
    assert [each.estimate for each in result.parameters.values()] == pytest.approx([2.5, 0.01, delay["mean"]], rel=2e-3)


def test_a_binomial_loss_fits_a_solve():
    given = scenario(population=5000, cases=5, duration=60)
    counts = np.random.default_rng(1).binomial(np.round(epigas.solve(given).series["I"]).astype(int), 0.8)
    result = fit(
        given | {"model": disease(r0=2)},
        [free("model.r0"), free("observations.0.reporting")],
        [observed(counts, "I")],
        "binomial",
        "optimum",
    )
    assert [each.estimate for each in result.parameters.values()] == pytest.approx([2.5, 0.8], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "method"), [("seir", "optimum"), ("seir", "posterior"), ("rgb", "optimum")])
def test_drift_follows_three_waves_and_goes_on_through_the_forecast(kind, method):
    days, rng = np.arange(0, 211.0), np.random.default_rng(2)
    truth, plain = np.exp(0.35 * np.sin(days / 12)), scenario(disease(kind, r0=1.1), 1e9, 3000, duration=196)
    plain["interventions"] = [change(scale=0.9, start=100)]
    means = np.array(
        epigas.solve(plain | {"interventions": [*plain["interventions"], curve(days, truth)]}).series["incidence"][1:]
    )
    means = means.reshape(-1, 2).sum(axis=1)
    counts = [observed(rng.poisson(rng.gamma(100, means / 100)), period=2)]
    asked = request(
        plain | {"model": disease(kind, r0=2), "initial": {"I": 100}},
        [free("model.r0"), free("initial.I")],
        counts,
        "negative_binomial",
        drift={"every": 14 if kind == "rgb" else 7},
        forecast={"days": 28},
    )
    result = epigas.fit(asked | {"method": {"kind": method, **({"draws": 200} if method == "posterior" else {})}})
    assert result.fitted[0].fitted[5:] == pytest.approx(means[5:], rel=0.25)
    solved = np.array(epigas.solve(result.scenario).series["incidence"][1:]).reshape(-1, 2).sum(axis=1)
    assert solved == pytest.approx(result.fitted[0].fitted, rel=1e-4 if method == "optimum" else 0.1)
    last, widths = result.scenario.interventions[-1], [each.high / each.low for each in result.drift.r0]
    assert (last.scales[0], last.time[-1], last.scales[-1], widths[-1] > 1.3 * widths[8]) == (
        1,
        224,
        last.scales[-3],
        True,
    )
    inside = [
        each.low < 1.1 * truth[int(day)] < each.high
        for day, each in zip(last.time, result.drift.r0, strict=True)
        if day < 196
    ]
    assert np.mean(inside) > 0.8 or kind == "rgb"  # whose R0 also sets its time step, and so is not the same factor
    if result.posterior:
        runs = epigas.simulate(ensemble(result.scenario, "deterministic", 200, draws=result.posterior.draws))
        middle = np.reshape(runs.series["incidence"].quantiles["0.5"][1:], (-1, 2)).sum(axis=1)
        assert middle == pytest.approx(result.fitted[0].fitted, rel=0.05)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"free": [free("model.r0", "normal", 1, 1)]}, "/free/0/prior/low"),
        ({"free": [free("observations.0.reporting", "normal", 0.9, 0.1, low=0)]}, "/free/0/prior/high"),
        ({"free": [free("initial.I", "uniform", 0, 5000)]}, "/free/0/prior/high"),
        ({"free": [free("model.r0", "uniform", 1, 2) | {"low": 3}]}, "/free/0/prior"),
        ({"free": [free("model.r0", "uniform", 1, 2)], "method": {"kind": "optimum"}}, "/free/0/prior"),
        ({"free": [free("observations.0.delay.mean")]}, "/free/0/path"),
        ({"process": {"kind": "exact"}, "method": {"kind": "optimum"}}, "/process"),
        ({"particles": 100}, "/particles"),
        ({"drift": {"every": 0.01}}, "/drift/every"),
        (
            {
                "process": {"kind": "exact"},
                "loss": {"kind": "binomial"},
                "observations": [observed([1, 2000])],
                "particles": 50,
            },
            "/observations/0",
        ),
    ],
)
def test_refusals_name_their_cause(fields, pointer):
    asked = request(scenario(), [free("model.r0")], [observed([1, 2, 4, 7, 9])]) | fields
    assert refusal(epigas.fit, asked)[0] == pointer
