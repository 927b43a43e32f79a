"""The layout of the array that `lanes.py` shares with the vector code that `simd_codegen.py` writes.

A *lane* holds one exact stochastic run, and vector (SIMD) instructions advance several lanes at once. The array is
[row, lane], so that one instruction reads a row's value for WIDTH neighbouring lanes. The first rows are the same for
every model, and are named here. `Rows` says where the rest begin, since their number depends on the model.
"""

from typing import NamedTuple

from epigas.kernels.core.generator import STREAM_WORDS
from epigas.kernels.vectors import WIDTH

# Each event in a vector must wait for the one before, so the processor is given several independent vectors to overlap.
# Four was chosen by judgement: fewer would leave the processor waiting, and more would leave more lanes idle at the end
# of a batch of runs.
LANES = 4 * WIDTH

TIME = 0  # of the run's last event
HAZARD = 1  # a unit exponential: the wait for the next event, times the total rate of events
NEXT_EVENT = 2  # that event's time; infinite if the vector code cannot fire it
DEADLINE = 3  # the run needs attention before any event at or after this time, for an output or an intervention
INFECTIOUS = 4  # the number of infectious people
PEAK = 5  # the most that there have been
PEAK_TIME = 6
EVENTS_LEFT = 7  # in the run's present batch of events, after which `exact.py` reports its progress
CONTACTS = 8  # the only entry of the contact matrix, since a model in lanes has one group
STREAM = 9  # the first of STREAM_WORDS rows, which hold 64-bit words and not floats
STATE = STREAM + STREAM_WORDS  # the first of the rows that hold the state vector, `run.x`


class Rows(NamedTuple):
    """The first row of each section that follows the state vector."""

    rates: int  # [reaction]: its rate, or the upper bound on that where rates vary with time
    low_rates: int  # [reaction]: the lower bound; there are no such rows unless rates vary with time
    cumulative_flows: int  # [reaction]: the events a day of this reaction and all earlier ones
    weights: int  # [term]: how infectious each compartment is that adds to a force of infection
    constants: int  # [register]: the values in the model's formulas that do not depend on the state
    end: int  # the number of rows
