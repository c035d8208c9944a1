"""Handing many arrays to a kernel as one pointer.

Numba checks and unpacks every array of every argument on every call, at about 0.3 µs each. A tuple
that is passed again and again is pinned once instead; the kernel reads it as `pinned.value`.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, cast

from numba import types
from numba.experimental import structref

from replanner.jit import IS_INTERPRETED, kernel


class _PinnedType(types.StructRef):  # type: ignore[misc]
    pass


class Pinned(structref.StructRefProxy):  # type: ignore[misc]
    value: Any


structref.register(_PinnedType)
structref.define_proxy(Pinned, _PinnedType, ["value"])
_new_pinned: Callable[[Any], Pinned] = Pinned
if IS_INTERPRETED:
    _new_pinned = cast(Any, lambda value: SimpleNamespace(value=value))


@kernel
def pin(value: Any) -> Pinned:
    return _new_pinned(value)
