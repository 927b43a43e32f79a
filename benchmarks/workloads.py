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
