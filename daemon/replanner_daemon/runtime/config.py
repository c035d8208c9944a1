"""What a daemon runs with, checked before anything slow begins."""

from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from platformdirs import user_state_path

from replanner.settings import Settings
from replanner_daemon.mqtt.endpoint import Endpoint
from replanner_daemon.runtime.map_source import MapSource
from replanner_daemon.service.resource_limits import ResourceLimits
from replanner_daemon.wire.addresses import Address
from replanner_daemon.wire.topics import Topics


@dataclass(frozen=True, kw_only=True)
class Config:
    """A worker of a cluster has no use for the settings of the broker and the state folder."""

    map: MapSource
    car_parks: str | None = None
    settings: Settings
    limits: ResourceLimits
    topics: Topics
    broker: Endpoint | None
    """None for the embedded one, on `listen` and with `login`."""
    listen: Address
    login: tuple[str | None, str | None] = field(repr=False)
    client_id: str | None
    subscription_qos: int
    http: Address | None
    http_token: str | None = field(default=None, repr=False)
    state_dir: Path
    new_map: bool
    fsync: bool = True
    learn: bool = False


def default_state_dir(map_path: Path, broker: object, prefix: str) -> Path:
    """One for each deployment: the same command finds it again, and another does not."""
    identity = f"{map_path.absolute()}\n{broker}\n{prefix}".encode(errors="replace")
    name = map_path.name.partition(".")[0]
    return user_state_path("replanner") / f"{name}-{sha256(identity).hexdigest()[:12]}"
