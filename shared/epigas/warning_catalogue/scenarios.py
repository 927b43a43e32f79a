"""Warnings about a scenario as it was written, its deterministic course, and its chance of an outbreak.

The warnings are raised where their causes are known. These entries explain them, for `GET /v1/warnings` and the manual.
"""

from epigas.warning_catalogue.entry import Entry

ENTRIES = [
    Entry(
        code="factor_like_percentage",
        meaning="A scale or a susceptibility is so large, such as 50, that it may have been meant as a percentage.",
        remedy="Give a factor: 0.7 for 70%, or for a cut of 30%.",
        details={
            "factor": "The number that was given, or the median of a curve's scales.",
            "intervention": "The intervention's index, from 0.",
            "group": "The group's name.",
        },
    ),
    Entry(
        code="period_like_rate",
        meaning="Cases last 8 hours or less, so a period may have been given as a rate, or the reverse.",
        remedy="Give days as `infectious_period`, and a rate per day as `recovery_rate`.",
        details={"value": "The number that was given.", "hours": "How long it makes a case last."},
    ),
    Entry(
        code="count_like_share",
        meaning="A starting count, a move or a trigger is under one person, so it may have been meant as a share.",
        remedy="Give a number of people. To move a share of a compartment, use `move_share`.",
        details={
            "count": "The number that was given.",
            "compartment": "The compartment that it fills at the start, or that the move takes from.",
            "intervention": "The intervention's index, from 0.",
        },
    ),
    Entry(
        code="no_cases",
        meaning="Nobody is infected at the start or imported later, so nothing spreads.",
        remedy="Add cases to `initial`, which replaces the default first case.",
    ),
    Entry(
        code="intervention_too_late",
        meaning="An intervention starts after the end, so it has no effect.",
        remedy="Start it sooner, or raise `duration`.",
        details={"interventions": "Their indices, from 0."},
    ),
    Entry(
        code="contacts_transposed",
        meaning="Meetings between groups would be much nearer to reciprocal if the contact matrix were transposed.",
        remedy="Check that `contacts[i][j]` is the daily contacts of one person of group i with group j.",
        details={
            "asymmetry": "How far the meetings are from reciprocal, as a share.",
            "transposed_asymmetry": "The same for the transposed matrix.",
        },
    ),
    Entry(
        code="contacts_unused",
        meaning="The model has no infection and no formula with `contacts()`, so the contact matrix affects nothing.",
        remedy="To mix the groups, write `contacts(I / N)` in place of `I / N`.",
    ),
    Entry(
        code="infected_missing",
        meaning="Nothing says who is infected, so R0 and Rt are null, and the peak and the total are 0.",
        remedy="List the infected compartments in the model's `infected`.",
    ),
    Entry(
        code="infected_incomplete",
        meaning="People in some compartments carry the infection, but flows into them are not counted as cases.",
        remedy="Add them to the model's `infected`.",
        details={"compartments": "Those compartments."},
    ),
    Entry(
        code="never_infectious",
        meaning="People are counted as cases on entering a compartment from which they never become infectious.",
        remedy="List the compartments that are truly infected in the model's `infected`.",
        details={"compartments": "The compartments that they enter."},
    ),
    Entry(
        code="arrivals_are_cases",
        meaning=(
            "What arrives in an infectious compartment is counted as people and as cases, though it may be a reservoir "
            "such as water."
        ),
        remedy="List a reservoir in the model's `outside`.",
        details={"compartments": "Those compartments."},
    ),
    Entry(
        code="dead_in_population",
        meaning="A compartment seems by its name to hold the dead, who still count in N.",
        remedy="List it in the model's `outside`.",
        details={"compartments": "Those compartments."},
    ),
    Entry(
        code="several_susceptible",
        meaning="R0 is defined with everyone in one susceptible compartment, but some people start in others.",
        remedy="Read `reproduction_number`, or list them all in the model's `susceptible`.",
        details={
            "assumed": "The compartment that R0 puts everyone in.",
            "compartments": "The others in which people start.",
        },
    ),
    Entry(
        code="r0_undefined",
        meaning=(
            "R0 is null: nobody can be infected in the disease-free state, no case causes another, or a case's "
            "offspring have no limit."
        ),
        remedy=(
            "Check the model's `infected`, `susceptible` and `outside`, as the message says, or read the growth rate."
        ),
    ),
    Entry(
        code="r0_zero",
        meaning="R0 is 0 though people are infected, since formulas are read at day 0 and with very few cases.",
        remedy="Read the series `rt`.",
    ),
    Entry(
        code="flows_not_linear",
        meaning=(
            "Flows are not in proportion to the infected, which the reproduction number, the growth rate and the risk "
            "of an outbreak assume."
        ),
        remedy="Read the series `rt`, or simulate the scenario.",
    ),
    Entry(
        code="green_turns_red",
        meaning="In the `rgb` model, lengthening the contagious time makes people who had recovered infectious again.",
        remedy="Change transmission instead, unless that is meant.",
    ),
    Entry(
        code="still_growing",
        meaning="Infections are still rising at the end, so the peak and the total may lie beyond it.",
        remedy="Raise `duration`.",
        details={"share_of_runs": "The share of the runs in which that is so, where there are several."},
    ),
    Entry(
        code="fractional_rebound",
        meaning=(
            "The infected fall under half a person and then grow again. With whole people the outbreak would probably "
            "end there."
        ),
        remedy="Simulate it with a stochastic method.",
        details={
            "infected": "The fewest infected, to two significant figures.",
            "day": "The output time at which they are fewest.",
            "share_of_runs": "The share of the runs in which that is so, where there are several.",
        },
    ),
    Entry(
        code="remnant_lost",
        meaning=(
            "The infected fall so low that the solver takes them to have died out, though the equations would let them "
            "grow again."
        ),
        remedy="To have infection return, import a case with a move.",
    ),
    Entry(
        code="move_short",
        meaning="A move finds fewer people in its source than it asks for.",
        remedy="Lower its `count`, or start it sooner.",
        details={
            "intervention": "The move's index, from 0.",
            "compartments": "The compartments that it takes from.",
            "shortfall": "How many people it lacks, in a solve.",
            "share_of_runs": "The share of the runs in which it lacks any, where there are several.",
        },
    ),
    Entry(
        code="rt_thinned",
        meaning=(
            "The model is so large that Rt is worked out at only some of the output times, and is null at the others."
        ),
        remedy="Raise `output_step`.",
        details={"stride": "Rt is given at one output time in this many."},
    ),
    Entry(
        code="no_exact_final_size",
        meaning="The exact distribution of the final size cannot be worked out for this scenario.",
        remedy="Estimate it by simulation.",
        details={"reason": "The obstacle, in the message's words."},
    ),
    Entry(
        code="population_too_small",
        meaning=("One case reaches much of the population, so the formula for a large population overstates the risk."),
        remedy="Read `final_size`, or simulate the scenario.",
        details={"reach": "The people whom one case reaches.", "people": "The population."},
    ),
    Entry(
        code="susceptibles_change",
        meaning=(
            "The number susceptible changes even without infection, but the risk of an outbreak holds it at its start."
        ),
        remedy="Simulate the scenario.",
    ),
]
