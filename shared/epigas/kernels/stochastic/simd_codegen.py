"""Writes vector (SIMD) code that takes one step of Gillespie's direct method in each of eight runs at once.

The code is LLVM's assembly language, written for one model's reaction table (`core/table.py`), with its loops unrolled
and its indices fixed. LLVM compiles that in milliseconds, where numba would take many seconds. `solvers/exact.py` asks
for the code, and `lanes.py` calls it. Each run has a *lane*: one column of the array that `simd_layout.py` describes.

Nothing here simulates anything. Each `self.add(a, b)` appends an instruction, and the strings that are passed around
are the names of LLVM values, which hold a number or a flag for each lane. Vector code cannot branch for one lane, so it
works out both cases, and `select(flags, a, b)` takes a in the lanes whose flag is set and b in the others.

The instructions do the arithmetic of `exact.py` in the same order, so the two give the very same runs. A lane that
meets anything harder is *halted*: its next event is put at infinity, and `lanes.py` hands its run to `exact.py`.

Comparisons are LLVM's: `fcmp olt` is <, `ole` ≤, `ogt` > and `oeq` =, and all are false for a NaN. With `u` in place of
`o` they are true for a NaN, and `uno` tests for one.
"""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from epigas.kernels.core import instructions as op
from epigas.kernels.core.formulas import LARGEST_VALUE, SUM_TOLERANCE
from epigas.kernels.core.generator import STREAM_WORDS
from epigas.kernels.core.table import DENSITY, MASS_ACTION, ReactionTable
from epigas.kernels.stochastic import simd_layout as layout
from epigas.kernels.stochastic import simd_random
from epigas.kernels.stochastic.simd_layout import LANES, STATE, Rows
from epigas.kernels.vectors import WORDS, MachineCode, Vectors

# Larger models are left to the *plain code*, `exact.py`. The limits were chosen by judgement: the vector code does the
# work of every reaction on every entry of the state for each event, so its advantage shrinks as a model grows, while
# its time to compile rises.
_MOST_REACTIONS = 40
_MOST_STATE_ENTRIES = 48
_MOST_INSTRUCTIONS = 200
_CACHED_MODELS = 64  # chosen by judgement: more take more memory, and fewer are compiled again more often

# The operations that a formula of the state may use. LLVM has a function of its own for each of the first four.
_LLVM_FUNCTIONS = {op.EXP: "exp", op.LOG: "log", op.SQRT: "sqrt", op.ABS: "fabs"}
_ARITHMETIC = {op.ADD, op.SUBTRACT, op.MULTIPLY, op.DIVIDE, op.NEGATE, op.MIN, op.MAX}
_OPERATIONS = {*_LLVM_FUNCTIONS, *_ARITHMETIC, op.SLOTS, op.PEOPLE}


class _Reaction(NamedTuple):
    """The fields of a reaction that the code needs. All but the last are indices into the state vector."""

    first: int  # its flow, in events a day, is its rate times these two entries
    second: int
    source: int  # an event takes one from this entry, and adds one to the next two
    target: int
    tally: int
    gain: float  # an event's change in the number infectious


class _Structure(NamedTuple):
    """All that the code depends on. It holds no rates, so models that differ only in those share their code."""

    rows: Rows
    living: int  # the first so many entries of the state are the living people
    sink: int  # the entry that stands for nowhere; the one after it is the constant 1
    reactions: tuple[_Reaction, ...]
    channels: tuple[tuple[int, int, int, int], ...]  # for each force of infection, as CHANNEL in `core/table.py`
    terms: tuple[int, ...]  # the entries of the infectious people who add to those forces
    varies_with_time: bool
    first_stateful: int  # the first instruction of `program` that depends on the state
    program: tuple[tuple[int, int, int], ...]  # the formulas, as an operation and two operands for each register
    stores: tuple[tuple[int, int, int], ...]  # for each use of a formula: its kind, register, and reaction if any


def has_vector_code(table: ReactionTable) -> bool:
    """Say whether vector code can be written for a reaction table.

    The model must be small, with one group and with a force of infection in proportion to I / N or to I. Its rates may
    vary with time, or with the state by simple formulas, but not with both. The vector code follows the peak of the
    infectious alone, so the request must not ask for that of another compartment (`table.outcomes`).
    """
    is_small = table.groups == 1 and len(table.reactions) <= _MOST_REACTIONS and table.sink <= _MOST_STATE_ENTRIES
    has_simple_laws = set(table.channels["law"].tolist()) <= {MASS_ACTION, DENSITY}
    only_rates_vary = set(table.stores["kind"].tolist()) <= {op.RATE, op.GUARD, op.SUM}
    if len(table.outcomes) or not (is_small and has_simple_laws and only_rates_vary):
        return False
    operations_on_state = set(table.program[table.first_stateful :]["operation"].tolist())
    if not operations_on_state:
        return True
    varies_with_time = table.first_timed < table.first_stateful
    return not varies_with_time and len(table.program) <= _MOST_INSTRUCTIONS and operations_on_state <= _OPERATIONS


def vector_code_for(table: ReactionTable) -> tuple[Rows, MachineCode]:
    """Return the layout of the lanes' rows for a reaction table, and its compiled vector code.

    The code has two functions. `find_next_events` finds the time of each lane's next event. `fire_events` fires that
    event and then does the same. Both return a bit for each lane that needs attention before it can fire again.
    """
    reaction_count = len(table.reactions)
    varies_with_time = table.first_timed < table.first_stateful
    section_sizes = [  # of the rows before each field of `Rows`, in order
        STATE + table.sink + 2,  # the fixed rows, and the state as far as its constant 1
        reaction_count,  # rates
        reaction_count if varies_with_time else 0,  # low rates
        reaction_count,  # cumulative flows
        len(table.terms),  # weights
        0 if varies_with_time else table.first_timed,  # constants
    ]
    rows = Rows(*accumulate(map(int, section_sizes)))
    structure = _Structure(
        rows=rows,
        living=table.living_slots,
        sink=table.sink,
        reactions=tuple(map(_Reaction._make, table.reactions[list(_Reaction._fields)].tolist())),
        channels=tuple(table.channels.tolist()),
        terms=tuple(table.terms.tolist()),
        varies_with_time=varies_with_time,
        first_stateful=table.first_stateful,
        # Formulas of time are left to the plain code, which gives the lanes bounds on their values.
        program=() if varies_with_time else tuple(table.program[["operation", "a", "b"]].tolist()),
        stores=() if varies_with_time else tuple(table.stores.tolist()),
    )
    return rows, _compile(structure)


@lru_cache(maxsize=_CACHED_MODELS)
def _compile(structure: _Structure) -> MachineCode:
    """Write and compile the two functions that `vector_code_for` describes."""
    finder = _EventWriter(structure)
    halted = finder.already_halted()
    find_text = finder.returning("find_next_events", finder.find_next_events(halted))

    firer = _EventWriter(structure)
    halted = firer.fire_events()
    fire_text = firer.returning("fire_events", firer.find_next_events(halted))
    return MachineCode(find_text, fire_text)


def _changes_by_row(structure: _Structure) -> dict[int, list[float]]:
    """Return what each reaction adds to a row, for each row that some reaction changes."""
    changes = defaultdict[int, list[float]](lambda: [0.0] * len(structure.reactions))
    for index, reaction in enumerate(structure.reactions):
        effects = [
            (STATE + reaction.source, -1.0),
            (STATE + reaction.target, 1.0),
            (STATE + reaction.tally, 1.0),
            (layout.INFECTIOUS, reaction.gain),
        ]
        for row, change in effects:
            if change and row != STATE + structure.sink:
                changes[row][index] += change
    return changes


class _EventWriter(Vectors):
    """Writes one LLVM function. Each method emits the instructions that do what its docstring says."""

    def __init__(self, structure: _Structure) -> None:
        super().__init__(LANES)
        self._structure = structure
        self._sections = structure.rows
        self._state: dict[int, str] = {}  # the entries of the state that have been loaded or worked out
        self._time = self.load(layout.TIME)
        self._hazard = self.load(layout.HAZARD)

    def already_halted(self) -> str:
        """Flag the lanes that wait for the plain code. They must stay halted while a neighbour is given a new run."""
        return self.floats("fcmp oeq", self.load(layout.NEXT_EVENT), math.inf)

    def fire_events(self) -> str:
        """Fire each lane's next event, and flag the lanes that must halt."""
        old_stream = [self.load(layout.STREAM + word, WORDS) for word in range(STREAM_WORDS)]
        cumulative_flows = self._load_by_reaction(self._sections.cumulative_flows)

        # One random word gives both the choice of reaction and the next wait, as in `random.choice_and_wait`.
        word, stream = simd_random.next_word(self, old_stream)
        point = self.times(simd_random.to_unit(self, word), cumulative_flows[-1])
        is_past = [self.floats("fcmp ole", flow, point) for flow in cumulative_flows[:-1]]
        time = self.load(layout.NEXT_EVENT)
        hazard = simd_random.minus_log(self, simd_random.to_unit(self, self.reversed_bytes(word)))

        doubtful = None
        if self._structure.varies_with_time:
            doubtful, stream = self._thin(is_past, old_stream, stream)
            time = self.select(doubtful, self._time, time)
            hazard = self.select(doubtful, self._hazard, hazard)
        self._move_people(is_past, doubtful)

        infectious = self.load(layout.INFECTIOUS)
        peak = self.load(layout.PEAK)
        is_new_peak = self.floats("fcmp ogt", infectious, peak)
        events_left = self.add(self.load(layout.EVENTS_LEFT), self._zero_where(doubtful, -1.0))
        new_values = {
            layout.PEAK: self.select(is_new_peak, infectious, peak),
            layout.PEAK_TIME: self.select(is_new_peak, time, self.load(layout.PEAK_TIME)),
            layout.TIME: time,
            layout.HAZARD: hazard,
            layout.EVENTS_LEFT: events_left,
        }
        for row, value in new_values.items():
            self.store(row, value)
        for index, value in enumerate(stream):
            self.store(layout.STREAM + index, value, WORDS)
        self._time = time
        self._hazard = hazard

        batch_is_over = self.floats("fcmp ole", events_left, 0.0)
        return self.flags("or", doubtful, batch_is_over) if doubtful else batch_is_over

    def find_next_events(self, halted: str) -> str:
        """Find the flows and the time of each lane's next event, and flag the lanes that need attention before it."""
        rates = self._load_by_reaction(self._sections.rates)
        rates, halted = self._apply_formulas(rates, halted)
        self._find_forces()
        total_flow = self._store_cumulative_flows(rates)
        # The absolute value turns a total of −0 into 0, so that a run in which nothing can happen waits for +∞.
        wait = self.floats("fdiv", self._hazard, self.function("fabs", total_flow))
        next_event = self.select(halted, math.inf, self.add(self._time, wait))
        self.store(layout.NEXT_EVENT, next_event)
        return self.floats("fcmp uge", next_event, self.load(layout.DEADLINE))

    def _thin(self, is_past: list[str], old_stream: list[str], stream: list[str]) -> tuple[str, list[str]]:
        """Test each lane's candidate event against the lower bound on its rate, as `windows.survives_bounds` does.

        A candidate whose uniform height is not under that bound is *doubtful*. Its lane is left just as it was, with
        its random numbers put back, so that the plain code can draw the same candidate and evaluate its true rate.
        Returns the flags of those lanes, and every lane's random stream.
        """
        low = self._of_chosen_reaction(is_past, self._load_by_reaction(self._sections.low_rates))
        high = self._of_chosen_reaction(is_past, self._load_by_reaction(self._sections.rates))
        word, stream_after_test = simd_random.next_word(self, stream)
        needs_test = self.floats("fcmp olt", low, high)
        height = self.times(simd_random.to_unit(self, word), high)
        doubtful = self.flags("and", needs_test, self.floats("fcmp uge", height, low))
        new_stream = []
        for old, untested, tested in zip(old_stream, stream, stream_after_test, strict=True):
            if_fired = self.select(needs_test, tested, untested, WORDS)
            new_stream.append(self.select(doubtful, old, if_fired, WORDS))
        return doubtful, new_stream

    def _move_people(self, is_past: list[str], doubtful: str | None) -> None:
        """Add the chosen reaction's changes to the state and to the number infectious."""
        for row, changes in _changes_by_row(self._structure).items():
            change = self._of_chosen_reaction(is_past, [self.number(change) for change in changes])
            value = self.add(self.load(row), self._zero_where(doubtful, change))
            self.store(row, value)
            if row >= STATE:
                self._state[row - STATE] = value

    def _apply_formulas(self, rates: list[str], halted: str) -> tuple[list[str], str]:
        """Scale the rates by their formulas, and halt any lane in which a formula may be out of range."""
        registers = self._evaluate_program()
        rates = list(rates)
        must_be_in_range = []
        for kind, register, reaction_index in self._structure.stores:
            value = registers[register]
            if kind == op.SUM:  # shares that must sum to 1
                error = self.function("fabs", self.add(value, -1.0))
                halted = self.flags("or", halted, self.floats("fcmp ugt", error, SUM_TOLERANCE))
            else:
                must_be_in_range.append(value)
            if kind == op.RATE:
                rates[reaction_index] = self.times(rates[reaction_index], value)
        if must_be_in_range:
            # They are tested all at once, by their sign bits and their sum. That can raise a false alarm, which only
            # sends an event to the plain code.
            signs = self.as_words(must_be_in_range[0])
            for value in must_be_in_range[1:]:
                signs = self.words("or", signs, self.as_words(value))
            any_negative = self.words("icmp slt", signs, 0)
            any_huge = self.floats("fcmp uge", self._sum(must_be_in_range), LARGEST_VALUE)
            halted = self.flags("or", halted, self.flags("or", any_negative, any_huge))
        return rates, halted

    def _find_forces(self) -> None:
        """Work out each force of infection, as `rates.find_forces` does for one group."""
        structure = self._structure
        for law, first_term, end_term, force_entry in structure.channels:
            weighted_infectious = []
            for term in range(first_term, end_term):
                weight = self.load(self._sections.weights + term)
                weighted_infectious.append(self.times(weight, self._entry(structure.terms[term])))
            pressure = self._sum(weighted_infectious)
            if law != DENSITY:
                people = self._sum_entries(0, structure.living)
                has_people = self.floats("fcmp ogt", people, 0.0)
                pressure = self.select(has_people, self.floats("fdiv", pressure, people), 0.0)
            self._state[force_entry] = self.times(self.load(layout.CONTACTS), pressure)

    def _store_cumulative_flows(self, rates: list[str]) -> str:
        """Store the running total of the reactions' flows, from which the next event is chosen. Returns the last."""
        constant_one = self._structure.sink + 1
        total = ""
        for index, reaction in enumerate(self._structure.reactions):
            flow = rates[index]
            for entry in (reaction.first, reaction.second):
                if entry != constant_one:
                    flow = self.times(flow, self._entry(entry))
            total = flow if index == 0 else self.add(total, flow)
            self.store(self._sections.cumulative_flows + index, total)
        return total

    def _evaluate_program(self) -> list[str]:
        """Evaluate the model's formulas, and return each register. Instruction k of the program writes register k."""
        registers: list[str] = []
        for index, (operation, a, b) in enumerate(self._structure.program):
            if index < self._structure.first_stateful:
                value = self.load(self._sections.constants + index)
            elif operation == op.SLOTS:  # the people in b entries, starting from entry a
                value = self._sum_entries(a, b)
            elif operation == op.PEOPLE:
                value = self._sum_entries(a, self._structure.living)
            else:
                value = self._operate(operation, registers[a], registers[b])
            registers.append(value)
        return registers

    def _operate(self, operation: int, a: str, b: str) -> str:
        """Apply one operation of a formula, with the plain code's treatment of zeros and NaNs."""
        if operation == op.ADD:
            return self.add(a, b)
        if operation == op.SUBTRACT:
            return self.floats("fsub", a, b)
        if operation == op.MULTIPLY:
            # Adding 0 turns −0 into 0. 0 × ∞ is left undefined, which sends its run to the plain code.
            return self.fused(a, b, 0.0)
        if operation == op.NEGATE:
            return self.fused(a, -1.0, 0.0)
        if operation == op.DIVIDE:  # 0 over anything is 0
            return self.select(self.floats("fcmp une", a, 0.0), self.floats("fdiv", a, b), 0.0)
        if operation in (op.MIN, op.MAX):  # a NaN on either side is passed on
            a_wins = self.floats("fcmp olt" if operation == op.MIN else "fcmp ogt", a, b)
            a_is_nan = self.floats("fcmp uno", a, a)
            return self.select(self.flags("or", a_wins, a_is_nan), a, b)
        return self.function(_LLVM_FUNCTIONS[operation], a)

    def _of_chosen_reaction(self, is_past: list[str], values: list[str]) -> str:
        """Pick each lane's value from values[reaction]. is_past[k] flags the lanes that chose a reaction after k."""
        chosen = values[0]
        for index in range(1, len(values)):
            if values[index] != values[index - 1]:
                chosen = self.select(is_past[index - 1], values[index], chosen)
        return chosen

    def _zero_where(self, flags: str | None, value: str | float) -> str | float:
        return self.select(flags, 0.0, value) if flags else value

    def _load_by_reaction(self, first_row: int) -> list[str]:
        return [self.load(first_row + index) for index in range(len(self._structure.reactions))]

    def _entry(self, entry: int) -> str:
        """Return an entry of the state vector, which is loaded only the first time."""
        if entry not in self._state:
            self._state[entry] = self.load(STATE + entry)
        return self._state[entry]

    def _sum_entries(self, first: int, count: int) -> str:
        return self._sum([self._entry(entry) for entry in range(first, first + count)])

    def _sum(self, values: list[str]) -> str:
        """Add values from left to right, which rounds as the plain code's loops do."""
        if not values:
            return self.number(0.0)
        total = values[0]
        for value in values[1:]:
            total = self.add(total, value)
        return total
