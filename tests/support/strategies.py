"""Any valid scenario, for property tests: any model, groups, interventions and size."""

import copy
import json

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from tests.support.scenarios import (
    EXTRAS,
    change,
    curve,
    disease,
    flow,
    infection,
    move,
    move_share,
    own_model,
    progression,
    season,
)

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

rates = st.sampled_from([0.5, 1.0, 0.1, 0.3, 0.02, 3.0, 0.0])
days = st.sampled_from([0, 1, 2.5, 7, 20])
SIZES = [200, 20_000, 2, 13, 1000, 60_000, 1_000_000]
GEOMETRY = {"contact_radius": 1, "transmission_probability": 0.2, "recovery_rate": 0.2}


def optional(strategy):
    return st.none() | strategy


def pairs(names):
    return st.permutations(names).map(lambda order: order[:2])


@st.composite
def own_models(draw, size):
    """Whoever joins or leaves passes through the flows `in` and `out`."""
    names = ["S", *"IABC"[: draw(st.integers(1, 4))]]
    laws = st.sampled_from(
        [
            {"kind": "mass_action"},
            {"kind": "saturating", "reach": 3},
            {"kind": "repeat_contact", "staleness_rate": 0.2, "clock": "calendar"},
            {"kind": "repeat_contact", "staleness_rate": 0.2, "clock": "infection"},
            {"kind": "density"},
        ]
    )
    transitions, staged = [], set()
    for place in range(draw(st.integers(1, 3))):
        source, target = draw(pairs(names)) if place else ("S", draw(st.sampled_from(names[1:])))
        by = draw(st.just({"I": 1}) | st.dictionaries(st.sampled_from(names[1:]), rates, min_size=1))
        law = draw(st.just({"kind": "mass_action"}) | laws)
        rate = f"beta * {draw(rates) / (size if law['kind'] == 'density' else 1)}"
        transitions.append(infection(source, target, rate, by, law=law))
    for _ in range(draw(st.integers(0, 3))):
        source, target = draw(pairs(names))
        stages = 1 if source in staged else draw(st.sampled_from([1, 1, 3]))
        staged.add(source)
        ways = [{"target": target}, {"target": target, "name": "on"}, {"name": "out"}]
        ways += [{"split": {target: 0.3, other: 0.7}} for other in names if other not in (source, target)]
        transitions.append(
            progression(source, rate=f"gamma * {draw(rates)}", stages=stages) | draw(st.sampled_from(ways))
        )
    if draw(st.booleans()):
        per = draw(optional(st.sampled_from(names).map(lambda name: [name])))
        rate = draw(rates) / (50 if per else 1)
        transitions.append(
            {"kind": "arrival", "target": draw(st.sampled_from(names)), "rate": rate, "per": per, "name": "in"}
        )
    if draw(st.integers(0, 2)) == 2:
        source, target = draw(pairs(names))
        rate = draw(
            st.sampled_from(
                [
                    "2",
                    "gamma * {0} * (1 + sin(t)) / 9",
                    "min({0}, 5) if t % 4 < 1 else 0",
                    "{0} * contacts({0} / N) / 9",
                ]
            )
        )
        transitions.append(flow(source, target, rate.format(source)))
    return own_model(names, *transitions, parameters={"beta": 1, "gamma": 1})


@st.composite
def built_in_models(draw, size):
    kind = draw(st.sampled_from(list(EXTRAS)))
    model = disease(kind, draw(st.sampled_from([2.5, 0.5, 1, 12])), draw(st.sampled_from([5, 0.7, 30])))
    variants = {
        "seir": [model | {"immunity_period": 10}],
        "repeat_contact": [model | {"clock": "calendar"}],
        "ideal_gas": [{"kind": kind, "area": max(size, 4), **GEOMETRY}],
        "saturating": [{"kind": kind, "density": size / max(size, 4), "interaction_rate": 0.5, **GEOMETRY}],
        "rgb": [{"kind": kind, "collision_time": 1.5, "permanent": True}],
    }
    return draw(st.sampled_from([model, *variants.get(kind, [])]))


def compartments_of(model):
    return model.get("compartments") or list("SEIR" if model["kind"] == "seir" else "SIR")


def infectious_in(model):
    return {name for each in model.get("transitions", [{"by": "I"}]) for name in each.get("by", ())}


@st.composite
def interventions(draw, model, size, groups):
    names, start = compartments_of(model), draw(days)
    scope = {"start": start, "end": draw(optional(days.map(lambda span: start + span + 0.5)))}
    if groups:
        scope["groups"] = draw(optional(st.lists(st.sampled_from(groups), min_size=1, unique=True)))
    kind = draw(
        st.sampled_from(
            ["change", "move", "trigger", "share", "season", "curve", *["reset"] * (model["kind"] == "repeat_contact")]
        )
    )
    if kind == "reset":
        return {"kind": "reset_novelty", "share": 0.5, "start": start}
    if kind in ("change", "move") and scope["end"] and draw(st.booleans()):
        scope["repeat_every"] = scope["end"] - start + draw(days)
    if kind in ("move", "share"):
        ends = ("S", draw(st.sampled_from("IR"))) if model["kind"] == "rgb" else draw(pairs(names))
        if kind == "share":
            return move_share(
                *ends, draw(st.sampled_from([0.3, 1])), start=start, repeat_every=draw(optional(st.just(3)))
            )
        return move(
            *ends, draw(st.sampled_from([1, size // 10, 2 * size])), among=draw(optional(st.just(names))), **scope
        )
    parameter = draw(st.sampled_from(["transmission", "gamma" if "compartments" in model else "recovery_rate"]))
    most = 1 if model["kind"] == "rgb" else 4
    if kind == "season" and most > 1:
        return season(parameter, draw(st.sampled_from([0.3, 1])), period=11, **scope)
    if kind == "curve":
        return curve(
            [1, 4, 30], [most, 0, 0.5], parameter, interpolation=draw(st.sampled_from(["linear", "step"])), **scope
        )
    if kind == "trigger":
        series = draw(st.sampled_from([*names, "cumulative"]))
        scope["when"] = {"series": series, "above": size / 8, "release_below": draw(optional(st.just(size / 40)))}
    return change(parameter, scale=draw(st.sampled_from([0.3, 0, most])), **scope)


@st.composite
def scenarios(draw, sizes=SIZES):
    size = draw(st.sampled_from(sizes))
    model = draw(own_models(size) | built_in_models(size))
    initial = {"I": draw(st.sampled_from([min(5, size), 1, size // 4, size, 0]))}
    given, groups = {"model": model, "population": size, "initial": initial}, []
    if model["kind"] not in ("ideal_gas", "rgb") and draw(st.integers(0, 2)) == 2:
        groups = ["c", "a", "b"][: draw(st.integers(1, 3))]
        others = [{"name": name, "size": draw(st.sampled_from([size // 2, 0, 7]))} for name in groups[1:]]
        contacts = [[1 if row == column else draw(rates) for column in groups] for row in groups]
        given = {
            "model": model,
            "groups": [{"name": "c", "size": size, "initial": initial}, *others],
            **draw(
                st.sampled_from([{"contacts": contacts}, {"layers": {"x": contacts, "y": copy.deepcopy(contacts)}}])
            ),
        }
        routes = draw(st.lists(pairs(groups), max_size=2)) if others else []
        given["transfers"] = [{"source": source, "target": target, "rate": 0.1} for source, target in routes]
    duration = draw(st.sampled_from([60, 10, 0.75]))
    return given | {
        "duration": duration,
        "output_step": draw(st.sampled_from([duration / 5, duration / 17, duration])),
        "outcomes": draw(optional(st.just(["I", "incidence"]))),
        "interventions": draw(st.lists(interventions(model, size, groups), max_size=3)),
    }


def people_in(scenario):
    return scenario.get("population") or sum(group["size"] for group in scenario["groups"])


def leaves(node, place=()):
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, (*place, key))
    elif node is not None:
        yield place, node


def edited(request, *edits):
    request = json.loads(json.dumps(request))  # unlike a deep copy, this parts two fields that share one dict
    for place, value in edits:
        node = request
        for key in place[:-1]:
            node = node[key]
        node[place[-1]] = value
    return request
