"""A quantile sketch that can be merged, and that stays small however many runs come. `summaries/quantiles.py` calls it.

A *cell* is one quantity over all the runs of an ensemble, such as one series at one time. Its sketch is a *list* of
(value, number of runs) in rising order, which `coding.py` packs into bytes. `fineness` is a whole number that sets the
accuracy. A list is exact up to 4 × `fineness` entries. Beyond that, values that share a bin are *pooled* into one
entry. No bin is wider than 1 / `fineness` of the 10–90% band of all the runs or, outside that band, of the distance
from it. That bounds the error of a quantile.

A bin's width is a power of two and its edges are multiples of that, so bins nest. Pooling again after a merge thus
never moves a value out of the widest bin that it has been in, and errors do not add up.

A list knows only its own runs. Where about a tenth of all runs die out, its own 10–90% band may span both the minor and
the major outbreaks, though the final band will not. So its bins are sized by a narrower *inner band*, which is all but
sure to lie within the final 10–90% band.

Some counters below start from `0 * something`. A literal 0 has its own type in numba, which would compile each helper
that it is passed to a second time.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.summary.coding import MOST_ENTRY_BYTES, Bytes, count_entries, read_list, write_list
from epigas.kernels.summary.moments import Moments, moments_of

# Counts of people under this are never pooled, so their quantiles are exact. It was chosen by judgement: a larger value
# makes more quantiles exact, and the lists longer.
EXACT_BELOW = 1024

# These three were chosen by judgement, and trade a list's size against its accuracy. A list is pooled only if it has
# more than _EXACT_ENTRIES × fineness entries. No pool takes more than _FULLEST_POOL / fineness of the runs, so that a
# common value or a narrow mode stays where it is. From a fineness of _SMOOTH_FINENESS up, a pool never takes its bin's
# centre as its value, since such lists are drawn as histograms, in which a regular grid would show.
_EXACT_ENTRIES = 4
_FULLEST_POOL = 2
_SMOOTH_FINENESS = 1000

# The inner band leaves out _TAIL_SHARE of the runs at each end, plus a margin in standard errors of that share. The
# margin was chosen by judgement: a wider one makes lists longer, and this one seldom fails, since a normal variable
# passes five standard errors about once in three million times.
_TAIL_SHARE = 0.1
_MARGIN_IN_STANDARD_ERRORS = 5

# A new list is made from a histogram where possible, which is quicker than sorting. These limits were chosen by
# judgement. A sample that exceeds them is sorted instead, which costs only time.
BINS = 4096  # the most in the histogram: few enough to stay in the processor's cache
_MOST_UNIT_BINS_PER_RUN = 4  # beyond this, a bin for each whole number would leave most of them empty
_MOST_SIZE_OVER_RANGE = 1e12  # beyond this, the values are too close together for a float to number their bins
_BAND_IN_SDS = 1.8  # a first guess at the inner band; a normal distribution's 10–90% band is 2.56 standard deviations
_HISTOGRAM_TRIES = 2  # at a bin width that is narrow enough
_MOST_NARROWING = 64  # of the bins, from one try to the next

_NARROWEST_BIN = 1e-300  # it is a normal float with a finite reciprocal, which the arithmetic on exponents below needs
_EXPONENT_BITS = np.uint64(0x7FF0000000000000)
_RECIPROCAL_BITS = np.uint64(0x7FE0000000000000)  # less the bits of a power of two, it gives those of its reciprocal


class Lists(NamedTuple):
    """Room for the entries of one or more lists, or for the bins of a histogram."""

    values: Floats
    counts: Ints


class _Binning(NamedTuple):
    """The bins of a histogram. First comes a *unit bin* for each small whole number, and then bins of equal width."""

    unit_bins: int
    all_bins: float  # their number, which may be too large for an integer
    first_edge: float  # where the bins of equal width start
    width: float


@inline
def _value_at_rank(lists: Lists, first: int, rank: float) -> float:
    """Return the least value that has at least `rank` runs at or below it, in the list that starts at `first`."""
    entry = first
    runs_so_far = lists.counts[entry]
    while runs_so_far < rank:
        entry += 1
        runs_so_far += lists.counts[entry]
    return float(lists.values[entry])


@inline
def _runs_in_each_tail(runs: int) -> float:
    """Return how many runs the inner band leaves out at each end."""
    standard_error = math.sqrt(_TAIL_SHARE * (1 - _TAIL_SHARE) * runs)
    return _TAIL_SHARE * runs + _MARGIN_IN_STANDARD_ERRORS * standard_error


@inline
def _power_of_two_below(value: float) -> float:
    """Round a positive float down to a power of two, by keeping only its exponent."""
    return float(np.uint64(np.float64(value).view(np.uint64) & _EXPONENT_BITS).view(np.float64))


@helper
def _pool(lists: Lists, first: int, end: int, runs: int, fineness: int) -> int:
    """Shorten the list from index `first` to `end` − 1 in place, if it is too long, and return its new end."""
    if end - first <= _EXACT_ENTRIES * fineness:
        return end
    values = lists.values
    counts = lists.counts
    tail_runs = _runs_in_each_tail(runs)
    band_low = _value_at_rank(lists, first, tail_runs)
    band_high = _value_at_rank(lists, first, runs - tail_runs)
    most_in_pool = _FULLEST_POOL * runs // fineness
    tolerance = 1 / fineness

    new_end = first
    entry = first
    while entry < end:
        # Each pass makes one pool, from this entry and any later ones in its bin.
        pool_start = entry
        lowest = values[entry]
        pool_runs = counts[entry]
        bin_centre = np.nan
        entry += 1
        distance_from_band = max(band_low - lowest, lowest - band_high)
        widest_allowed = max(band_high - band_low, distance_from_band) * tolerance
        is_small_count = abs(lowest) < EXACT_BELOW and lowest == np.floor(lowest)
        if widest_allowed > _NARROWEST_BIN and not is_small_count:
            # Working on the bits gives the width and its reciprocal without a slow division.
            width_bits = np.float64(widest_allowed).view(np.uint64) & _EXPONENT_BITS
            width = np.uint64(width_bits).view(np.float64)
            per_width = np.uint64(_RECIPROCAL_BITS - width_bits).view(np.float64)
            bin_top = (np.floor(lowest * per_width) + 1) * width
            bin_centre = bin_top - width / 2
            if lowest <= -EXACT_BELOW:  # differences between runs can be negative, and small ones stay exact too
                bin_top = min(bin_top, 1 - EXACT_BELOW)
            while entry < end and values[entry] < bin_top and pool_runs + counts[entry] <= most_in_pool:
                pool_runs += counts[entry]
                entry += 1

        # Centres are evenly spaced, which makes a list short to encode, so a pool takes its bin's centre if that lies
        # among its values. Otherwise it takes its middle value. Where there are two middle values, pools take the lower
        # and the upper in turn, to avoid a bias.
        middle_value = values[(pool_start + entry - (new_end & 1)) // 2]
        takes_centre = fineness < _SMOOTH_FINENESS and lowest <= bin_centre <= values[entry - 1]
        values[new_end] = bin_centre if takes_centre else middle_value
        counts[new_end] = pool_runs
        new_end += 1
    return new_end


@inline
def _lay_out_bins(moments: Moments, width: float) -> _Binning:
    """Cover a sample's range with bins of a given width, and with unit bins for any small counts."""
    unit_bins = 0
    start = moments.least
    if moments.are_whole and moments.least < EXACT_BELOW and width > 1:
        unit_bins = int(EXACT_BELOW - moments.least)
        start = EXACT_BELOW
    first_edge = np.floor(start / width) * width
    all_bins = unit_bins + max(0.0, (moments.most - first_edge) * (1 / width)) + 1
    return _Binning(unit_bins, all_bins, first_edge, width)


@inline
def _fill_histogram(sample: Floats, least: float, binning: _Binning, bins: Lists, bin_of_run: Ints) -> None:
    """Count a sample in `bins.counts`, and keep one value from each bin in `bins.values`. `bin_of_run` is workspace."""
    bins.counts[: int(binning.all_bins)].fill(0)
    per_width = 1 / binning.width
    unit_bins_end = EXACT_BELOW if binning.unit_bins else -np.inf
    index_offset = binning.first_edge * per_width - binning.unit_bins
    # Finding the bins has a loop of its own, since it can use vector instructions and the counting cannot.
    for run in range(len(sample)):
        value = sample[run]
        index = value - least if value < unit_bins_end else np.floor(value * per_width) - index_offset
        bin_of_run[run] = np.int32(index)
    for run in range(len(sample)):
        bins.counts[np.uint64(bin_of_run[run])] += 1
        bins.values[np.uint64(bin_of_run[run])] = sample[run]


@inline
def _list_bins(
    bins: Lists, binning: _Binning, moments: Moments, runs: int, fineness: int, lists: Lists, first: int
) -> tuple[int, float]:
    """Write a histogram's occupied bins as a list from index `first`. Returns its length, and its inner band's width.

    A bin is listed under its centre, unless its values are all the same or it is fuller than a pool may be. It is then
    listed under one of its own values.
    """
    all_are_unit_bins = moments.are_whole and binning.width == 1
    tail_runs = _runs_in_each_tail(runs)
    band_low = band_high = np.nan
    runs_so_far = 0
    end = first
    # Empty bins come at random, so this loop has no branches. An empty bin is written, and the next overwrites it.
    for index in range(int(binning.all_bins)):
        count = bins.counts[index]
        is_occupied = count > 0
        has_one_value = all_are_unit_bins | (index < binning.unit_bins) | (count == 1)
        keeps_value = has_one_value | (count * fineness > _FULLEST_POOL * runs)
        centre = binning.first_edge + (index - binning.unit_bins + 0.5) * binning.width
        value = bins.values[index] if keeps_value else min(moments.most, max(moments.least, centre))
        lists.values[end] = value
        lists.counts[end] = count
        band_low = value if (runs_so_far < tail_runs) & is_occupied else band_low
        band_high = value if (runs_so_far < runs - tail_runs) & is_occupied else band_high
        runs_so_far += count
        end += is_occupied
    return end - first, band_high - band_low


@inline
def _list_by_histogram(sample: Floats, moments: Moments, fineness: int, bins: Lists, lists: Lists, first: int) -> int:
    """Build a sample's list from index `first` without sorting, and return its length.

    Returns 0 if no bins are both few enough and narrow enough. The sample must then be sorted.
    """
    runs = len(sample)
    if moments.least == moments.most:
        lists.values[first] = moments.least
        lists.counts[first] = runs
        return 1
    value_range = moments.most - moments.least
    suits_unit_bins = moments.are_whole and value_range < min(EXACT_BELOW, _MOST_UNIT_BINS_PER_RUN * runs)
    if not suits_unit_bins:
        must_be_exact = runs <= _EXACT_ENTRIES * fineness
        may_have_small_negatives = moments.least < 0 and moments.most > -EXACT_BELOW
        is_too_close = max(moments.most, -moments.least) > _MOST_SIZE_OVER_RANGE * value_range
        if must_be_exact or may_have_small_negatives or is_too_close:
            return 0

    # The width that is allowed depends on the inner band, which is not known until there is a histogram. So the width
    # is guessed, and then checked.
    wanted_width = _BAND_IN_SDS * math.sqrt(moments.squares / runs) / fineness
    for _ in range(_HISTOGRAM_TRIES):
        width = 1.0 if suits_unit_bins else _power_of_two_below(wanted_width)
        if moments.are_whole:
            width = max(1.0, width)
        binning = _lay_out_bins(moments, width)
        if not (width > _NARROWEST_BIN and binning.all_bins <= BINS):
            return 0
        _fill_histogram(sample, moments.least, binning, bins, lists.counts[first:])
        length, band = _list_bins(bins, binning, moments, runs, fineness, lists, first)
        is_exact = moments.are_whole and width == 1
        # The band was measured on binned values, so each of its two ends may be out by a bin.
        if is_exact or width * (fineness + 2) <= band:
            return length
        # Allowing for two bins more gives the next try a margin in that test.
        wanted_width = max(width / _MOST_NARROWING, band / (fineness + 4))
    return 0


@kernel
def list_by_histograms(
    samples: Floats, fineness: int, bins: Lists, lists: Lists, lengths: Ints, moments: Floats
) -> None:
    """Start the sketches of samples[cell, run], by making every list that needs no sort.

    A cell's list starts at index cell × (runs + 1) of `lists`. Its length goes in lengths[cell], which is 0 if it is
    left for `list_sorted`. moments[cell, 2] gets every cell's mean and sum of squared deviations. `bins` is workspace
    with room for BINS.
    """
    room_per_cell = samples.shape[1] + 1
    for cell in range(len(samples)):
        sample = samples[cell]
        of_cell = moments_of(sample, bins.values)
        moments[cell, 0] = of_cell.mean
        moments[cell, 1] = of_cell.squares
        lengths[cell] = _list_by_histogram(sample, of_cell, fineness, bins, lists, cell * room_per_cell)


@kernel
def list_sorted(sorted_samples: Floats, cells: Ints, lists: Lists, lengths: Ints) -> None:
    """Make the lists that `list_by_histograms` left, by counting equal values. Row k belongs to cell cells[k]."""
    runs = sorted_samples.shape[1]
    for row in range(len(sorted_samples)):
        sample = sorted_samples[row]
        first = cells[row] * (runs + 1)
        end = first
        first_equal_run = 0
        # Ties come at random, so there is no branch for them. An entry is rewritten until its value's last run.
        for run in range(runs):
            lists.values[end] = sample[run]
            lists.counts[end] = run + 1 - first_equal_run
            is_last_equal = run + 1 == runs or sample[run + 1] != sample[run]
            first_equal_run = run + 1 if is_last_equal else first_equal_run
            end += is_last_equal
        lengths[cells[row]] = end - first


@kernel
def write_lists(lists: Lists, starts: Ints, lengths: Ints, runs: int, fineness: int, out: Bytes) -> int:
    """Pool each cell's list, and encode them one after another in `out`. Returns the number of bytes written."""
    written = 0
    for cell in range(len(starts)):
        first = starts[cell]
        end = _pool(lists, first, first + lengths[cell], runs, fineness)
        written = write_list(lists.values[first:end], lists.counts[first:end], out, written)
    return written


@kernel
def merge_lists(a: Bytes, b: Bytes, offsets: Ints, runs: int, fineness: int, workspace: Lists, out: Bytes) -> int:
    """Merge the encoded lists of `a` and `b`, cell by cell, while `out` has room. Returns the bytes written.

    `runs` is the number of runs in `a` and `b` together. `offsets` says where to start in `a` and in `b`, and is
    updated so that another call can carry on.
    """
    values = workspace.values
    counts = workspace.counts
    written = 0
    while offsets[0] < len(a):
        length_a = count_entries(a, offsets[0])
        length_b = count_entries(b, offsets[1])
        longest_merged = length_a + length_b
        # The workspace holds the merged list, then a's list and then b's. Each of those two ends with an infinity.
        start_a = longest_merged
        start_b = start_a + length_a + 1
        workspace_needed = start_b + length_b + 1
        if workspace_needed > len(values) or written + MOST_ENTRY_BYTES * (longest_merged + 1) > len(out):
            break
        next_a = np.uint64(start_a)  # unsigned indices spare numba a test for negative ones
        next_b = np.uint64(start_b)
        offsets[0] = read_list(a, offsets[0], values[next_a:], counts[next_a:])
        offsets[1] = read_list(b, offsets[1], values[next_b:], counts[next_b:])
        values[start_a + length_a] = np.inf
        values[start_b + length_b] = np.inf

        # Which list has the next value is unpredictable, so the comparisons are used as 0 or 1 in place of branches.
        end = 0
        while min(values[next_a], values[next_b]) < np.inf:
            value = min(values[next_a], values[next_b])
            is_in_a = values[next_a] == value
            is_in_b = values[next_b] == value
            counts[end] = counts[next_a] * is_in_a + counts[next_b] * is_in_b
            values[end] = value
            next_a += np.uint64(is_in_a)
            next_b += np.uint64(is_in_b)
            end += 1
        end = _pool(workspace, 0 * end, end, runs, fineness)
        written = write_list(values[:end], counts[:end], out, written)
    return written


@kernel
def read_ranks(data: Bytes, ranks: Ints, workspace: Lists, out: Floats) -> None:
    """Fill out[k, cell] with the order statistic of rank ranks[k] in each encoded list. The least value has rank 1."""
    offset = 0 * len(data)
    for cell in range(out.shape[1]):
        offset = read_list(data, offset, workspace.values, workspace.counts)
        for index in range(len(ranks)):
            out[index, cell] = _value_at_rank(workspace, 0, ranks[index])


@kernel
def read_cell(data: Bytes, cell: int, out: Lists) -> int:
    """Decode one cell's list into `out`, and return its length. The earlier lists are decoded to find its start."""
    offset = length = 0 * cell
    for _ in range(cell + 1):
        length = count_entries(data, offset)
        offset = read_list(data, offset, out.values, out.counts)
    return length
