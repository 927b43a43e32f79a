"""The method of analogues: forecast from what followed the past periods, of any region, most like the present."""

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.counts.cleaning import lagged
from epigas.surveillance.forecast.trend import Trend

_MOST_KNOWN, _REGIONS_AT_ONCE = 20_000, 100


def analogues(
    trend: Trend,
    named: dict[str, Floats],
    regions: NDArray[np.int64],
    levels: Floats,
    count: int,
    seasonal: float,
    year: float,
) -> Floats | None:
    """Quantiles [region, horizon, level], or None with too little past. `seasonal` weighs the time of year."""
    angle = np.broadcast_to(2 * np.pi * np.arange(len(trend.level))[:, None] / year, trend.level.shape)
    traits = np.stack(
        [
            2 * trend.slope,
            named["turn"],
            0.7 * named["earlier_slope"],
            2 * trend.pooled(trend.slope),
            2 * named["others_turn"],
            0.4 / (1 + seasonal**2) * trend.level,
            1.5 * trend.noise,
            seasonal * np.sin(angle),
            seasonal * np.cos(angle),
        ],
        axis=-1,
    )
    places = np.flatnonzero(trend.begun)
    places = places[:: 1 + len(places) // _MOST_KNOWN]
    past = traits.reshape(-1, traits.shape[-1])[places]
    # Half of a period's own trend is taken out of what followed it, and half of the present one is put in.
    carried = trend.level + trend.reach[:, None, None] * trend.slope / 2
    changes = [(lagged(trend.reported, -1 - step) - carried[step]).ravel()[places] for step in range(len(trend.reach))]
    quantiles = np.empty((len(regions), len(changes), len(levels)))
    for first in range(0, len(regions), _REGIONS_AT_ONCE):
        own = regions[first : first + _REGIONS_AT_ONCE]
        distances = (past**2).sum(axis=1) - 2 * np.einsum("rt,pt->rp", traits[-1, own], past)
        for step, change in enumerate(changes):
            known = np.isfinite(change)
            if (nearest := min(count, int(known.sum()) // 3)) < 10:
                return None
            followed = change[known][np.argpartition(distances[:, known], nearest, axis=1)[:, :nearest]]
            quantiles[first : first + len(own), step] = (
                carried[step, -1, own, None] + np.quantile(followed, levels, axis=1, method="weibull").T
            )
    return quantiles
