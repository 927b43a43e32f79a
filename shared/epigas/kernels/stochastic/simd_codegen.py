"""One exact event in each of eight runs, as vector code that is written for their table.

It does the arithmetic of `exact.py` in the same order, so the two give the very same runs. A lane that meets anything
harder is left as it was, with its next arrival at infinity.
"""

import math
from collections import defaultdict
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from epigas.kernels.core import instructions as code
from epigas.kernels.core import random
from epigas.kernels.core.table import DENSITY, MASS_ACTION, Table
from epigas.kernels.vectors import WIDTH, WORDS, MachineCode, Vectors

LANES = 4 * WIDTH
# The first rows of the lanes' table. A lane needs attention when its next event (ARRIVAL) is not before its next
# output or stop (DUE).
TIME, HAZARD, ARRIVAL, DUE, INFECTIOUS, PEAK, PEAK_TIME, EVENTS_LEFT, CONTACTS, STREAM = range(10)
X = STREAM + 4

_MOST_REACTIONS, _MOST_ENTRIES, _MOST_INSTRUCTIONS = 40, 48, 200
_OPERATIONS = [
    *(code.MULTIPLY, code.ADD, code.SUBTRACT, code.DIVIDE, code.SLOTS, code.PEOPLE, code.NEGATE, code.MIN, code.MAX),
    *(code.EXP, code.LOG, code.SQRT, code.ABS),
]


class Rows(NamedTuple):
    """Where each further block of rows begins."""

    rates: int
    lows: int  # the rates' lower bounds, where they vary with time
    summed: int  # the flows of the reactions up to each
    weights: int
    constants: int
    end: int


class _Shape(NamedTuple):
    """All that the code depends on."""

    rows: Rows
    living: int
    sink: int
    reactions: tuple[tuple[int, int, int, int, int, float], ...]
    channels: tuple[tuple[int, int, int, int], ...]
    terms: tuple[int, ...]
    bounded: bool
    first_stateful: int
    program: tuple[tuple[int, int, int], ...]
    stores: tuple[tuple[int, int, int], ...]


def has_rounds(table: Table) -> bool:
    """Whether lanes can run a table.

    It must be small. Its rates may vary with time, or with the state by simple formulas, but not with both.
    """
    stateful, kinds = table.program[table.first_stateful :], set(table.stores["kind"].tolist())
    return bool(
        table.groups == 1
        and len(table.reactions) <= _MOST_REACTIONS
        and table.sink <= _MOST_ENTRIES
        and not len(table.outcomes)
        and set(table.channels["law"].tolist()) <= {MASS_ACTION, DENSITY}
        and kinds <= {code.RATE, code.GUARD, code.SUM}
        and (
            not len(stateful)
            or (table.first_timed == table.first_stateful and len(table.program) <= _MOST_INSTRUCTIONS)
        )
        and set(stateful["operation"].tolist()) <= set(_OPERATIONS)
    )


def rounds_for(table: Table) -> tuple[Rows, MachineCode]:
    """The lanes' rows and the compiled code for a table.

    The code has two functions. `arrive` finds the time of each lane's next event. `fire` fires that event and then does
    the same. Both return a bit for each lane that needs attention.
    """
    count, bounded = len(table.reactions), table.first_timed < table.first_stateful
    sizes = [X + table.sink + 2, count, count * bounded, count, len(table.terms), table.first_timed * (not bounded)]
    shape = _Shape(
        rows := Rows(*np.cumsum(sizes).tolist()),
        table.living,
        table.sink,
        tuple(table.reactions[["first", "second", "source", "target", "tally", "gain"]].tolist()),
        tuple(table.channels.tolist()),
        tuple(table.terms.tolist()),
        bounded,
        table.first_stateful,
        () if bounded else tuple(table.program[["operation", "a", "b"]].tolist()),
        () if bounded else tuple(table.stores.tolist()),
    )
    return rows, _compiled(shape)


@lru_cache(maxsize=64)
def _compiled(shape: _Shape) -> MachineCode:
    arriving, firing = _Round(shape), _Round(shape)
    return MachineCode(
        arriving.returning("arrive", arriving.arrive(arriving.halted())),
        firing.returning("fire", firing.arrive(firing.fire())),
    )


def _changes(shape: _Shape) -> dict[int, list[float]]:
    """What each reaction adds to each row that some reaction changes."""
    changes = defaultdict[int, list[float]](lambda: [0.0] * len(shape.reactions))
    for index, (_, _, source, target, tally, gain) in enumerate(shape.reactions):
        for row, change in ((X + source, -1.0), (X + target, 1.0), (X + tally, 1.0), (INFECTIOUS, gain)):
            if change and row != X + shape.sink:
                changes[row][index] += change
    return changes


class _Round(Vectors):
    def __init__(self, shape: _Shape) -> None:
        super().__init__(LANES)
        self._shape, self._rows = shape, shape.rows
        self._x: dict[int, str] = {}  # the entries that have been loaded or worked out
        self._time, self._hazard = self.load(TIME), self.load(HAZARD)

    def halted(self) -> str:
        """The flags of the lanes that wait for the plain code, and must go on waiting while a neighbour is loaded."""
        return self.floats("fcmp oeq", self.load(ARRIVAL), math.inf)

    def fire(self) -> str:
        """Emit code that fires each lane's next event. Returns the flags of the lanes that cannot go on."""
        shape, rows = self._shape, self._rows
        before = stream = [self.load(STREAM + word, WORDS) for word in range(4)]
        summed = [self.load(rows.summed + index) for index in range(len(shape.reactions))]
        (drawn, stream), held = self._turn(stream), None
        point = self.times(self._unit(drawn), summed[-1])
        passed = [self.floats("fcmp ole", each, point) for each in summed[:-1]]
        time, hazard = self.load(ARRIVAL), self._minus_log(self._unit(self.reversed_bytes(drawn)))
        if shape.bounded:
            low, high = (
                self._picked(passed, [self.load(row + index) for index in range(len(summed))])
                for row in (rows.lows, rows.rates)
            )
            (drawn, further), thinned = self._turn(stream), self.floats("fcmp olt", low, high)
            held = self.flags("and", thinned, self.floats("fcmp uge", self.times(self._unit(drawn), high), low))
            stream = [
                self.select(held, a, self.select(thinned, c, b, WORDS), WORDS)
                for a, b, c in zip(before, stream, further, strict=True)
            ]
            time, hazard = self.select(held, self._time, time), self.select(held, self._hazard, hazard)
        for row, changes in _changes(shape).items():
            change = self._picked(passed, list(map(self.number, changes)))
            value = self.add(self.load(row), self.select(held, 0.0, change) if held else change)
            self.store(row, value)
            if row >= X:
                self._x[row - X] = value
        infectious, peak = self.load(INFECTIOUS), self.load(PEAK)
        higher = self.floats("fcmp ogt", infectious, peak)
        left = self.add(self.load(EVENTS_LEFT), self.select(held, 0.0, -1.0) if held else -1.0)
        values = {
            PEAK: self.select(higher, infectious, peak),
            PEAK_TIME: self.select(higher, time, self.load(PEAK_TIME)),
        }
        for row, value in (values | {TIME: time, HAZARD: hazard, EVENTS_LEFT: left}).items():
            self.store(row, value)
        for word, value in enumerate(stream):
            self.store(STREAM + word, value, WORDS)
        self._time, self._hazard = time, hazard
        spent = self.floats("fcmp ole", left, 0.0)
        return self.flags("or", held, spent) if held else spent

    def arrive(self, halted: str) -> str:
        """Emit code that finds each lane's next event time. Returns the flags of the lanes that need attention."""
        shape, rows = self._shape, self._rows
        rates, registers = [self.load(rows.rates + index) for index in range(len(shape.reactions))], self._registers()
        guarded = []
        for kind, register, place in shape.stores:
            value = registers[register]
            if kind == code.SUM:
                wrong = self.floats("fcmp ugt", self.function("fabs", self.add(value, -1.0)), 1e-9)
                halted = self.flags("or", halted, wrong)
            else:
                guarded.append(value)
            if kind == code.RATE:
                rates[place] = self.times(rates[place], value)
        if guarded:  # all at once: a false alarm only sends an event to the plain code
            signs = reduce(partial(self.words, "or"), map(self.as_words, guarded))
            negative, huge = self.words("icmp slt", signs, 0), self.floats("fcmp uge", self._sum(guarded), 1e100)
            halted = self.flags("or", halted, self.flags("or", negative, huge))
        for law, first, last, force in shape.channels:
            push = self._sum(
                [self.times(self.load(rows.weights + k), self._entry(shape.terms[k])) for k in range(first, last)]
            )
            if law != DENSITY:
                size = self._sum([self._entry(slot) for slot in range(shape.living)])
                push = self.select(self.floats("fcmp ogt", size, 0.0), self.floats("fdiv", push, size), 0.0)
            self._x[force] = self.times(self.load(CONTACTS), push)
        total = ""
        for index, (rate, (first, second, *_)) in enumerate(zip(rates, shape.reactions, strict=True)):
            for entry in (entry for entry in (first, second) if entry != shape.sink + 1):
                rate = self.times(rate, self._entry(entry))
            total = self.add(total, rate) if total else rate
            self.store(rows.summed + index, total)
        arrival = self.add(self._time, self.floats("fdiv", self._hazard, self.function("fabs", total)))
        arrival = self.select(halted, math.inf, arrival)
        self.store(ARRIVAL, arrival)
        return self.floats("fcmp uge", arrival, self.load(DUE))

    def _entry(self, entry: int) -> str:
        if entry not in self._x:
            self._x[entry] = self.load(X + entry)
        return self._x[entry]

    def _sum(self, values: list[str]) -> str:
        total = values[0] if values else self.number(0.0)
        for each in values[1:]:
            total = self.add(total, each)
        return total

    def _picked(self, passed: list[str], values: list[str]) -> str:
        """The chosen reaction's value."""
        value = values[0]
        for flags, before, own in zip(passed, values, values[1:], strict=False):
            value = value if own == before else self.select(flags, own, value)
        return value

    def _registers(self) -> list[str]:
        shape, values = self._shape, list[str]()
        for place, (operation, a, b) in enumerate(shape.program):
            if place < shape.first_stateful:
                values.append(self.load(self._rows.constants + place))
            elif operation in (code.SLOTS, code.PEOPLE):
                count = b if operation == code.SLOTS else shape.living
                values.append(self._sum([self._entry(slot) for slot in range(a, a + count)]))
            else:
                values.append(self._operate(operation, values[a], values[b]))
        return values

    def _operate(self, operation: int, a: str, b: str) -> str:
        if operation in (code.ADD, code.SUBTRACT):
            return self.floats("fadd" if operation == code.ADD else "fsub", a, b)
        if operation == code.MULTIPLY:
            return self.fused(a, b, 0.0)  # 0 × ∞ is left undefined, which sends its run to the plain code
        if operation == code.DIVIDE:
            return self.select(self.floats("fcmp une", a, 0.0), self.floats("fdiv", a, b), 0.0)
        if operation in (code.MIN, code.MAX):
            first = self.floats("fcmp olt" if operation == code.MIN else "fcmp ogt", a, b)
            return self.select(self.flags("or", first, self.floats("fcmp uno", a, a)), a, b)
        if operation == code.NEGATE:
            return self.fused(a, -1.0, 0.0)
        return self.function({code.EXP: "exp", code.LOG: "log", code.SQRT: "sqrt", code.ABS: "fabs"}[operation], a)

    def _turn(self, stream: list[str]) -> tuple[str, list[str]]:
        """As `random.turn`."""

        def rotated(word: str, places: int) -> str:
            return self.words("or", self.words("shl", word, places), self.words("lshr", word, 64 - places))

        a, b, c, d = stream
        output = self.words("add", rotated(self.words("add", a, d), 23), a)
        c, d = self.words("xor", c, a), self.words("xor", d, b)
        after = [
            self.words("xor", a, d),
            self.words("xor", b, c),
            self.words("xor", c, self.words("shl", b, 17)),
            rotated(d, 45),
        ]
        return output, after

    def _unit(self, word: str) -> str:
        """As `random.to_unit`."""
        above_one = self.as_floats(self.words("or", self.words("lshr", word, 12), int(random.ONE_BITS)))
        return self.add(above_one, 2.0**-53 - 1)

    def _minus_log(self, value: str) -> str:
        """As `random.minus_log`."""
        shifted = self.words("add", self.as_words(value), int(random.ONE_BITS - random.ROOT_HALF_BITS))
        biased = self.as_floats(self.words("or", self.words("lshr", shifted, 52), 0x4330000000000000))  # 2⁵² plus it
        mantissa = self.as_floats(
            self.words("add", self.words("and", shifted, int(random.MANTISSA)), int(random.ROOT_HALF_BITS))
        )
        z = self.floats("fdiv", self.add(mantissa, -1.0), self.add(mantissa, 1.0))
        w = self.times(z, z)
        square, series = self.times(w, w), self.number(-2 / 13)
        for odd in (9, 5, 1):
            series = self.fused(square, series, self.fused(w, -2 / (odd + 2), -2 / odd))
        whole = self.times(self.add(biased, -(2.0**52 + 1023)), -math.log(2))
        return self.fused(z, series, whole)
