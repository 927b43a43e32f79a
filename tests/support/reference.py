"""Slow, plain answers that share no code with epigas."""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply


def integrate(slope, start, times, **options):
    """[variable, time], far more accurately than epigas promises."""
    settings = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-30, "first_step": 1e-8} | options
    return solve_ivp(slope, (times[0], times[-1]), start, t_eval=times, **settings).y


def integrate_in_pieces(slope, start, times, edges, jump=lambda t, y: y):
    """The same, started afresh at each edge, where `jump` may change the state."""
    times, columns, y = np.asarray(times, float), [], np.array(start, float)
    edges = sorted({0, times[-1], *(edge for edge in edges if 0 < edge < times[-1])})
    for first, last in itertools.pairwise(edges):
        inside = times[(first <= times) & (times < last)]
        path = solve_ivp(
            lambda t, y, a=first, b=last: slope(min(max(t, a + 1e-11), b - 1e-11), y),
            (first, last),
            jump(first, y),
            "DOP853",
            [*inside, last],
            rtol=1e-11,
            atol=1e-12,
        ).y
        columns, y = [*columns, path[:, :-1]], path[:, -1]
    return np.column_stack([*columns, jump(times[-1], y)])


def sir(flow, gamma):
    def slope(t, y):
        new = flow(t, y[0], y[1])
        return [-new, new - gamma * y[1], gamma * y[1]]

    return slope


def final_sizes(flow, gamma, susceptible, infectious):
    """The chance of each number of further infections, from the jump chain over every (S, I)."""
    chance = np.zeros((susceptible + 1, susceptible + infectious + 2))
    chance[susceptible, infectious] = 1
    for s in range(susceptible, -1, -1):
        for i in range(susceptible - s + infectious, 0, -1):
            infection = flow(s, i) / (flow(s, i) + gamma * i)
            chance[s - 1, i + 1] += chance[s, i] * infection
            chance[s, i - 1] += chance[s, i] * (1 - infection)
    return chance[::-1, 0]


def assert_distribution(counts, chances):
    """A chi-squared test at the level 1e-4, with neighbours pooled until each cell expects 20."""
    counts, expected = np.asarray(counts, float), np.asarray(chances) * np.sum(counts)
    cells = np.floor(np.cumsum(expected) / 20 - 1e-9).clip(0, expected.sum() // 20 - 1)
    cells = np.unique(cells, return_inverse=True)[1]
    observed, expected = np.bincount(cells, counts), np.bincount(cells, expected)
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(observed) - 1) > 1e-4


def assert_mean(distribution, runs, expected, slack=0.0):
    """Within four standard errors."""
    assert abs(distribution.mean - expected) <= 4 * distribution.sd / runs**0.5 + slack


def assert_share(estimate, runs, expected, slack=0.0):
    assert abs(estimate - expected) <= 4 * (expected * (1 - expected) / runs) ** 0.5 + slack


def forward_likelihood(beta, gamma, people, cases, period, counts, chance):
    """The log likelihood of SIR's counts of new cases, and the mean of I after each, from the master equation.

    `chance(count, new)` is that of a count, given the true new cases in its period.
    """
    s, i = (each.ravel() for each in np.indices((people + 1, people + 2)))
    rates = [beta * s * i / people * (s + i <= people), gamma * i]
    moves = sparse.diags([rates[0][people + 1 :], rates[1][1:], -sum(rates)], [people + 1, 1, 0]) * period
    belief, total, means = 1.0 * ((s == people - cases) & (i == cases)), 0.0, []
    for count in counts:
        by_start = expm_multiply(moves, belief[:, None] * (s[:, None] == np.arange(people + 1)))
        belief = (by_start * chance(count, (np.arange(people + 1) - s[:, None]).clip(0))).sum(axis=1)
        total, belief = total + np.log(belief.sum()), belief / belief.sum()
        means.append(belief @ i)
    return total, means
