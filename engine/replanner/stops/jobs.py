"""Long computations as generators, so that they can be done a slice at a time."""

from collections.abc import Generator
from typing import TypeVar, cast

T = TypeVar("T")
Job = Generator[int, None, T]
"""Work that pauses after each bounded piece, and yields about the nanoseconds that it took."""
SLICE_WORK = 4_000_000


def complete(job: Job[T]) -> T:
    """Do it without pause."""
    while True:
        try:
            next(job)
        except StopIteration as stop:
            return cast(T, stop.value)
