"""Reports of car parks, on their way to the planner, to the store and back."""

import msgspec

from replanner import Planner, hosting
from replanner.errors import InputError
from replanner.stops.parking.occupancy import Report
from replanner_daemon.store import format
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import decode
from replanner_daemon.wire.topics import Incoming


class CarParkHandler:
    def __init__(self, planner: Planner, max_nesting: int) -> None:
        self._planner = planner
        self._max_nesting = max_nesting

    def handle(self, message: Incoming) -> None:
        """A replayed count that is known already says nothing of vehicles that parked since."""
        if not message.payload:
            return
        report = decode(message.payload, messages.LotReport, self._max_nesting)
        if not hosting.has_car_parks(self._planner):
            raise InputError("no_car_parks", "no car parks are loaded (serve --car-parks)")
        known = hosting.parking_reports(self._planner).get(message.sender)
        is_old = message.retained and known is not None and known.free == report.free
        self._planner.parking(
            message.sender,
            free=None if is_old else report.free,
            capacity=report.capacity,
            base_price=report.base_price,
            price_coefficient=report.price_coefficient,
        )

    def restore(self, saved: dict[str, format.Lot]) -> None:
        """After the trips, since beginning one frees the space that its vehicle stood in."""
        for lot, record in saved.items():
            hosting.restore_parking_report(
                self._planner, lot, Report(**msgspec.structs.asdict(record))
            )

    def take_changes(self) -> dict[str, format.Lot]:
        changed = hosting.take_changed_parking_reports(self._planner)
        return {
            lot: msgspec.convert(report, format.Lot, from_attributes=True)
            for lot, report in changed.items()
        }
