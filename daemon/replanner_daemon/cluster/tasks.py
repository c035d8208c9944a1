"""Running coroutines side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def first_of(*works: Coroutine[Any, Any, object] | asyncio.Future[Any]) -> None:
    """Wait until one of these ends, and raise its exception if it has one.

    The other coroutines are then cancelled. Futures and tasks are left running.
    """
    own = [asyncio.create_task(work) for work in works if not isinstance(work, asyncio.Future)]
    given = [work for work in works if isinstance(work, asyncio.Future)]
    try:
        done, _ = await asyncio.wait([*own, *given], return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in own:
            task.cancel()
        await asyncio.gather(*own, return_exceptions=True)
    for future in done:
        future.result()
