"""A vehicle's messages, with the sourced copies of QoS 1 anywhere near their direct ones."""

import random

from replanner_daemon.cluster.leases.ordering import Ordering
from replanner_daemon.wire.topics import Incoming, Kind, Receipt


def message(kind, number, time=0.0):
    return Incoming(kind, "v", b"%d" % number, time, receipt=Receipt(None, number))


def test_no_position_is_applied_to_a_trip_that_it_was_not_sent_for():
    rng, kept = random.Random(1), 0
    for _ in range(300):
        sent = [message(rng.choice([Kind.REQUEST, Kind.POSITION]), n) for n in range(12)]
        requests = [m for m in sent if m.kind is Kind.REQUEST]
        places = sorted(rng.uniform(-2, 14) for _ in requests)
        stream = [(n, False, m) for n, m in enumerate(sent)]
        stream += [(place, True, m) for place, m in zip(places, requests, strict=True)]
        ordering, applied = Ordering(), []
        for _, is_sourced, each in sorted(stream, key=lambda entry: entry[0]):
            if each.kind is Kind.REQUEST and not is_sourced:
                ordering.announce("v", 0.0)
            else:
                applied += [int(m.payload) for m in ordering.admit(each, is_sourced)]
        assert applied == sorted(applied)
        last = max((int(m.payload) for m in requests), default=0)
        assert {int(m.payload) for m in requests} | set(range(last, 12)) <= set(applied)
        kept += len(applied) - len(requests)
    assert kept > 1000


def test_a_copy_that_never_comes_holds_nothing_up_for_long():
    ordering, position = Ordering(), message(Kind.POSITION, 2, time=1.0)
    ordering.announce("v", 0.0)
    assert ordering.admit(position, False) == []
    assert [m.payload for m in ordering.expire(message(Kind.PARKING, 9, time=5.0))] == [b"2"]
    ordering.admit(message(Kind.REQUEST, 10, time=6.0), True)
    assert len(ordering.admit(message(Kind.POSITION, 11, time=7.0), False)) == 1
