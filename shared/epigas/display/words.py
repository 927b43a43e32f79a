"""The wording that tables and plots share: labels for models, series and figures, and numbers as people write them.

It also finds the request and the scenario behind a result, from which titles are made.
"""

from collections.abc import Collection
from typing import Any

from epigas import schema

# A *figure* is one number of a summary. It is an interval if it is estimated, and a distribution over an ensemble.
Figure = float | schema.Interval | schema.Distribution | None
FIGURE_LABELS = {"total_infected": "Ever infected", "peak_infected": "Peak", "peak_time": "Peak day"}

_MODEL_LABELS = {
    "sir": "SIR",
    "seir": "SEIR",
    "ideal_gas": "Ideal gas",
    "saturating": "Saturating contacts",
    "rgb": "Fixed contagious time",
    "repeat_contact": "Repeat contacts",
    "decaying": "Fading transmission",
    "compartments": "Own model",
}
_SERIES_LABELS = {
    "S": "Susceptible",
    "E": "Exposed",
    "I": "Infectious",
    "R": "Removed",
    "incidence": "New infections",
    "cumulative": "Ever infected",
    "rt": "Rt",
}


def series_label(name: str) -> str:
    """The label for a series. One from a user's own model keeps the name that she gave it."""
    return _SERIES_LABELS.get(name) or name.removeprefix("flow:")


def figure_label(name: str) -> str:
    """The label for a summary statistic, such as `peak_time` or `outcomes.H.peak`."""
    if not name.startswith("outcomes."):
        return FIGURE_LABELS.get(name) or name.replace("_", " ").capitalize()
    series, _, statistic = name.removeprefix("outcomes.").rpartition(".")
    if statistic == "peak_time":
        lead = "Peak day of"
    elif statistic == "peak":
        lead = "Peak"
    elif ":" in series or series == "incidence":  # a flow adds up over time
        lead = "Total"
    else:  # the "total" of a compartment is its count at the end
        lead = "Final"
    return f"{lead} {series.removeprefix('flow:')}"


def scenario_label(scenario: schema.Scenario) -> str:
    """A scenario in a few words, such as "SEIR, 10,000 people"."""
    label = _MODEL_LABELS.get(scenario.model.kind, scenario.model.kind)
    people = scenario.population or sum(group.size for group in scenario.groups or ())
    if people:
        label += f", {format_figure(people)} people"
    if scenario.country:
        label += f" in {scenario.country.name}"
    return label


def format_figure(figure: Figure) -> str:
    """Write a figure with any 95% interval or standard deviation, to three digits or else to the nearest whole."""
    match figure:
        case schema.Interval() if figure.low == figure.high:
            return format_figure(figure.estimate)
        case schema.Interval():
            limits = f"{format_figure(figure.low)} to {format_figure(figure.high)}"
            return f"{format_figure(figure.estimate)} (95%: {limits})"
        case schema.Distribution():
            return f"{format_figure(figure.mean)} (sd {format_figure(figure.sd)})"
        case None:
            return "-"
    return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"


def format_swept_value(value: float | str) -> str:
    """Write a number or date on a sweep's axis, with enough digits to tell it from its neighbours."""
    if isinstance(value, str):
        return value
    return f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"  # six digits would give a million an exponent


def format_percent(share: float | None) -> str:
    if share is None:
        return "-"
    return "under 0.1%" if 0 < share < 0.001 else f"{100 * share:.3g}%"


def request_of(result: object) -> dict[str, Any]:
    """The request behind a result. It is empty unless this process made the request."""
    return dict(getattr(result, "_request", {}))


def scenario_of(result: object) -> schema.Scenario | None:
    """The scenario that a result holds, or else that of its request, if that is known."""
    request = request_of(result)
    scenario = getattr(result, "scenario", None) or request.get("scenario") or request.get("baseline")
    return schema.Scenario.model_validate(scenario) if scenario else None


def nearest_level(levels: Collection[str], wanted: float) -> str:
    """Among the levels of a result's quantiles, which are keys such as "0.025", the one nearest to that wanted."""
    return min(levels, key=lambda level: abs(float(level) - wanted))
