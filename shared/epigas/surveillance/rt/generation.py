"""The generation time in whole days."""

import numpy as np
import scipy
from scipy.special import gammainc, gammaincinv, logsumexp, softmax

from epigas.arrays import Floats
from epigas.schema.rt import GenerationTime

_LONGEST = 500


def daily_weights(given: GenerationTime) -> Floats:
    """The chance that a generation lasts 1, 2, … days. A gamma distribution is discretised so as to keep its mean."""
    if given.weights is not None:
        return np.asarray(np.trim_zeros(np.array(given.weights), "b") / sum(given.weights))
    assert given.mean is not None
    assert given.sd is not None
    if given.mean < 1 + 1e-6:
        return np.ones(1)
    mean, shape = given.mean, (given.mean / max(given.sd, 1e-3)) ** 2
    scale = mean / shape
    days = np.arange(min(_LONGEST, np.ceil(max(mean, scale * gammaincinv(shape, 1 - 1e-5))) + 1) + 2)
    # Each time is shared between the days on either side of it, which is the second difference of this integral.
    integral = days * gammainc(shape, days / scale) - mean * gammainc(shape + 1, days / scale)
    weights = np.diff(integral, 2).clip(1e-300)
    weights[0] += integral[1]  # nobody infects on their own first day
    days, logs = days[1:-1], np.log(weights)
    tilt = scipy.optimize.brentq(lambda rate: softmax(logs + rate * days) @ days - mean, -800, 800)
    return np.asarray(softmax(logs + tilt * days))


def growth_rates(reproduction: Floats, weights: Floats) -> Floats:
    """The rates at which cases grow with these reproduction numbers (Euler and Lotka)."""
    days = np.arange(1, len(weights) + 1)
    rates = np.sinh(np.linspace(-7, 7, 2801)) / 100
    logs = -logsumexp(-np.outer(rates, days), axis=1, b=weights)
    return np.asarray(np.interp(np.log(reproduction), logs, rates, np.nan, np.nan))
