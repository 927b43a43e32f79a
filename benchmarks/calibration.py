"""How often the 95% intervals of fits to synthetic counts hold the truth, and the counts that came next."""

import sys

import numpy as np

import epigas

TRUTH = {"model.r0": 2.2, "initial.I": 20.0, "observations.0.reporting": 0.3}
DAYS, AHEAD = 50, 14
# The series, the noise of the daily counts (a dispersion, or None for Poisson), and the loss.
CASES = [
    ("incidence", None, "poisson"),
    ("incidence", 10, "negative_binomial"),
    ("incidence", 10, "poisson"),
    ("incidence", 10, "log_squares"),
    ("incidence", None, "squares"),
    ("incidence", 10, "squares"),
    ("cumulative", None, "squares"),
    ("cumulative", 10, "squares"),
]


def scenario(r0, cases, duration):
    model = {"kind": "sir", "r0": r0, "infectious_period": 5}
    return {"model": model, "population": 100_000, "initial": {"I": cases}, "duration": duration}


def coverage(series, dispersion, loss, fits):
    """The share of intervals that held each parameter, and the share of later counts inside the forecast."""
    mean = 0.3 * np.array(epigas.solve(scenario(2.2, 20, DAYS + AHEAD + 1)).series["incidence"][1:])
    held = []
    for seed in range(fits):
        rng = np.random.default_rng(seed)
        counts = rng.poisson(mean if dispersion is None else rng.gamma(dispersion, mean / dispersion))
        values = counts if series == "incidence" else np.cumsum([rng.poisson(0.3 * 20), *counts[:-1]])
        observed = {"series": series, "time": list(range(DAYS + 1)), "values": values[: DAYS + 1].tolist()}
        fit = epigas.fit(
            {
                "scenario": scenario(1.5, 5, DAYS),
                "free": [{"path": path} for path in TRUTH],
                "observations": [observed | {"reporting": 0.5}],
                "loss": {"kind": loss},
                "forecast": {"days": AHEAD, "quantiles": [0.025, 0.975]},
                "starts": 1,
            }
        )
        low, high = fit.forecast[0].quantiles.values()
        later = values[DAYS + 1 :]
        inside = [each.low <= TRUTH[path] <= each.high for path, each in fit.parameters.items()]
        held.append([*inside, np.mean((low <= later) & (later <= high))])
    return np.mean(held, axis=0)


if __name__ == "__main__":
    print("| Series | Noise | Loss | R0 | First cases | Reporting | Forecast |\n|---|---|---|---|---|---|---|")
    for series, dispersion, loss in CASES:
        shares = coverage(series, dispersion, loss, int(sys.argv[1]) if sys.argv[1:] else 200)
        noise = "Poisson" if dispersion is None else f"dispersion {dispersion}"
        print(
            f"| `{series}` | {noise} | `{loss}` | " + " | ".join(f"{share:.1%}" for share in shares) + " |", flush=True
        )
