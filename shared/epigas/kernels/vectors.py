"""Vector code that is written for one model, and compiled in milliseconds by LLVM itself.

Only numbers and the names of operations reach the compiler, and never a user's text.
"""

import struct
from typing import Any, Protocol, cast

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

WIDTH = 8
FLOATS, WORDS, FLAGS = (f"<{WIDTH} x {each}>" for each in ("double", "i64", "i1"))
_DECLARED = [
    *(f"declare {FLOATS} @llvm.{name}.v{WIDTH}f64({FLOATS})" for name in ("sqrt", "fabs", "exp", "log")),
    f"declare {FLOATS} @llvm.fma.v{WIDTH}f64({FLOATS}, {FLOATS}, {FLOATS})",
    f"declare {WORDS} @llvm.bswap.v{WIDTH}i64({WORDS})",
]


class Vectors:
    """Builds the LLVM IR of a function `i64 name(ptr)`, one vector instruction at a time.

    The pointer is into a two-dimensional array whose rows are `row_length` long. Each method emits an instruction on
    WIDTH adjacent columns, and those with a result return its name.
    """

    def __init__(self, row_length: int) -> None:
        self._row_length, self._lines = row_length, list[str]()

    def emit(self, instruction: str) -> str:
        self._lines.append(f"%v{len(self._lines)} = {instruction}")
        return f"%v{len(self._lines) - 1}"

    @staticmethod
    def number(value: float) -> str:
        return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * WIDTH) + ">"

    @staticmethod
    def word(value: int) -> str:
        return "<" + ", ".join([f"i64 {value}"] * WIDTH) + ">"

    def load(self, row: int, kind: str = FLOATS) -> str:
        return self.emit(f"load {kind}, ptr {self._place(row)}, align 8")

    def store(self, row: int, value: str, kind: str = FLOATS) -> None:
        self._lines.append(f"store {kind} {value}, ptr {self._place(row)}, align 8")

    def floats(self, operation: str, a: str | float, b: str | float) -> str:
        """Emit a binary LLVM instruction on floats, such as `fadd` or `fcmp olt`."""
        a, b = (each if isinstance(each, str) else self.number(each) for each in (a, b))
        return self.emit(f"{operation} {FLOATS} {a}, {b}")

    def add(self, a: str | float, b: str | float) -> str:
        return self.floats("fadd", a, b)

    def times(self, a: str | float, b: str | float) -> str:
        return self.floats("fmul", a, b)

    def fused(self, *given: str | float) -> str:
        """a × b + c, rounded once."""
        values = ", ".join(f"{FLOATS} {each if isinstance(each, str) else self.number(each)}" for each in given)
        return self.emit(f"call {FLOATS} @llvm.fma.v{WIDTH}f64({values})")

    def reversed_bytes(self, words: str) -> str:
        return self.emit(f"call {WORDS} @llvm.bswap.v{WIDTH}i64({WORDS} {words})")

    def words(self, operation: str, a: str, b: str | int) -> str:
        return self.emit(f"{operation} {WORDS} {a}, {b if isinstance(b, str) else self.word(b)}")

    def flags(self, operation: str, a: str, b: str) -> str:
        return self.emit(f"{operation} {FLAGS} {a}, {b}")

    def select(self, flags: str, a: str | float, b: str | float, kind: str = FLOATS) -> str:
        a, b = (each if isinstance(each, str) else self.number(each) for each in (a, b))
        return self.emit(f"select {FLAGS} {flags}, {kind} {a}, {kind} {b}")

    def function(self, name: str, value: str) -> str:
        """`sqrt`, `fabs`, `exp` or `log`."""
        return self.emit(f"call {FLOATS} @llvm.{name}.v{WIDTH}f64({FLOATS} {value})")

    def as_floats(self, words: str) -> str:
        return self.emit(f"bitcast {WORDS} {words} to {FLOATS}")

    def as_words(self, floats: str) -> str:
        return self.emit(f"bitcast {FLOATS} {floats} to {WORDS}")

    def returning(self, name: str, flags: str) -> str:
        """The whole function, which returns a bit for each flag."""
        bits = self.emit(f"zext i{WIDTH} {self.emit(f'bitcast {FLAGS} {flags} to i{WIDTH}')} to i64")
        return "\n".join([f"define i64 @{name}(ptr noalias %rows) {{", *self._lines, f"ret i64 {bits}", "}"])

    def _place(self, row: int) -> str:
        return self.emit(f"getelementptr double, ptr %rows, i64 {row * self._row_length}")


class MachineCode:
    """Compiled functions. Their addresses are valid only while this object is alive."""

    def __init__(self, *functions: str) -> None:
        module = binding.parse_assembly("\n".join([*_DECLARED, *functions]))
        processor = {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
        machine = binding.Target.from_default_triple().create_target_machine(**processor, opt=2, jit=True)
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))


def _call(typing_context: Any, address: Any, rows: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(rows)(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.IntType(64), [data.type]).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], kind), [builder.gep(data, [arguments[2]])])

    return types.uint64(types.int64, rows, types.int64), generate


class _Call(Protocol):
    def __call__(self, address: int, rows: Any, column: int) -> Any: ...


# In a kernel: call the compiled function at `address` on WIDTH columns of `rows`, starting at `column`.
call = cast(_Call, intrinsic(_call))
