"""Eight doubles as one value inside kernels.

The compiler's own vectoriser skips loops that are a few entries long, and never reorders a sum. LLVM lowers this type
to whatever vector width the processor has, with the same results on each. Only `load_within` checks bounds.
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
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, ir.IntType(32)(0))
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


@intrinsic
def load_within(_: Any, array: Any, first: Any) -> Any:
    """load_within(array, first): the eight entries of a flat array from `first` on, with zeros past its end."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flat, integer = context.make_array(array)(context, builder, args[0]), ir.IntType(64)
        numbers = ir.VectorType(integer, WIDTH)(list(range(WIDTH)))
        is_inside = builder.icmp_signed("<", numbers, _widened(builder, builder.sub(flat.nitems, args[1])))
        address = builder.bitcast(builder.gep(flat.data, [args[1]]), _VECTOR.as_pointer())
        arguments = [address, ir.IntType(32)(8), is_inside, _VECTOR(None)]
        kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
        masked_load = cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load.v8f64.p0")
        return builder.call(masked_load, arguments)

    return (_LANES(array, types.int64), build) if _is_dense(array) and array.ndim == 1 else None


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """total(lanes): their sum, always in the same order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while (half := len(parts) // 2) > 0:
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(lanes), build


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
