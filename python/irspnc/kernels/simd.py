"""Sixteen-lane vectors for numba kernels: `Floats` (float32) and `Words` (uint32).

They take the usual operators, with scalars spread over the lanes, and LLVM lowers them to whatever
the CPU has. Unlike an auto-vectorised loop they have no scalar remainder that rounds differently,
so a kernel's output does not depend on where the scheduler cut the stream.

Indices count elements from the start of a contiguous array, whatever its shape, and are not
checked. `count` limits a load or a store to the first lanes; the others load as zero.
"""

from __future__ import annotations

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


class _VectorType(types.Type):
    def __init__(self, scalar: types.Type) -> None:
        self.scalar = scalar
        super().__init__(f"Vector({scalar})")


Floats, Words, Mask = (_VectorType(t) for t in (types.float32, types.uint32, types.boolean))
_LLVM = {
    Floats: ir.VectorType(_FLOAT, LANES),
    Words: ir.VectorType(_WORD, LANES),
    Mask: ir.VectorType(_BIT, LANES),
}


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, _LLVM[vector_type])


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    indices = ir.Constant(ir.VectorType(_WORD, len(order)), list(order))
    return builder.shuffle_vector(first, second, indices)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(_LLVM[wanted], ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.scalar)
    return _shuffle(builder, builder.insert_element(empty, scalar, _WORD(0)), empty, [0] * LANES)


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanewise(given: Sequence[Any], wanted: Sequence[Any], result: Any, emit: Any) -> Any:
    """Signature and code of an operation whose scalar arguments are first spread over the lanes."""
    if any(isinstance(g, _VectorType) and g != w for g, w in zip(given, wanted, strict=True)):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        triples = zip(values, given, wanted, strict=True)
        return emit(builder, *(_spread(context, builder, *triple) for triple in triples))

    return result(*given), generate


def _unary(wanted: Any, result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _context, a: _lanewise([a], [wanted], result, emit))


def _binary(wanted: Any, result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _context, a, b: _lanewise([a, b], [wanted] * 2, result, emit))


def _define(names: str, wanted: Any, result: Any, emit: Callable[..., Any]) -> None:
    operation = _binary(wanted, result, emit)

    def choose(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if wanted in (a, b) else None

    for name in names.split():
        overload(getattr(operator, name), strict=False)(choose)


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, **options)


def _function(name: str) -> Callable[..., Any]:
    return lambda builder, *a: _call(builder, f"llvm.{name}.v{LANES}f32", _LLVM[Floats], a)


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

_ORDER = ir.Constant(_LLVM[Words], list(range(LANES)))

floats = _unary(Floats, Floats, lambda _builder, a: a)
words = _unary(Words, Words, lambda _builder, a: a)
count_from = _unary(Words, Words, lambda builder, a: builder.add(a, _ORDER))
to_floats = _unary(Words, Floats, lambda builder, a: builder.uitofp(a, _LLVM[Floats]))
signed_to_floats = _unary(Words, Floats, lambda builder, a: builder.sitofp(a, _LLVM[Floats]))
to_words = _unary(Floats, Words, lambda builder, a: builder.fptosi(a, _LLVM[Words]))
mask_to_words = _unary(Mask, Words, lambda builder, a: builder.zext(a, _LLVM[Words]))
bits_of = _unary(Floats, Words, lambda builder, a: builder.bitcast(a, _LLVM[Words]))
from_bits = _unary(Words, Floats, lambda builder, a: builder.bitcast(a, _LLVM[Floats]))
absolute = _unary(Floats, Floats, _function("fabs"))
sqrt = _unary(Floats, Floats, _function("sqrt"))
minimum = _binary(Floats, Floats, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _binary(Floats, Floats, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
any_lane = _unary(
    Mask,
    types.boolean,
    lambda b, a: b.icmp_unsigned("!=", b.bitcast(a, ir.IntType(LANES)), ir.IntType(LANES)(0)),
)
largest = _unary(
    Floats,
    types.float32,
    lambda builder, a: _call(builder, f"llvm.vector.reduce.fmax.v{LANES}f32", _FLOAT, [a]),
)
total = _unary(
    Floats,
    types.float32,
    lambda builder, a: builder.extract_element(_folded(builder, a), _WORD(0)),
)


def _folded(builder: Any, a: Any) -> Any:
    for step in (8, 4, 2, 1):
        a = builder.fadd(a, _shuffle(builder, a, a, [lane ^ step for lane in range(LANES)]))
    return a


@intrinsic
def where(_context: Any, mask: Any, a: Any, b: Any) -> Any:
    """Floats: `a` in the lanes where `mask` holds, `b` in the others."""
    return _lanewise([mask, a, b], [Mask, Floats, Floats], Floats, lambda b, *v: b.select(*v))


def _access(context: Any, builder: Any, array_type: Any, values: Any, vector: Any) -> Any:
    """Pointer to a vector at an index, whether `count` covers all of it, and the mask if not."""
    array, index, count = values[:3]
    data = context.make_array(array_type)(context, builder, array).data
    pointer = builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
    whole = builder.icmp_signed(">=", count, count.type(LANES))
    return pointer, whole, _spread(context, builder, count, types.intp, Words)


def _masked(builder: Any, verb: str, vector: Any, counts: Any) -> tuple[str, Any]:
    mask = builder.icmp_signed("<", _ORDER, counts)
    if vector.count > LANES:
        mask = _shuffle(builder, mask, mask, [lane // 2 for lane in range(vector.count)])
    element = "f32" if vector.element == _FLOAT else str(vector.element)
    return f"llvm.masked.{verb}.v{vector.count}{element}.p0", mask


def _read(context: Any, builder: Any, array_type: Any, values: Any, vector: Any) -> Any:
    pointer, whole, counts = _access(context, builder, array_type, values, vector)
    result = cgutils.alloca_once(builder, vector)
    with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
        with all_lanes:
            builder.store(builder.load(pointer, align=1), result)
        with some_lanes:
            name, mask = _masked(builder, "load", vector, counts)
            arguments = [pointer, _WORD(1), mask, ir.Constant(vector, None)]
            builder.store(_call(builder, name, vector, arguments), result)
    return builder.load(result)


def _write(context: Any, builder: Any, array_type: Any, values: Any, value: Any) -> None:
    pointer, whole, counts = _access(context, builder, array_type, values, value.type)
    with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
        with all_lanes:
            builder.store(value, pointer, align=1)
        with some_lanes:
            name, mask = _masked(builder, "store", value.type, counts)
            _call(builder, name, ir.VoidType(), [value, pointer, _WORD(1), mask])


_BYTES, _PAIRS = ir.VectorType(_BYTE, LANES), ir.VectorType(_FLOAT, 2 * LANES)
_PLAIN = {types.float32: Floats, types.uint32: Words}
_HELD_AS = {**_PLAIN, types.uint8: Words, types.complex64: UniTuple(Floats, 2)}


@intrinsic
def load(_context: Any, array: Any, index: Any, count: Any) -> Any:
    """Floats from float32, Words from uint32 or uint8, and (real, imaginary) from complex64."""
    if array.layout != "C" or array.dtype not in _HELD_AS:
        return None
    result = _HELD_AS[array.dtype]

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if array.dtype == types.uint8:
            return builder.zext(_read(context, builder, array, values, _BYTES), _LLVM[Words])
        if array.dtype in _PLAIN:
            return _read(context, builder, array, values, _LLVM[result])
        pairs = _read(context, builder, array, values, _PAIRS)
        parts = [_shuffle(builder, pairs, pairs, range(part, 2 * LANES, 2)) for part in (0, 1)]
        return context.make_tuple(builder, result, parts)

    return result(array, types.intp, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """The reverse of `load`."""
    if array.layout != "C" or _HELD_AS.get(array.dtype) != value:
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = values[3]
        if array.dtype == types.uint8:
            vector = builder.trunc(vector, _BYTES)
        elif array.dtype == types.complex64:
            order = [lane // 2 + LANES * (lane % 2) for lane in range(2 * LANES)]
            real, imaginary = cgutils.unpack_tuple(builder, vector)
            vector = _shuffle(builder, real, imaginary, order)
        _write(context, builder, array, values, vector)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, value), generate


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start fetching sixteen elements into the cache. An index past the end does no harm."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.bitcast(builder.gep(data, [values[1]]), _BYTE.as_pointer())
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            arguments = [builder.gep(start, [_WORD(offset)]), _WORD(0), _WORD(2), _WORD(1)]
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), arguments)
        return context.get_dummy_value()

    return types.none(array, types.intp), generate
