"""The sums that a cluster has learned, as one entry in a log that every worker adds to."""

from replanner_daemon.cluster.jetstream.client import JetStream
from replanner_daemon.cluster.jetstream.log import FencedError, Log
from replanner_daemon.cluster.layout import LEARNED, Layout


class SumsLog:
    def __init__(self, jetstream: JetStream, layout: Layout) -> None:
        self.name = f"the subject {layout.log(LEARNED)} of the stream {layout.state}"
        self._log = Log(jetstream, layout.state, layout.log(LEARNED))

    async def read(self) -> bytes | None:
        entries = await self._log.read(claimed=False)
        return entries[-1] if entries else None

    async def write(self, sums: bytes) -> bool:
        try:
            await self._log.append(sums, replaces_all=True)
        except FencedError:
            return False
        return True
