"""Named tuples that compiled functions pass to each other by address.

numba would pass every field of every array in them, some hundred values a call. Compiling that
takes longer than compiling the functions' own code.
"""

from typing import Any

from llvmlite.ir import ArgumentAttributes
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_cast, lower_getattr_generic, models, register_model

_NOT_KEPT = "nocapture" if "nocapture" in ArgumentAttributes._known else "captures(none)"  # LLVM 21


class Reference(types.Type):
    """The address of a named tuple. A function may read its fields by name, and pass it down."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def key(self) -> Any:
        return self.target


def as_passed(kind: Any) -> Any:
    """The type in which a function gets a value. A constant gets no version of its own."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


@register_model(Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        self._fields = manager[kind.target].get_value_type()
        super().__init__(manager, kind, self._fields.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # No write to an array changes the tuple. Knowing that, a loop reads its fields only once.
        value.add_attribute("noalias")
        value.add_attribute(_NOT_KEPT)
        context = cpu_target.target_context
        value.attributes.align = context.get_abi_alignment(self._fields)
        value.attributes.dereferenceable = context.get_abi_sizeof(self._fields)
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        fields = reference.target.fields
        return as_passed(reference.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    is_nested = isinstance(reference.target[index], types.BaseNamedTuple)
    return field if is_nested else builder.load(field)


@lower_cast(types.BaseNamedTuple, Reference)
def _take_address(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)
