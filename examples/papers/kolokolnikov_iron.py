"""Kolokolnikov and Iron, "Law of mass action and saturation in SIR model"."""

import math

from papers import Row, numbers

DAYS = (10, 20, 50)
FIGURE_2 = {
    "model": {
        "kind": "saturating",
        "density": 510,
        "contact_radius": 0.15,
        "transmission_probability": 0.5,
        "interaction_rate": 0.05,
        "recovery_rate": 0.05,
    },
    "population": 510,
    "initial": {"I": 10},
    "duration": 50,
}


def daily_map():
    """The mean-field curve that figure 2 draws."""
    susceptible, infectious = 500.0, [10.0]
    for _ in range(max(DAYS)):
        new = -0.05 * math.expm1(-0.5 * math.pi * 0.15**2 * infectious[-1]) * susceptible
        susceptible -= new
        infectious.append(0.95 * infectious[-1] + new)
    return infectious


def results(client):
    def on_days(series):
        return numbers((series[day] for day in DAYS), 1)

    paper = f"its mean-field map: {on_days(daily_map())}"
    yield Row("Figure 2: I on days 10, 20, 50, from the ODE", paper, on_days(client.solve(FIGURE_2).series["I"]))
    for boundary, words in (("torus", "on a torus"), ("walls", "between walls")):
        method = {"kind": "agents", "boundary": boundary}
        runs = client.simulate({"scenario": FIGURE_2, "method": method, "runs": 4000, "seed": 1})
        yield Row(f"Figure 2: the same, mean of agents {words}", paper, on_days(runs.series["I"].mean))
