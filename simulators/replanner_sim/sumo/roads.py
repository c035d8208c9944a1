"""The planner's edges as the running SUMO has them: who may drive them, and which are closed."""

from functools import cache

from replanner import Network
from replanner.messages.vehicles import VehicleType
from replanner_sim.sumo.edge_times import Turn
from replanner_sim.sumo.session import Sumo

_TYPES: dict[str, VehicleType] = {
    "passenger": "car",
    "delivery": "van",
    "truck": "truck",
    "bus": "bus",
}
_NOT_MOTOR_TRAFFIC = ("pedestrian", "bicycle", "scooter", "wheelchair", "tram", "rail", "ship")


class Roads:
    """Make it before the first step, while no closure is in force."""

    def __init__(self, sumo: Sumo, network: Network) -> None:
        roads = network.roads
        assert roads.edge_ids is not None
        assert roads.length_m is not None
        self.edges: list[str] = roads.edge_ids.tolist()
        self.number = {edge: number for number, edge in enumerate(self.edges)}
        self.length_m: dict[str, float] = dict(
            zip(self.edges, roads.length_m.tolist(), strict=True)
        )
        self.free_s = roads.time_ms / 1000
        self.driving_s = self.free_s - (0 if roads.wait_ms is None else roads.wait_ms / 1000)
        """Without the usual wait at the edge's end."""
        self.turn_s: dict[Turn, float] = {}
        """What the planner adds to an edge's time for each turn off it."""
        if (turns := roads.turn_times) is not None:
            for before, after, time_ms in zip(*(row.tolist() for row in turns[:3]), strict=True):
                self.turn_s[before, self.edges[after]] = time_ms / 1000
        self.type_of = cache(self._type_of)
        self._sumo = sumo
        self._barred: list[set[str]] = []
        """For each lane of these edges, the classes that the network file keeps off it."""
        self._watched: list[tuple[str, str, list[str]]] = []
        """Each edge, the most ordinary class that it is for, and that class's lanes."""
        for edge in self.edges:
            lanes = self._lanes(edge)
            barred = {lane: set(sumo.lane.getDisallowed(lane)) for lane in lanes}
            self._barred += barred.values()
            for name in _TYPES:
                if own := [lane for lane in lanes if name not in barred[lane]]:
                    self._watched.append((edge, name, own))
                    break

    def closed(self) -> set[str]:
        barred = self._sumo.lane.getDisallowed
        return {
            edge
            for edge, name, lanes in self._watched
            if name in barred(lanes[0]) and all(name in barred(lane) for lane in lanes)
        }

    def admits(self, edge: str, vehicle_class: str) -> bool:
        barred = self._sumo.lane.getDisallowed
        return any(vehicle_class not in barred(lane) for lane in self._lanes(edge))

    def _lanes(self, edge: str) -> list[str]:
        return [f"{edge}_{i}" for i in range(self._sumo.edge.getLaneNumber(edge))]

    def _type_of(self, vehicle_class: str) -> VehicleType | None:
        """For another class, the type with the most lanes of those that it may follow anywhere."""
        if vehicle_class in _TYPES:
            return _TYPES[vehicle_class]
        if vehicle_class.partition("_")[0] in _NOT_MOTOR_TRAFFIC:
            return None
        off_limits = [barred for barred in self._barred if vehicle_class in barred]
        fitting = [name for name in _TYPES if all(name in barred for barred in off_limits)]
        if not fitting:
            return None
        return _TYPES[min(fitting, key=lambda name: sum(name in lane for lane in self._barred))]
