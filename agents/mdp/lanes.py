"""Eight doubles as one value inside kernels.

The sub-MDP's inner loops are a few entries long, which is too short for the compiler's own vectoriser.
LLVM lowers this type to whatever vector width the processor has. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_LANES = _LanesType()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to the vector that begins at array[index]."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    parts = cgutils.unpack_tuple(builder, args[1])
    index = [context.cast(builder, part, kind, types.intp) for part, kind in zip(parts, index_type, strict=True)]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, array, index), _VECTOR.as_pointer())


def _is_dense(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _widened(builder: Any, value: Any) -> Any:
    """A scalar repeated in every lane. A vector is returned as it is."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """load(array, index): the eight entries from the index tuple on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_LANES(array, index), build) if _is_dense(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """store(array, index, value): a scalar value goes to all eight entries."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(_widened(builder, args[2]), _address(context, builder, signature, args), align=8)

    return (types.none(array, index, value), build) if _is_dense(array) else None


def _lane_wise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A binary operation in which either side may be a scalar."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, _widened(builder, args[0]), _widened(builder, args[1]))

        return _LANES(*(side if side == _LANES else types.float64 for side in (left, right))), build

    return intrinsic(typed)


def _overload(symbol: Any, operation: Any) -> None:
    """Make a Python operator use `operation` in kernels when either side is a vector."""

    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if _LANES in (left, right) else None

    overload(symbol, strict=False)(choose)


lesser = _lane_wise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _lane_wise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_overload(operator.add, _lane_wise(lambda builder, a, b: builder.fadd(a, b)))
_overload(operator.sub, _lane_wise(lambda builder, a, b: builder.fsub(a, b)))
_overload(operator.mul, _lane_wise(lambda builder, a, b: builder.fmul(a, b)))
