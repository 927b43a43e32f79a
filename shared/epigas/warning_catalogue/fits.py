"""Warnings about a fit or a likelihood: its observations, its estimates, and how far to trust their intervals.

The warnings are raised where their causes are known. These entries explain them, for `GET /v1/warnings` and the manual.
A *routine* one reports a usual step, and not a doubt, so a client may fold it away.
"""

from epigas.warning_catalogue.entry import Entry

ENTRIES = [
    Entry(
        code="outside_window",
        meaning="Some observed values lie before day 0 or after the duration, and were left out.",
        remedy="To use them, change `start_date` or `duration`.",
        details={"count": "How many values."},
        routine=True,
    ),
    Entry(
        code="period_guessed",
        meaning="Each count was taken to cover the gap between observations, which is neither a day nor a week.",
        remedy="If that is wrong, give the observation a `period`.",
        details={"period": "The period in days, or its name if it is made of months."},
    ),
    Entry(
        code="kind_mismatch",
        meaning=(
            "The values are of another kind than the series that they were fitted to, as with current numbers and "
            "incidence."
        ),
        remedy="Observe another `series`, or correct `kind`.",
        details={"kind": "What the values are.", "series": "What they were fitted to."},
    ),
    Entry(
        code="delay_before_start",
        meaning="Given the reporting delay, the first counts stem from before day 0, where the model has nobody.",
        remedy="Start the scenario earlier.",
        details={"count": "The people reported in those first days.", "days": "How many days that is."},
    ),
    Entry(
        code="at_bound",
        meaning="An estimate lies on a bound, so its interval is unreliable.",
        remedy="Widen the bound or fix the parameter. If it can go no further, check the values that are not free.",
        details={
            "path": "The parameter.",
            "side": "`lower` or `upper`.",
            "bound": "The bound.",
            "natural": "Whether the parameter can go no further.",
        },
    ),
    Entry(
        code="not_identifiable",
        meaning="The data cannot determine a parameter: it has no effect, or others can make up for it.",
        remedy="Fix it, give it a prior, or observe another series.",
        details={"path": "The parameter."},
    ),
    Entry(
        code="not_converged",
        meaning="The search was still improving when it stopped, or a posterior's chains reached the work limit first.",
        remedy="Start again from the estimates, free fewer parameters, or give narrower priors.",
        details={
            "path": "For a posterior, the parameter with the smallest effective sample size.",
            "ess": "That effective sample size.",
            "wanted_ess": "The size that was wanted.",
            "rhat": "The largest split R-hat.",
            "good_rhat": "The largest that counts as converged.",
        },
    ),
    Entry(
        code="several_peaks",
        meaning="A parameter's posterior has separate modes, so its median and limits describe none of them.",
        remedy="Read its draws, or give a prior or bounds that choose among them.",
        details={"path": "The parameter."},
    ),
    Entry(
        code="prior_conflict",
        meaning="The data put a parameter far into the tail of its prior, which holds it back.",
        remedy="Check the model, or give a wider prior.",
        details={"path": "The parameter.", "side": "Which tail: `lower` or `upper`."},
    ),
    Entry(
        code="correlated_errors",
        meaning=(
            "Neighbouring residuals are correlated, because the counts are running totals or the model does not suit "
            "them."
        ),
        remedy="Fit new cases and not their totals. Otherwise try `drift`, or another model.",
        details={
            "running_total": "True if the cause is that they are running totals.",
            "correlation": "Otherwise, the correlation of neighbouring residuals.",
            "widened": "Whether the intervals were widened to suit.",
        },
    ),
    Entry(
        code="overdispersed",
        meaning="The counts scatter more than the Poisson or binomial loss allows.",
        remedy="Use the `negative_binomial` loss.",
        details={"loss": "The loss that was used.", "widened": "Whether the intervals were widened to suit."},
    ),
    Entry(
        code="uneven_scatter",
        meaning="The counts scatter more where they are large, which the `squares` loss ignores.",
        remedy="Use the `negative_binomial` loss.",
        details={"widened": "Whether the intervals were widened to suit."},
    ),
    Entry(
        code="counts_exceed_population",
        meaning="An observation counts more people than there are, so no values can fit it.",
        remedy="Give the population that was observed.",
        details={"count": "The people who were counted.", "people": "The population."},
    ),
    Entry(
        code="most_already_infected",
        meaning="The fit ends the wave by running out of susceptible people, though the counts show far fewer cases.",
        remedy="If that is not plausible, check the population, fix `reporting`, or free a change of transmission.",
        details={
            "attack_rate": "The share infected by the last observation, in the fit.",
            "observed_share": "The share that the counts show.",
        },
    ),
    Entry(
        code="noise_estimated",
        meaning="An observation's noise was not given, so it was estimated by maximum likelihood.",
        remedy="To compare likelihoods at the same noise, give a loss that states its `dispersion`.",
        details={"spread": "The estimate: a negative binomial's dispersion, or a Gaussian's standard deviation."},
    ),
    Entry(
        code="ruled_out",
        meaning="The scenario could not have given one of the counts, so the likelihood is 0.",
        remedy="Check that count and the scenario. With a random process, try more particles.",
        details={"value": "The count.", "day": "Its day.", "date": "Its date, or null if the scenario has none."},
    ),
    Entry(
        code="few_particles",
        meaning="The particle filter degenerated, so the log likelihood may be further off than its limits say.",
        remedy="Use more `particles`.",
        details={
            "effective_particles": "The fewest effective particles at any count.",
            "variance": "The estimated variance of the log likelihood.",
        },
    ),
]
