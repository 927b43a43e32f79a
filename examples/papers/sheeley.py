"""Sheeley, "A mathematical model for the spread of a virus".

The paper does not list the values of c to which it fitted its formulas, so the refits use even grids
over the ranges that its text and figures name.
"""

import numpy as np
from scipy.optimize import curve_fit

from papers import Row, numbers

TABLE_1 = {
    1.25: (7.536, 1.207),
    1.5: (3.732, 1.366),
    1.75: (2.500, 1.500),
    2: (1.894, 1.618),
    2.5: (1.694, 1.740),
    3: (1.355, 1.839),
    4: (1.177, 1.928),
    5: (1.095, 1.966),
}
PEAK_LINES = {1.25: (-14.071, 12.357), 1.5: (-5.154, 7.439), 2: (-1.381, 4.799), 3: (-0.156, 3.796), 10: (0.312, 3.359)}
CHANGES = [(1.5, 10, 42, "1"), (1.25, 2.5, 62, "0.80"), (1.25, 2.5, 48, "0.89"), (2.5, 1.25, 20, "0.65")]


def rising(c, rate):
    return 1 - np.exp(-rate * (c - 1))


def results(client):
    def solve(c, population=1e5, **rest):
        model = {"kind": "rgb", "infectious_period": float(c), "collision_time": 1}
        return client.solve({"model": model, "population": population, "duration": 400, "output_step": 400, **rest})

    def refit(formula, grid, read, guess):
        return numbers(curve_fit(formula, grid, [read(solve(c).theory) for c in grid], guess)[0])

    for c, printed in TABLE_1.items():
        theory = solve(c).theory
        yield Row(
            f"Table 1: σ, ρ at c = {c}", numbers(printed), numbers((theory.growth_coefficient, theory.growth_factor))
        )

    narrow, wide = np.arange(1.05, 4.01, 0.05), np.arange(1.25, 10.01, 0.25)
    yield Row("Equation 5.6: final size", "1.890", refit(rising, narrow, lambda t: t.final_attack_rate, [2]))
    sharpness = refit(lambda c, rate: 0.25 * rising(c, rate), wide, lambda t: 1 / t.width, [1])
    yield Row("Equation 5.8a: height over final size", "0.806", sharpness)
    freer = refit(
        lambda c, a, b, rate: a * (1 - b * np.exp(-rate * (c - 1))), wide, lambda t: 1 / t.width, [0.25, 1, 1]
    )
    yield Row("Equation 5.8b: the same, with three constants", "0.248, 0.973, 0.791", freer)
    powers = np.arange(2, 8.01, 0.25)
    for c, printed in PEAK_LINES.items():
        line = np.polyfit(powers, [solve(c, 10**power).theory.peak_step for power in powers], 1)[::-1]
        yield Row(f"Equation 5.10: peak step against log₁₀ N at c = {c}", numbers(printed), numbers(line))
    yield Row("Equation 6.4: herd fraction", "0.860", refit(rising, wide, lambda t: t.herd_fraction, [1]))

    for before, after, step, printed in CHANGES:
        change = {"kind": "change", "parameter": "infectious_period", "value": after, "start": step}
        final = solve(before, interventions=[change]).summary.attack_rate
        yield Row(f"Section 7: final size when c goes from {before} to {after} at step {step}", printed, f"{final:.3f}")

    for c, printed in ((1.5, "0.33, 0.06"), (3, "0.67, 0.30")):
        sir = solve(c).theory.sir
        yield Row(
            f"Appendix D: SIR's herd threshold and peak at c = {c}", printed, numbers((sir.herd_threshold, sir.peak))
        )
    yield Row(
        "Appendix D: SIR's lag at c = 100, 1000", "4.732, 6.934", numbers(solve(c).theory.sir.lag for c in (100, 1000))
    )
    grid = np.geomspace(1.25, 100, 30)
    lag = refit(lambda c, a, b, shift: a + b * np.log(c + shift), grid, lambda t: t.sir.lag, [1, 1, 0])
    yield Row("Equation D11: SIR's lag", "0.946, 0.806, 0.221", lag)
