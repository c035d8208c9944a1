"""Sixteen unsigned 32-bit lanes as one value in compiled code.

These are LLVM's generic vectors, which it lowers to whatever the processor has, down to scalar
code. `load` and `store` always touch 16 elements, so their arrays carry `LANES` of padding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from replanner.jit import IS_INTERPRETED

LANES = 16

_WORD = ir.IntType(32)
_VECTOR = ir.VectorType(_WORD, LANES)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(LanesType)(_LanesModel)
_LANES = LanesType()
_WORDS = types.Array(types.uint32, 1, "C")


_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "load": lambda words, i: np.array(words[i : i + LANES]).reshape(LANES),
    "store": lambda words, i, lanes: np.copyto(words[i : i + LANES], lanes),
    "splat": lambda word: np.full(LANES, word).astype(np.uint32),
    "add": np.add,
    "minimum": np.minimum,
    "least": lambda lanes: int(lanes.min()),
    "leading": lambda lanes, count: np.where(np.arange(LANES) < count, lanes, 2**32 - 1),
    "where_equal": lambda a, b, then, otherwise: np.where(a == b, then, otherwise),
}
"""The same operations, for when kernels are not compiled."""


def _operation(name: str, signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic of the given Numba signature, whose code `emit(builder, *arguments)` writes."""
    if IS_INTERPRETED:
        return _IN_NUMPY[name]

    def codegen(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if kind == _WORDS else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    typers: list[Any] = [
        lambda typing, a: (signature, codegen),
        lambda typing, a, b: (signature, codegen),
        lambda typing, a, b, c: (signature, codegen),
        lambda typing, a, b, c, d: (signature, codegen),
    ]
    typer = typers[len(signature.args) - 1]
    typer.__name__ = name
    return intrinsic(typer)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _splat(builder: Any, word: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), word, _WORD(0))
    return builder.shuffle_vector(single, single, ir.Constant(_VECTOR, [0] * LANES))


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", a, b), a, b)


def _leading(builder: Any, lanes: Any, count: Any) -> Any:
    numbers = ir.Constant(_VECTOR, list(range(LANES)))
    kept = builder.icmp_signed("<", numbers, _splat(builder, count))
    return builder.select(kept, lanes, ir.Constant(_VECTOR, [-1] * LANES))


def _where_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_unsigned("==", a, b), then, otherwise)


def _least(builder: Any, lanes: Any) -> Any:
    name = f"llvm.vector.reduce.umin.v{LANES}i32"
    reduce = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_WORD, [_VECTOR]), name)
    return builder.zext(builder.call(reduce, [lanes]), ir.IntType(64))


load = _operation(
    "load", _LANES(_WORDS, types.int64), lambda b, data, i: b.load(_address(b, data, i), align=4)
)
store = _operation(
    "store",
    types.void(_WORDS, types.int64, _LANES),
    lambda b, data, i, lanes: b.store(lanes, _address(b, data, i), align=4),
)
splat = _operation("splat", _LANES(types.uint32), _splat)
add = _operation("add", _LANES(_LANES, _LANES), lambda b, x, y: b.add(x, y))
minimum = _operation("minimum", _LANES(_LANES, _LANES), _minimum)
least = _operation("least", types.int64(_LANES), _least)
leading = _operation("leading", _LANES(_LANES, types.int32), _leading)
"""The first `count` lanes; the others become the largest value."""
where_equal = _operation("where_equal", _LANES(_LANES, _LANES, _LANES, _LANES), _where_equal)
"""The third argument's lanes where the first two agree, and the fourth's elsewhere."""
