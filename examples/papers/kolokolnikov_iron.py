"""Kolokolnikov and Iron, "Law of mass action and saturation in SIR model"."""

import datetime
import math

import numpy as np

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


FITS = {
    None: (7.7e9, (15050, 1.25e-5, 0.0232)),
    "US": (3.4e8, (5857.8, 7.84e-5, 0.0107)),
    "Canada": (3.7e7, (13165, 3.48e-5, 0.0345)),
    "Russia": (1.5e8, (3448.8, 6.43e-5, 0.0278)),
}
GUESSES = {
    "saturating": {"reach": 100, "interaction_rate": 0.01, "recovery_rate": 0.1},
    "sir": {"transmission_rate": 0.2, "recovery_rate": 0.1},
}
START = datetime.date(2020, 3, 15)
# Large countries from every continent, chosen before any was fitted, with rough populations.
FORECAST_COUNTRIES = {
    "US": 3.4e8,
    "Canada": 3.7e7,
    "Russia": 1.5e8,
    "Brazil": 2.1e8,
    "India": 1.38e9,
    "Italy": 6e7,
    "Germany": 8.3e7,
    "Iran": 8.4e7,
    "Turkey": 8.4e7,
    "Mexico": 1.3e8,
    "Egypt": 1e8,
    "Australia": 2.6e7,
}


def upload(client, folder):
    names = (f"time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths", "recovered"))
    return client.upload(*(folder / "jhu" / name for name in names)).id


def by_date(client, dataset, measure, region):
    series = client.series(dataset, measure=measure, region=region)
    return dict(zip(series.dates, series.values, strict=True))


def fit(client, dataset, kind, region, population, days):
    """The paper's method: least squares on I and R, from the counts of 15 March."""
    measures = {"I": "active", "R": "removed"}
    initial = {name: by_date(client, dataset, measure, region)[START] for name, measure in measures.items()}
    scenario = {"model": {"kind": kind, **GUESSES[kind]}, "population": population, "initial": initial}
    observed = [
        {"series": name, "dataset": dataset, "measure": each, "region": region} for name, each in measures.items()
    ]
    free = [{"path": f"model.{name}"} for name in GUESSES[kind]]
    return client.fit(
        {"scenario": scenario | {"start_date": START, "duration": days}, "free": free, "observations": observed}
    )


def data_results(client, folder):
    def three(values):
        return "{:.0f}, {:.3g}, {:.3g}".format(*values)

    dataset = upload(client, folder)
    for region, (population, printed) in FITS.items():
        name = region or "World"
        saturating, sir = (fit(client, dataset, kind, region, population, 92) for kind in GUESSES)
        yield Row(
            f"Figure 3: α, μ, γ for {name}",
            three(printed),
            three(each.estimate for each in saturating.parameters.values()),
        )
        yield Row(
            f"Figure 5: RMSE of saturating and of SIR for {name}",
            "SIR is far worse",
            f"{saturating.rmse:,.0f}; {sir.rmse:,.0f}",
        )
    for region, figure, months in ((None, 1, (4, 5, 6)), ("US", 6, (4, 6, 7, 9, 10))):
        rates = client.rates({"dataset": dataset, "region": region, "population": FITS[region][0]})
        days = [rates.dates.index(datetime.date(2020, month, 15)) for month in months]
        when = ", ".join(f"{rates.dates[day]:%b}" for day in days)
        paper = "β falls, γ is steady" if figure == 1 else "β has a second peak in July, and rises from September"
        found = "; ".join(
            numbers(series[day] for day in days) for series in (rates.transmission_rate, rates.recovery_rate)
        )
        yield Row(f"Figure {figure}: β; γ for {region or 'World'} on 15 {when}", paper, found)


def forecast_check(client, folder):
    """Fit to 18 May 2020, then compare the new cases of the next 28 days with those that were reported."""
    dataset, last = upload(client, folder), datetime.date(2020, 5, 18)
    days, errors = (last - START).days, []
    for country, population in FORECAST_COUNTRIES.items():
        cases = by_date(client, dataset, "cases", country)
        actual = cases[last + datetime.timedelta(28)] - cases[last]
        predicted = []
        for kind in GUESSES:
            fitted = fit(client, dataset, kind, country, population, days).scenario
            cumulative = client.solve(fitted.model_copy(update={"duration": days + 28})).series["cumulative"]
            predicted.append(cumulative[-1] - cumulative[days])
        predicted.append(4 * (cases[last] - cases[last - datetime.timedelta(7)]))
        errors.append([each / actual - 1 for each in predicted])
        yield (country, f"{actual:,.0f}", *(f"{error:+.0%}" for error in errors[-1]))
    sizes = np.abs(errors)
    yield ("Median size of error", "", *(f"{size:.0%}" for size in np.median(sizes, axis=0)))
    yield ("Countries won", "", *(str(wins) for wins in np.bincount(sizes.argmin(axis=1), minlength=3)))
