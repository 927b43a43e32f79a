"""A solution's `theory`: what mathematics says about a scenario's epidemic if there are no interventions.

`POST /v1/solve` returns these numbers beside its curves. Every model has the four of `_Theory`, such as the final size
and the herd immunity threshold. Three models come from papers, and add the quantities that their paper derives, so that
a reader can reproduce its results and see how good its approximations are. They keep the paper's symbols, and the
numbers of its equations and figures. The classes here only hold the values, which `epigas.models` computes.

- `ideal_gas` is Dickson's (2020) SIR with density-dependent transmission. r is the rate at which one case infects one
  given susceptible, and γ the recovery rate. S0 and I0 are the people who are susceptible and infectious at the start.
  His *walk* is the stochastic version, in daily steps.
- `rgb` is Sheeley's (2020) model with a fixed infectious period. It is named for its colours: red is infectious, green
  recovered and blue susceptible. In each *step* of time, everyone meets (*collides* with) one other person. A case
  infects every susceptible whom it meets for c steps, so c is R0. With `permanent`, cases never recover.
  ν_j is the share of people ever infected after j steps. Early on, ν_j ≈ σ ρ^j ν_0. So the *growth factor* ρ is the
  factor by which cases multiply in a step, and the *growth coefficient* σ sets the height of that exponential.
- `repeat_contact` is Cotton's (2020) SIR in which only a first meeting can infect. β and γ are the transmission and
  recovery rates. α is the rate at which a circle of contacts goes stale, and n(t) = (1 − e^(−α t)) / (α t) is the
  chance that a meeting is with someone new. On the *calendar clock*, t is the time since day 0, for everyone alike. On
  the default *infection clock*, it is the time since each case's own infection.

A field that ends in `_as_printed` follows a paper's formula to the letter, where epigas finds that formula mistaken.
The corrected value is in the field before it.
"""

from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import Result


class _Theory(Result):
    """The fields that the theory of every model starts with."""

    final_attack_rate: float | None
    """The share ever infected in the limit of time; null where infection can persist."""
    herd_immunity_threshold: float | None
    """The share immune, chosen at random, above which cases decline; null where rates fade with time."""
    growth_rate: float | None
    """The exponential growth rate of a few cases among those susceptible at the start, per day."""
    doubling_time: float | None
    """The days in which those few cases double; null if they do not grow."""


class BasicTheory(_Theory):
    """The quantities that every model has."""

    kind: Literal["sir", "seir", "saturating", "decaying", "compartments"]


class IdealGasTheory(_Theory):
    """Dickson's quantities."""

    kind: Literal["ideal_gas"]
    critical_population: float | None
    """γ / r: the susceptible people in the area below which cases decline."""
    early_extinction: float
    """The chance that the first cases cause no outbreak, min(1, γ / (r S0)) to the power I0."""
    first_step_odds: float | None
    """Equation 12: the odds that a step of the walk adds one case rather than removes one."""
    secondary_cases: float
    """Equation 11: the people whom the first case infects in a mean infectious period."""
    peak_time_estimate: float | None
    """The integral of equation 17, in days; null when S0 ≤ γ / r."""
    peak_time_as_printed: float | None
    """The paper's closed form of equation 17, sign slip included, in days."""


# These approximate, from c and the population N alone, what `RgbTheory` measures by running the model.
class RgbFits(Result):
    """Sheeley's summary formulas, as printed. Steps are collisions, and shares are of the population."""

    final_fraction: float
    """Equation 8.1: the share ever infected."""
    width: float
    """Equation 8.2: the width of the peak, in steps."""
    peak_height: float
    """Equation 8.3: the largest share infected in one step."""
    growth_factor: float
    """Equation 8.7a: ρ."""
    growth_coefficient: float
    """Equation 8.7b: σ."""
    growth_factor_closed: float | None
    """Equation 8.6b: ρ, for c up to 2."""
    growth_coefficient_closed: float | None
    """Equation 8.6a: σ, for c up to 2. It is too high for c under 2."""
    # The paper has two estimates of the step with the most new infections. `peak_step` is one step after the early
    # exponential growth would have reached the final size. `peak_step_point_slope` is a straight line in log N through
    # a fixed point, with slope 1 / log ρ. Each has a `_permanent` form, which is its limit if nobody recovers (ρ = 2).
    peak_step: float
    """Equation 8.5: the step of the peak, with the σ and ρ of equation 8.7."""
    peak_step_point_slope: float
    """Equation 8.9: the step of the peak."""
    peak_step_permanent: float
    """Equation 8.8: the step of the peak in the limit of large c."""
    peak_step_point_slope_permanent: float
    """Equation 8.10: the step of the peak in the limit of large c."""
    ramp_start: float
    """Equation 8.11: the step at which rapid growth starts."""
    herd_fraction: float
    """Equation 8.12: the share ever infected when red peaks."""
    red_lag: float
    """Equation 8.13: the steps from the peak of new infections to the peak of red."""
    closed_form: list[float] | None
    """Equation 3.9, for `permanent`: the share infected at steps 0, 1, … until it reaches 1."""


# SIR has an exponential infectious period, so the comparison shows the effect of making that period fixed.
# A *collision time* is the length of one step.
class RgbSirComparison(Result):
    """Appendix D: SIR at the same c."""

    final_size: float
    """Equation D8: the share ever infected."""
    herd_threshold: float
    """Equation D9b: the share ever infected when the infectious peak."""
    peak: float
    """Equation D9d: the largest share infectious at once."""
    lag: float
    """The collision times from the peak of new infections to that of the infectious, from equation D7."""
    lag_fit: float
    """Equation D11, read as 0.946 + 0.806 ln(c + 0.221), in collision times."""


class RgbTheory(_Theory):
    """Sheeley's quantities. Steps are collisions, and shares are of the population."""

    kind: Literal["rgb"]
    growth_factor: float | None
    """ρ in ν_j ≈ σ ρ^j ν_0, from the linearised recurrence; null for c ≤ 1."""
    growth_coefficient: float | None
    """σ in the same formula."""
    peak_step: int | None
    """j_max: the step with the most new infections."""
    peak_height: float | None
    """h: the share infected in that step."""
    width: float | None
    """The final share over h, in steps."""
    herd_fraction: float | None
    """The share ever infected when red peaks."""
    red_lag: int | None
    """The steps from j_max to the peak of red."""
    ramp_start: float | None
    """j_th: the step at which σ ρ^j ν_0 is a tenth of the final share."""
    fits: RgbFits | None
    """The paper's formulas; null for c ≤ 1."""
    sir: RgbSirComparison | None
    """SIR at the same c; null for c ≤ 1 and for `permanent`."""


# This shows how far a forecaster who ignored repeat contacts would overshoot. A ratio of 2 means twice the true value.
class Overestimate(Result):
    """Cotton's figure 4: a plain SIR matched to the first week's cases, over this model."""

    transmission_rate: float
    """The matched SIR's β, per day."""
    peak: float
    """The ratio of the peaks."""
    total: float
    """The ratio of the totals infected."""


# This is a picture of how growth slows, and has nothing to do with Hill functions. Take ln I as the position of a body
# that slides uphill without friction, so that its speed is the epidemic's growth rate. The kinetic energy that it has
# lost gives the hill's height, and it comes to rest at the epidemic's peak. Plot `height` against `distance`.
class Hill(Result):
    """Cotton's figure 5: the hill on which x = ln I would slide as it does, up to the peak."""

    distance: list[float]
    """x(t) − x(0)."""
    height: list[float]
    """(x′(0)² − x′(t)²) / 2, per day squared."""


class RepeatContactTheory(_Theory):
    """Cotton's quantities. Those that need one well-mixed population are null with groups."""

    kind: Literal["repeat_contact"]
    secondary_cases: float | None
    """The people whom a first case infects when all are susceptible, (β/α) ln(1 + α/γ)."""
    # Rn and Ri are the R0 that an observer who assumed plain SIR would infer: Rn from the share still susceptible at
    # the peak, and Ri from the final size. Under plain SIR they would agree, so a gap shows the effect of repeats.
    r_from_peak: float | None
    """Rn: N / S at the peak."""
    r_from_attack: float | None
    """Ri: ln(S0 / S_end) over the share who were infected."""
    weekly_growth: list[float] | None
    """The daily growth of ln(cumulative cases) over week 1 and over week 2."""
    sir_overestimate: Overestimate | None
    """How far a plain SIR would overshoot."""
    power_law_exponent: float | None
    """β / α: the power of time that growth tends to, on the calendar clock."""
    early_peak_time: float | None
    """The day on which R0 n(t) = 1, on the calendar clock: the peak, if few are infected by then."""
    early_peak_time_as_printed: float | None
    """The day that the paper's Lambert formula gives, on the calendar clock; null where it has no root."""
    # Chowell's empirical model, of kind `decaying`, multiplies β by (1 − floor) e^(−decay_rate × t) + floor. These two
    # values give that factor the same slope and curvature as n(t) at time 0, so the two models start out alike.
    chowell_floor: float | None
    """The `floor` of the `decaying` model that matches this one near time 0."""
    chowell_decay_rate: float | None
    """The `decay_rate` of that model, per day."""
    hill: Hill | None
    """The hill that the epidemic climbs; null if cases never rise."""


Theory = Annotated[BasicTheory | IdealGasTheory | RgbTheory | RepeatContactTheory, Field(discriminator="kind")]
