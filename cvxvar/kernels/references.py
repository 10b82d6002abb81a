"""Named tuples that compiled functions pass by address.

Numba passes a tuple of arrays as hundreds of separate numbers, which makes each call slow to compile and to run.
"""

from typing import Any

from numba import types
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .numba_private import AttributeTemplate, cgutils


class Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record})")

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        return self.record.instance_class.__name__, []

    def field(self, name: str) -> tuple[int, Any]:
        """Its position and type. A tuple within the tuple is a reference too."""
        position = self.record.fields.index(name)
        kind = self.record[position]
        return position, Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.field(name)[1]


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    position, kind = reference.field(name)
    address = cgutils.gep_inbounds(builder, value, 0, position)
    return address if isinstance(kind, Reference) else builder.load(address)


@intrinsic
def by_reference(typing: Any, record: Any) -> Any:
    """The same tuple, valid until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Reference(record)(record), emit
