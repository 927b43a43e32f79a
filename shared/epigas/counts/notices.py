"""The warnings that say which counts were repaired, and how."""

from collections.abc import Mapping, Sequence

from epigas.schema.base import Notice

_WHAT = {
    "negative_counts": "Negative counts ({count}) were taken as corrections of earlier ones, and left out",
    "reported_late": "Zeros among large counts ({count}) were taken as not reported, or reported with the next",
    "backlog": "Counts far above their neighbours ({count}) were taken as backlogs, and do not set the trend",
    "last_incomplete": "Last counts far below the course ({count}) were taken as incomplete",
    "gaps": "Periods with no count ({count}) were bridged from their neighbours",
    "days_unreported": "On some weekdays nothing is reported ({count} days), so the others stand for them",
    "weekday_pattern": "The counts depend on the day of the week, which was allowed for",
}


def repair_notices(found: Mapping[str, Sequence[tuple[str, str]]]) -> list[Notice]:
    """`found` has, for each code, the region and date of each repair. The region is blank if there is only one."""
    notices = []
    for code, what in _WHAT.items():
        if places := found.get(code):
            region, date = places[-1]
            where = f" The last is {f'in {region} ' * bool(region)}on {date}." * ("{count}" in what)
            notices.append(Notice(code=code, message=f"{what.format(count=len(places))}.{where}"))
    return notices
