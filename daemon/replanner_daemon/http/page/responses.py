"""What is sent to a browser, and sending it without ever queueing for one that is slow.

A packet is a 32-bit length, a JSON head of that length, and the arrays that the head lists. All
is little-endian, and each array begins at a multiple of 4 bytes. static/packets.js reads it.
"""

import asyncio
import gzip
from typing import Any, NamedTuple

import msgspec
import numpy as np
from aiohttp import web
from numpy.typing import NDArray

STALL_S = 20.0
"""A browser that takes nothing for so long is cut off."""
_CHUNK_BYTES = 2**16
_COMPRESS_FROM_BYTES = 2**12


class Body(NamedTuple):
    content: bytes
    content_type: str = "application/octet-stream"
    gzipped: bool = False


def pack(head: dict[str, Any], *, compress: bool = False, **arrays: NDArray[Any]) -> Body:
    listed = [(name, array.dtype.name, array.size) for name, array in arrays.items()]
    text = msgspec.json.encode(head | {"arrays": listed})
    text += b" " * (-len(text) % 4)
    parts = [len(text).to_bytes(4, "little"), text]
    for array in arrays.values():
        ordered = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        parts += [ordered.tobytes(), bytes(-array.nbytes % 4)]
    content = b"".join(parts)
    if compress and len(content) >= _COMPRESS_FROM_BYTES:
        return Body(gzip.compress(content, 1), gzipped=True)
    return Body(content)


async def send(request: web.Request, body: Body) -> web.StreamResponse:
    """In pieces, so that a body shared by all browsers is not copied for each."""
    response = web.StreamResponse(headers={"Content-Type": body.content_type})
    response.content_length = len(body.content)
    if body.gzipped:
        response.headers["Content-Encoding"] = "gzip"
    content = memoryview(b"" if request.method == "HEAD" else body.content)
    try:
        await response.prepare(request)
        for begin in range(0, len(content), _CHUNK_BYTES):
            async with asyncio.timeout(STALL_S):
                await response.write(content[begin : begin + _CHUNK_BYTES])
            await asyncio.sleep(0)
        async with asyncio.timeout(STALL_S):
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    return response
