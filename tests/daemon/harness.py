"""Maps with an oracle, and a service driven with no broker."""

import functools
import json
import math
from itertools import pairwise

import msgpack

from replanner import Planner, Settings, load_map
from replanner_daemon.metrics import Metrics
from replanner_daemon.service.limits import Limits
from replanner_daemon.service.service import Service
from replanner_daemon.store.sqlite import Store
from replanner_daemon.wire.topics import Incoming, Topics
from tests.maps import cheapest_ms, grid, shortest_ms
from tests.processes import PREFIX, Message

EXACT = ("--min-gain", "0", "--min-gain-s", "0")
ARMS = "from,to,travel_time_s\n1,2,50\n2,4,50\n1,3,50\n3,4,70\n"
"""From 1 to 4 takes 100 s by way of 2, and 120 s by way of 3."""
NOW = 1_800_000_000.0


def arms(folder):
    path = folder / "arms.csv"
    path.write_text(ARMS)
    return path


def trip(origin=1, destination=4, **more):
    return {"origin": {"node": origin}, "destination": {"node": destination}, **more}


def update(a, b, **values):
    return {"updates": [{"from": a, "to": b, **values}]}


class City:
    """A grid of streets in a file, with SciPy's Dijkstra as the judge of routes."""

    def __init__(self, folder, size):
        arcs, _ = grid(size, seed=1)
        self.path, self.size, self.free_ms = folder / "city.csv", size * size, cheapest_ms(arcs)
        rows = (f"{a},{b},{seconds}\n" for a, b, seconds in arcs)
        self.path.write_text("from,to,travel_time_s\n" + "".join(rows))

    def trip(self, rng):
        return tuple(rng.sample(range(self.size), 2))

    def is_best(self, nodes, origin, destination, costs):
        """No nodes are right where there is no route."""
        best = _distances(tuple(costs.items()), self.size)[origin, destination]
        if not nodes or best == math.inf:
            return not nodes and best == math.inf
        ends = (nodes[0], nodes[-1]) == (origin, destination)
        return ends and sum(costs[road] for road in pairwise(nodes)) == best


@functools.lru_cache(maxsize=1)
def _distances(costs, size):
    return shortest_ms(dict(costs), size, None)


class Desk:
    """A service with its store. Both gain thresholds are 0, and `now` is the clock."""

    def __init__(self, folder, map_path, position_topic=None, limits=None, **settings):
        self.network, self.folder, self.now = load_map(map_path), folder / "state", NOW
        self.topics, self.limits = Topics(PREFIX, position_topic), Limits(**limits or {})
        self.settings = Settings(**{"min_gain": 0, "min_gain_s": 0, **settings})
        self.store = None

    def start(self, new_map=False):
        """After a stop it is a restart. Returns what the service says at first."""
        self.store = Store(self.folder, self.network.map_digest, "the map", new_map)
        self.metrics, self.planner = Metrics(), Planner(self.network, self.settings)
        self.service = Service(self.planner, self.topics, self.limits, self.metrics, self.store)
        self.service.start(self.now)
        return self.settle()

    def stop(self, clean=True):
        if self.store is not None:
            if clean:
                self.service.save(self.now)
            self.store.close(clean)
            self.store = None

    def incoming(self, topic, body, encoding="json", retained=False):
        """A topic that begins with / is not under the prefix."""
        if isinstance(body, str):
            body = body.encode()
        elif not isinstance(body, bytes):
            body = json.dumps(body).encode() if encoding == "json" else msgpack.packb(body)
        whole = topic[1:] if topic.startswith("/") else f"{PREFIX}/{topic}"
        return Incoming(*self.topics.parse(whole), body, self.now, retained)

    def send(self, topic, body, encoding="json", retained=False):
        return self.settle([self.incoming(topic, body, encoding, retained)])

    def answer(self, topic, body, encoding="json", retained=False):
        """The body of the one message that it causes."""
        (message,) = self.send(topic, body, encoding, retained)
        return message.body

    def wait(self, seconds):
        self.now += seconds
        return self.settle()

    def settle(self, batch=()):
        outgoing = self.service.step(list(batch), self.now)
        for _ in range(10_000):
            if not self.service.busy:
                return [heard(message) for message in outgoing]
            outgoing += self.service.step([], self.now)
        raise AssertionError("the service does not settle")

    def routes(self):
        """Every vehicle's present route."""
        self.service.resend()
        return {m.topic.split("/")[1]: m.body for m in self.settle() if m.body}

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"replanner_{name}", labels)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(clean=False)


def heard(outgoing):
    payload = outgoing.payload
    encoding = None if not payload else "json" if payload[:1] == b"{" else "msgpack"
    if encoding == "msgpack":
        body = msgpack.unpackb(payload)
    else:
        body = encoding and json.loads(payload)
    return Message(outgoing.topic.removeprefix(f"{PREFIX}/"), body, encoding, outgoing.retain)
