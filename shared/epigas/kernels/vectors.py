"""Tools to write vector (SIMD) code for one model, and to compile it in milliseconds with LLVM itself.

A vector instruction does the same arithmetic on several numbers at once, so several stochastic runs can advance side
by side. `stochastic/simd_codegen.py` writes out a model's reactions in such instructions, since numba would take far
too long to compile them for a request. It takes three steps:

1. `Vectors` builds a function as text, in LLVM's intermediate representation (IR).
2. `MachineCode` compiles the text, and gives the function's address.
3. A kernel, which is a function that numba has compiled, runs it with `call`.

Only numbers and the names of operations reach the compiler, and never a user's text.
"""

import struct
from typing import Any, Protocol, cast

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

# The numbers in a vector. Eight doubles fill the widest registers of x86-64, and LLVM splits them for narrower ones.
WIDTH = 8

# LLVM's names for the three types of vector: of floats, of 64-bit integers (words), and of booleans (flags).
FLOATS = f"<{WIDTH} x double>"
WORDS = f"<{WIDTH} x i64>"
FLAGS = f"<{WIDTH} x i1>"

# LLVM's built-in functions have to be declared before they are used.
_DECLARATIONS = [
    *(f"declare {FLOATS} @llvm.{name}.v{WIDTH}f64({FLOATS})" for name in ("sqrt", "fabs", "exp", "log")),
    f"declare {FLOATS} @llvm.fma.v{WIDTH}f64({FLOATS}, {FLOATS}, {FLOATS})",
    f"declare {WORDS} @llvm.bswap.v{WIDTH}i64({WORDS})",
]


class Vectors:
    """Builds the IR of a function `i64 name(ptr)`, one vector instruction at a time.

    The pointer is into a two-dimensional array whose rows are `row_length` long. A row holds one quantity and a column
    one run, and the function works on the WIDTH adjacent columns that start at the pointer.

    A method appends an instruction and returns the name of its result, such as "%v7", to be an operand of later ones.
    Where an operand may also be a Python number, that stands for a vector with the number in every position.
    """

    def __init__(self, row_length: int) -> None:
        self._row_length = row_length
        self._lines: list[str] = []

    def emit(self, instruction: str) -> str:
        """Append any instruction that has a result, and return the result's name."""
        result = f"%v{len(self._lines)}"
        self._lines.append(f"{result} = {instruction}")
        return result

    @staticmethod
    def number(value: float) -> str:
        """Write a constant vector of floats. It is in hexadecimal, so that no bit is lost."""
        element = f"double 0x{struct.pack('>d', value).hex()}"
        return "<" + ", ".join([element] * WIDTH) + ">"

    @staticmethod
    def word(value: int) -> str:
        """Write a constant vector of 64-bit integers."""
        return "<" + ", ".join([f"i64 {value}"] * WIDTH) + ">"

    def load(self, row: int, kind: str = FLOATS) -> str:
        """Read a vector from a row of the array."""
        return self.emit(f"load {kind}, ptr {self._row_address(row)}, align 8")

    def store(self, row: int, value: str, kind: str = FLOATS) -> None:
        """Write a vector to a row of the array."""
        self._lines.append(f"store {kind} {value}, ptr {self._row_address(row)}, align 8")

    def floats(self, operation: str, left: str | float, right: str | float) -> str:
        """Apply a binary instruction on floats, such as `fadd` or `fcmp olt`."""
        return self.emit(f"{operation} {FLOATS} {self._operand(left)}, {self._operand(right)}")

    def add(self, left: str | float, right: str | float) -> str:
        return self.floats("fadd", left, right)

    def times(self, left: str | float, right: str | float) -> str:
        return self.floats("fmul", left, right)

    def fused(self, *operands: str | float) -> str:
        """Find a × b + c from three operands, with a single rounding (a fused multiply-add)."""
        arguments = ", ".join(f"{FLOATS} {self._operand(operand)}" for operand in operands)
        return self.emit(f"call {FLOATS} @llvm.fma.v{WIDTH}f64({arguments})")

    def reversed_bytes(self, words: str) -> str:
        """Reverse the order of the eight bytes in each integer."""
        return self.emit(f"call {WORDS} @llvm.bswap.v{WIDTH}i64({WORDS} {words})")

    def words(self, operation: str, left: str, right: str | int) -> str:
        """Apply a binary instruction on 64-bit integers, such as `xor` or `shl`."""
        if not isinstance(right, str):
            right = self.word(right)
        return self.emit(f"{operation} {WORDS} {left}, {right}")

    def flags(self, operation: str, left: str, right: str) -> str:
        """Apply a binary instruction on booleans, such as `and`."""
        return self.emit(f"{operation} {FLAGS} {left}, {right}")

    def select(self, flags: str, if_true: str | float, if_false: str | float, kind: str = FLOATS) -> str:
        """Choose between two vectors at each position, as `numpy.where` does."""
        return self.emit(f"select {FLAGS} {flags}, {kind} {self._operand(if_true)}, {kind} {self._operand(if_false)}")

    def function(self, name: str, value: str) -> str:
        """Apply `sqrt`, `fabs`, `exp` or `log`."""
        return self.emit(f"call {FLOATS} @llvm.{name}.v{WIDTH}f64({FLOATS} {value})")

    def as_floats(self, words: str) -> str:
        """Read the bits of integers as floats."""
        return self.emit(f"bitcast {WORDS} {words} to {FLOATS}")

    def as_words(self, floats: str) -> str:
        """Read the bits of floats as integers."""
        return self.emit(f"bitcast {FLOATS} {floats} to {WORDS}")

    def returning(self, name: str, flags: str) -> str:
        """Finish the function and give its whole text. The function returns `flags` as the bits of an integer."""
        packed = self.emit(f"bitcast {FLAGS} {flags} to i{WIDTH}")
        widened = self.emit(f"zext i{WIDTH} {packed} to i64")
        return "\n".join([f"define i64 @{name}(ptr noalias %rows) {{", *self._lines, f"ret i64 {widened}", "}"])

    def _operand(self, value: str | float) -> str:
        return value if isinstance(value, str) else self.number(value)

    def _row_address(self, row: int) -> str:
        return self.emit(f"getelementptr double, ptr %rows, i64 {row * self._row_length}")


class MachineCode:
    """Functions from `Vectors`, compiled for this machine. Their addresses are valid only while this object lives."""

    def __init__(self, *functions: str) -> None:
        module = binding.parse_assembly("\n".join([*_DECLARATIONS, *functions]))
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(), features=binding.get_host_cpu_features().flatten(), opt=2, jit=True
        )
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        """Give a function's address in memory, for `call`."""
        return int(self._engine.get_function_address(name))


def _call(typing_context: Any, address_type: Any, rows_type: Any, column_type: Any) -> Any:
    """Define `call` as numba's `intrinsic` wants it: by its signature, and a function that emits its code."""

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, rows, column = arguments
        first_element = context.make_array(rows_type)(context, builder, rows).data
        function_type = ir.FunctionType(ir.IntType(64), [first_element.type])
        function = builder.inttoptr(address, function_type.as_pointer())
        return builder.call(function, [builder.gep(first_element, [column])])

    return types.uint64(types.int64, rows_type, types.int64), emit_call


class _Call(Protocol):
    """How mypy sees `call`."""

    def __call__(self, address: int, rows: Any, column: int, /) -> Any: ...


# Only compiled code can call this. It runs the function at `address` on WIDTH columns of `rows`, from `column` on.
call = cast(_Call, intrinsic(_call))
