"""Warnings about many runs: stochastic methods, uncertain numbers, comparisons and sensitivities.

The warnings are raised where their causes are known. These entries explain them, for `GET /v1/warnings` and the manual.
A *routine* one reports a usual step, and not a doubt, so a client may fold it away.
"""

from epigas.warning_catalogue.entry import Entry

ENTRIES = [
    Entry(
        code="step_too_long",
        meaning="The binomial method's step is long enough to distort the course.",
        remedy="Give a shorter `step`, or use the exact method.",
        details={
            "step": "The step, in days.",
            "shortest_stay": "The mean stay in a compartment, in days, where that is under one step.",
            "attack_rate_error": "How far the step moves the attack rate from the ODE's.",
            "peak_time_error": "How far it moves the peak time, as a share.",
            "series": "The series that it moves most.",
            "series_error": "How far it moves that series, as a share.",
            "extinction_error": "How far it moves the chance of early extinction.",
        },
    ),
    Entry(
        code="output_between_steps",
        meaning=(
            "Some output times, interventions or observed counts fall between steps, and are taken at a neighbouring "
            "step."
        ),
        remedy="Give a `step` that divides those times.",
        details={"step": "The step, in days."},
        routine=True,
    ),
    Entry(
        code="moves_compete",
        meaning=(
            "Two moves take from a compartment that has run dry, so stochastic runs do not share its arrivals as a "
            "solve does."
        ),
        remedy="Use a progression with a split, or lower the counts.",
        details={"interventions": "The two moves' indices, from 0.", "compartment": "Their source."},
    ),
    Entry(
        code="outbreak_unclear",
        meaning=(
            "The share of runs that reach the threshold understates the risk: some runs are undecided at the end, or "
            "one group has outbreaks of its own."
        ),
        remedy="Raise `duration`, lower `outbreak_threshold`, or read `outbreak.by_group`.",
        details={
            "probability": "The share of the runs that reach the threshold.",
            "threshold": "The cases that make an outbreak.",
            "undecided": "The share still infected at the end, but under the threshold.",
            "group": "The group that most often has an outbreak of its own.",
            "group_probability": "The share of the runs in which it does.",
        },
    ),
    Entry(
        code="draws_unused",
        meaning="There are fewer runs than draws, and the draws that were used differ from the rest.",
        remedy="Ask for as many runs as draws, or shuffle the draws.",
        details={"runs": "The number of runs.", "draws": "The number of draws."},
    ),
    Entry(
        code="difference_overridden",
        meaning="The compared scenarios differ at an uncertain number, but each run gives them one value there.",
        remedy="Make the difference with an intervention, listed after any that they share.",
        details={"paths": "The first few such paths."},
    ),
    Entry(
        code="path_not_shared",
        meaning=(
            "One of the compared scenarios lacks an uncertain number that others have, so its runs do not vary there."
        ),
        remedy="Write that part of every scenario alike.",
        details={"path": "The first path that it lacks.", "count": "How many it lacks."},
    ),
    Entry(
        code="outcomes_differ",
        meaning="An outcome is listed in only one of an alternative and the baseline, so it has no difference.",
        remedy="List it in both.",
        details={"outcomes": "Those outcomes."},
    ),
    Entry(
        code="runs_unused",
        meaning="`runs` was given to a Python function or a command, but each scenario was solved once.",
        remedy="For random runs, give a stochastic `method`.",
    ),
    Entry(
        code="few_runs",
        meaning="The base sample is too small for reliable Sobol indices.",
        remedy="Raise `runs`.",
        details={"runs": "The size of the base sample.", "fewest": "The smallest that brings no warning."},
    ),
    Entry(
        code="figure_constant",
        meaning="The uncertain numbers make no difference to some figures, so their Sobol indices are null.",
        remedy="Nothing, unless they should: then check the paths.",
        details={"figures": "Those figures."},
    ),
]
