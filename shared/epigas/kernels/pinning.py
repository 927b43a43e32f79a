"""Named tuples that kernels pass by reference.

numba passes a tuple by value, as all the fields of all its arrays: some three hundred machine words for a table, a
schedule and a run. That makes each call expensive, so that the compiler would rather inline it, and compiling takes
minutes.
"""

from typing import Any, Protocol, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

_Tuple = TypeVar("_Tuple")


class _Pinned(types.Type):  # type: ignore[misc]
    def __init__(self, own: Any) -> None:
        self.own = own
        super().__init__(f"pinned({own})")


@register_model(_Pinned)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pinned: _Pinned) -> None:
        super().__init__(manager, pinned, manager.lookup(pinned.own).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Pinned

    def generic_resolve(self, pinned: _Pinned, name: str) -> Any:
        return pinned.own[pinned.own.fields.index(name)] if name in pinned.own.fields else None


@lower_getattr_generic(_Pinned)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, pinned: _Pinned, pointer: Any, name: str) -> Any:
    # Nothing writes to the tuple. Told so, the compiler lifts its fields out of loops that write to arrays.
    size = context.get_abi_sizeof(context.get_value_type(pinned.own))
    for argument in builder.function.args:
        if argument.type == pointer.type and getattr(argument.type, "pointee", None) == pointer.type.pointee:
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable, argument.attributes.align = size, 8
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, pinned.own.fields.index(name)))


def _pin(typing_context: Any, own: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Pinned(own)(own), generate


class _Pin(Protocol):
    def __call__(self, own: _Tuple) -> _Tuple: ...


# In a kernel: a reference to a named tuple, with the same fields. It is valid until the line that made it runs again.
pin = cast(_Pin, intrinsic(_pin))
