"""What the forecasters assume before they have seen any counts. `benchmarks.forecasts` tries others."""

from collections.abc import Mapping
from dataclasses import dataclass, field

_EFFECTS = {
    "slope": 1.2,
    "steepness": -0.4,
    "steady_growth": 0.5,
    "surprise": 0.15,
    "earlier_slope": 0.15,
    "others_slope": 0.5,
    "others_slope_if_noisy": 0.25,
    "others_turn": 0.4,
    "height": -0.3,
    "growth_when_high": -0.15,
    "height_above_others": -0.35,
    "within_week_acceleration": 0.15,
    "others_within_week_acceleration": 0.12,
}


@dataclass(frozen=True)
class Constants:
    root: float = 0.15  # the power to which counts are raised
    damping: float = 0.7  # the share of a slope that lasts into the next period
    outlier: float = 1.5  # in standard deviations: from there on, a value moves the trend less
    prior_weight: float = 40  # of the effects below, against the data's own
    analogues: int = 150
    analogue_weight: float = 0.48  # in the ensemble, once there is a year of counts
    chance: float = 1.0  # the variance of a count over its mean, before any other noise
    saturation: float = 2e4  # see `ensemble._saturated`
    effects: Mapping[str, float] = field(default_factory=lambda: _EFFECTS)  # see `regression.predictors`
