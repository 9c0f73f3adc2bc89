"""A numba type for eight neighbouring amplitudes, which the processor treats all at once.

numba cannot vectorise a loop whose pairs of amplitudes lie a variable distance apart. So the
vectors are spelled out here, as LLVM's portable vector type. LLVM maps them onto whatever registers
the processor has. A vector holds real and imaginary parts in turn, as a NumPy array does.

Nothing here checks an index. In each `intrinsic`, the outer function gives the types, and the inner
one writes the instructions.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8  # in single precision they fill the widest registers, of 512 bits
_REALS = range(2 * LANES)
_FAST = ("fast",)  # lets LLVM fuse products with sums, and drop the products with zero
_INDEX = ir.IntType(32)

Typed = tuple[Any, Callable[..., Any]]  # an intrinsic's signature, and what writes its instructions


class Lanes(types.Type):
    def __init__(self, amplitude: types.Complex) -> None:
        self.amplitude = amplitude
        super().__init__(f"Lanes({amplitude})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        real = manager.lookup(lanes.amplitude.underlying_float).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(real, len(_REALS)))


def _pick(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    """A vector of the reals at these places, counted through both vectors."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(_REALS))(list(places)))


def _address(context: Any, builder: Any, array: types.Array, data: Any, index: Any) -> Any:
    start = context.make_array(array)(context, builder, data).data
    vector = context.get_value_type(Lanes(array.dtype))
    return builder.bitcast(builder.gep(start, [index]), vector.as_pointer())


@intrinsic
def load(_: Any, array: types.Array, index: types.Integer) -> Typed:
    """From a contiguous array, by the flat index of the first amplitude."""

    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Lanes(array.dtype)(array, types.intp), write


@intrinsic
def store(_: Any, array: types.Array, index: types.Integer, lanes: Lanes) -> Typed:
    def write(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), write


@intrinsic
def filled(_: Any, array: types.Array, value: types.Number) -> Typed:
    """The value in every lane, in the precision of the array."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(None)
        for part in range(2):
            real = builder.extract_value(values[1], part)
            vector = builder.insert_element(vector, real, _INDEX(part))
        return _pick(builder, vector, vector, (k % 2 for k in _REALS))

    return Lanes(array.dtype)(array, array.dtype), write


@intrinsic
def transposed(_: Any, first: Lanes, second: Lanes, bit: types.Integer) -> Typed:
    """The lanes of `first` whose number has this bit change places with those of `second` without.

    A bit that lies beyond the lanes changes nothing.
    """

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        results = [cgutils.alloca_once_value(builder, vector) for vector in values[:2]]
        # Every processor is quick at a shuffle that is known beforehand, so each bit has its own.
        for known in (1, 2, 4):
            with builder.if_then(builder.icmp_signed("==", values[2], values[2].type(known))):
                mask, of_second = 2 * known, len(_REALS)
                for result, half in zip(results, (0, mask), strict=True):
                    places = (k & ~mask | half | of_second * bool(k & mask) for k in _REALS)
                    builder.store(_pick(builder, values[0], values[1], places), result)
        return context.make_tuple(builder, signature.return_type, list(map(builder.load, results)))

    return types.UniTuple(first, 2)(first, second, types.intp), write


@intrinsic
def total(_: Any, lanes: Lanes) -> Typed:
    """The sum of all the real and imaginary parts."""

    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (sums,) = values
        for bit in (8, 4, 2, 1):
            sums = builder.fadd(sums, _pick(builder, sums, sums, (k ^ bit for k in _REALS)))
        return builder.extract_element(sums, _INDEX(0))

    return lanes.amplitude.underlying_float(lanes), write


@intrinsic
def conj(_: Any, lanes: Lanes) -> Typed:
    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fmul(values[0], values[0].type([1.0, -1.0] * LANES), flags=_FAST)

    return lanes(lanes), write


def _on_two(instructions: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, first: Lanes, second: Lanes) -> Typed:
        return first(first, first), lambda _, builder, __, values: instructions(builder, *values)

    return operation


def _complex_product(builder: Any, factor: Any, vector: Any) -> Any:
    real = _pick(builder, factor, factor, (k & ~1 for k in _REALS))
    imaginary = _pick(builder, factor, factor, (k | 1 for k in _REALS))
    signed = builder.fmul(imaginary, vector.type([-1.0, 1.0] * LANES), flags=_FAST)
    exchanged = _pick(builder, vector, vector, (k ^ 1 for k in _REALS))
    crossed = builder.fmul(signed, exchanged, flags=_FAST)
    return builder.fadd(builder.fmul(real, vector, flags=_FAST), crossed, flags=_FAST)


def _real_quotient(builder: Any, vector: Any, divisor: Any) -> Any:
    return builder.fdiv(vector, _pick(builder, divisor, divisor, (k & ~1 for k in _REALS)))


def _define(symbol: Callable[..., Any], operation: Any) -> None:
    @overload(symbol)
    def for_lanes(first, second):  # type: ignore[no-untyped-def]  # numba compares annotations too
        if isinstance(first, Lanes):
            return lambda first, second: operation(first, second)


# Multiplies part by part, so that `total(dot(a, b))` is the real part of <a|b>.
dot = _on_two(lambda builder, first, second: builder.fmul(first, second, flags=_FAST))
over_real = _on_two(_real_quotient)  # divides the first by the real part of the second
_define(operator.add, _on_two(lambda builder, *both: builder.fadd(*both, flags=_FAST)))
_define(operator.sub, _on_two(lambda builder, *both: builder.fsub(*both, flags=_FAST)))
_define(operator.mul, _on_two(_complex_product))
