"""How full each car park is, what it costs, and for which of our vehicles it has room.

A vehicle *holds* a space from when a route names the car park. On arriving it is *parked*, and
counts until the car park next reports its free spaces, or the vehicle is known to have gone on.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from replanner.errors import InputError
from replanner.stops.parking.car_parks import CarPark

_LARGEST = 10**9


@dataclass(slots=True)
class Report:
    """The latest of each figure that a car park has reported."""

    free: int | None = None
    capacity: int | None = None
    base_price: float | None = None
    price_coefficient: float | None = None
    parked: list[str] = field(default_factory=list)


_SILENT = Report()


class Occupancy:
    def __init__(self, lots: Mapping[str, CarPark]) -> None:
        self.lots = lots
        self.reports: dict[str, Report] = {}
        self.unsaved: set[str] = set()
        """The car parks whose report has changed, for a store to take."""
        self.changed: set[str] = set()
        """Those whose price or room has changed, for the trips near them to take."""
        self._holders: dict[str, list[str]] = {}
        """In the order in which they came."""
        self._held: dict[str, set[str]] = {}
        self._parked_at: dict[str, str] = {}

    def report(self, lot: str, figures: Mapping[str, float | None]) -> None:
        if lot not in self.lots:
            raise InputError("unknown_lot", f"there is no car park {lot!r}")
        given = {name: value for name, value in figures.items() if value is not None}
        for name, value in given.items():
            if not 0 <= value <= _LARGEST:
                raise InputError("bad_value", f"{name} must be from 0 to {_LARGEST}, not {value}")
        before = self.free_spaces(lot), self.price(lot)
        report = self.reports.setdefault(lot, Report())
        for name, value in given.items():
            setattr(report, name, value)
        if "free" in given:
            for vehicle_id in report.parked:
                del self._parked_at[vehicle_id]
            report.parked = []
        self.unsaved.add(lot)
        if (self.free_spaces(lot), self.price(lot)) != before:
            self.changed.add(lot)

    def restore(self, lot: str, report: Report) -> None:
        self.reports[lot] = report
        self._parked_at |= dict.fromkeys(report.parked, lot)
        self.changed.add(lot)

    def free_spaces(self, lot: str) -> float:
        """For vehicles that are yet to come. Infinite where nothing is known."""
        report = self.reports.get(lot, _SILENT)
        known = (report.free, report.capacity, self.lots[lot].capacity, math.inf)
        return max(next(n for n in known if n is not None) - len(report.parked), 0)

    def price(self, lot: str) -> float | None:
        """The base plus the coefficient times the share occupied, which is 0 if it is unknown."""
        own, report = self.lots[lot], self.reports.get(lot, _SILENT)
        base = own.base_price if report.base_price is None else report.base_price
        slope = report.price_coefficient
        slope = own.price_coefficient if slope is None else slope
        if base is None and not slope and own.fee is not False:
            return None
        capacity = own.capacity if report.capacity is None else report.capacity
        occupied = max(1 - report.free / capacity, 0) if capacity and report.free is not None else 0
        return round((base or 0.0) + slope * occupied, 4)

    def has_room(self, lot: str, vehicle_id: str) -> bool:
        """Where spaces have run short, those who came first keep theirs."""
        holders = self._holders.get(lot, [])
        ahead = holders.index(vehicle_id) if vehicle_id in holders else len(holders)
        return ahead < self.free_spaces(lot) or self._parked_at.get(vehicle_id) == lot

    def hold(self, vehicle_id: str, lots: set[str]) -> None:
        """Hold a space in each of these, and in no other."""
        before = self._held.pop(vehicle_id, set())
        for lot in before - lots:
            if len(self._holders[lot]) >= self.free_spaces(lot):
                self.changed.add(lot)
            self._holders[lot].remove(vehicle_id)
        for lot in lots - before:
            self._holders.setdefault(lot, []).append(vehicle_id)
        if lots:
            self._held[vehicle_id] = lots

    def park(self, vehicle_id: str, lot: str | None) -> None:
        """A vehicle now stands in this car park, or in none."""
        if (left := self._parked_at.pop(vehicle_id, None)) is not None:
            self.reports[left].parked.remove(vehicle_id)
            self.unsaved.add(left)
            self.changed.add(left)
        if lot is not None:
            self._parked_at[vehicle_id] = lot
            self.reports.setdefault(lot, Report()).parked.append(vehicle_id)
            self.unsaved.add(lot)
            self.changed.add(lot)
