"""Warnings about reported counts, and about the estimates and forecasts that are made from counts alone.

The warnings are raised where their causes are known. These entries explain them, for `GET /v1/warnings` and the manual.
A *routine* one reports a usual step, and not a doubt, so a client may fold it away.
"""

from epigas.warning_catalogue.entry import Entry

_REPAIRS = {
    "count": "How many there are.",
    "last": "The last of them, as a date, or as a day number where the counts have no dates.",
    "last_region": "The region of the last, or null if there is only one.",
}
_REGIONS = {"regions": "The first ten such regions.", "count": "How many there are."}

ENTRIES = [
    Entry(
        code="kind_guessed",
        meaning="It is unclear whether the values are new counts, running totals or current numbers.",
        remedy="If the guess is wrong, give `kind`.",
        details={
            "kind": "What they were taken as.",
            "rival": "What they may be.",
            "column": "The measure, if they come from a file.",
        },
    ),
    Entry(
        code="kind_current",
        meaning="Rt was estimated from current numbers, which rise and fall later and more slowly than new cases do.",
        remedy="Use new cases. If these are new, give `kind`.",
    ),
    Entry(
        code="differenced",
        meaning="The values are running totals, so their rises were used.",
        remedy="If they are not, give `kind`.",
        routine=True,
    ),
    Entry(
        code="rises_shared",
        meaning="A running total is missing, so its rise was shared evenly over the gap.",
        remedy="Nothing, unless that is wrong for these counts.",
        routine=True,
    ),
    Entry(
        code="negative_counts",
        meaning="Negative counts were taken as corrections. They were left out or, by Cori's method, taken as 0.",
        remedy="Nothing, unless that is wrong for these counts.",
        details={**_REPAIRS, "day": "In a fit, the day of the first."},
        routine=True,
    ),
    Entry(
        code="reported_late",
        meaning="Zeros among large counts were taken as not reported, or as reported with the next count.",
        remedy="Nothing, unless that is wrong for these counts.",
        details=_REPAIRS,
        routine=True,
    ),
    Entry(
        code="backlog",
        meaning="Counts far above their neighbours were taken as backlogs, and do not set the trend.",
        remedy="If the rise is real, ask again once the next counts are in.",
        details=_REPAIRS,
        routine=True,
    ),
    Entry(
        code="gaps",
        meaning=(
            "Periods with no count were bridged from their neighbours. By Cori's method, windows that lack a count are "
            "null."
        ),
        remedy="If they had no cases, give zeros.",
        details=_REPAIRS,
        routine=True,
    ),
    Entry(
        code="days_unreported",
        meaning="Nothing is reported on some weekdays, so the other days stand for them.",
        remedy="Nothing, unless that is wrong for these counts.",
        details=_REPAIRS,
        routine=True,
    ),
    Entry(
        code="weekday_pattern",
        meaning="The counts depend on the day of the week, which was allowed for.",
        remedy="Nothing, unless that is wrong for these counts.",
        routine=True,
    ),
    Entry(
        code="last_incomplete",
        meaning=(
            "The last counts seem incomplete (right truncation): they are far below the course, or lack some of their "
            "parts."
        ),
        remedy="If the fall is real, ask again once the next counts are in.",
        details={**_REPAIRS, "regions": "The first ten regions whose last values lack parts."},
    ),
    Entry(
        code="last_missing",
        meaning="Some regions have no usable count for the last period, so they are forecast from earlier ones.",
        remedy="Give the latest counts, if there are any.",
        details=_REGIONS,
    ),
    Entry(
        code="short_history",
        meaning=(
            "Some regions have under six weeks or periods of counts, so their forecasts' limits rest on assumptions."
        ),
        remedy="Give earlier counts too.",
        details=_REGIONS,
    ),
    Entry(
        code="few_cases",
        meaning="There are too few recent cases to estimate Rt at the end, or none from which to forecast.",
        remedy="Use a larger region, or a longer series. Counts cannot foresee an introduction.",
        details=_REGIONS,
    ),
    Entry(
        code="regions_left_out",
        meaning="Some regions have no forecast, since they have too few counts, or counts of another period.",
        remedy="Ask for those of another period apart.",
        details=_REGIONS,
    ),
    Entry(
        code="spread_over_days",
        meaning="Cori's method needs daily counts, so each count was shared among its days along a smooth curve.",
        remedy="Give daily counts, or use the `smooth` method.",
        details={"days": "The days that each count covers."},
    ),
    Entry(
        code="not_counts",
        meaning="The values are not whole, but Cori's method takes them as counts, so its limits mean little.",
        remedy="Give counts, or use the `smooth` method.",
    ),
    Entry(
        code="days_assumed",
        meaning=(
            "A column of counts was given to a Python function without dates, and was taken as daily, oldest first."
        ),
        remedy="Give `dates`.",
    ),
    Entry(
        code="generation_time_assumed",
        meaning="No generation time was given to a Python function or a command, so one like COVID-19's was assumed.",
        remedy="Give your disease's own `generation_time`.",
        details={"mean": "The assumed mean, in days.", "sd": "The assumed standard deviation, in days."},
    ),
    Entry(
        code="negative_rates",
        meaning="Some estimated rates are negative, because published totals were corrected downwards.",
        remedy="Disregard those dates, or widen `window`.",
    ),
    Entry(
        code="regions_unmatched",
        meaning="Some of the dataset's regions have no density, and were left out.",
        remedy="Add the regions in `unmatched` to `densities`.",
        details={"count": "How many regions."},
    ),
    Entry(
        code="pooled_estimate_capped",
        meaning=(
            "The data do not fit one critical density: the sparsest region whose outbreak went on holds the estimate "
            "down."
        ),
        remedy="Read `matched_density` and the bins.",
    ),
]
