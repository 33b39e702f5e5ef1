"""A vector of ``WIDTH`` numbers for the kernels, which stays in the processor's registers.

It is LLVM's own vector type, so it compiles to AVX-512, AVX2, SSE or NEON, whichever the machine has. Operators
work lane by lane, and a plain number beside a vector stands for that number in every lane. Arrays that
hold vectors have ``WIDTH`` as their last dimension.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 16
Vector = Any  # as numba sees it

# No NaN or infinity is compared, so a maximum is one instruction; the order of additions is left alone.
_FAST = ("nnan", "nsz", "contract")
_INT32 = ir.IntType(32)
# What it makes is called without its first argument, which type checkers would ask for.
intrinsic: Any = extending.intrinsic


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


def _is_float(kind: VectorType) -> bool:
    return isinstance(kind.dtype, types.Float)


def _widened(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    """``value`` as a vector of ``kind``, if it is not one already."""
    if isinstance(given, VectorType):
        return value
    empty = context.get_value_type(kind)(None)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, WIDTH)(None))


def _vector_among(*given: Any) -> VectorType | None:
    """The one vector type among the arguments; ``None`` if there is none, or they differ."""
    kinds = {each for each in given if isinstance(each, VectorType)}
    return kinds.pop() if len(kinds) == 1 else None


def _define(emit: Callable[..., Any], *functions: Any, gives_mask: bool = False) -> None:
    """Give the ``functions`` of two vectors the code that ``emit(builder, kind, left, right)`` writes."""

    def typed(left: Any, right: Any) -> Any:
        kind = _vector_among(left, right)
        return VectorType(types.boolean) if kind and gives_mask else kind

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _vector_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, kind, *(_widened(context, builder, value, given, kind) for value, given in pairs))

    for function in functions:
        extending.type_callable(function)(lambda _: typed)
        for arguments in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
            extending.lower_builtin(function, *arguments)(build)


def _instruction(for_integers: str, for_floats: str = "") -> Callable[..., Any]:
    def emit(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
        if _is_float(kind):
            return getattr(builder, for_floats)(left, right, flags=_FAST)
        return getattr(builder, for_integers)(left, right)

    return emit


def _shift_right(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
    return builder.ashr(left, right) if kind.dtype.signed else builder.lshr(left, right)


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
        if _is_float(kind):
            return builder.fcmp_ordered(symbol, left, right, flags=_FAST)
        return (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)(symbol, left, right)

    return emit


def _choice(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
        return builder.select(_comparison(symbol)(builder, kind, left, right), left, right)

    return emit


def maximum(left: Vector, right: Vector) -> Vector:
    """Lane by lane, in compiled code."""


def minimum(left: Vector, right: Vector) -> Vector:
    """Lane by lane, in compiled code."""


_define(_instruction("add", "fadd"), operator.add, operator.iadd)
_define(_instruction("sub", "fsub"), operator.sub, operator.isub)
_define(_instruction("mul", "fmul"), operator.mul)
_define(_instruction("and_"), operator.and_)
_define(_instruction("or_"), operator.or_)
_define(_instruction("xor"), operator.xor)
_define(_instruction("shl"), operator.lshift)
_define(_shift_right, operator.rshift)
_define(_comparison("<"), operator.lt, gives_mask=True)
_define(_comparison(">="), operator.ge, gives_mask=True)
_define(_choice(">"), maximum)
_define(_choice("<"), minimum)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """``number`` in every lane."""
    kind = VectorType(number)
    return kind(number), lambda context, builder, _, values: _widened(context, builder, values[0], number, kind)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` in the lanes where ``mask`` holds, and ``other`` in the rest."""
    kind = _vector_among(chosen, other)
    assert kind is not None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_widened(context, builder, value, given, kind) for value, given in pairs))

    return kind(mask, chosen, other), build


@intrinsic
def lanes_of(_: Any, mask: Any) -> Any:
    """The lanes where ``mask`` holds, as the bits of an integer."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), build


@intrinsic
def first_lane(_: Any, lanes: Any) -> Any:
    """The lowest of ``lanes_of`` a mask, which must not be empty."""
    return types.int64(lanes), lambda context, builder, _, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def lane_count(_: Any, lanes: Any) -> Any:
    """How many are among ``lanes_of`` a mask."""
    return types.int64(lanes), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{WIDTH}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), values)

    return vector(vector), build


@intrinsic
def viewed(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits, read as another NumPy type of the same size."""
    kind = VectorType(dtype.instance_type)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(kind))

    return kind(vector, dtype), build


_CONVERSIONS = {
    (types.int32, types.float32): "sitofp",
    (types.float32, types.int32): "fptosi",
    (types.float32, types.float64): "fpext",
    (types.uint32, types.uint64): "zext",
    (types.uint64, types.uint32): "trunc",
}


@intrinsic
def converted(_: Any, vector: Any, dtype: Any) -> Any:
    """The same values, in another NumPy type; narrowing keeps the low bits, or the whole part."""
    kind, instruction = VectorType(dtype.instance_type), _CONVERSIONS[vector.dtype, dtype.instance_type]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(kind))

    return kind(vector, dtype), build


def _data(context: Any, builder: Any, array: Any, given: Any) -> Any:
    return context.make_array(given)(context, builder, array).data


def _is_row(given: Any) -> bool:
    return isinstance(given, types.Array) and given.ndim == 1 and given.layout == "C"


@intrinsic
def load(_: Any, row: Any) -> Any:
    """The vector in a contiguous row of ``WIDTH`` numbers."""
    if not _is_row(row):
        return None
    kind = VectorType(row.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_data(context, builder, values[0], row), context.get_value_type(kind).as_pointer())
        return builder.load(pointer, align=row.dtype.bitwidth // 8)

    return kind(row), build


@intrinsic
def store(_: Any, row: Any, vector: Any) -> Any:
    """Write a vector to a contiguous row of its own type."""
    if not _is_row(row) or vector != VectorType(row.dtype):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_data(context, builder, values[0], row), values[1].type.as_pointer())
        builder.store(values[1], pointer, align=row.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(row, vector), build


@intrinsic
def look_up(_: Any, table: Any, row: Any) -> Any:
    """``table`` at each of the indices in a row.

    They are read from memory one at a time, which beats both a gather instruction and taking a vector apart.
    """
    if not (_is_row(table) and _is_row(row)):
        return None
    kind = VectorType(table.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, indices = _data(context, builder, values[0], table), _data(context, builder, values[1], row)
        found = context.get_value_type(kind)(None)
        for lane in map(_INT32, range(WIDTH)):
            index = builder.zext(builder.load(builder.gep(indices, [lane])), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(entries, [index])), lane)
        return found

    return kind(table, row), build


@intrinsic
def either(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """One of two indices, with no branch. It is for a ``condition`` that the processor cannot guess."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choice = builder.select(*values)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.uint32(types.boolean, types.uint32, types.uint32), build
