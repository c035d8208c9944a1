"""Keeps the timeline: all that is known of what each road will cost, and when.

New reports are first drafted, which says what the floor will have to allow for, and then installed
together with the rest of their message.
"""

from typing import NamedTuple

import numpy as np

from replanner.roads.attributes.timed_rules import SPEED
from replanner.roads.attributes.typical import NO_PROFILE
from replanner.roads.network import Network
from replanner.roads.pieces import over_pieces
from replanner.traffic.arc_costs import ArcCosts, Effect
from replanner.traffic.reports import Reports
from replanner.traffic.timed.calendar import Calendar
from replanner.traffic.timed.costs import (
    EVENT,
    REPORTED,
    Timeline,
    compare,
    costs_at,
    least_costs,
)
from replanner.traffic.turns import Delays
from replanner.traffic.updates import NO_REPORT
from replanner.units import INFINITY, Bools, Int32s, Int64s, Records, spread

_MOST_COMPARED = 4096
"""Of a message with more roads, any change is taken for a fall."""


class Draft(NamedTuple):
    segments: Int64s
    pieces: Int32s
    reported: Records
    least: Effect
    """On the least costs."""


class Outlook:
    def __init__(
        self, network: Network, calendar: Calendar, in_use: ArcCosts, reports: Reports
    ) -> None:
        """None of the costs in use depends on time yet."""
        self.calendar, self._network, self._reports = calendar, network, reports
        graph, rules, piece_ms = network.graph, calendar.rules, in_use.piece_ms
        self.least = ArcCosts(network)
        """The least that each road ever costs, which is what the floor is customized to."""
        self.stamp = np.zeros(network.vertex_count, np.int64)
        """The version at which there was last news of an arc out of each vertex."""
        reported = np.zeros(len(piece_ms), REPORTED)
        segments = graph.pieces["segment"].astype(np.int64)
        reported["cost_ms"] = self._lasting_ms(segments, piece_ms)
        self._is_ruled = np.zeros(len(piece_ms), np.bool_)
        self._has_profile = self._is_ruled.copy()
        self._turn_is_ruled = np.zeros(len(graph.tail), np.bool_)
        self._can_fall = calendar.typical is not None
        if rules.timetables:
            self._is_ruled = np.diff(rules.first_of_piece) > 0
            self._turn_is_ruled = np.diff(rules.first_of_arc) > 0
            free_ms = np.repeat(graph.pieces["free_ms"], np.diff(rules.first_of_piece))
            own = rules.of_pieces
            self._can_fall |= bool(((own["effect"] == SPEED) & (own["time_ms"] < free_ms)).any())
        if calendar.typical is not None:
            self._has_profile = calendar.typical.roads["profile"] != NO_PROFILE
        self._events_used = self._events_live = 0
        self._unreported_until = np.full(len(piece_ms), -1, np.int64)
        self.as_at_version = -1
        """The last news lowered no cost below what it was at this version."""
        self.timeline = Timeline(
            np.zeros(len(graph.tail), np.bool_),
            graph.pieces,
            self.least.piece_ms,
            reported,
            np.empty(0, EVENT),
            **calendar.fields(),
        )
        self._varies = np.zeros(len(piece_ms), np.bool_)
        pieces = np.arange(len(piece_ms), dtype=np.int32)
        self._mark_varying(pieces, np.arange(len(graph.tail)))
        delayed = np.flatnonzero(in_use.delay_ms)
        delays = Delays(delayed, in_use.delay_ms[delayed])
        self.least.apply(self.least.effect(segments, self._least_ms(pieces, reported), delays))

    @property
    def concerns_all(self) -> bool:
        """Otherwise only rules vary, and they only add to costs. A route may meet none."""
        return self._can_fall or self._events_live > 0

    def cover(self, now_ms: int, last_departure_ms: int) -> bool:
        """Whether the calendar had to move on, which may have changed any cost."""
        if self.calendar.covers(now_ms, last_departure_ms):
            return False
        self.calendar.cover(now_ms, last_departure_ms)
        self.read_calendar()
        return True

    def read_calendar(self) -> None:
        self.timeline = self.timeline._replace(**self.calendar.fields())

    def draft(self, segments: Int64s, adjusted_ms: Int64s | None, delays: Delays) -> Draft:
        """Guidance gives a cost in place of each highest report. An earlier draft is void."""
        counts, events = self._reports.events(segments)
        lasting_ms = self._reports.costs_ms(segments)
        if adjusted_ms is not None:
            said_ms = self._reports.costs_ms(segments, with_fading=True)
            lasting_ms = np.where(lasting_ms == said_ms, adjusted_ms, lasting_ms)
            fades = (events["fades_from"] < INFINITY) & (events["starts"] == -INFINITY)
            fades &= events["cost_ms"] == np.repeat(said_ms, counts)
            events["cost_ms"][fades] = np.repeat(adjusted_ms, counts)[fades]
        if self._events_used + len(events) > len(self.timeline.events):
            self._make_room(len(events))
        reported, begin = np.empty(len(segments), REPORTED), self._events_used
        reported["cost_ms"] = self._lasting_ms(segments, lasting_ms)
        reported["end"] = begin + np.cumsum(counts)
        reported["first"] = reported["end"] - counts
        self._events_used += len(events)
        self.timeline.events[begin : self._events_used] = events
        pieces = self._network.copies.piece[segments]
        least = self.least.effect(segments, self._least_ms(pieces, reported), delays)
        return Draft(segments, pieces, reported, least)

    def install(self, draft: Draft, now_ms: int, version: int) -> tuple[Int64s, Bools]:
        """Returns the arcs that it brings news of, and which of them may ever cost less for it."""
        timeline, copies, (_, pieces, new, least) = self.timeline, self._network.copies, draft
        changed, fell = compare(timeline, pieces, new, now_ms, len(pieces) <= _MOST_COMPARED)
        old = timeline.reported[pieces]
        self._events_live += int((new["end"] - new["first"] - old["end"] + old["first"]).sum())
        timeline.reported[pieces] = new
        self._unreported_until[pieces[_is_unreported(old)]] = version
        as_before = self._unreported_until[pieces[fell]]
        self.as_at_version = int(
            np.where(_is_unreported(new[fell]), as_before, -1).min(initial=version)
        )
        turns, turn_fell = (
            least.delays.arcs,
            least.delays.delay_ms < self.least.delay_ms[least.delays.arcs],
        )
        if turn_fell.any():
            self.as_at_version = -1
        self.least.apply(least)
        of_piece = timeline.pieces["link"][pieces]
        links, link = np.unique(of_piece, return_inverse=True)
        places, owner = spread(copies.first_arc[links], copies.first_arc[links + 1])
        arcs = copies.arc[places].astype(np.int64)
        self._mark_varying(pieces, arcs)
        is_news, has_fallen = (
            np.bincount(link[each], minlength=len(links))[owner] > 0 for each in (changed, fell)
        )
        if not len(turns):
            return arcs[is_news], has_fallen[is_news]
        news = np.union1d(arcs[is_news], turns)
        return news, np.isin(news, np.append(arcs[has_fallen], turns[turn_fell]))

    def draft_calendar(self, calendar: Calendar) -> Effect:
        """What other typical times would do to the least costs."""
        timeline, extremes = self.timeline._replace(**calendar.fields()), calendar.week_extremes
        pieces = np.arange(len(timeline.pieces), dtype=np.int32)
        least_ms = least_costs(timeline, pieces, timeline.reported, extremes, -INFINITY, INFINITY)
        return self.least.effect(timeline.pieces["segment"].astype(np.int64), least_ms)

    def install_calendar(self, calendar: Calendar, least: Effect) -> None:
        """The timeline has it after the next `cover`. A road that has varied goes on doing so."""
        assert calendar.typical is not None
        self.calendar = calendar
        self.least.apply(least)
        gains = (calendar.typical.roads["profile"] != NO_PROFILE) & ~self._has_profile
        if gains.any():
            self._has_profile |= gains
            pieces = np.flatnonzero(gains).astype(np.int32)
            self._mark_varying(pieces, np.arange(len(self.timeline.varies)))
        self._unreported_until[:] = -1

    def varying_pieces(self) -> Int32s:
        return np.flatnonzero(self._varies).astype(np.int32)

    def present_ms(self, pieces: Int32s, now_ms: int) -> tuple[Int64s, int]:
        """The time to get through each from now, with any wait, and when that next changes."""
        return costs_at(self.timeline, pieces, now_ms, True)

    def least_between(self, arcs: Int64s, begin: int, end: int) -> Int64s:
        """The least that these arcs cost a vehicle that drives them between two moments."""
        timeline, costs_ms = self.timeline, self.least.arc_ms[arcs]
        if (varies := timeline.varies[arcs]).any():
            span, extremes = (
                self._network.graph.span[arcs[varies]],
                self.calendar.extremes(begin, end),
            )
            pieces, owner = spread(span["first"], span["end"])
            own = pieces.astype(np.int32), timeline.reported[pieces]
            piece_ms = least_costs(timeline, *own, extremes, begin, end)
            sums = (
                np.bincount(owner, piece_ms) + span["turn_ms"] + self.least.delay_ms[arcs[varies]]
            )
            costs_ms[varies] = np.minimum(sums, INFINITY)
        return costs_ms

    def _lasting_ms(self, segments: Int64s, costs_ms: Int64s) -> Int64s:
        is_said = self._reports.has_lasting(segments)
        is_said |= costs_ms != self._network.roads.time_ms[segments]  # By guidance.
        return np.where(is_said, costs_ms, NO_REPORT)

    def _least_ms(self, pieces: Int32s, reported: Records) -> Int64s:
        extremes = self.calendar.week_extremes
        return least_costs(self.timeline, pieces, reported, extremes, -INFINITY, INFINITY)

    def _mark_varying(self, pieces: Int32s, arcs: Int64s) -> None:
        reported = self.timeline.reported[pieces]
        is_typical = self._has_profile[pieces] & (reported["cost_ms"] == NO_REPORT)
        has_events = reported["end"] > reported["first"]
        self._varies[pieces] = is_typical | has_events | self._is_ruled[pieces]
        if len(arcs):
            varies = over_pieces(np.logical_or, self._network.graph.span[arcs], self._varies)
            self.timeline.varies[arcs] = varies | self._turn_is_ruled[arcs]

    def _make_room(self, count: int) -> None:
        reported = self.timeline.reported
        pieces = np.flatnonzero(reported["end"] > reported["first"])
        kept, _ = spread(reported["first"][pieces], reported["end"][pieces])
        events = np.empty(2 * (len(kept) + count) + 1024, EVENT)
        events[: len(kept)], self._events_used = self.timeline.events[kept], len(kept)
        counts = reported["end"][pieces] - reported["first"][pieces]
        reported["end"][pieces] = np.cumsum(counts)
        reported["first"][pieces] = reported["end"][pieces] - counts
        self.timeline = self.timeline._replace(events=events)


def _is_unreported(reported: Records) -> Bools:
    has_none: Bools = (reported["cost_ms"] == NO_REPORT) & (reported["first"] == reported["end"])
    return has_none
