"""A bridge that tells the planner no more than a real fleet could: its own vehicles' fixes."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyproj import Transformer

from replanner import InputError, Network, load_map
from replanner.roads.geometry import EARTH_RADIUS_M
from replanner.text import read_chunks
from replanner_daemon.client import Position
from replanner_sim.fleet.receiver import Receiver
from replanner_sim.sumo.bridge import Bridge
from replanner_sim.sumo.links import Ask, LocalLink, Times
from replanner_sim.sumo.session import Sumo
from replanner_sim.sumo.vehicles import SumoVehicle

_NOISE_M = 5.0
_LOCATION = re.compile(rb"<location\s[^>]*>")
_NO_PROJECTION = re.compile(rb"""projParameter=["']!["']""")
_AT_THE_EQUATOR = f'projParameter="+proj=eqc +R={EARTH_RADIUS_M}"'.encode()


class Globe:
    """Where a network lies. One with no projection is laid at the equator, since GPS needs one."""

    def __init__(self, net: Path, network: Network) -> None:
        text = b"".join(read_chunks(net))
        if network.roads.lat is None:
            text = _NO_PROJECTION.sub(_AT_THE_EQUATOR, text, 1)
            with TemporaryDirectory(prefix="replanner-sumo-") as folder:
                (placed := Path(folder, "placed.net.xml")).write_bytes(text)
                network = load_map(placed)
        if network.roads.lat is None or (location := _LOCATION.search(text)) is None:
            words = f"--traffic probes needs coordinates, and {net.name} has no usable <location>"
            raise InputError("bad_scenario", words)
        self.network = network
        given = dict(re.findall(r"""(\w+)=["']([^"']*)""", location[0].decode()))
        self._offset = np.array(given["netOffset"].split(",")[:2], np.float64)
        self._transformer = Transformer.from_crs(
            given["projParameter"], "EPSG:4326", always_xy=True
        )

    def degrees(self, points: list[tuple[float, float]]) -> tuple[list[float], list[float]]:
        """The longitudes and latitudes of SUMO's coordinates."""
        x, y = (np.reshape(points, (-1, 2)) - self._offset).T.tolist()
        return self._transformer.transform(x, y)


class ProbeBridge(Bridge):
    """The planner also follows the vehicles by those fixes, and hears of no closure."""

    def __init__(self, sumo: Sumo, globe: Globe, link: LocalLink, share: float, seed: int) -> None:
        self._globe, self._local, self._random = globe, link, np.random.default_rng(seed)
        self._receivers: dict[str, Receiver] = {}
        super().__init__(sumo, globe.network, link, share, seed)

    def _dismiss(self, name: str) -> None:
        self._receivers.pop(name, None)
        super()._dismiss(name)
        self._left.clear()

    def _measure(self, interval_s: float) -> None:
        vehicle, fixes = self._sumo.vehicle, {}
        names = [name for name in self._told if vehicle.getRoadID(name)]  # Else it is teleporting.
        lons, lats = self._globe.degrees([vehicle.getPosition(name) for name in names])
        for name, lat, lon in zip(names, lats, lons, strict=True):
            if name not in self._receivers:
                self._receivers[name] = Receiver(_NOISE_M, self._random, states_accuracy=False)
            speed_kmh, heading = 3.6 * vehicle.getSpeed(name), vehicle.getAngle(name) % 360
            true = Position(lat=lat, lon=lon, heading=heading, speed_kmh=speed_kmh)
            if fix := self._receivers[name].read(true, interval_s):
                fixes[name] = fix
        self._local.track(fixes)

    def _traffic(self) -> Times:
        self._closed = self._roads.closed()  # Drivers see these. The planner does not.
        return {}

    def _move(self, names: list[str]) -> None:
        """Only a new leg is asked for, and from the edge that the vehicle is on."""
        asks, known = [], self._roads.number
        for name in names:
            driven, told = self._measured[name], self._told[name]
            if told is not None and not driven.has_legs:
                continue
            driven.advance()
            driven.look_ahead(self._closed)
            here, goal = driven.route[driven.index], driven.route[driven.leg_end]
            if (told is None or goal != told.destination) and here in known and goal in known:
                self._told[name] = ask = Ask(name, here, goal, driven.type)
                asks.append(ask)
        self._link.move(asks, {}, self._ended)
        self._ended = []

    def _lead_s(self, driven: SumoVehicle) -> float:
        return 0.0
