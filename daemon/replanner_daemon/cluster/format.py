"""Cluster format 1: what workers keep in JetStream. Every later release has to read it.

Vehicles, reports and car parks are the records of the state file's format 1, and its rules for
change hold here too. The names of streams and subjects in `layout`, and the parts of `log`, belong
to the format.
"""

from msgspec import Raw, Struct

from replanner_daemon.store.format import Lot, ReportBlock

VERSION = 1


class Version(Struct):
    version: int


class Header(Version):
    """JSON. What all workers must agree on."""

    map_digest: str
    map_name: str
    shards: int
    position_topic: str | None = None


class Commit(Struct, omit_defaults=True):
    """JSON. A step in the log of a shard, or of the lead."""

    position: int = 0
    """The place in the input stream up to which its messages have been taken into account."""
    revision_floor: int = 0
    vehicles: dict[str, Raw] = {}
    """Each is a `Vehicle` of the state file, or null for one that is gone."""
    is_whole: bool = False
    """It replaces all earlier commits."""
    said: int = 0
    """Of the lead: the position up to which traffic and parking have had their answers."""


class Snapshot(Struct):
    """MessagePack. All that the traffic and parking messages up to a position add up to."""

    position: int = 0
    sources: dict[str, int | None] = {}
    reports: list[ReportBlock] = []
    lots: dict[str, Lot] = {}
