"""Recorded traffic, whatever file it came from."""

from collections import Counter
from dataclasses import dataclass, field

from replanner.errors import InputError
from replanner.roads.roadmap import RoadMap
from replanner_daemon.client import TrafficUpdate


@dataclass
class Recording:
    name: str
    whole: bool
    """Each moment tells of the whole map, so a road that it leaves out is at free flow."""
    moments: dict[float, list[TrafficUpdate]] = field(default_factory=dict)
    """By their time in seconds."""
    remarks: Counter[str] = field(default_factory=Counter)
    """How many rows were not taken as they stood, by reason."""

    def fit_to(self, roads: RoadMap) -> None:
        """Leave out the roads that the map does not have, such as a scenario's footpaths."""
        ends = (roads.node_ids[nodes].astype(str).tolist() for nodes in (roads.tail, roads.head))
        pairs = set(zip(*ends, strict=True))
        edges, ways = (
            set() if ids is None else set(ids.astype(str).tolist())
            for ids in (roads.edge_ids, roads.way_ids)
        )

        def is_known(row: TrafficUpdate) -> bool:
            if row.from_ is not None:
                return (str(row.from_), str(row.to)) in pairs
            return str(row.way) in ways if row.edge is None else str(row.edge) in edges

        before = self.row_count
        self.moments = {time: list(filter(is_known, rows)) for time, rows in self.moments.items()}
        if before and not self.row_count:
            raise InputError("unknown_road", f"{self.name} names no road of this map")
        if before > self.row_count:
            self.remarks["left out, since the map has no such road"] = before - self.row_count

    @property
    def row_count(self) -> int:
        return sum(map(len, self.moments.values()))
