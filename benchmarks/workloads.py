"""The workloads that epigas and its peers are both timed on."""

import numpy as np

BETA, GAMMA = 0.3, 0.1
SIR = {"kind": "sir", "transmission_rate": BETA, "recovery_rate": GAMMA}
W1 = {"model": SIR, "population": 1000, "initial": {"I": 1}, "duration": 250}
W2 = {"model": SIR, "population": 1_000_000, "initial": {"I": 10}, "duration": 250}
W4 = W2 | {"duration": 365}

GROUPS, GROUP_SIZE, STEPS = 16, 625_000, 300
CONTACTS = 0.5 + 4 * np.eye(GROUPS)
SEIR = {"kind": "seir", "transmission_rate": 0.025, "recovery_rate": GAMMA, "latent_period": 4}
W3 = {
    "model": SEIR,
    "groups": [{"name": f"g{place}", "size": GROUP_SIZE, "initial": {"I": 10}} for place in range(GROUPS)],
    "contacts": CONTACTS.tolist(),
    "duration": STEPS,
}

FLOWS = [("S", "I", "0.3 * S * I / max(N, 1)"), ("I", "R", "0.1 * I")]
W7 = W1 | {
    "model": {
        "kind": "compartments",
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "transitions": [{"kind": "flow", "source": a, "target": b, "rate": rate} for a, b, rate in FLOWS],
    }
}

MEASLES = {"beta": 2.0, "amplitude": 0.2, "onset": 1 / 8, "recovery": 1 / 5, "births": 0.04 / 365, "imports": 0.02}
W8 = {
    "model": {
        "kind": "compartments",
        "compartments": ["S", "E", "I", "R"],
        "transitions": [
            {"kind": "infection", "source": "S", "target": "E", "rate": MEASLES["beta"], "by": {"I": 1}},
            {"kind": "progression", "source": "E", "target": "I", "rate": MEASLES["onset"]},
            {"kind": "progression", "source": "I", "target": "R", "rate": MEASLES["recovery"]},
            {"kind": "arrival", "target": "S", "rate": 100_000 * MEASLES["births"]},
            {"kind": "arrival", "target": "I", "rate": MEASLES["imports"]},
            *({"kind": "progression", "source": name, "rate": MEASLES["births"]} for name in "SEIR"),
        ],
    },
    "population": 100_000,
    "initial": {"E": 80, "I": 50, "R": 89_870},
    "duration": 1825,
    "output_step": 7,
    "interventions": [
        {"kind": "season", "parameter": "transmission", "amplitude": MEASLES["amplitude"], "period": 365}
    ],
}

# A filter's weekly counts come from this scenario's own solve.
W9 = {
    "model": {"kind": "sir", "transmission_rate": 0.21, "recovery_rate": 1 / 7},
    "population": 38_000,
    "initial": {"I": 100},
    "duration": 294,
}
PARTICLES, REPORTING, DISPERSION = 5000, 0.5, 10

SCHOOL = {"model": {"kind": "sir", "transmission_rate": 2, "recovery_rate": 0.4}, "population": 763, "duration": 14}
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SCHOOL_POSTERIOR = {
    "scenario": SCHOOL,
    "method": {"kind": "posterior", "draws": 10_000},
    "loss": {"kind": "negative_binomial"},
    "free": [
        {"path": "model.transmission_rate", "prior": {"kind": "normal", "mean": 2, "sd": 1, "low": 0}},
        {"path": "model.recovery_rate", "prior": {"kind": "normal", "mean": 0.4, "sd": 0.5, "low": 0}},
    ],
    "observations": [{"series": "I", "time": list(range(1, 15)), "values": IN_BED}],
}

UNCERTAIN = {
    "scenario": W4,
    "method": {"kind": "deterministic"},
    "runs": 10_000,
    "uncertain": [{"path": "model.transmission_rate", "distribution": {"kind": "uniform", "low": 0.2, "high": 0.4}}],
}
