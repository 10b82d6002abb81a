"""A vector type for compiled code: one cache line of floats, with arithmetic on all of its lanes at once.

LLVM vectorises a plain loop only when it is long, and the loops here run over a few dozen numbers. It maps these
vectors to whatever registers the processor has. In arithmetic, a scalar stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .numba_private import cgutils
from .program import LINE

_INDEX = ir.IntType(32)
_FUSED = ("contract",)  # lets a product and a sum become one instruction


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * LINE // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), _INDEX(0))
    return _shuffled(builder, first, [0] * vector.count)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of `array[row, column]` in a C-contiguous matrix, as a pointer to a vector."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    offset = builder.add(builder.mul(row, cgutils.unpack_tuple(builder, array.shape)[-1]), column)
    pointer = context.get_value_type(Vector(kinds[0].dtype)).as_pointer()
    return builder.bitcast(builder.gep(array.data, [offset]), pointer)


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """The vector that begins at `array[row, column]`. A one-dimensional array is row 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return Vector(array.dtype)(array, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _as_vector(context, builder, values[3], value, Vector(array.dtype))
        builder.store(vector, _address(context, builder, signature.args, values), align=4)

    return types.void(array, types.intp, types.intp, value), emit


@intrinsic
def filled(typing: Any, array: Any, value: Any) -> Any:
    """A vector of the array's type with this value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], value, signature.return_type)

    return Vector(array.dtype)(array, value), emit


def _lanewise(function: Callable[..., Any], arity: int, build: Callable[..., Any]) -> None:
    """Teach Numba this function on vectors, and on scalars beside them."""

    def result(*kinds: Any) -> Vector | None:
        return next((kind for kind in kinds if isinstance(kind, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args)
        return build(builder, *(_as_vector(context, builder, *pair, signature.return_type) for pair in pairs))

    typers = {2: lambda a, b: result(a, b), 4: lambda a, b, c, d: result(a, b, c, d)}
    type_callable(function)(lambda context: typers[arity])
    for first in range(arity):
        lower_builtin(function, *[types.Number] * first, Vector, *[types.Any] * (arity - first - 1))(emit)


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSED)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def if_less(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if a < b else otherwise`."""
    raise TypeError("if_less works in compiled code only")


def lesser(a: Any, b: Any) -> Any:
    raise TypeError("lesser works in compiled code only")


def greater(a: Any, b: Any) -> Any:
    raise TypeError("greater works in compiled code only")


for _functions, _build in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=_FUSED)),
    ((operator.mul, operator.imul), lambda builder, a, b: builder.fmul(a, b, flags=_FUSED)),
    ((operator.truediv,), lambda builder, a, b: builder.fdiv(a, b)),
    ((lesser,), _lesser),
    ((greater,), _greater),
):
    for _function in _functions:
        _lanewise(_function, 2, _build)
_lanewise(if_less, 4, lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d))


def _reduction(combine: Callable[..., Any]) -> Any:
    """A function that combines all lanes of a vector, half with half."""

    def reduce(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value, half = values[0], vector.count
            while half := half // 2:
                low, high = (_shuffled(builder, value, list(range(start, start + half))) for start in (0, half))
                value = combine(builder, low, high)
            return builder.extract_element(value, _INDEX(0))

        return vector.dtype(vector), emit

    return intrinsic(reduce)


total, least, greatest = map(_reduction, (_add, _lesser, _greater))
