"""The random number generator of `core/generator.py`, written again as vector instructions for `simd_codegen.py`.

These functions compute nothing themselves. Each adds LLVM instructions to `code`, and takes and returns the names of
LLVM values, which hold one number for each of several runs. The instructions must give the very same bits as the plain
function that each names, or a run would depend on whether it was simulated alone or beside others.
"""

import math

from epigas.kernels.core import elementary, generator
from epigas.kernels.core.elementary import EXPONENT_BIAS
from epigas.kernels.vectors import Vectors

# A 64-bit float has 52 bits of mantissa, under an exponent that is stored with 1023 added.
_MANTISSA_BITS = 52
_BITS_OF_TWO_TO_THE_52 = 0x4330000000000000


def _rotate_left(code: Vectors, word: str, bits: int) -> str:
    return code.words("or", code.words("shl", word, bits), code.words("lshr", word, 64 - bits))


def next_word(code: Vectors, stream: list[str]) -> tuple[str, list[str]]:
    """Emit the code of `generator.xoshiro_step`. Returns a random word, and the generator's next four words.

    The shifts of 23, 17 and 45 bits are those of the authors of xoshiro256++, Blackman and Vigna.
    """
    s0, s1, s2, s3 = stream
    rotated_sum = _rotate_left(code, code.words("add", s0, s3), 23)
    output = code.words("add", rotated_sum, s0)
    s2 = code.words("xor", s2, s0)
    s3 = code.words("xor", s3, s1)
    next_stream = [
        code.words("xor", s0, s3),
        code.words("xor", s1, s2),
        code.words("xor", s2, code.words("shl", s1, 17)),
        _rotate_left(code, s3, 45),
    ]
    return output, next_stream


def to_unit(code: Vectors, word: str) -> str:
    """Emit a uniform strictly between 0 and 1 from a word's top bits, as `generator.word_to_uniform`."""
    mantissa = code.words("lshr", word, 64 - _MANTISSA_BITS)
    from_one_to_two = code.as_floats(code.words("or", mantissa, int(generator.ONE_BITS)))
    return code.add(from_one_to_two, 2.0**-53 - 1)  # half the gap between such floats keeps it off both 0 and 1


def minus_log(code: Vectors, value: str) -> str:
    """Emit −ln(value), as `elementary.minus_log`.

    The value is split as m × 2^e, with m between √½ and √2. Then ln m = 2 (z + z³/3 + z⁵/5 + …) for
    z = (m − 1) / (m + 1), and the series is taken as far as z¹³.
    """
    shifted = code.words("add", code.as_words(value), int(generator.ONE_BITS - elementary.ROOT_HALF_BITS))
    # A whole number in the low bits of 2⁵² gives the float 2⁵² + that number, with no instruction to convert it.
    stored_exponent = code.words("lshr", shifted, _MANTISSA_BITS)
    offset_exponent = code.as_floats(code.words("or", stored_exponent, _BITS_OF_TWO_TO_THE_52))
    mantissa_bits = code.words("and", shifted, int(elementary.MANTISSA_MASK))
    mantissa = code.as_floats(code.words("add", mantissa_bits, int(elementary.ROOT_HALF_BITS)))

    z = code.floats("fdiv", code.add(mantissa, -1.0), code.add(mantissa, 1.0))
    z_squared = code.times(z, z)
    z_fourth = code.times(z_squared, z_squared)
    series = code.number(-2 / 13)
    for power in (9, 5, 1):  # Horner's rule in z⁴, which takes the terms two at a time
        two_terms = code.fused(z_squared, -2 / (power + 2), -2 / power)
        series = code.fused(z_fourth, series, two_terms)

    exponent = code.add(offset_exponent, -(2.0**52 + EXPONENT_BIAS))
    return code.fused(z, series, code.times(exponent, -math.log(2)))
