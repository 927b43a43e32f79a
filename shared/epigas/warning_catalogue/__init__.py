"""Every code that a warning may have, with its meaning, its remedy and the keys of its details.

This is plain data, in a file for each topic. `GET /v1/warnings` serves it, the explorer folds away the warnings that it
calls routine, and the tests hold both the source and the reference page to it.
"""

from dataclasses import asdict

from epigas.schema.catalogue import WarningCatalogue, WarningInfo
from epigas.warning_catalogue import counts, files, fits, runs, scenarios

_TOPICS = {
    "scenarios": scenarios.ENTRIES,
    "runs": runs.ENTRIES,
    "fits": fits.ENTRIES,
    "counts": counts.ENTRIES,
    "files": files.ENTRIES,
}

# Keys that say where a warning arose, or what its advice names, whatever its code.
_COMMON_DETAILS = {
    "settings": "The settings that the message names, in its order. Each has a `name`, any suggested `value`, the "
    "message's own `words` for it, and any `lead` that those words begin with.",
    "scenario": "In a comparison, `baseline` or the name of the alternative.",
    "community": "The name of the community.",
    "points": "In a sweep, how many points have this warning. The other details are those of the first.",
    "total_points": "In a sweep, the number of points.",
    "varied": "In a sweep, the values at the first point that has this warning, by path.",
    "observation": "In a fit or a likelihood, the index of the observation, from 0.",
    "file": "The name of the file.",
    "region": "The region, where the warning does not hold for all that were asked for.",
}

WARNING_CATALOGUE = WarningCatalogue(
    warnings=[WarningInfo(topic=topic, **asdict(entry)) for topic, entries in _TOPICS.items() for entry in entries],
    common_details=_COMMON_DETAILS,
)
