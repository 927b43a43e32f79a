"""Summarising the runs of one chunk as they are made."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from epigas.analyses.ensemble import Summariser
from epigas.analyses.partials import FIGURE_FINENESS, SERIES_FINENESS, Digest, Partial, Rows, Total, merge
from epigas.analyses.plan import batches
from epigas.analyses.sampler import Runs
from epigas.kernels.jit import Floats
from epigas.kernels.series import count_extinct, count_series

_COUNTED_BATCH = 512  # few enough runs to stay in the cache between being made and being counted
_FEWEST_COUNTED = 2048


class Tally:
    """Each batch's values are sorted into a digest. But where all are small and the runs are many, it is
    quicker to count how often each value comes; the two give the same quantiles."""

    def __init__(self, summariser: Summariser, span: range) -> None:
        self._summariser, self._reader, self._span = summariser, summariser.reader, span
        self._total: Partial = {}
        self._figures: list[Floats] = []
        self._extinct = np.zeros(len(summariser.setup.times))
        self._counts = None
        if summariser.largest_count and len(span) >= _FEWEST_COUNTED:
            shape = (4, len(self._reader.readout.rises), len(self._extinct), summariser.largest_count + 1)
            self._counts = np.zeros(shape, np.int32)

    def batches(self) -> Iterator[range]:
        return batches(self._span, self._summariser.batch_size if self._counts is None else _COUNTED_BATCH)

    def add(self, runs: Runs, first: int) -> Floats:
        """Returns the runs' figures, [scope, 3, run]."""
        summariser, setup = self._summariser, self._summariser.setup
        figures, partial = self._reader.figures(runs.states, runs.peaks), dict(runs.extras)
        self._figures.append(figures)
        count_extinct(runs.states, setup.layout.slots_of(setup.structure.infected), self._extinct)
        if (kept := summariser.keep_runs - first) > 0:
            partial["samples"] = Rows(self._reader.series(runs.states[:kept])[0].transpose(2, 0, 1).copy())
            partial["sample figures"] = Rows(figures[0, :, :kept].T.copy())
        outbreaks = figures[0, 0] >= summariser.threshold
        if self._counts is None:
            partial |= _digests("series", self._reader.series(runs.states), outbreaks, SERIES_FINENESS)
        else:
            scratch = np.empty(len(self._extinct))
            count_series(self._reader.readout, runs.states, outbreaks.astype(np.int64), scratch, self._counts)
        self._total = merge(self._total, partial)
        return figures

    def close(self) -> Partial:
        total = self._total | tally_figures(self._summariser, np.concatenate(self._figures, axis=2))
        if self._counts is not None:
            counts, resting = self._counts[:2], self._counts[2:]
            for time in range(1, resting.shape[2]):
                resting[:, :, time] += resting[:, :, time - 1]
            counts += resting
            counts[0] += counts[1]
            for name, own in zip(("series", "outbreak series"), counts, strict=True):
                if own[0, 0].any():
                    total[name] = Digest.of_counts(own.reshape(-1, own.shape[-1]), SERIES_FINENESS)
        return total | {"extinct": Total(self._extinct)}


def tally_figures(summariser: Summariser, figures: Floats) -> Partial:
    return _digests("figures", figures.copy(), figures[0, 0] >= summariser.threshold, FIGURE_FINENESS)


def _digests(name: str, values: Floats, outbreaks: NDArray[np.bool_], fineness: int) -> Partial:
    """Digests of values[..., run], over all runs and over the outbreaks."""
    rows = values.reshape(-1, len(outbreaks))
    if outbreaks.all():
        return dict.fromkeys((name, f"outbreak {name}"), Digest.of(rows, fineness))
    chosen = {f"outbreak {name}": Digest.of(rows.compress(outbreaks, axis=1), fineness)} if outbreaks.any() else {}
    return chosen | {name: Digest.of(rows, fineness)}
