"""Simulation-based calibration: the truth should rank uniformly among the draws of a fit to counts made from it."""

import sys

import numpy as np
from scipy import stats

import epigas
from tests.support.scenarios import curve, disease, ensemble, free, observed, scenario

RANKED, BINS = 99, 10


def noisy(rng, means, truth):
    dispersion = truth["observations.0.dispersion"] = 1 / rng.exponential(0.2)
    return rng.poisson(rng.gamma(dispersion, np.array(means) / dispersion))


def one_wave(rng):
    truth = {"model.r0": rng.uniform(1.3, 4), "initial.I": rng.gamma(4, 5), "observations.0.reporting": rng.beta(2, 2)}
    given = scenario(disease("seir", truth["model.r0"]), 100_000, truth["initial.I"], duration=60)
    counts = noisy(
        rng, truth["observations.0.reporting"] * np.array(epigas.solve(given).series["incidence"][1:]), truth
    )
    unknowns = [
        free("model.r0", "uniform", 1.3, 4),
        free("initial.I", "gamma", 20, 10),
        free("observations.0.reporting", "beta", 0.5, 0.05**0.5),
    ]
    guess = scenario(disease("seir"), 100_000, 10, duration=60)
    return truth, {
        "scenario": guess,
        "free": unknowns,
        "observations": [observed(counts)],
        "loss": {"kind": "negative_binomial"},
    }


def ridge(rng):
    truth = {
        "model.r0": rng.uniform(1.5, 3),
        "model.infectious_period": rng.uniform(3, 10),
        "initial.I": rng.uniform(100, 2000),
    }
    given = scenario(
        disease(r0=truth["model.r0"], period=truth["model.infectious_period"]), 1e10, truth["initial.I"], duration=15
    )
    unknowns = [
        free("model.r0", "uniform", 1.5, 3),
        free("model.infectious_period", "uniform", 3, 10),
        free("initial.I", "uniform", 100, 2000),
    ]
    counts = rng.poisson(epigas.solve(given).series["incidence"][1:])
    return truth, {
        "scenario": scenario(population=1e10, cases=500),
        "free": unknowns,
        "observations": [observed(counts)],
        "loss": {"kind": "poisson"},
    }


def drift(rng):
    truth = {"model.r0": rng.uniform(1.1, 1.8), "drift.size": rng.exponential(0.2)}
    scales = np.exp(np.append(0, truth["drift.size"] * rng.standard_normal(8)).cumsum())
    truth |= {f"interventions.0.scales.{point}": scales[point] for point in (3, 8)}
    plain = scenario(disease(r0=1.4), 1e7, 100, duration=56)
    given = plain | {"model": disease(r0=truth["model.r0"]), "interventions": [curve(range(0, 57, 7), scales)]}
    counts = noisy(rng, epigas.solve(given).series["incidence"][1:], truth)
    fields = {"loss": {"kind": "negative_binomial"}, "drift": {"every": 7}}
    return truth, {
        "scenario": plain,
        "free": [free("model.r0", "uniform", 1.1, 1.8)],
        "observations": [observed(counts)],
        **fields,
    }


def random_process(rng):
    truth = {"model.r0": rng.uniform(0.8, 4), "observations.0.reporting": rng.uniform(0.3, 0.9)}
    given = scenario(disease(r0=truth["model.r0"]), 60, 3, duration=24, output_step=3)
    run = epigas.simulate(ensemble(given, runs=1, seed=int(rng.integers(2**40)), keep_runs=1)).samples[0]
    counts = rng.binomial(np.array(run.series["incidence"][1:], int), truth["observations.0.reporting"])
    unknowns = [free("model.r0", "uniform", 0.8, 4), free("observations.0.reporting", "uniform", 0.3, 0.9)]
    fields = {"observations": [observed(counts, period=3)], "loss": {"kind": "binomial"}, "process": {"kind": "exact"}}
    return truth, {"scenario": scenario(population=60, cases=3), "free": unknowns, **fields}


CASES = {"One wave": one_wave, "Early growth, a ridge": ridge, "Drift": drift, "A random epidemic": random_process}


def ranks_of(case, fits):
    ranks, unconverged = {}, 0
    for seed in range(fits):
        truth, request = case(np.random.default_rng(seed))
        result = epigas.fit(request | {"method": {"kind": "posterior", "draws": 500}, "seed": seed})
        unconverged += any(each.code == "not_converged" for each in result.warnings)
        for path, value in truth.items():
            ranks.setdefault(path, []).append(np.sum(np.array(result.posterior.draws[path][:RANKED]) < value))
    return {path: np.array(each) for path, each in ranks.items()}, unconverged


if __name__ == "__main__":
    fits = int(sys.argv[1]) if sys.argv[1:] else 200
    print(f"| {fits} fits of | Paths | Least p of uniform ranks | Truth within the middle 90% | Not converged |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        ranks, unconverged = ranks_of(case, fits)
        least = min(
            stats.chisquare(np.bincount(each * BINS // (RANKED + 1), minlength=BINS)).pvalue for each in ranks.values()
        )
        held = [np.mean((each >= 5) & (each < 95)) for each in ranks.values()]
        print(
            f"| {name} | {len(ranks)} | {least:.2f} | {min(held):.0%} to {max(held):.0%} | {unconverged} |", flush=True
        )
