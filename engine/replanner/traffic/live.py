"""The arc costs that searches use now, and the floor that must never be above them.

The costs in use are always exactly those after some message of each source, the ones that `seqs`
names. A message that keeps every cost at or above the floor takes effect at once. Any other is
*staged*: it takes effect, whole, together with a floor that has been customized to it. Meanwhile
later messages wait. The exception is one that only raises costs, from a source with nothing
waiting: that can go first without mixing two states of any source.

Once any cost varies with time there is an *outlook*. The costs in use are then those of this
moment, and the floor is customized to the least that each road will ever cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from replanner.hierarchy.floor import Floor
from replanner.messages.traffic import TrafficResult, Update, UpdateColumns
from replanner.roads.attributes.typical import Typical
from replanner.roads.network import Network
from replanner.traffic.arc_costs import ArcCosts, Effect
from replanner.traffic.layers import criterion_layers, decode
from replanner.traffic.marks import Marks
from replanner.traffic.reported import Pending, ReportedCosts
from replanner.traffic.sources import Sources
from replanner.traffic.timed.calendar import Calendar
from replanner.traffic.timed.outlook import Draft, Outlook
from replanner.traffic.turns import NO_DELAYS, Delays, delays_of_arcs, first_turn_place
from replanner.traffic.updates import LAST_MOMENT, Batch
from replanner.units import INFINITY, Bools, Floats, Int32s, Int64s

_PRESENT_MS = 10_000
"""The costs in use follow the clock in steps of at least this."""


class Change(NamedTuple):
    effect: Effect
    since: float
    """When its oldest message arrived."""


@dataclass(slots=True)
class _Staged:
    segments: Int64s
    """In rising order."""
    costs_ms: Int64s
    others: Int64s
    """The places in the layers of criteria and turns that change with them, and their codes."""
    codes: Int64s
    delays: Delays
    seqs: dict[str, int]
    sources: set[str]
    since: float
    begun: bool = False
    effect: Effect | None = None
    """On what the floor is customized to. It is kept for as long as that stays the same."""
    draft: Draft | None = None
    calendar: Calendar | None = None
    """With new typical times, which are staged alone."""
    reported: Pending | None = None


class LiveTraffic:
    def __init__(
        self,
        network: Network,
        with_floor: bool,
        max_sources: int,
        horizon_s: float | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        """Reports fade within `horizon_s`."""
        calendar = calendar or Calendar(network, None, None)
        self._costs = ArcCosts(network)
        self.cost_ms, self.piece_ms = self._costs.arc_ms, self._costs.piece_ms
        self.delay_ms = self._costs.delay_ms
        """Of each arc's turn."""
        self.arrays = self.cost_ms, self.piece_ms, self.delay_ms
        """In the order that `Costs` has them."""
        self.version = 0
        self.fell_at = 0
        """The last `version` at which some drive may have become cheaper."""
        self.stamp = np.zeros(network.vertex_count, np.int64)
        """The `version` at which an arc out of each vertex last changed."""
        self.seqs: dict[str, int] = {}
        """Replaced, never changed, so that routes can share it."""
        self.sources = Sources(network, max_sources, horizon_s)
        self._adjust: Callable[[Int64s], tuple[Int64s, Int64s]] | None = None
        self._adjust_delays: Callable[[Delays], Delays] = lambda delays: delays
        self.reported: ReportedCosts | None = None
        """With guidance, the costs without it."""
        self._network, self._calendar = network, calendar
        self.now_ms = self.first_departure_ms = self.last_departure_ms = 0
        """With no clock, the calendar begins at the first departure."""
        self.outlook = None if calendar.is_empty else self._new_outlook()
        self.news_version = 0
        """The last `version` that the clock alone did not bring."""
        self.on_news: Callable[[Change | None], None] = lambda change: None
        """Told of each change of the outlook; with None, any cost may have changed."""
        self.present_until = -INFINITY if self.outlook else INFINITY
        """The costs in use are those of the moment until then."""
        self._present_from = INFINITY
        self.floor = self.new_floor() if with_floor else None
        self.on_criterion: Callable[[int, Int64s, Floats, float], None] = lambda *_: None
        """Told the row of a criterion, segments, their values now, and when the news arrived."""
        self.behind = Marks(len(self.cost_ms))
        """The arcs that changed since the last refresh of the floor began."""
        self.on_change: Callable[[Change], None] = lambda change: None
        """Told of each change of the costs in use."""
        self._staged: _Staged | None = None
        self._since = np.inf
        self._next_calendar: Calendar | None = None

    @property
    def staged(self) -> bool:
        return self._staged is not None

    @property
    def settled(self) -> bool:
        refreshing = self.floor is not None and self.floor.refreshing
        waiting = self.sources.waiting or self._next_calendar
        return not (waiting or self.staged or self.behind.count or refreshing)

    @property
    def _least_ms(self) -> Int64s:
        return self.cost_ms if self.outlook is None else self.outlook.least.arc_ms

    def guide(
        self,
        adjust: Callable[[Int64s], tuple[Int64s, Int64s]],
        adjust_delays: Callable[[Delays], Delays],
    ) -> None:
        """`adjust` maps the segments whose reports changed to segments and their costs in use."""
        self._adjust, self._adjust_delays = adjust, adjust_delays
        self.reported = ReportedCosts(self._network, self._calendar, self.sources.reports)
        if self.outlook is not None:
            self.reported.keep_time()

    def set_clock(self, now: float) -> None:
        """A `now` of 0 is one that was left out."""
        if now and abs(now) <= LAST_MOMENT:
            self.now_ms, self.sources.clock = round(now * 1000), now

    def segment_ms(self, segments: Int64s) -> Int64s:
        return self.piece_ms[self._network.copies.piece[segments]]

    def new_floor(self) -> Floor:
        network = self._network
        lower_end = np.minimum(network.graph.tail, network.graph.head).astype(np.int32)
        return Floor(network.hierarchy, network.triangles, lower_end, self._least_ms)

    def receive(
        self,
        source: str,
        updates: Sequence[Update] | UpdateColumns,
        seq: int | None,
        snapshot: bool,
        now: float,
    ) -> TrafficResult:
        staged = self._staged
        first_in_line = source not in self.sources.waiting
        result, batch = self.sources.receive(source, updates, seq, snapshot, now)
        if batch is not None:
            self._since = min(self._since, now)
            may_overtake = first_in_line and not (snapshot or self.sources.reports.has_times)
            is_plain = staged and staged.draft is None and staged.calendar is None
            if staged and is_plain and may_overtake and source not in staged.sources:
                self._overtake(staged, source, batch, now)
        return result

    def put(self, source: str, batch: Batch, now: float) -> None:
        """The next message of a source that is the planner's own. Nobody is told of it."""
        sources = self.sources
        sources.put(source, sources.dated(batch, now), sources.seqs.get(source, 0) + 1, False, now)
        self._since = min(self._since, now)

    def replace_typical(self, typical: Typical) -> None:
        """They are staged like a message. The planner must have been made with typical times."""
        assert self._calendar.typical is not None
        self._next_calendar = self._calendar.with_typical(typical)

    def apply(self, now: float) -> None:
        """Let reports expire, then apply or stage what has arrived."""
        self.set_clock(now)
        if self.outlook is not None:
            self._follow_the_clock(self.outlook)
        if self.sources.expire(now):
            self._since = min(self._since, now)
        if self._staged is None and (self.sources.waiting or self._next_calendar):
            staged = self._take_calendar() if self._next_calendar else self._take()
            effect = self._effect_of(staged)
            if self.floor is None or self.floor.covers(effect.arcs, effect.arc_ms):
                self._commit_staged(staged)
            else:
                self._staged = staged

    def refresh_work(self) -> int:
        assert self.floor is not None
        staged = (
            0
            if self._staged is None
            else len(self._staged.segments) + len(self._staged.delays.arcs)
        )
        return self.floor.work_for(self.behind.count + staged)

    def begin_refresh(self) -> None:
        assert self.floor is not None
        arcs = self.behind.take()
        changes = [(arcs, self._least_ms[arcs])]
        if self._staged is not None:
            if self.sources.waiting and self._staged.calendar is None:
                self.sources.touched.add(self._staged.segments)
                self.sources.touched.add(self._staged.others)
                self.sources.waiting |= self._staged.sources
                self._since = self._staged.since
                self._staged = self._take()
            self._staged.begun = True
            effect = self._effect_of(self._staged)
            changes.append((effect.arcs, effect.arc_ms))
        self.floor.begin_refresh(changes)

    def continue_refresh(self, budget: int) -> int:
        assert self.floor is not None
        work = self.floor.continue_refresh(budget)
        staged = self._staged
        if staged is not None and staged.begun and not self.floor.refreshing:
            self._staged = None
            self._commit_staged(staged)
        return work

    def _take(self) -> _Staged:
        sources = self.sources
        segments = sources.touched.take()
        costs_ms = sources.reports.costs_ms(segments)
        end = np.searchsorted(segments, self._network.roads.segment_count)
        times, others = (segments[:end], costs_ms[:end]), (segments[end:], costs_ms[end:])
        if self._adjust is not None:
            times = self._adjust(times[0])
        turns = slice(np.searchsorted(segments, first_turn_place(self._network)), None)
        reported = delays_of_arcs(self._network, segments[turns], costs_ms[turns])
        delays = self._adjust_delays(reported)
        taken = _Staged(*times, *others, delays, dict(sources.seqs), sources.waiting, self._since)
        sources.waiting, self._since = set(), np.inf
        if self.outlook is None and sources.reports.has_times:
            self.outlook = self._new_outlook()
        if self.outlook is not None:
            taken.draft = self.outlook.draft(times[0], times[1] if self._adjust else None, delays)
            taken.effect = taken.draft.least
        if self.reported is not None:
            taken.reported = self.reported.prepare(times[0], reported)
        return taken

    def _take_calendar(self) -> _Staged:
        calendar, self._next_calendar = self._next_calendar, None
        assert calendar is not None
        assert self.outlook is not None
        least, none = self.outlook.draft_calendar(calendar), np.empty(0, np.int64)
        segments = self._network.graph.pieces["segment"].astype(np.int64)
        staged = _Staged(segments, least.piece_ms, none, none, NO_DELAYS, self.seqs, set(), np.inf)
        staged.effect, staged.calendar = least, calendar
        return staged

    def _install_calendar(self, outlook: Outlook, calendar: Calendar, least: Effect) -> None:
        self._calendar = calendar
        outlook.install_calendar(calendar, least)
        if self.reported is not None:
            self.reported.install_calendar(calendar)
        if self.floor is not None:
            self.behind.add(self.floor.differing(least.arcs, least.arc_ms))
        self.stamp[:] = outlook.stamp[:] = self.version = self.version + 1
        self._follow_the_clock(outlook)

    def _new_outlook(self) -> Outlook:
        if self.reported is not None:
            self.reported.keep_time()
        return Outlook(self._network, self._calendar, self._costs, self.sources.reports)

    def _follow_the_clock(self, outlook: Outlook) -> None:
        now_ms = self.now_ms
        has_moved_on = outlook.cover(now_ms or self.first_departure_ms, self.last_departure_ms)
        if (
            has_moved_on
            or now_ms >= self.present_until
            or now_ms < self._present_from - _PRESENT_MS
        ):
            self.present_until, self._present_from = INFINITY, now_ms
            effect = self._present(outlook, outlook.varying_pieces())
            if self.reported is not None:
                self.reported.follow_the_clock(now_ms, has_moved_on)
            self._commit(effect, self.seqs, now_ms / 1000)
        if has_moved_on:
            self.news_version = self.fell_at = self.version = self.version + 1
            self.on_news(None)

    def _present(self, outlook: Outlook, pieces: Int32s, delays: Delays = NO_DELAYS) -> Effect:
        costs_ms, until = outlook.present_ms(pieces, self.now_ms)
        if until < INFINITY // 2:
            self.present_until = min(self.present_until, max(until, self.now_ms + _PRESENT_MS))
        differs = costs_ms != self.piece_ms[pieces]
        segments = self._network.graph.pieces["segment"][pieces[differs]].astype(np.int64)
        return self._costs.effect(segments, costs_ms[differs], delays)

    def _install(self, outlook: Outlook, draft: Draft, staged: _Staged) -> None:
        arcs, has_fallen = outlook.install(draft, self.now_ms, self.version)
        if self.floor is not None:
            self.behind.add(self.floor.differing(draft.least.arcs, draft.least.arc_ms))
        self._present_from = self.now_ms
        self._commit(self._present(outlook, draft.pieces, staged.delays), staged.seqs, staged.since)
        if len(arcs):
            self.news_version = self.version = self.version + 1
            self.fell_at = self.version if has_fallen.any() else self.fell_at
            tails = self._network.graph.tail[arcs]
            self.stamp[tails] = outlook.stamp[tails] = self.version
        self.on_news(Change(_as_effect(arcs, has_fallen), staged.since))

    def _overtake(self, staged: _Staged, source: str, batch: Batch, now: float) -> None:
        """A report above the present cost and free flow is the highest, now and once staged."""
        if (batch.segments >= self._network.roads.segment_count).any():
            return
        now_ms = self.segment_ms(batch.segments)
        if (batch.costs_ms < np.maximum(now_ms, self._network.roads.time_ms[batch.segments])).any():
            return
        places = np.searchsorted(staged.segments, batch.segments)
        shared = places < len(staged.segments)
        shared[shared] = staged.segments[places[shared]] == batch.segments[shared]
        places = places[shared]
        staged.costs_ms[places] = np.maximum(staged.costs_ms[places], batch.costs_ms[shared])
        if self.reported is not None and staged.reported is not None:
            np.maximum.at(staged.reported.costs_ms, places, batch.costs_ms[shared])
            present_ms = self.reported.present.piece_ms[self._network.copies.piece[batch.segments]]
            self.reported.change(batch.segments, np.maximum(present_ms, batch.costs_ms))
        seq = {source: self.sources.seqs[source]} if source in self.sources.seqs else {}
        staged.seqs, staged.effect = staged.seqs | seq, None
        self.sources.waiting.discard(source)
        self._commit(self._costs.effect(batch.segments, batch.costs_ms), self.seqs | seq, now)

    def _effect_of(self, staged: _Staged) -> Effect:
        if staged.effect is None:
            staged.effect = self._costs.effect(staged.segments, staged.costs_ms, staged.delays)
        return staged.effect

    def _commit_staged(self, staged: _Staged) -> None:
        if self.reported is not None and staged.reported is not None:
            self.reported.commit(staged.reported, self.now_ms)
        if self.outlook is not None and staged.calendar is not None:
            self._install_calendar(self.outlook, staged.calendar, self._effect_of(staged))
        elif self.outlook is None or staged.draft is None:
            self._commit(self._effect_of(staged), staged.seqs, staged.since)
        else:
            self._install(self.outlook, staged.draft, staged)
        roads = self._network.roads
        for row, combine, chosen in criterion_layers(roads, staged.others):
            segments = staged.others[chosen] % roads.segment_count
            self.on_criterion(row, segments, decode(combine, staged.codes[chosen]), staged.since)

    def _commit(self, effect: Effect, seqs: dict[str, int], since: float) -> None:
        self.seqs = seqs
        self._costs.apply(effect)
        if not len(effect.arcs):
            return
        self.version += 1
        if effect.fell or effect.eases:
            self.fell_at = self.version
        self.stamp[self._network.graph.tail[effect.arcs]] = self.version
        if self.floor is not None and self.outlook is None:
            self.behind.add(self.floor.differing(effect.arcs, effect.arc_ms))
        self.on_change(Change(effect, since))


def _as_effect(arcs: Int64s, has_fallen: Bools) -> Effect:
    """News of arcs, each of which may close at some time."""
    nothing, closed = np.empty(0, np.int64), np.full(len(arcs), INFINITY)
    return Effect(nothing.astype(np.int32), nothing, arcs, closed, has_fallen, True, False)
