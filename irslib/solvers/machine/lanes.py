"""Numba types for a real or complex number that has a value in each of 16 *lanes*, in double precision.

Code that is written for one small matrix then works on sixteen at once, at the speed of the processor's vector unit. An
array of shape (..., 16) becomes an array of such numbers through `real_lanes`, and one of shape (..., 2, 16) through
`complex_lanes`. Compiled code indexes and slices these views like any other array, and on their entries it can use:

    + - *                           with each other, or with a plain number, which counts for all lanes
    /                               by a real number
    complex(a, b)                   from two real numbers
    real  imag  conj  sqrt  larger  lane by lane
    filled(number)                  a plain number in all lanes
    all_positive(a)                 whether every lane is above 0, which a NaN is not

The functions run during compilation and emit LLVM instructions, as those of `simd.py` do. That file has the
single-precision vectors of the proof, whose rounding must be kept as it is written. Here sums may be reordered.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models

intrinsic: Any = extending.intrinsic

LANES = 16  # four registers of AVX2, where 8 lanes take about 10 % longer and 4 lanes 70 %
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)  # the real and the imaginary part
_FLAGS = ["contract", "reassoc"]  # these let LLVM fuse each product with the sum that it goes into


def zeros(*shape: int) -> np.ndarray:
    """Make an array of shape (*shape, LANES) that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * LANES
    spare = np.zeros(size + LANES)
    first = -spare.ctypes.data // spare.itemsize % LANES
    return spare[first : first + size].reshape(*shape, LANES)


class _Lanes(types.Type):
    """The number as Numba's type inference sees it."""

    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__(name="complex_lanes" if is_complex else "real_lanes")


@extending.register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Lanes) -> None:
        super().__init__(manager, numba_type, _PAIR if numba_type.is_complex else _VECTOR)


_real, _complex = _Lanes(False), _Lanes(True)


def _view(entry: _Lanes) -> Any:
    """Make the function that views a contiguous float64 array as an array of these entries. Shapes are unchecked."""

    @intrinsic
    def view(_typing: Any, array: Any) -> Any:
        ndim = array.ndim - 1 - entry.is_complex
        result = types.Array(entry, ndim, "C", aligned=False)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            given = context.make_array(array)(context, builder, arguments[0])
            made = context.make_array(result)(context, builder)
            shape, strides = (cgutils.unpack_tuple(builder, one)[:ndim] for one in (given.shape, given.strides))
            data = builder.bitcast(given.data, made.data.type)
            context.populate_array(made, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
            return made._getvalue()

        return (result(array), generate) if array.layout == "C" and array.dtype == types.float64 else None

    return view


real_lanes, complex_lanes = _view(_real), _view(_complex)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return the vectors of an operand: one if it is real, and two if it is complex."""
    if kind == _complex:
        return [builder.extract_value(value, part) for part in range(2)]
    if kind == _real:
        return [value]
    index = ir.IntType(32)
    vector = builder.insert_element(_VECTOR(ir.Undefined), context.cast(builder, value, kind, types.float64), index(0))
    return [builder.shuffle_vector(vector, vector, ir.VectorType(index, LANES)(None))]


def _joined(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FLAGS), builder.fadd(terms[1], terms[2], flags=_FLAGS)]


def _by_part(instruction: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [getattr(builder, instruction)(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


def _define(operation: Any, emit: Callable[..., list[Any]]) -> None:
    """Let a Python operator take lanes. `emit` gets the vectors of both operands, and returns those of the result."""

    @extending.type_callable(operation)
    def infer(_context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            are_numbers = all(isinstance(one, _Lanes | types.Float | types.Integer) for one in (a, b))
            if not (are_numbers and (isinstance(a, _Lanes) or isinstance(b, _Lanes))):
                return None  # Numba then looks elsewhere for the operator
            return _complex if _complex in (a, b) or operation is complex else _real

        return result

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (_parts(context, builder, *operand) for operand in zip(signature.args, arguments, strict=True))
        return _joined(builder, emit(builder, a, b))

    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        extending.lower_builtin(operation, *operands)(generate)


for _operation in (operator.add, operator.iadd):
    _define(_operation, _by_part("fadd"))
for _operation in (operator.sub, operator.isub):
    _define(_operation, _by_part("fsub"))
for _operation in (operator.mul, operator.imul):
    _define(_operation, _product)
_define(operator.truediv, _by_part("fdiv"))
_define(complex, lambda _builder, a, b: a + b)


def _function(result: Any, emit: Callable[..., list[Any]]) -> Any:
    """Make a function of one number. `emit` gets the operand's vectors, and returns those of the result."""

    @intrinsic
    def function(_typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return _joined(builder, emit(builder, *_parts(context, builder, value, arguments[0])))

        return result(value), generate

    return function


def _root(builder: Any, a: Any) -> list[Any]:
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64")
    return [builder.call(root, [a])]


def _all_positive(builder: Any, a: Any) -> list[Any]:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, _VECTOR(None)), ir.IntType(LANES))
    return [builder.icmp_signed("==", bits, bits.type(-1))]


filled = _function(_real, lambda _builder, a: [a])
real = _function(_real, lambda _builder, a, _b: [a])
imag = _function(_real, lambda _builder, _a, b: [b])
conj = _function(_complex, lambda builder, a, b: [a, builder.fneg(b)])
sqrt = _function(_real, _root)
all_positive = _function(types.boolean, _all_positive)


@intrinsic
def larger(_typing: Any, _a: Any, _b: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b = arguments
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _real(_real, _real), generate
