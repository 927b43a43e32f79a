"""Other tools on the same workloads: their simulation alone, on one core. Each returns a function to time."""

import datetime

import numpy as np
from scipy.integrate import odeint

from benchmarks.workloads import BETA, CONTACTS, GAMMA, GROUP_SIZE, GROUPS, SEIR, STEPS


def _start(scenario):
    cases = scenario["initial"]["I"]
    return {"S": scenario["population"] - cases, "I": cases, "R": 0}


def rebop(scenario, runs, wrapper):
    """With `wrapper`, through its public function; otherwise only the compiled loop beneath that."""
    import rebop

    model, start, days = rebop.Gillespie(), _start(scenario), scenario["duration"]
    model.add_reaction(BETA / scenario["population"], ["S", "I"], ["I", "I"])
    model.add_reaction(GAMMA, ["I"], ["R"])
    model.gillespie.set_init(start)

    def simulate():
        if wrapper:
            return [model.run(start, days, days, rng=seed) for seed in range(runs)]
        return [model.gillespie.run(days, days, params={}, seed=seed)[1] for seed in range(runs)]

    return simulate


def roadrunner(scenario, runs):
    import roadrunner

    model = roadrunner.RoadRunner()
    model.addCompartment("room", 1)
    for name, count in _start(scenario).items():
        model.addSpecies(name, "room", initAmount=float(count), hasOnlySubstanceUnits=True)
    model.addReaction("infection", ["S", "I"], ["2I"], f"{BETA / scenario['population']} * S * I")
    model.addReaction("recovery", ["I"], ["R"], f"{GAMMA} * I")
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size, model.integrator.seed = False, 1

    def simulate():
        ends = []
        for _ in range(runs):
            model.reset()
            ends.append(model.simulate(0, scenario["duration"], scenario["duration"] + 1)[-1, -1])
        assert 550 < np.mean(ends) < 700, "not the same model"

    return simulate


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


def epydemix(runs):
    from epydemix import EpiModel
    from epydemix.population import Population

    people = Population()
    people.add_population([GROUP_SIZE] * GROUPS)
    people.add_contact_matrix(CONTACTS)
    model = EpiModel(compartments=list("SEIR"))
    model.set_population(people)
    model.add_transition("S", "E", "mediated", (SEIR["transmission_rate"], "I"))
    model.add_transition("E", "I", "spontaneous", 1 / SEIR["latent_period"])
    model.add_transition("I", "R", "spontaneous", GAMMA)
    start = {name: np.full(GROUPS, count) for name, count in zip("SEIR", (GROUP_SIZE - 10, 0, 10, 0), strict=True)}
    first = datetime.date(2027, 1, 1)
    return lambda: model.run_simulations(str(first), str(first + datetime.timedelta(STEPS)), start, Nsim=runs)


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
