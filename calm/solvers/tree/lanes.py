"""A vector of eight doubles for Numba, one lane a node.

The type maps straight to an LLVM vector, so code that reads as if it handled one node is
vectorised by construction, on any processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from scenario_trees.arrays import Floats

LANES = 8

Lanes: TypeAlias = Any  # arithmetic works with other lanes and with floats
Rows: TypeAlias = Any  # lanes in memory, read and written by index

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


def _store_as(numba_type: Any, llvm_type: Any) -> Any:
    """Give a Numba type of its own the layout of an LLVM type."""
    register_model(numba_type)(lambda dmm, fe_type: models.PrimitiveModel(dmm, fe_type, llvm_type))
    return numba_type(numba_type.__name__)


class LanesType(types.Type):  # type: ignore[misc]
    pass


class RowsType(types.Type):  # type: ignore[misc]
    pass


_LANES = _store_as(LanesType, _VECTOR)
_ROWS = _store_as(RowsType, _VECTOR.as_pointer())


def _operation(function: Any, result: Any, *signatures: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Register `emit(builder, *values)` as the compiled meaning of a Python function."""

    def typer(*given: Any) -> Any:
        given = tuple(types.intp if isinstance(each, types.Integer) else each for each in given)
        return result(*given) if given in signatures else None

    def register(emit: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *values)

        by_count = {
            1: lambda a: typer(a),
            2: lambda a, b: typer(a, b),
            3: lambda a, b, c: typer(a, b, c),
        }
        type_callable(function)(lambda context: by_count[len(signatures[0])])
        for signature in signatures:
            lower_builtin(function, *signature)(lower)
        return function

    return register


def _vector(builder: Any, value: Any) -> Any:
    """A float in every lane, or lanes as they are."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, everywhere)


def _llvm_call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


def _arithmetic(instruction: str) -> Any:
    return lambda builder, a, b: getattr(builder, instruction)(
        _vector(builder, a), _vector(builder, b), flags=_FUSED
    )


def _extreme(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        a, b = _vector(builder, a), _vector(builder, b)
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    return emit


def _reduction(combine: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        width = LANES
        while width := width // 2:
            order = [(lane + width) % LANES for lane in range(LANES)]
            mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
            value = combine(builder, value, builder.shuffle_vector(value, value, mask))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


def _compiled_only(name: str, meaning: str) -> Any:
    def function(*arguments: Any) -> Any:
        raise TypeError(f"{name} exists only in compiled code")

    function.__name__ = function.__qualname__ = name
    function.__doc__ = meaning
    return function


spread = _compiled_only("spread", "A float in every lane.")
larger = _compiled_only("larger", "The larger of two, lane by lane.")
smaller = _compiled_only("smaller", "The smaller of two, lane by lane.")
magnitude = _compiled_only("magnitude", "The absolute value of each lane.")
logarithm = _compiled_only("logarithm", "The natural logarithm of each lane.")
where_positive = _compiled_only("where_positive", "The second where the first is above 0, else 0.")
square_root = _compiled_only("square_root", "The square root of each lane.")
lane_sum = _compiled_only("lane_sum", "The sum of the lanes.")
prefetch = _compiled_only("prefetch", "Ask for a row that will soon be read. Any index is safe.")
lane_max = _compiled_only("lane_max", "The largest lane.")

_ONE = (_LANES,)
_TWO = ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES))
for _functions, _emit in (
    ((operator.add, operator.iadd), _arithmetic("fadd")),
    ((operator.sub, operator.isub), _arithmetic("fsub")),
    ((operator.mul, operator.imul), _arithmetic("fmul")),
    ((operator.truediv,), _arithmetic("fdiv")),
    ((larger,), _extreme(">")),
    ((smaller,), _extreme("<")),
):
    for _function in _functions:
        _operation(_function, _LANES, *_TWO)(_emit)
_operation(spread, _LANES, (types.float64,))(_vector)
_operation(operator.neg, _LANES, _ONE)(lambda builder, a: builder.fneg(a))
_operation(magnitude, _LANES, _ONE)(lambda builder, a: _llvm_call(builder, "fabs", a))
_operation(logarithm, _LANES, _ONE)(lambda builder, a: _llvm_call(builder, "log", a))
_operation(square_root, _LANES, _ONE)(lambda builder, a: _llvm_call(builder, "sqrt", a))
_operation(lane_sum, types.float64, _ONE)(_reduction(_arithmetic("fadd")))
_operation(lane_max, types.float64, _ONE)(_reduction(_extreme(">")))


@_operation(where_positive, _LANES, *_TWO)
def _where_positive(builder: Any, test: Any, value: Any) -> Any:
    zero = ir.Constant(_VECTOR, None)
    return builder.select(builder.fcmp_ordered(">", test, zero), _vector(builder, value), zero)


@_operation(operator.getitem, _LANES, (_ROWS, types.intp))
def _load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(builder.gep(base, [index]), align=8)


@_operation(operator.setitem, types.none, (_ROWS, types.intp, _LANES))
def _store(builder: Any, base: Any, index: Any, value: Any) -> Any:
    builder.store(value, builder.gep(base, [index]), align=8)
    return cgutils.voidptr_t(None)


@_operation(prefetch, types.none, (_ROWS, types.intp))
def _prefetch(builder: Any, base: Any, index: Any) -> Any:
    int32 = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(base, [index]), cgutils.voidptr_t)
    builder.call(function, [address, int32(0), int32(2), int32(1)])  # read, second level, data
    return cgutils.voidptr_t(None)


@intrinsic  # type: ignore[untyped-decorator]
def rows(typing_context: Any, memory: Any, first: Any) -> Any:
    """The rows of a contiguous [row, lane] array, from row `first` on. Nothing is checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])

    return _ROWS(memory, types.intp), emit


def aligned_zeros(count: int) -> Floats:
    """Zeros as [row, lane], with each row in one cache line."""
    spare = np.zeros((count + 1) * LANES)
    skipped = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[skipped : skipped + count * LANES].reshape(count, LANES)
