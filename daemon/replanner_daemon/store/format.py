"""Format 1: the records of a state file. Every later release has to read them.

They share no type with the wire, so that a change to a message cannot change them. A field may be
added, with a default, and is skipped by a release that does not know it. If skipping it would give
a wrong route, raise `VERSION` instead, unless it is for a rule of the road that such a release does
not read from the map at all. Roads and places go by the map's own ids, never by the numbers that a
release gives them.
"""

from msgspec import Struct

VERSION = 1
APPLICATION_ID = int.from_bytes(b"RPLN")

SCHEMA = f"""
CREATE TABLE header (id INTEGER PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE vehicles (position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
                       record BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE reports (position INTEGER PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""
"""`crc` is the CRC-32 of a record, and for a vehicle that of its id in UTF-8 and then its record.

Reports are MessagePack. The other records are JSON, which holds an id of any size.
"""

LOTS_SCHEMA = """
CREATE TABLE IF NOT EXISTS lots (id TEXT PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL)
"""
"""Made when the first car park is saved. Its `crc` is that of a vehicle."""

PACKETS_SCHEMA = """
CREATE TABLE IF NOT EXISTS packets (position INTEGER PRIMARY KEY, record BLOB NOT NULL,
                                    crc INTEGER NOT NULL)
"""
"""Made when the first message of QoS 1 is saved. Its records are MessagePack."""


class Header(Struct):
    map_digest: str
    map_name: str
    client_id: str
    running: bool = False
    """Still true on opening if the last daemon did not end cleanly."""
    revision_floor: int = 0
    """No vehicle that has been forgotten had a higher revision."""
    sources: dict[str, int | None] = {}
    """Every source, with its last `seq`."""
    commit: int = 0
    """The number of the last commit; 0 if the release that made it does not count them."""


class Place(Struct, omit_defaults=True):
    node: int | str | None = None
    edge: int | str | None = None
    lat: float | None = None
    lon: float | None = None
    heading: float | None = None


class Position(Place):
    speed_kmh: float | None = None
    time: float | None = None
    accuracy_m: float | None = None


class Body(Struct, omit_defaults=True):
    type: str = "car"
    height_m: float | None = None
    width_m: float | None = None
    weight_t: float | None = None
    max_speed_kmh: float | None = None
    length_m: float | None = None
    axle_load_t: float | None = None
    hazmat: bool = False


class Avoid(Struct, omit_defaults=True):
    tolls: bool = False
    motorways: bool = False
    ferries: bool = False
    polygons: list[list[tuple[float, float]]] = []
    """Rings of lon and lat."""


class Stop(Place):
    id: int | str | None = None
    park_within_m: float | None = None
    dwell_s: float = 0.0


class Parking(Struct, omit_defaults=True):
    prefer: str = "balanced"
    drive: float | None = None
    walk: float | None = None
    price: float | None = None
    customers: bool = False


class Request(Struct, omit_defaults=True):
    origin: Place
    destination: Stop | None = None
    request_id: int | str | None = None
    vehicle: Body | str | None = None
    avoid: Avoid | list[str] | None = None
    steps: bool = False
    stops: list[Stop] | None = None
    """Those that are yet to be visited, as since added and removed, each with its id."""
    order: str = "given"
    parking: Parking | str | None = None
    limits: dict[str, float] | None = None
    prefer: str = "fastest"
    depart_at: float | None = None


class Vehicle(Struct, omit_defaults=True):
    request: Request
    encoding: str
    seen: list[str]
    """Its latest requests, to know a retained one again: the payloads' 8-byte BLAKE2b, in hex."""
    since: float
    """Unix time of its last message, or of the end of its trip."""
    position: Position | None = None
    revision: int = 0
    status: str | None = None
    """Of its last route, or `expired` while its retained topics are being cleared."""
    reason: str | None = None
    """Of its last route."""
    last_node: int | str | None = None
    """Where it arrived, if that is a node."""
    spent: dict[str, float] = {}
    """What it has driven, by limit: the sum, or of a product the negative natural logarithm."""
    error: tuple[str, str] | None = None
    """The code and the words of what has ended its trip, while it is `expired`."""
    promise: tuple[float, float] | None = None
    """The Unix times of departure and arrival that the trip was first given."""


class Lot(Struct, omit_defaults=True):
    """The latest of each figure that a car park has reported."""

    free: int | None = None
    capacity: int | None = None
    base_price: float | None = None
    price_coefficient: float | None = None
    parked: list[str] = []
    """The vehicles that have arrived there since it reported `free`."""


class AppliedPacket(Struct, array_like=True):
    """A message of QoS 1 whose effect is in the state, and which the broker may deliver again."""

    id: int
    checksum: int
    """The CRC-32 of its topic in UTF-8 and then its payload."""
    replies: list[tuple[str, bytes]]
    """The topic and payload of each error or resync that it was answered with."""


class ReportBlock(Struct):
    """Reports of one source as columns. Bytes are little-endian 64-bit numbers, a row each."""

    source: str
    snapshot: bool
    """It replaces all that the source reported before."""
    from_ids: bytes | list[str]
    to_ids: bytes | list[str]
    parallel: bytes
    """Which of the segments between the two nodes, in the map's order. Empty if all are 0."""
    cost_ms: bytes
    """0 for no report, -1 for closed."""
    expires: bytes
    """Unix time, as floats. Empty if none expires."""
    criterion: str | None = None
    """With one, the reports are on that, and `cost_ms` holds floats: values, or NaN for none."""
    starts: bytes = b""
    """This and the next two are Unix time, as floats with NaN for none. Empty if no row has one."""
    ends: bytes = b""
    """`expires` is no later, so a release that skips this still ends the report in time."""
    reported: bytes = b""
    """What a report fades from."""
    onto_ids: bytes | list[str] = b""
    """In a block of `TURNS`, the node that each turn leads to from its `to_ids`."""
    onto_parallel: bytes = b""


TURNS = "(turns)"
"""The `criterion` of a block whose `cost_ms` holds the delays of turns. A release that has none
passes over it with a warning."""
SCHEDULED = "(scheduled) "
"""Rows that have a start are in blocks of their own, whose `criterion` is this and then the name of
the criterion, if any. A release that cannot schedule takes that for a criterion that its map lacks,
and passes over the block with a warning, instead of applying it at once."""
