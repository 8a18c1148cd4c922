"""Sixteen-lane vectors for numba kernels: `Floats` (float32) and `Words` (uint32).

They take the usual operators, with scalars spread over the lanes, and LLVM lowers them to whatever
the CPU has. Unlike an auto-vectorised loop they have no scalar remainder that rounds differently,
so a kernel's output does not depend on where the scheduler cut the stream. `wide` has longer
vectors, on which the same operations work.

Indices count elements from the start of a contiguous array, whatever its shape, and are not
checked. `count` limits a load or a store to the first lanes; the others load as zero.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
PAGE_AHEAD = 512  # complex samples. The CPU's own prefetcher stops at the end of each page.

Vector = Any  # what a kernel's annotations call a vector: it exists only in compiled code
Pair = tuple[Vector, Vector]  # the real and imaginary parts of sixteen complex numbers

_BIT, _BYTE, _WORD, _FLOAT = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.FloatType()


Floats, Words, Mask = types.float32, types.uint32, types.boolean
_ELEMENTS: dict[Any, Any] = {Floats: _FLOAT, Words: _WORD, Mask: _BIT}


class _VectorType(types.Type):
    def __init__(self, scalar: types.Type, lanes: int) -> None:
        self.scalar, self.lanes = scalar, lanes
        super().__init__(f"Vector({scalar}, {lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(_ELEMENTS[vector.scalar], vector.lanes))


def _like(vector: Any, element: Any) -> Any:
    """The LLVM type with as many lanes as this value, of another element."""
    return ir.VectorType(element, vector.type.count)


def _order(lanes: int) -> Any:
    return ir.Constant(ir.VectorType(_WORD, lanes), list(range(lanes)))


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    indices = ir.Constant(ir.VectorType(_WORD, len(order)), list(order))
    return builder.shuffle_vector(first, second, indices)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.scalar)
    first = builder.insert_element(empty, scalar, _WORD(0))
    return _shuffle(builder, first, empty, [0] * wanted.lanes)


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanewise(
    given: Sequence[Any], scalars: Sequence[Any], result: Any, emit: Any, lanes: int = LANES
) -> Any:
    """Signature and code of an operation whose scalar arguments are first spread over the lanes."""
    lanes = next((g.lanes for g in given if isinstance(g, _VectorType)), lanes)
    wanted = [_VectorType(scalar, lanes) for scalar in scalars]
    if any(isinstance(g, _VectorType) and g != w for g, w in zip(given, wanted, strict=True)):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        triples = zip(values, given, wanted, strict=True)
        return emit(builder, *(_spread(context, builder, *triple) for triple in triples))

    return _VectorType(result, lanes)(*given), generate


def _unary(wanted: Any, result: Any, emit: Callable[..., Any], lanes: int = LANES) -> Any:
    return intrinsic(lambda _context, a: _lanewise([a], [wanted], result, emit, lanes))


def _conversion(wanted: Any, result: Any, name: str) -> Any:
    return _unary(wanted, result, lambda b, a: getattr(b, name)(a, _like(a, _ELEMENTS[result])))


def _reduction(wanted: Any, emit: Callable[..., Any]) -> Any:
    def typed(_context: Any, a: Any) -> Any:
        if getattr(a, "scalar", None) != wanted:
            return None
        return wanted(a), lambda _context, builder, _signature, values: emit(builder, *values)

    return intrinsic(typed)


def _binary(wanted: Any, result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _context, a, b: _lanewise([a, b], [wanted] * 2, result, emit))


def _define(names: str, wanted: Any, result: Any, emit: Callable[..., Any]) -> None:
    operation = _binary(wanted, result, emit)

    def choose(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if wanted in (getattr(x, "scalar", None) for x in (a, b)) else None

    for name in names.split():
        overload(getattr(operator, name), strict=False)(choose)


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, **options)


def _function(name: str) -> Callable[..., Any]:
    return lambda builder, a: _call(builder, f"llvm.{name}.v{a.type.count}f32", a.type, [a])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _names, _name in {"add iadd": "add", "sub isub": "sub", "mul imul": "mul"}.items():
    _define(_names, Floats, Floats, _instruction("f" + _name, flags=["contract"]))
    _define(_names, Words, Words, _instruction(_name))
for _names, _name in {"and_ iand": "and_", "or_ ior": "or_", "xor ixor": "xor"}.items():
    _define(_names, Words, Words, _instruction(_name))
    _define(_names, Mask, Mask, _instruction(_name))
for _names, _name in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(_names, Floats, Mask, _comparison(_name))
_define("truediv itruediv", Floats, Floats, _instruction("fdiv"))
_define("lshift", Words, Words, _instruction("shl"))
_define("rshift", Words, Words, _instruction("lshr"))

to_floats = _conversion(Words, Floats, "uitofp")
signed_to_floats = _conversion(Words, Floats, "sitofp")
to_words = _conversion(Floats, Words, "fptosi")
mask_to_words = _conversion(Mask, Words, "zext")
bits_of = _conversion(Floats, Words, "bitcast")
from_bits = _conversion(Words, Floats, "bitcast")
absolute = _unary(Floats, Floats, _function("fabs"))
sqrt = _unary(Floats, Floats, _function("sqrt"))
minimum = _binary(Floats, Floats, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _binary(Floats, Floats, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _largest(builder: Any, a: Any) -> Any:
    return _call(builder, f"llvm.vector.reduce.fmax.v{a.type.count}f32", _FLOAT, [a])


def _total(builder: Any, a: Any) -> Any:
    step = lanes = a.type.count
    while step := step // 2:
        a = builder.fadd(a, _shuffle(builder, a, a, [lane ^ step for lane in range(lanes)]))
    return builder.extract_element(a, _WORD(0))


any_lane = _reduction(Mask, _any)
largest = _reduction(Floats, _largest)
total = _reduction(Floats, _total)


@intrinsic
def where(_context: Any, mask: Any, a: Any, b: Any) -> Any:
    """Floats: `a` in the lanes where `mask` holds, `b` in the others."""
    return _lanewise([mask, a, b], [Mask, Floats, Floats], Floats, lambda b, *v: b.select(*v))


def _access(context: Any, builder: Any, array_type: Any, values: Any, vector: Any) -> Any:
    """Pointer to a vector at an index, whether `count` covers all of it, and the mask if not."""
    array, index, count = values[:3]
    parts = 2 if array_type.dtype == types.complex64 else 1
    lanes = vector.count // parts
    data = context.make_array(array_type)(context, builder, array).data
    pointer = builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

    def mask() -> Any:
        counts = _spread(context, builder, count, types.intp, _VectorType(Words, lanes))
        used = builder.icmp_signed("<", _order(lanes), counts)
        return _shuffle(builder, used, used, [i // parts for i in range(vector.count)])

    return pointer, builder.icmp_signed(">=", count, count.type(lanes)), mask


def _masked(verb: str, vector: Any) -> str:
    element = "f32" if vector.element == _FLOAT else str(vector.element)
    return f"llvm.masked.{verb}.v{vector.count}{element}.p0"


def _read(context: Any, builder: Any, array_type: Any, values: Any, vector: Any) -> Any:
    pointer, whole, mask = _access(context, builder, array_type, values, vector)
    result = cgutils.alloca_once(builder, vector)
    with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
        with all_lanes:
            builder.store(builder.load(pointer, align=1), result)
        with some_lanes:
            arguments = [pointer, _WORD(1), mask(), ir.Constant(vector, None)]
            builder.store(_call(builder, _masked("load", vector), vector, arguments), result)
    return builder.load(result)


def _write(context: Any, builder: Any, array_type: Any, values: Any, value: Any) -> None:
    pointer, whole, mask = _access(context, builder, array_type, values, value.type)
    with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
        with all_lanes:
            builder.store(value, pointer, align=1)
        with some_lanes:
            arguments = [value, pointer, _WORD(1), mask()]
            _call(builder, _masked("store", value.type), ir.VoidType(), arguments)


def _held_as(array: Any, lanes: int) -> Any:
    floats, words = _VectorType(Floats, lanes), _VectorType(Words, lanes)
    kinds = {Floats: floats, Words: words, types.uint8: words, types.complex64: UniTuple(floats, 2)}
    return kinds.get(array.dtype) if array.layout == "C" else None


def _loader(lanes: int) -> Any:
    def load(_context: Any, array: Any, index: Any, count: Any) -> Any:
        """Floats from float32, Words from uint32 or uint8, and a Pair from complex64."""
        if (result := _held_as(array, lanes)) is None:
            return None

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            read = functools.partial(_read, context, builder, array, values)
            if array.dtype == types.uint8:
                return builder.zext(read(ir.VectorType(_BYTE, lanes)), ir.VectorType(_WORD, lanes))
            if array.dtype != types.complex64:
                return read(context.get_value_type(result))
            pairs = read(ir.VectorType(_FLOAT, 2 * lanes))
            parts = [_shuffle(builder, pairs, pairs, range(part, 2 * lanes, 2)) for part in (0, 1)]
            return context.make_tuple(builder, result, parts)

        return result(array, types.intp, types.intp), generate

    return intrinsic(load)


def _prefetcher(lanes: int) -> Any:
    def prefetch(_context: Any, array: Any, index: Any) -> Any:
        """Start fetching a vector into the cache. An index past the end does no harm."""

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            start = builder.bitcast(builder.gep(data, [values[1]]), _BYTE.as_pointer())
            for offset in range(0, lanes * array.dtype.bitwidth // 8, 64):
                arguments = [builder.gep(start, [_WORD(offset)]), _WORD(0), _WORD(2), _WORD(1)]
                _call(builder, "llvm.prefetch.p0", ir.VoidType(), arguments)
            return context.get_dummy_value()

        return types.none(array, types.intp), generate

    return intrinsic(prefetch)


def sized(lanes: int) -> tuple[Any, ...]:
    """The operations that no vector among their arguments can tell the number of lanes."""
    return (
        _unary(Floats, Floats, lambda _builder, a: a, lanes),
        _unary(Words, Words, lambda _builder, a: a, lanes),
        _unary(Words, Words, lambda builder, a: builder.add(a, _order(lanes)), lanes),
        _loader(lanes),
        _prefetcher(lanes),
    )


floats, words, count_from, load, prefetch = sized(LANES)


@intrinsic
def store(_context: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """The reverse of `load`."""
    lanes = getattr(getattr(value, "dtype", value), "lanes", 0)
    if _held_as(array, lanes) != value:
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = values[3]
        if array.dtype == types.uint8:
            vector = builder.trunc(vector, _like(vector, _BYTE))
        elif array.dtype == types.complex64:
            order = [lane // 2 + lanes * (lane % 2) for lane in range(2 * lanes)]
            real, imaginary = cgutils.unpack_tuple(builder, vector)
            vector = _shuffle(builder, real, imaginary, order)
        _write(context, builder, array, values, vector)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, value), generate
