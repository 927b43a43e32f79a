"""Plain names for models, series and figures, and numbers as people write them."""

from collections.abc import Collection
from typing import Any

from epigas import schema

FIGURES = {"total_infected": "Ever infected", "peak_infected": "Peak", "peak_time": "Peak day"}
Figure = float | schema.Interval | schema.Distribution | None

_MODELS = {
    "sir": "SIR",
    "seir": "SEIR",
    "ideal_gas": "Ideal gas",
    "saturating": "Saturating contacts",
    "rgb": "Fixed contagious time",
    "repeat_contact": "Repeat contacts",
    "decaying": "Fading transmission",
    "compartments": "Own model",
}
_SERIES = {
    "S": "Susceptible",
    "E": "Exposed",
    "I": "Infectious",
    "R": "Removed",
    "incidence": "New infections",
    "cumulative": "Ever infected",
    "rt": "Rt",
}


def series_name(name: str) -> str:
    return _SERIES.get(name) or name.removeprefix("flow:")


def figure_name(name: str) -> str:
    """The label for a summary statistic, such as `peak_time` or `outcomes.H.peak`."""
    if name.startswith("outcomes."):
        series, _, own = name.removeprefix("outcomes.").rpartition(".")
        total = "Total" if ":" in series or series == "incidence" else "Final"
        return f"{ {'peak_time': 'Peak day of', 'peak': 'Peak'}.get(own, total) } {series.removeprefix('flow:')}"
    return FIGURES.get(name) or name.replace("_", " ").capitalize()


def scenario_name(scenario: schema.Scenario) -> str:
    people = scenario.population or sum(each.size for each in scenario.groups or ())
    where = f" in {scenario.country.name}" if scenario.country else ""
    return _MODELS.get(scenario.model.kind, scenario.model.kind) + f", {show(people)} people" * bool(people) + where


def show(figure: Figure) -> str:
    match figure:
        case schema.Interval() if figure.low == figure.high:
            return show(figure.estimate)
        case schema.Interval():
            return f"{show(figure.estimate)} (95%: {show(figure.low)} to {show(figure.high)})"
        case schema.Distribution():
            return f"{show(figure.mean)} (sd {show(figure.sd)})"
        case None:
            return "-"
    return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"


def setting(value: float | str) -> str:
    """A number or date on a sweep's axis."""
    return value if isinstance(value, str) else f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"


def percent(share: float | None) -> str:
    return "-" if share is None else "under 0.1%" if 0 < share < 1e-3 else f"{100 * share:.3g}%"


def request_of(result: object) -> dict[str, Any]:
    """The request behind a result. It is empty unless this process made the request."""
    return dict(getattr(result, "_request", {}))


def scenario_of(result: object) -> schema.Scenario | None:
    given = (
        getattr(result, "scenario", None) or request_of(result).get("scenario") or request_of(result).get("baseline")
    )
    return schema.Scenario.model_validate(given) if given else None


def nearest_level(quantiles: Collection[str], level: float) -> str:
    return min(quantiles, key=lambda each: abs(float(each) - level))
