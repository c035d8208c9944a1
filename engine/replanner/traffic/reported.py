"""The costs as the reports alone give them, for a planner that searches on guidance's.

They change in the same steps as the costs in use, so both always rest on the same messages.
"""

from typing import NamedTuple

import numpy as np

from replanner.roads.network import Network
from replanner.traffic.arc_costs import ArcCosts
from replanner.traffic.reports import Reports
from replanner.traffic.timed.calendar import Calendar
from replanner.traffic.timed.outlook import Draft, Outlook
from replanner.traffic.turns import NO_DELAYS, Delays
from replanner.units import Int32s, Int64s


class Pending(NamedTuple):
    segments: Int64s
    costs_ms: Int64s
    delays: Delays
    draft: Draft | None


class ReportedCosts:
    def __init__(self, network: Network, calendar: Calendar, reports: Reports) -> None:
        self.present = ArcCosts(network)
        self.outlook: Outlook | None = None
        self._network, self._calendar, self._reports = network, calendar, reports

    def keep_time(self) -> None:
        """From now on, costs may vary with time."""
        self.outlook = Outlook(self._network, self._calendar, self.present, self._reports)

    def prepare(self, segments: Int64s, delays: Delays) -> Pending:
        """An earlier one that has not been committed is void."""
        draft = None if self.outlook is None else self.outlook.draft(segments, None, delays)
        return Pending(segments, self._reports.costs_ms(segments), delays, draft)

    def commit(self, pending: Pending, now_ms: int) -> None:
        if self.outlook is None or pending.draft is None:
            self.change(pending.segments, pending.costs_ms, pending.delays)
        else:
            self.outlook.install(pending.draft, now_ms, 0)
            self._refresh(self.outlook, pending.draft.pieces, now_ms, pending.delays)

    def change(self, segments: Int64s, costs_ms: Int64s, delays: Delays = NO_DELAYS) -> None:
        self.present.apply(self.present.effect(segments, costs_ms, delays))

    def install_calendar(self, calendar: Calendar) -> None:
        """With other typical times. They count after the next `follow_the_clock`."""
        assert self.outlook is not None
        self.outlook.install_calendar(calendar, self.outlook.draft_calendar(calendar))

    def follow_the_clock(self, now_ms: int, calendar_has_moved: bool) -> None:
        assert self.outlook is not None
        if calendar_has_moved:
            self.outlook.read_calendar()
        self._refresh(self.outlook, self.outlook.varying_pieces(), now_ms, NO_DELAYS)

    def _refresh(self, outlook: Outlook, pieces: Int32s, now_ms: int, delays: Delays) -> None:
        segments = self._network.graph.pieces["segment"][pieces].astype(np.int64)
        self.change(segments, outlook.present_ms(pieces, now_ms)[0], delays)
