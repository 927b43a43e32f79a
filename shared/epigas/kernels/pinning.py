"""`pin`, which lets compiled code pass a named tuple by reference.

The kernels, which are the functions that numba compiles, keep a model, its schedule and a run's state in three named
tuples of arrays. numba passes a tuple by value, as all the fields of all its arrays, which is some three hundred
machine words for those three. That makes each call so expensive that the compiler would rather inline it, and compiling
then takes minutes.

So a kernel starts with `table = pin(table)`, which copies the tuple to the stack and gives a pointer to the copy. The
functions that it calls read `table.rates` and the other fields through that pointer, just as they would from the tuple.

The rest of this file teaches numba about such pointers, by the four steps of its extension API: a type, its layout in
memory, the types of its attributes, and the code that reads them.
"""

from typing import Any, Protocol, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

_Tuple = TypeVar("_Tuple")

_ALIGNMENT_BYTES = 8  # that of the tuple's widest members, which are pointers and 64-bit numbers


class _PinnedType(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple."""

    def __init__(self, tuple_type: Any) -> None:
        self.tuple_type = tuple_type
        super().__init__(f"pinned({tuple_type})")


@register_model(_PinnedType)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba that a pinned tuple is held as a single pointer."""

    def __init__(self, manager: Any, pinned: _PinnedType) -> None:
        structure = manager.lookup(pinned.tuple_type).get_value_type()
        super().__init__(manager, pinned, structure.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    """Tells numba that a pinned tuple has the fields of the tuple itself."""

    key = _PinnedType

    def generic_resolve(self, pinned: _PinnedType, name: str) -> Any:
        fields = pinned.tuple_type.fields
        if name not in fields:
            return None
        return pinned.tuple_type[fields.index(name)]


@lower_getattr_generic(_PinnedType)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, pinned: _PinnedType, pointer: Any, name: str) -> Any:
    """Emit the LLVM code that reads one field through the pointer."""
    # Nothing writes to the tuple, and it is always safe to read. Once the function's arguments say so, the compiler
    # can lift its fields out of loops that write to arrays.
    tuple_bytes = context.get_abi_sizeof(context.get_value_type(pinned.tuple_type))
    for argument in builder.function.args:
        if argument.type == pointer.type and getattr(argument.type, "pointee", None) == pointer.type.pointee:
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = tuple_bytes
            argument.attributes.align = _ALIGNMENT_BYTES
    field_address = cgutils.gep_inbounds(builder, pointer, 0, pinned.tuple_type.fields.index(name))
    return builder.load(field_address)


def _pin(typing_context: Any, tuple_type: Any) -> Any:
    """Define `pin` as numba's `intrinsic` wants it: by its signature, and a function that emits its code."""

    def copy_to_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return_type = _PinnedType(tuple_type)
    return return_type(tuple_type), copy_to_stack


class _Pin(Protocol):
    """How mypy sees `pin`: as giving back the tuple, since the pointer has the same fields."""

    def __call__(self, named_tuple: _Tuple, /) -> _Tuple: ...


# Only compiled code can call this. In a loop, each pass overwrites the copy that the pass before made.
pin = cast(_Pin, intrinsic(_pin))
