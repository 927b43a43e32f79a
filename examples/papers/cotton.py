"""Cotton, arXiv:2005.10311. It lists no parameters for figure 2; these reproduce it."""

import math

from papers import Row, numbers

TABLE_1 = {
    "0 to 1, 2, 3": ([(0, 1), (0, 2), (0, 3)], "0.795, 0.659, 0.562"),
    "1 to 2, 2 to 3, 1 to 3": ([(1, 2), (2, 3), (1, 3)], "0.522, 0.370, 0.446"),
    "0 to 10, 10 to 20, 10 to 11": ([(0, 10), (10, 20), (10, 11)], "0.28, 0.069, 0.0953"),
    "100, 200, 1000, each to the next": ([(100, 101), (200, 201), (1000, 1001)], "0.010, 0.005, 0.001"),
}
FIGURE_2 = [
    (1.55, 1.57, 0.11, 0.08),
    (1.39, 1.41, 0.11, 0.07),
    (1.30, 1.31, 0.11, 0.07),
    (1.21, 1.23, 0.11, 0.07),
    (1.14, 1.17, 0.10, 0.06),
    (1.08, 1.12, 0.10, 0.06),
    (1.04, 1.09, 0.10, 0.06),
    (1.03, 1.07, 0.10, 0.05),
    (1.02, 1.05, 0.09, 0.05),
    (1.02, 1.04, 0.09, 0.05),
]


def results(client):
    # With β = α = 1, almost no recovery and a vast population, the growth of ln I is the attenuation.
    model = {"kind": "repeat_contact", "transmission_rate": 1, "recovery_rate": 1e-12, "staleness_rate": 1}
    curve = client.solve({"model": model | {"clock": "calendar"}, "population": 1e11, "duration": 1001}).series["I"]
    for name, (spans, printed) in TABLE_1.items():
        growth = (math.log(curve[end] / curve[start]) / (end - start) for start, end in spans)
        yield Row(f"Table 1: growth relative to SIR from α t = {name}", printed, numbers(growth, 4))

    theories = []
    for step, printed in enumerate(FIGURE_2):
        rates = {"transmission_rate": 0.15, "recovery_rate": 0.1, "staleness_rate": 0.02 * step}
        theory = client.solve({"model": model | rates, "population": 10_000, "initial": {"I": 100}}).theory
        theories.append(theory)
        found = (theory.r_from_peak, theory.r_from_attack, *theory.weekly_growth)
        yield Row(f"Figure 2: Rn, Ri, w1, w2 at α = {0.02 * step:.2f}", numbers(printed, 2), numbers(found, 2))
    for field, name in (("peak", "peak"), ("total", "total cases")):
        ratios = (getattr(each.sir_overestimate, field) for each in theories[::3])
        paper = "a plot, whose axis runs to 9"
        yield Row(f"Figure 4: SIR's overestimate of {name} at α = 0, 0.06, 0.12, 0.18", paper, numbers(ratios, 1))
