"""Inner loops that the compiler does not vectorise by itself, written with its vector types.

It maps them onto whatever the processor has. They are for numba kernels, take contiguous arrays, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_Typed = tuple[Any, Callable[..., Any]]
_INDEX, _WORD = ir.IntType(32), ir.IntType(64)


def _start(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    if array_type.layout != "C":
        raise TypeError("A vector needs a contiguous array.")
    return context.make_array(array_type)(context, builder, array).data


def _place(builder: Any, start: Any, index: Any, vector: ir.VectorType) -> Any:
    return builder.bitcast(builder.gep(start, [index]), vector.as_pointer())


def _repeated(builder: Any, value: Any, vector: ir.VectorType) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, vector(ir.Undefined), ir.VectorType(_INDEX, vector.count)(None))


@intrinsic
def popcount(_: Any, word: Any) -> _Typed:
    return types.int64(types.uint64), lambda _context, builder, _signature, words: builder.ctpop(words[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> _Typed:
    """Return its place, in a word that is not zero."""
    return types.int64(types.uint64), lambda _c, builder, _s, words: builder.cttz(words[0], cgutils.true_bit)


def _weighted_sum(lanes: int) -> Any:
    def typed(
        _: Any, out: Any, at: Any, weights: Any, first: Any, count: Any, table: Any, column: Any, step: Any
    ) -> _Typed:
        """out[at + j] = Σ weights[first + k] · table[column + k·step + j], over k below count and j below `lanes`."""

        def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
            target, factors, rows = (_start(context, builder, signature.args[k], given[k]) for k in (0, 2, 5))
            vector = ir.VectorType(context.get_value_type(out.dtype), lanes)
            total = cgutils.alloca_once(builder, vector)
            builder.store(vector(None), total)
            with cgutils.for_range(builder, given[4]) as loop:
                factor = builder.load(builder.gep(factors, [builder.add(given[3], loop.index)]))
                row = _place(builder, rows, builder.add(given[6], builder.mul(loop.index, given[7])), vector)
                term = builder.fmul(_repeated(builder, factor, vector), builder.load(row, align=1), flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
            builder.store(builder.load(total), _place(builder, target, given[1], vector), align=1)

        index = types.int64
        return types.none(out, index, weights, index, index, table, index, index), build

    typed.__name__ = typed.__qualname__ = f"weighted_sum_{lanes}"
    return intrinsic(typed)


weighted_sum_16, weighted_sum_32 = _weighted_sum(16), _weighted_sum(32)


@intrinsic
def distance_bits(_: Any, points: Any, i: Any, first: Any, low: Any, high: Any) -> _Typed:
    """Return which of 64 points from `first` on have a squared distance from point `i` below `low`, and up to `high`.

    `points` has a coordinate a row, in single precision.
    """

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        start = _start(context, builder, signature.args[0], given[0])
        rows, columns = cgutils.unpack_tuple(builder, context.make_array(points)(context, builder, given[0]).shape)
        vector = ir.VectorType(ir.FloatType(), 64)
        total = cgutils.alloca_once(builder, vector)
        builder.store(vector(None), total)
        with cgutils.for_range(builder, rows) as loop:
            row = builder.gep(start, [builder.mul(loop.index, columns)])
            own = _repeated(builder, builder.load(builder.gep(row, [given[1]])), vector)
            apart = builder.fsub(builder.load(_place(builder, row, given[2], vector), align=1), own)
            square = builder.fmul(apart, apart, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), square, flags=["contract"]), total)
        words = [
            builder.bitcast(builder.fcmp_ordered(sign, builder.load(total), _repeated(builder, limit, vector)), _WORD)
            for sign, limit in (("<", given[3]), ("<=", given[4]))
        ]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(points, types.int64, types.int64, types.float32, types.float32), build
