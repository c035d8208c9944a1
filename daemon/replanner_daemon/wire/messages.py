"""The messages of protocol version 1. docs/protocol.md says what their fields mean."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

MapId = int | str
Moment = float | str
"""Unix seconds, or ISO 8601."""
Seq = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Preference = Literal["fastest", "slack", "main_roads"]
VehicleType = Literal["car", "van", "truck", "bus"]
Order = Literal["given", "best"]
Preset = Literal["balanced", "cheapest", "shortest_walk", "shortest_drive"]
# These two are bounded because they are kept for as long as the trip.
_PlaceName = Annotated[str, Meta(max_length=4096)]
_AvoidNames = Annotated[list[Literal["tolls", "motorways", "ferries"]], Meta(max_length=16)]


class Input(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    meta: Any = None


class Place(Input, kw_only=True):
    node: int | _PlaceName | None = None
    edge: int | _PlaceName | None = None
    lat: float | None = None
    lon: float | None = None
    heading: float | None = None


class Position(Place, kw_only=True):
    speed_kmh: float | None = None
    time: float | None = None
    accuracy_m: float | None = None


class Positions(Input, kw_only=True):
    id: list[MapId]
    lat: list[float | None] | float | None = None
    lon: list[float | None] | float | None = None
    node: list[MapId | None] | MapId | None = None
    edge: list[MapId | None] | MapId | None = None
    heading: list[float | None] | float | None = None
    speed_kmh: list[float | None] | float | None = None
    time: list[float | None] | float | None = None
    accuracy_m: list[float | None] | float | None = None
    token: Any = None


class TrafficUpdate(Input, kw_only=True, rename={"from_": "from"}):
    from_: MapId | None = None
    to: MapId | None = None
    edge: MapId | None = None
    way: MapId | None = None
    near: Place | None = None
    travel_time_s: float | None = None
    speed_kmh: float | None = None
    factor: float | None = None
    closed: bool = False
    clear: bool = False
    criteria: dict[str, float | None] | None = None
    ttl_s: float | None = None
    starts_at: Moment | None = None
    ends_at: Moment | None = None
    via: MapId | None = None
    to_edge: MapId | None = None
    delay_s: float | None = None


class Traffic(Input, kw_only=True, rename={"from_": "from"}):
    seq: Seq | None = None
    snapshot: bool = False
    updates: list[TrafficUpdate] | None = None
    from_: list[MapId] | None = None
    to: list[MapId] | None = None
    edge: list[MapId] | None = None
    way: list[MapId] | None = None
    travel_time_s: list[float | None] | float | None = None
    speed_kmh: list[float | None] | float | None = None
    factor: list[float | None] | float | None = None
    closed: list[bool | None] | bool | None = None
    clear: list[bool | None] | bool | None = None
    ttl_s: list[float | None] | float | None = None
    starts_at: list[Moment | None] | Moment | None = None
    ends_at: list[Moment | None] | Moment | None = None


class Vehicle(Input, kw_only=True):
    type: VehicleType = "car"
    height_m: float | None = None
    width_m: float | None = None
    weight_t: float | None = None
    max_speed_kmh: float | None = None
    length_m: float | None = None
    axle_load_t: float | None = None
    hazmat: bool = False


class Avoid(Input, kw_only=True):
    tolls: bool = False
    motorways: bool = False
    ferries: bool = False
    polygons: list[list[tuple[float, float]]] = []


class Stop(Place, kw_only=True):
    id: MapId | None = None
    park_within_m: float | None = None
    dwell_s: float = 0.0


class Parking(Input, kw_only=True):
    prefer: Preset = "balanced"
    drive: float | None = None
    walk: float | None = None
    price: float | None = None
    customers: bool = False


class Request(Input, kw_only=True):
    request_id: MapId | None = None
    origin: Place
    destination: Stop | None = None
    vehicle: Vehicle | VehicleType | None = None
    avoid: Avoid | _AvoidNames | None = None
    steps: bool = False
    stops: list[Stop] | None = None
    order: Order = "given"
    parking: Parking | Preset | None = None
    limits: dict[str, float] | None = None
    prefer: Preference = "fastest"
    depart_at: Moment | None = None


class StopChanges(Input, kw_only=True):
    request_id: MapId | None = None
    add: list[Stop] = []
    remove: list[MapId] = []
    order: Order | None = None


class LotReport(Input, kw_only=True):
    free: int | None = None
    capacity: int | None = None
    base_price: float | None = None
    price_coefficient: float | None = None


class Cancel(Input, kw_only=True):
    request_id: MapId | None = None


class Sync(Input, kw_only=True):
    token: Any


class Continuity(Struct):
    online_since: float


class Synced(Struct, omit_defaults=True):
    token: Any
    # Released clients pass over a `synced` with any other field, so what is new goes in here.
    meta: Continuity | None = None


class Step(Struct, omit_defaults=True):
    maneuver: str
    street: str
    instruction: str
    node: MapId
    distance_m: float | None
    travel_time_s: float
    exit: int | None = None
    kind: str = ""
    ref: str = ""
    exit_ref: str = ""
    towards: str = ""


class LimitUse(Struct, omit_defaults=True):
    limit: float
    used: float | None = None
    best_possible: float | None = None


class Parked(Struct):
    lot: str
    name: str
    lat: float
    lon: float
    price: float | None
    walk_m: float
    walk_s: float
    polyline: str


class Leg(Struct, omit_defaults=True):
    stop: MapId | None
    travel_time_s: float
    distance_m: float | None
    arrival_s: float
    last_node: int
    parking: Parked | None = None


class Notice(Struct, omit_defaults=True):
    stop: MapId | None
    code: str
    message: str
    nearest_m: float | None = None
    node: MapId | None = None
    wait_s: float | None = None


class Route(Struct, kw_only=True):
    request_id: MapId | None
    revision: int
    status: str
    reason: str
    epsilon: float | None
    travel_time_s: float | None
    distance_m: float | None
    nodes: list[MapId]
    depart_at: float | UnsetType = UNSET
    arrive_at: float | UnsetType = UNSET
    edges: list[str] | UnsetType = UNSET
    polyline: str | UnsetType = UNSET
    steps: list[Step] | UnsetType = UNSET
    legs: list[Leg] | UnsetType = UNSET
    order_proven: bool | UnsetType = UNSET
    notices: list[Notice] | UnsetType = UNSET
    walk_m: float | UnsetType = UNSET
    price: float | UnsetType | None = UNSET
    limits: dict[str, LimitUse] | UnsetType = UNSET
    traffic: dict[str, int]


class Eta(Struct, omit_defaults=True):
    request_id: MapId | None
    revision: int
    travel_time_s: float
    epsilon: float
    traffic: dict[str, int]
    arrivals_s: list[float] | None = None
    order_proven: bool | None = None
    price: float | None = None
    arrive_at: float | None = None


class Error(Struct, omit_defaults=True):
    code: str
    message: str
    request_id: MapId | None = None
    source: str | None = None
    seq: int | None = None
    refused: int | None = None


class Resync(Struct):
    source: str
    seq: int | None


class Status(Struct, omit_defaults=True):
    state: Literal["online", "offline"]
    version: str | None = None
    map: str | None = None
    nodes: int | None = None
    segments: int | None = None
