"""A logarithm and an exponential in plain arithmetic, for drawing random numbers.

The system's maths library differs in its last bits from one machine to another, so a seed would not give the same run
everywhere. A call to it also stops the compiler from using vector instructions. These functions have neither fault.

Each reduces its argument to a small range and sums a Taylor series there. The terms are summed in pairs with `fma`, the
fused multiply-add a × b + c, so that the processor can work on several pairs at once.
"""

import math

import numpy as np

from epigas.kernels.core.arithmetic import fma
from epigas.kernels.core.generator import ONE_BITS
from epigas.kernels.jit import inline

# The layout of a 64-bit float (IEEE 754).
MANTISSA_MASK = np.uint64(0x000FFFFFFFFFFFFF)  # the mask of its fraction
_MANTISSA_BITS = np.uint64(52)
EXPONENT_BIAS = 1023
ROOT_HALF_BITS = np.uint64(0x3FE6A09E667F3BCD)  # the float √½, read as an integer

_LOG_TWO = math.log(2)

# Both are derived. Beyond a hazard of 40, 1 − e^(−hazard) rounds to 1. Eight halvings bring 40 within 1/6 of 0,
# where `small_expm1` is accurate.
_LARGEST_HAZARD = 40.0
_HALVINGS = 8
_HALVED = 1 / 2**_HALVINGS  # the factor that does all those halvings at once


@inline
def minus_log(value: float) -> float:
    """Give −ln(value) within 1e-12, for a positive value."""
    # Split the value into mantissa × 2^exponent, with the mantissa between √½ and √2.
    shifted_bits = np.float64(value).view(np.uint64) + (ONE_BITS - ROOT_HALF_BITS)
    exponent = float(np.int32(shifted_bits >> _MANTISSA_BITS) - EXPONENT_BIAS)
    mantissa = float(np.uint64((shifted_bits & MANTISSA_MASK) + ROOT_HALF_BITS).view(np.float64))

    # ln(mantissa) = 2 (z + z³/3 + z⁵/5 + …), where z = (mantissa − 1) / (mantissa + 1).
    z = (mantissa - 1) / (mantissa + 1)
    z_squared = z * z
    z_fourth = z_squared * z_squared
    series = fma(z_fourth, -2 / 13, fma(z_squared, -2 / 11, -2 / 9))
    series = fma(z_fourth, series, fma(z_squared, -2 / 7, -2 / 5))
    series = fma(z_fourth, series, fma(z_squared, -2 / 3, -2.0))
    return fma(z, series, exponent * -_LOG_TWO)


@inline
def small_expm1(value: float) -> float:
    """Give e^value − 1 for a value within 1/6 of 0, by the terms value^k / k! up to k = 10."""
    square = value * value
    series = fma(square, 1 / 3628800, fma(value, 1 / 362880, 1 / 40320))
    series = fma(square, series, fma(value, 1 / 5040, 1 / 720))
    series = fma(square, series, fma(value, 1 / 120, 1 / 24))
    series = fma(square, series, fma(value, 1 / 6, 1 / 2))
    return fma(square, series, value)


@inline
def chance_of(hazard: float) -> float:
    """Give the chance of an event under a cumulative hazard, 1 − e^(−hazard), with a relative error under 1e-14."""
    expm1 = small_expm1(min(hazard, _LARGEST_HAZARD) * -_HALVED)
    for _ in range(_HALVINGS):
        expm1 *= 2 + expm1  # This doubles the exponent, since e^(2y) − 1 = (e^y − 1) (e^y + 1).
    return -expm1
