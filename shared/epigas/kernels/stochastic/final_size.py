"""The exact distribution of the final size of a Markov SIR epidemic, for `theory/final_size.py`.

The final size depends on the order of infections and removals, and not on their times. So it is enough to follow the
jump chain of (S, I), in which an infection leads to (S − 1, I + 1), a removal leads to (S, I − 1), and the epidemic
ends at I = 0. The chain never returns to a state, so one pass finds the chance of visiting each. Only positive terms
are ever added, so no digits are lost to cancellation.
"""

from epigas.arrays import Floats
from epigas.kernels.jit import kernel

# Smaller chances are dropped. Arithmetic is very slow on subnormal floats, which begin at about 1e-308, and this leaves
# a margin, chosen by judgement, for the products that follow.
_NEGLIGIBLE_CHANCE = 1e-290


@kernel
def final_size_chances(odds_per_susceptible: Floats, first_cases: int, entered: Floats, chances: Floats) -> None:
    """Fill chances[k] with the probability of exactly k further infections, for k up to the number susceptible.

    With S susceptible and I infectious, the odds that the next event is an infection are S × odds_per_susceptible[I].

    `entered` is workspace that must start as zeros, with two more entries than there are people. For each S in turn,
    entered[I] is the chance that the chain first has that S when I people are infectious.
    """
    first_susceptible = len(chances) - 1
    entered[first_cases] = 1.0
    for infections in range(first_susceptible + 1):
        susceptible = first_susceptible - infections
        by_removal = 0.0  # the chance of reaching this state from the one with one more infectious person
        # Going downwards, entered[infectious + 1] has been read already, and can take its value for the next S.
        for infectious in range(first_cases + infections, 0, -1):
            visited = entered[infectious] + by_removal
            if visited < _NEGLIGIBLE_CHANCE:
                by_removal = 0.0
                entered[infectious + 1] = 0.0
                continue
            odds = susceptible * odds_per_susceptible[infectious]
            by_removal = visited * (1 / (1 + odds))
            entered[infectious + 1] = by_removal * odds
        chances[infections] = entered[0] + by_removal
        entered[0] = entered[1] = 0.0  # an infection leaves at least two people infectious
