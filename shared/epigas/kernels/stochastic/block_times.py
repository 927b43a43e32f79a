"""The times of the candidate events inside a block, drawn only when they are asked for.

`blocks.py` fires many events of an exact run at once, as a *block* of candidates that arrive at a constant rate. It
draws only the time of the last. Given that, the others are independent and uniform over the block's span.

Their times are found by bisection. Of n uniform points in an interval, Binomial(n, 1/2) lie in its first half, and so
on within each half. The intervals are numbered as the nodes of a binary tree: the whole span is node 1, and the halves
of node k are 2k and 2k + 1. Each node's draw is seeded by the block and by that number. So all questions about one
block get consistent answers, in whatever order they come, and none of them uses the run's own random numbers. Asking
for more output times therefore never changes a run.
"""

from typing import NamedTuple

from epigas.arrays import Words
from epigas.kernels.core.binomial_draws import binomial_by_tosses
from epigas.kernels.core.generator import seed_stream
from epigas.kernels.jit import helper, inline

# The first node that is not halved. A float has 52 binary places, so it tells no two times apart after 52 halvings.
_FIRST_LEAF = 1 << 52


class Block(NamedTuple):
    """One block of candidate events."""

    start: float
    end: float  # the time of its last candidate
    size: float  # its number of candidates
    sure_rate: float  # candidates a day that fire whatever the state: the sum of the lower bounds on the flows
    candidate_rate: float  # all candidates a day: the sum of the upper bounds
    seed: int  # of the random numbers that give its candidates their times and their order


@inline
def _count_in_first_half(stream: Words, block: Block, node: int, candidates: float) -> float:
    """Draw how many of the candidates in a node's interval lie in its first half. `stream` is only workspace."""
    seed_stream(stream, block.seed, node, 0)
    return binomial_by_tosses(stream, candidates, 0.5)


@helper
def count_candidates_by(stream: Words, block: Block, time: float) -> float:
    """Return how many of a block's candidates have come by a time before its end."""
    node = 1
    fraction = (time - block.start) / (block.end - block.start)  # how far through the node's interval the time is
    before_node = 0.0
    in_node = block.size - 1  # the last candidate is at the block's end, and so is not one of the uniform points
    while in_node > 0 and node < _FIRST_LEAF:
        in_first_half = _count_in_first_half(stream, block, node, in_node)
        if fraction >= 0.5:
            node = 2 * node + 1
            fraction = 2 * fraction - 1
            before_node += in_first_half
            in_node -= in_first_half
        else:
            node = 2 * node
            fraction = 2 * fraction
            in_node = in_first_half
    return before_node


@helper
def time_of_candidate(stream: Words, block: Block, rank: float) -> float:
    """Return the time of one of a block's candidates. The earliest has rank 1."""
    if rank == block.size:
        return block.end
    node = 1
    in_node = block.size - 1
    while node < _FIRST_LEAF:
        in_first_half = _count_in_first_half(stream, block, node, in_node)
        if rank > in_first_half:
            node = 2 * node + 1
            rank -= in_first_half
            in_node -= in_first_half
        else:
            node = 2 * node
            in_node = in_first_half
    # After its leading 1, a leaf's binary digits say which halves were taken, and so spell out its fraction.
    fraction = node / _FIRST_LEAF - 1
    return block.start + (block.end - block.start) * fraction
