"""From a coordinate to a point along the road that it most likely means."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from replanner.errors import InputError
from replanner.jit import kernel
from replanner.roads.graph import Reach
from replanner.roads.places import Point
from replanner.roads.roadmap import ALL_CLASSES, RoadMap
from replanner.roads.shapes import WRONG_WAY_M, Fix, Shapes, as_fix, fit
from replanner.units import Bools, Floats, Int64s, spread

ISLAND_M = 60.0
"""A road with no tie to the main part of the map counts as this much farther away."""
TRAP_M = 30.0
"""So does, by this much, a road that leads only away from an origin or a destination."""
AT_NODE_M = 0.5
_SPACING_M = 60.0
_SAME_M = 0.01

Role = Literal["origin", "destination", "road"]


@dataclass(frozen=True, slots=True)
class Spot:
    """The segments that fit a point equally well, such as the two directions of one road."""

    segments: list[int]
    shares: list[float]
    """How far along each; exactly 0 or 1 at a node."""
    misfit_m: float


class Snapper:
    """A k-d tree of points spaced along the roads finds the candidates."""

    def __init__(self, roads: RoadMap, shapes: Shapes, reach: Reach) -> None:
        self._roads, self._shapes, self._reach = roads, shapes, reach
        pieces, segment = spread(shapes.first_point[:-1], shapes.first_point[1:] - 1)
        a, b = shapes.xyz[shapes.point[pieces]], shapes.xyz[shapes.point[pieces + 1]]
        lengths = np.linalg.norm(b - a, axis=1)
        self._span_m = np.bincount(segment, lengths)
        # A few absurdly long roads, as a slip in a coordinate makes them, must not fill the memory.
        self._spacing_m = max(_SPACING_M, lengths.sum() / (8 * len(pieces) + 1_000_000))
        counts = (lengths // self._spacing_m).astype(np.int64) + 1
        step, piece = spread(np.zeros_like(counts), counts)
        t = ((step + 0.5) / counts[piece])[:, None]
        self._segment = segment[piece].astype(np.int32)
        samples = a[piece] * (1 - t) + b[piece] * t
        self._tree = KDTree(samples, balanced_tree=False, compact_nodes=False)

    def snap(
        self,
        point: Point,
        within_m: float,
        role: Role = "road",
        vehicle_class: int = ALL_CLASSES,
        usable: Callable[[Int64s], Bools] | None = None,
    ) -> Spot:
        fix = as_fix(point)
        radius_m = 40.0 if point.heading is None else WRONG_WAY_M
        while True:
            radius_m = min(radius_m, within_m)
            segments = self.near(fix, radius_m)
            if usable is not None:
                segments = segments[usable(segments)]
            misfit, distance, share = _fit_all(self._shapes, segments, fix).T
            misfit = misfit + self._remoteness(segments, role, vehicle_class)
            misfit[distance > within_m] = np.inf
            best = misfit.min(initial=np.inf)
            if best <= radius_m or (radius_m == within_m and best < np.inf):
                return self._spot(segments, misfit, share)
            if radius_m == within_m:
                raise self._too_far(point, within_m)
            radius_m = best if best < np.inf else 3 * radius_m

    def near(self, fix: Fix, radius_m: float) -> Int64s:
        """All segments within the radius, and some beyond it."""
        samples = self._tree.query_ball_point(fix.at, radius_m + self._spacing_m / 2)
        return np.unique(self._segment[samples]).astype(np.int64)

    def span_m(self, segment: int) -> float:
        return float(self._span_m[segment])

    def _remoteness(self, segments: Int64s, role: Role, vehicle_class: int) -> Floats:
        if role == "road":
            return np.zeros(len(segments))
        leads = self._reach.leads_in if role == "origin" else self._reach.leads_out
        trap = np.where(leads[segments] & vehicle_class, 0.0, TRAP_M)
        return np.where(self._reach.joins[segments] & vehicle_class, trap, ISLAND_M)

    def _spot(self, segments: Int64s, misfit: Floats, share: Floats) -> Spot:
        span = self._span_m[segments]
        at_end = np.minimum(share, 1 - share) * span < AT_NODE_M
        share = np.where(at_end, np.round(share), share)
        tied = np.flatnonzero(misfit <= misfit.min() + _SAME_M)
        best = tied[np.argmin(share[tied] == 1)]  # At a node, the road that leads on.
        tail, head = self._roads.tail[segments], self._roads.head[segments]
        ends = {tail[best], head[best]}
        same = [best] + [i for i in tied if i != best and {tail[i], head[i]} == ends]
        return Spot(segments[same].tolist(), share[same].tolist(), float(misfit[best]))

    def _too_far(self, point: Point, within_m: float) -> InputError:
        nearest_m = self._nearest_m(point)
        where = f"lat {point.lat}, lon {point.lon}"
        if nearest_m + self._spacing_m / 2 < within_m:
            message = f"no road within {within_m:g} m of {where} is open to this vehicle"
            return InputError("off_map", message)
        shown = f"{nearest_m / 1000:,.1f} km" if nearest_m >= 1000 else f"{nearest_m:.0f} m"
        message = f"{where} is {shown} from the nearest road, and the limit is {within_m:g} m"
        if abs(point.lon) <= 90 and self._nearest_m(Point(point.lon, point.lat)) <= within_m:
            message += "; latitude and longitude look swapped"
        return InputError("off_map", message)

    def _nearest_m(self, point: Point) -> float:
        # From far away all samples are almost equally near, and an exact query visits them all.
        return float(self._tree.query(as_fix(point).at, eps=0.02)[0])


@kernel
def _fit_all(shapes: Shapes, segments: Int64s, fix: Fix) -> Floats:
    fits = np.empty((len(segments), 3))
    for i, segment in enumerate(segments):
        fits[i, 0], fits[i, 1], fits[i, 2] = fit(shapes, segment, fix)
    return fits
