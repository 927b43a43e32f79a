"""The exact distribution of an epidemic's final size, from the jump chain of S and I."""

from epigas.arrays import Floats
from epigas.kernels.jit import kernel

_NEGLIGIBLE = 1e-290  # smaller chances are dropped, since subnormal floats are very slow


@kernel
def final_size_chances(pull: Floats, first_cases: int, waiting: Floats, chances: Floats) -> None:
    """Fill chances[k], the chance of k further infections.

    With s susceptible and i infectious, the odds that the next event is an infection are s × pull[i].
    The distribution of i is carried down through each s in turn. Only positive terms are ever added, so
    no digits are lost.
    """
    susceptible = len(chances) - 1
    waiting[first_cases] = 1.0
    for infections in range(susceptible + 1):
        left = susceptible - infections
        falling = 0.0  # the chance of reaching i by a removal from i + 1
        for i in range(first_cases + infections, 0, -1):
            here = waiting[i] + falling
            if here < _NEGLIGIBLE:
                waiting[i + 1] = falling = 0.0
                continue
            odds = left * pull[i]
            falling = here * (1 / (1 + odds))
            waiting[i + 1] = falling * odds
        chances[infections] = waiting[0] + falling
        waiting[0] = waiting[1] = 0.0
