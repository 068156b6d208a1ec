"""Explicit vectors of float32, for compiled loops along short rows.

LLVM leaves a row of 30 pixels to its scalar remainder loop, which is ten times slower. These compile
to masked vector instructions, or to plain ones on a processor that has none. Indices are flat and
are not checked, so the arrays must be contiguous.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_ALIGNMENT = ir.IntType(32)(4)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("c4_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, ir.IntType(32)(0)), empty, _INDICES(None))


def _masked(context: Any, builder: Any, array_type: Any, array: Any, start: Any, count: Any) -> tuple[Any, Any]:
    """The address of an element, and the mask of the first ``count`` lanes."""
    address = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    limit = _repeated(builder, builder.trunc(count, ir.IntType(32)))
    return builder.bitcast(address, _VECTOR.as_pointer()), builder.icmp_signed("<", _INDICES(list(range(LANES))), limit)


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{LANES}f32.p0"), arguments)


def _is_flat_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def _load(_: Any, array: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _masked(context, builder, array, *arguments)
        return _call(builder, "llvm.masked.load", _VECTOR, [address, _ALIGNMENT, mask, _VECTOR(None)])

    return (_Lanes()(array, types.int64, types.int64), generate) if _is_flat_floats(array) else None


@intrinsic
def _store(_: Any, array: Any, start: Any, count: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _masked(context, builder, array, *arguments[:3])
        _call(builder, "llvm.masked.store", ir.VoidType(), [arguments[3], address, _ALIGNMENT, mask])
        return context.get_dummy_value()

    return (types.void(array, types.int64, types.int64, lanes), generate) if _is_flat_floats(array) else None


@intrinsic
def _zeros(_: Any) -> Any:
    return _Lanes()(), lambda *_: _VECTOR(None)


@intrinsic
def _add_scaled(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(_repeated(builder, arguments[1]), arguments[2]))

    return total(total, types.float32, lanes), generate


@intrinsic
def _prefetch(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        # To be read, into the second level of cache, as data.
        values = [builder.bitcast(address, cgutils.voidptr_t), *map(ir.IntType(32), (0, 2, 1))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), values)
        return context.get_dummy_value()

    return (types.void(array, types.int64), generate) if _is_flat_floats(array) else None


# Compiled code calls an intrinsic without its first parameter, which type checkers cannot know.
load: Any = _load  # (array, start, count): up to LANES values; the other lanes are 0
store: Any = _store  # (array, start, count, lanes)
zeros: Any = _zeros
add_scaled: Any = _add_scaled  # (total, weight, lanes): total + weight * lanes
prefetch: Any = _prefetch  # (array, start): a hint that this part will be read soon
