"""Eight doubles as one value inside kernels.

The compiler's own vectoriser skips loops that are a few entries long, and never reorders a sum. LLVM lowers this type
to whatever vector width the processor has, with the same results on each. `load` and `store` check no bounds.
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
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
# The low bits of 2⁵² + n are the integer n. Many processors have no vector instruction for that conversion.
_SHIFT, _DIGITS = _VECTOR([2.0**52] * WIDTH), _INTEGERS([2**52 - 1] * WIDTH)


class _LanesType(types.Type):
    """Eight doubles, or a mask: eight truths, each with all its 64 bits alike."""


_LANES, _MASK = _LanesType("Lanes"), _LanesType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _INTEGERS if lanes_type == _MASK else _VECTOR)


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
    if isinstance(value.type, ir.VectorType):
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


def _flat_access(context: Any, builder: Any, array: Any, args: Any, stored: Any = None) -> Any:
    """Load or store the eight entries from args[1] on, but none past the array's end. Those are loaded as zeros."""
    flat, entry = context.make_array(array)(context, builder, args[0]), context.get_data_type(array.dtype)
    vector, left = ir.VectorType(entry, WIDTH), builder.sub(flat.nitems, args[1])
    address = builder.bitcast(builder.gep(flat.data, [args[1]]), vector.as_pointer())
    loaded = cgutils.alloca_once(builder, vector)
    # A masked access is slow, so only the last vector of an array takes one.
    with builder.if_else(builder.icmp_signed(">=", left, left.type(WIDTH)), likely=True) as (is_whole, is_cut):
        with is_whole:
            builder.store(stored, address, 1) if stored else builder.store(builder.load(address, align=1), loaded)
        with is_cut:
            inside = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), _widened(builder, left))
            where, suffix = [address, ir.IntType(32)(1), inside], f"v{WIDTH}{entry.intrinsic_name}.p0"
            if stored:
                _call(builder, f"llvm.masked.store.{suffix}", ir.VoidType(), [stored, *where])
            else:
                builder.store(_call(builder, f"llvm.masked.load.{suffix}", vector, [*where, vector(None)]), loaded)
    return builder.load(loaded)


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _is_flat(array: Any) -> bool:
    return bool(array.layout == "C" and array.ndim == 1 and array.dtype in (types.float64, types.int64, types.boolean))


@intrinsic
def load_within(_: Any, array: Any, first: Any) -> Any:
    """load_within(array, first): the eight entries of a flat array from `first` on, with zeros past its end.

    Booleans give a mask. Integers, which must not be negative, give their values up to 2⁵² − 1.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries = _flat_access(context, builder, array, args)
        if array.dtype == types.boolean:
            return builder.sext(builder.icmp_unsigned("!=", entries, entries.type(None)), _INTEGERS)
        if array.dtype == types.int64:
            digits = builder.select(builder.icmp_signed("<", entries, _DIGITS), entries, _DIGITS)
            return builder.fsub(
                builder.bitcast(builder.or_(digits, builder.bitcast(_SHIFT, _INTEGERS)), _VECTOR), _SHIFT
            )
        return entries

    return ((_MASK if array.dtype == types.boolean else _LANES)(array, types.int64), build) if _is_flat(array) else None


@intrinsic
def store_within(_: Any, array: Any, first: Any, value: Any) -> Any:
    """store_within(array, first, value): the reverse of `load_within`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries = args[2]
        if array.dtype == types.boolean:
            entries = builder.zext(_is_set(builder, entries), ir.VectorType(ir.IntType(8), WIDTH))
        elif array.dtype == types.int64:
            entries = builder.and_(builder.bitcast(builder.fadd(entries, _SHIFT), _INTEGERS), _DIGITS)
        _flat_access(context, builder, array, args, entries)

    return (types.none(array, types.int64, value), build) if _is_flat(array) else None


def _is_set(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, _INTEGERS(None))


@intrinsic
def where(_: Any, mask: Any, if_set: Any, otherwise: Any) -> Any:
    """where(mask, if_set, otherwise): as in NumPy. Either value may be a scalar."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_is_set(builder, args[0]), _widened(builder, args[1]), _widened(builder, args[2]))

    return _LANES(_MASK, *(side if side == _LANES else types.float64 for side in (if_set, otherwise))), build


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """total(lanes): their sum, always in the same order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while (half := len(parts) // 2) > 0:
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(lanes), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index): begin to load a flat array's entry into the cache, without waiting. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entry, word = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]]), ir.IntType(32)
        hints = [word(0), word(3), word(1)]  # to read, to keep, and it is data
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [builder.bitcast(entry, cgutils.voidptr_t), *hints])

    return types.none(array, types.int64), build


def _lane_wise(emit: Callable[..., Any], takes: Any = _LANES, gives: Any = _LANES) -> Any:
    """A binary operation. Either side may be a scalar in place of eight doubles, and two scalars give a scalar."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *(_widened(builder, side) if takes in (left, right) else side for side in args))

        result = gives if takes in (left, right) else types.float64
        return result(*(side if side == takes else types.float64 for side in (left, right))), build

    return intrinsic(typed)


def _overload(symbol: Any, emit: Callable[..., Any], takes: Any = _LANES, gives: Any = _LANES) -> None:
    """Make a binary Python operator work in kernels when either side is of the type that it `takes`."""
    operation = _lane_wise(emit, takes, gives)

    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if takes in (left, right) else None

    overload(symbol, strict=False)(choose)


@intrinsic
def is_not(_: Any, mask: Any) -> Any:
    return _MASK(_MASK), lambda context, builder, signature, args: builder.xor(args[0], _INTEGERS([-1] * WIDTH))


lesser = _lane_wise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _lane_wise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_overload(operator.add, lambda builder, a, b: builder.fadd(a, b))
_overload(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_overload(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_overload(operator.lt, lambda builder, a, b: builder.sext(builder.fcmp_ordered("<", a, b), _INTEGERS), gives=_MASK)
_overload(operator.gt, lambda builder, a, b: builder.sext(builder.fcmp_ordered(">", a, b), _INTEGERS), gives=_MASK)
_overload(operator.and_, lambda builder, a, b: builder.and_(a, b), _MASK, _MASK)
_overload(operator.or_, lambda builder, a, b: builder.or_(a, b), _MASK, _MASK)
