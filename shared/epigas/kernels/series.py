"""From the recorded slots of runs to the series that users see."""

from typing import NamedTuple

from epigas.kernels.jit import Floats, Ints, kernel

_TILE = 8  # runs at a time, so that each write fills a cache line


class Readout(NamedTuple):
    """Each series is a sum of slots plus a constant, or that sum's rise since the last output time."""

    starts: Ints  # [series + 1]
    slots: Ints
    rises: Ints  # [series]: 1 for a count over each output interval
    constants: Floats  # [series]


@kernel
def read_series(readout: Readout, states: Floats, out: Floats) -> None:
    """Fill out[series, time, run] from states[run, time, slot]."""
    runs, times = states.shape[0], states.shape[1]
    for first in range(0, runs, _TILE):
        last = min(first + _TILE, runs)
        for time in range(times):
            for series in range(len(out)):
                rises = readout.rises[series] and time > 0
                for run in range(first, last):
                    value = readout.constants[series]
                    for term in range(readout.starts[series], readout.starts[series + 1]):
                        slot = readout.slots[term]
                        value += states[run, time, slot] - (states[run, time - 1, slot] if rises else 0.0)
                    out[series, time, run] = max(value, 0.0)
