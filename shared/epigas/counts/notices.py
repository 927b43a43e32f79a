"""The warnings that say which reported counts `reporting.py` or `cleaning.py` repaired, and how."""

from collections.abc import Mapping, Sequence

from epigas.counts.panel import Panel
from epigas.schema.base import Notice
from epigas.schema.notices import warning

# By the warning's code. A message without {count} is about the whole series, and so names no last repair.
REPAIR_MESSAGES = {
    "negative_counts": "Negative counts ({count}) were taken as corrections of earlier ones, and left out",
    "reported_late": "Zeros among large counts ({count}) were taken as not reported, or reported with the next",
    "backlog": "Counts far above their neighbours ({count}) were taken as backlogs, and do not set the trend",
    "last_incomplete": "Last counts far below the course ({count}) were taken as incomplete",
    "gaps": "Periods with no count ({count}) were bridged from their neighbours",
    "days_unreported": "On some weekdays nothing is reported ({count} days), so the others stand for them",
    "weekday_pattern": "The counts depend on the day of the week, which was allowed for",
}


def repair_notices(
    repairs: Mapping[str, Sequence[tuple[str, int]]], panel: Panel, pointer: str | None, by_week: bool = False
) -> list[Notice]:
    """A warning for each kind of repair that was made to the counts in the request's field `pointer`.

    `repairs` has, for each code, the region of each repair and the index of its period in the panel, which is the table
    of counts by period and region. The region's name is blank if there is only one region. With `by_week`, the counts
    are daily, and a repair is known only to lie in the week that ends at that index.
    """
    notices = []
    for code, what in REPAIR_MESSAGES.items():
        if not repairs.get(code):
            continue
        if "{count}" not in what:
            notices.append(warning(code, f"{what}.", pointer))
            continue
        count = len(repairs[code])
        region, index = repairs[code][-1]
        where = f"in {region} " if region else ""
        when = f"{panel.when(index)} or in the six days before" if by_week else panel.when(index)
        message = f"{what.format(count=count)}. The last is {where}on {when}."
        notices.append(
            warning(code, message, pointer, count=count, last=panel.moment(index), last_region=region or None)
        )
    return notices
