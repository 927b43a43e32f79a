"""Other tools on the same workloads: their simulation alone, on one core. Most return a function to time."""

import os
import time

import numpy as np
from scipy.integrate import odeint
from scipy.special import gammaln

from benchmarks import workloads as w
from benchmarks.workloads import BETA, CONTACTS, GAMMA, GROUP_SIZE, GROUPS, SEIR, STEPS


def _start(scenario):
    cases = scenario["initial"]["I"]
    return {"S": scenario["population"] - cases, "I": cases, "R": 0}


def rebop(scenario, runs):
    """Only the compiled loop, beneath its far slower public function."""
    import rebop

    model, start, days = rebop.Gillespie(), _start(scenario), scenario["duration"]
    model.add_reaction(BETA / scenario["population"], ["S", "I"], ["I", "I"])
    model.add_reaction(GAMMA, ["I"], ["R"])
    model.gillespie.set_init(start)

    def simulate():
        return [model.gillespie.run(days, days, params={}, seed=seed)[1] for seed in range(runs)]

    return simulate


def _roadrunner(start, reactions, runs, days, outputs, usual):
    """The mean of the last species at the end must be within `usual`."""
    import roadrunner

    model = roadrunner.RoadRunner()
    model.addCompartment("room", 1)
    for name, count in start.items():
        model.addSpecies(name, "room", initAmount=float(count), hasOnlySubstanceUnits=True)
    for place, reaction in enumerate(reactions):
        model.addReaction(f"reaction{place}", *reaction)
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size, model.integrator.seed = False, 1

    def simulate():
        ends = []
        for _ in range(runs):
            model.reset()
            ends.append(model.simulate(0, days, outputs)[-1, -1])
        assert usual[0] < np.mean(ends) < usual[1], "not the same model"

    return simulate


def roadrunner(scenario, runs, infection=None):
    infection, days = infection or f"{BETA / scenario['population']} * S * I", scenario["duration"]
    reactions = [(["S", "I"], ["2I"], infection), (["I"], ["R"], f"{GAMMA} * I")]
    return _roadrunner(_start(scenario), reactions, runs, days, days + 1, (550, 700))


def roadrunner_seasons(runs):
    """It holds a rate still between events, so its runs are not quite exact."""
    rates, start = w.MEASLES, {"S": 10_000, **w.W8["initial"]}
    season = f"(1 + {rates['amplitude']} * cos({2 * np.pi / 365} * time))"
    reactions = [
        (["S"], ["E"], f"{rates['beta']} * {season} * S * I / (S + E + I + R)"),
        (["E"], ["I"], f"{rates['onset']} * E"),
        (["I"], ["R"], f"{rates['recovery']} * I"),
        ([], ["S"], f"{100_000 * rates['births']}"),
        ([], ["I"], f"{rates['imports']}"),
        *(([name], [], f"{rates['births']} * {name}") for name in start),
    ]
    return _roadrunner(start, reactions, runs, w.W8["duration"], 262, (85_000, 93_000))


def pypomp(counts):
    """Its vectorised filter, with its approximate binomial draws in single precision. It returns the log likelihood."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # which its threads inherit
    import jax
    import pandas as pd
    import pypomp
    from pypomp.random import fast_binomial

    people, cases = w.W9["population"], w.W9["initial"]["I"]

    def rinit(theta_, key, covars, t0):
        return {"S": float(people - cases), "I": float(cases), "new": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):  # noqa: N803
        first, second = jax.random.split(key)
        new = fast_binomial(first, X_["S"], -jax.numpy.expm1(-theta_["transmission_rate"] * X_["I"] / people))
        gone = fast_binomial(second, X_["I"], theta_["recovery_rate"] + 0 * new)
        return {"S": X_["S"] - new, "I": X_["I"] + new - gone, "new": X_["new"] + new}

    def dmeas(Y_, X_, theta_, covars, t):  # noqa: N803
        mean = w.REPORTING * X_["new"] + 1e-3
        return jax.scipy.stats.nbinom.logpmf(Y_["cases"], w.DISPERSION, w.DISPERSION / (w.DISPERSION + mean))

    weeks = pd.DataFrame({"cases": counts}, index=7.0 * np.arange(1, len(counts) + 1))
    theta = pypomp.PompParameters({name: w.W9["model"][name] for name in ("transmission_rate", "recovery_rate")})
    model = pypomp.Pomp(weeks, theta, ["S", "I", "new"], 0.0, rinit, rproc, dmeas=dmeas, nstep=7, accumvars=["new"])

    def estimate():
        model.pfilter(w.PARTICLES, key=jax.random.key(1))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    estimate()
    os.sched_setaffinity(0, cores)
    return estimate


def emcee_samples_a_second():
    """Effective samples a second of the boarding school's posterior, by differential-evolution moves from its peak."""
    import emcee

    counts, people = np.array(w.IN_BED), w.SCHOOL["population"]

    def slope(y, t, beta, gamma):
        new = beta * y[0] * y[1] / people
        return -new, new - gamma * y[1]

    def log_density(point):
        beta, gamma, inverse = point
        if min(point) <= 0:
            return -np.inf
        mean, size = odeint(slope, (people - 1, 1), range(15), (beta, gamma), rtol=1e-6, atol=1e-6)[1:, 1], 1 / inverse
        terms = gammaln(counts + size) - gammaln(size) + counts * np.log(mean) + size * np.log(size)
        prior = (beta - 2) ** 2 / 2 + (gamma - 0.4) ** 2 / 0.5 + 5 * inverse
        return (terms - (counts + size) * np.log(mean + size)).sum() - prior

    sampler, began = emcee.EnsembleSampler(16, 3, log_density, moves=emcee.moves.DEMove()), time.perf_counter()
    sampler.run_mcmc(np.random.default_rng(1).normal((1.73, 0.54, 0.14), 0.02, (16, 3)), 1000)
    return 16 * 900 / sampler.get_autocorr_time(discard=100, tol=0).max() / (time.perf_counter() - began)


def numpy_binomial(runs):
    def simulate():
        rng = np.random.default_rng(1)
        s, e, i = (np.full((runs, GROUPS), count) for count in (GROUP_SIZE - 10, 0, 10))
        out = np.empty((STEPS, 3, runs, GROUPS), np.int32)
        for step in range(STEPS):
            infected = rng.binomial(s, -np.expm1(-SEIR["transmission_rate"] / GROUP_SIZE * (i @ CONTACTS.T)))
            onsets, recoveries = rng.binomial(e, 1 / SEIR["latent_period"]), rng.binomial(i, GAMMA)
            out[step] = s, e, i = s - infected, e + infected - onsets, i + onsets - recoveries

    return simulate


def scipy_odeint(scenario, tolerance):
    people, times = scenario["population"], np.arange(scenario["duration"] + 1.0)
    start = [float(count) for count in _start(scenario).values()]

    def slope(y, t):
        new, gone = BETA / people * y[0] * y[1], GAMMA * y[1]
        return -new, new - gone, gone

    return lambda: odeint(slope, start, times, rtol=tolerance, atol=tolerance)


def numbalsoda(scenario, tolerance):
    from numba import cfunc
    from numbalsoda import lsoda, lsoda_sig

    people, times = scenario["population"], np.arange(scenario["duration"] + 1.0)
    start = np.array(list(_start(scenario).values()), float)

    @cfunc(lsoda_sig)
    def slope(t, y, change, data):
        new, gone = BETA / people * y[0] * y[1], GAMMA * y[1]
        change[0], change[1], change[2] = -new, new - gone, gone

    return lambda: lsoda(slope.address, start, times, rtol=tolerance, atol=tolerance)[0]
