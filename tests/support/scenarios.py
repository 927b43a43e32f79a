"""Short ways to write requests."""

import numpy as np
import pytest

import epigas
from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import SimulationRequest
from epigas.solvers.progress import Progress

EXTRAS = {
    "sir": {},
    "ideal_gas": {},
    "saturating": {"interaction_rate": 0.1},
    "rgb": {},
    "repeat_contact": {"staleness_rate": 0.1},
    "decaying": {"decay_rate": 0.05, "floor": 0.5},
    "seir": {"latent_period": 3},
}


def disease(kind="sir", r0=2.5, period=5, **own):
    return {"kind": kind, "r0": r0, "infectious_period": period, **EXTRAS[kind], **own}


def scenario(model=None, population=1000, cases=1, **rest):
    return {"model": model or disease(), "population": population, "initial": {"I": cases}, **rest}


def change(parameter="transmission", **fields):
    return {"kind": "change", "parameter": parameter, **fields}


def move(source, target, count, **fields):
    return {"kind": "move", "source": source, "target": target, "count": count, **fields}


def infection(source="S", target="I", rate=0.5, by=None, **fields):
    return {"kind": "infection", "source": source, "target": target, "rate": rate, "by": by or {"I": 1}, **fields}


def progression(source, target=None, rate=0.2, **fields):
    return {"kind": "progression", "source": source, "target": target, "rate": rate, **fields}


def arrival(target, rate, **fields):
    return {"kind": "arrival", "target": target, "rate": rate, **fields}


def flow(source, target, rate, **fields):
    return {"kind": "flow", "source": source, "target": target, "rate": rate, **fields}


def formula(value):
    return {"kind": "formula", "value": value}


def by_group(**values):
    return {"kind": "by_group", "values": values}


def season(parameter="transmission", amplitude=0.5, **fields):
    return {"kind": "season", "parameter": parameter, "amplitude": amplitude, **fields}


def curve(time, scales, parameter="transmission", **fields):
    return {"kind": "curve", "parameter": parameter, "time": list(time), "scales": list(scales), **fields}


def move_share(source, target, share, **fields):
    return {"kind": "move_share", "source": source, "target": target, "share": share, **fields}


def own_model(compartments, *transitions, **fields):
    return {"kind": "compartments", "compartments": list(compartments), "transitions": list(transitions), **fields}


def ensemble(given, method="exact", runs=1000, seed=1, **rest):
    method = {"kind": method} if isinstance(method, str) else method
    return {"scenario": given, "method": method, "runs": runs, "seed": seed, **rest}


def resolved(given):
    """The model and the system."""
    return resolve(parse(Scenario, given), Limits())


def simulate(*arguments, **fields):
    return epigas.simulate(ensemble(*arguments, **fields))


def raw_runs(*arguments, **fields):
    """Every run unsummarised: {series: [time, run]}, and figures[3, run]."""
    plan = SimulationPlan(SimulationRequest.model_validate(ensemble(*arguments, **fields)), Limits())
    runs, observables = plan.ensemble.draw(plan.seed, range(plan.units), Progress()), plan.ensemble.report.observables
    series = observables.series(runs.states)
    return dict(zip(observables.names, series[0], strict=True)), observables.figures(runs.states, runs.peaks)[0]


def size_counts(given, method, runs, length):
    """How many runs had each number of further infections."""
    series, _ = raw_runs(given, method, runs)
    return np.bincount(series["incidence"].sum(axis=0).astype(int), minlength=length)


def refusal(ask, request):
    """The first error's pointer and detail."""
    with pytest.raises(epigas.InputError) as caught:
        ask(request)
    return caught.value.errors[0]


def codes(result):
    return [warning.code for warning in result.warnings]


def risk(given, **rest):
    return epigas.outbreak_risk({"scenario": given, **rest})


def distribution(kind, *numbers, **bounds):
    return {
        "kind": kind,
        **dict(zip(("low", "high") if kind == "uniform" else ("mean", "sd"), numbers, strict=True)),
        **bounds,
    }


def uncertain(path, *arguments, **bounds):
    return {"path": path, "distribution": distribution(*arguments, **bounds)}


def free(path, *arguments, **bounds):
    return {"path": path} | ({"prior": distribution(*arguments, **bounds)} if arguments else {})


def observed(values, series="incidence", period=1, **fields):
    times = [period * k for k in range(len(values))]
    return {"series": series, "time": times, "values": np.asarray(values).tolist(), "period": period, **fields}
