"""The names and settings of the streams, subjects and consumers for one topic prefix.

These names are stored on the servers and shared with workers of other releases, so they cannot
change. In them a lease is a "seat", and the coordinator is the "lead".

The gateway hands an MQTT message to NATS at most once, so a stream that is electing a leader misses
it, acknowledged or not. But the gateway acknowledges QoS 1 and 2 only once they are in a replicated
stream of its own. The input stream therefore listens on the subjects for QoS 0, and sources the
rest from the gateway's stream. It cannot listen for QoS 0 alone, so a message of QoS 1 or 2 arrives
twice: as a direct copy, which workers skip, and as a sourced copy, which counts.
"""

from functools import lru_cache
from hashlib import sha256
from typing import Any

from replanner_daemon.cluster.internals import GATEWAY_STREAM, GATEWAY_SUBJECTS, RETAINED_SUBJECTS
from replanner_daemon.wire.topics import Kind, Topics

COORDINATOR, ALL = "lead", "all"
SNAPSHOT, PREVIOUS_SNAPSHOT = "snapshot", "previous-snapshot"
"""The logs of the snapshots: on the cluster's map, and on the one that it is leaving."""
LEARNED = "learned"
"""The log of the sums that workers with `--learn` add to."""
GROUP = "workers"
PIN_S = 3
"""The server takes a pinned consumer from a worker that has not pulled for this many seconds."""
_MOST_UNACKNOWLEDGED = 2000
SECOND = 10**9
LONGEST_SUBJECT = 3000
"""The server hangs up on a line of 4,096 bytes."""

Config = dict[str, Any]


def subject_of(topic: str) -> str:
    """The NATS subject that the gateway makes of an MQTT topic or topic filter."""
    levels = ("*" if level == "+" else level.replace(".", "//") for level in topic.split("/"))
    return ".".join(level or "/" for level in levels)


def retained_subject(topic: str) -> str:
    """Where the gateway stores the retained message of a topic."""
    return f"{RETAINED_SUBJECTS}.{subject_of(topic)}"


def _level_of(token: str) -> str:
    return "" if token == "/" else token.replace("//", ".")


@lru_cache(maxsize=2**17)
def shard_of(vehicle_id: str, shards: int) -> int:
    """The shard that the server's `partition` transform picks: FNV-1a of the id's subject token."""
    value = 0x811C9DC5
    for byte in (vehicle_id.replace(".", "//") or "/").encode():
        value = ((value ^ byte) * 0x01000193) & 0xFFFFFFFF
    return value % shards


class Layout:
    def __init__(self, topics: Topics) -> None:
        tag = sha256(topics.prefix.encode()).hexdigest()[:8]
        self.topics, self.name = topics, f"replanner-{tag}"
        self.input, self.trackers = f"{self.name}-input", f"{self.name}-trackers"
        self.state, self.presence = f"{self.name}-state", f"{self.name}-presence"
        self._own, self._prefix = f"$REPLANNER.{tag}", subject_of(topics.prefix)
        self.sync, self.settle = subject_of(topics.sync), f"{self._own}.settle"
        self.spaces = self.tick("spaces")
        """For claims to parking spaces. An older release takes it for another worker's tick."""
        self.positions = subject_of(topics.positions)

    def log(self, name: str) -> str:
        return f"{self._own}.log.{name}"

    def tick(self, reader: str) -> str:
        return f"{self._own}.tick.{reader}"

    def worker(self, worker_id: str) -> str:
        return f"{self._own}.worker.{worker_id}"

    def on_map(self, map_digest: str, worker_id: str) -> str:
        """A worker's second entry in the presence stream, which says what map it serves."""
        return f"{self._own}.map.{map_digest}.{worker_id}"

    def visits(self, key: str, worker_id: str) -> str:
        """For what a worker's probes have timed. No stream stores it."""
        return f"{self._own}.visits.{key}.{worker_id}"

    def relayed(self, vehicle_id: str, shards: int) -> str:
        """Where the coordinator stores a tracker's message, once it has read the id in it."""
        shard = shard_of(vehicle_id, shards)
        return f"{self._own}.shard.{shard}.{subject_of(vehicle_id)}.{Kind.TRACKER}"

    @property
    def offline_notice(self) -> tuple[str, str]:
        """Two subjects: where the notice is scheduled, and where the server puts it when it is due.

        From the second, the presence stream republishes it on the status topic.
        """
        status = subject_of(self.topics.status).replace(".", "+")
        return f"{self._own}.schedule", f"{self._own}.say.{status}"

    @property
    def retained_notice(self) -> tuple[str, str]:
        """The same for the copy of the notice that takes the place of the retained status."""
        status = retained_subject(self.topics.status).replace(".", "+")
        return f"{self._own}.schedule.retained", f"{self._own}.say.{status}"

    def shared_filters(self, worker_id: str) -> list[str]:
        """The subjects that every worker reads: traffic, parking, ticks and ids that fit no
        shard."""
        topics = (f"{self._prefix}.{kind}.>" for kind in ("traffic", "parking", "vehicles"))
        return [*topics, self.spaces, self.tick(ALL), self.tick(worker_id)]

    def meaning(self, subject: str) -> tuple[Kind, str] | None:
        """The kind and the sender of a message in the input stream, or None for a tick."""
        if subject.startswith(self._own):
            match subject[len(self._own) + 1 :].split("."):
                case ["shard", _, token, leaf]:
                    return Kind(leaf), _level_of(token)
            return None
        return self.topics.parse("/".join(map(_level_of, subject.split("."))))

    def lease_consumer(self, name: str) -> Config:
        """The consumer behind a lease. `name` is a shard's number, or `COORDINATOR`."""
        own = [] if name == COORDINATOR else [f"{self._own}.shard.{name}.>"]
        if own and self.topics.reads_positions:  # Every shard picks its own rows from these.
            own.append(self.positions)
        return {
            "durable_name": f"seat-{name}",
            "filter_subjects": [*own, self.sync, self.tick(name), self.tick(ALL)],
            "priority_policy": "pinned_client",
            "priority_groups": [GROUP],
            "priority_timeout": PIN_S * SECOND,
            "ack_policy": "all",
            # A pin goes with a message, so a full window must open again as soon as the pin ends.
            "ack_wait": PIN_S * SECOND,
            "max_ack_pending": _MOST_UNACKNOWLEDGED,
        }

    def state_stream(self) -> Config:
        return self._stream(self.state, [self.log("*")])

    def presence_stream(self) -> Config:
        notice = f"{self._own}.say.*"
        schedules = self.offline_notice[0], self.retained_notice[0]
        subjects = [self.worker("*"), self.on_map("*", "*"), *schedules, notice]
        return self._stream(self.presence, subjects) | {
            "max_msgs_per_subject": 1,
            "allow_msg_ttl": True,
            "allow_msg_schedules": True,
            # A destination with a wildcard would count as a cycle.
            "republish": {"src": notice, "dest": "{{split(1,+)}}"},
        }

    def trackers_stream(self) -> Config | None:
        """The stream for `--position-topic`. A stream has only one subject transform, so those
        messages need a stream of their own on their way to the input."""
        if (foreign := self.topics.foreign_filter) is None:
            return None
        return self._stream(self.trackers, [subject_of(foreign)]) | {"max_age": 600 * SECOND}

    def input_stream(self, shards: int) -> Config:
        foreign = self.topics.foreign_filter
        subjects = [subject_of(topic) for topic in self.topics.inputs() if topic != foreign]
        copies = [
            {"src": f"{GATEWAY_SUBJECTS}.{subject}", "dest": subject.replace("*", _token(1))}
            for subject in subjects
        ]
        sources = [{"name": GATEWAY_STREAM, "subject_transforms": copies}]
        relaying = {}
        if self.topics.has_ids_in_payload:
            subjects.append(f"{self._own}.shard.*.*.{Kind.TRACKER}")
            relaying = {"duplicate_window": 120 * SECOND}
        elif foreign is not None:
            before = (self.topics.position_topic or "").partition("{")[0]
            vehicle = _token(before.count("+") + 1)
            moved = {
                "src": subject_of(foreign),
                "dest": f"{self._prefix}.vehicles.{vehicle}.{Kind.TRACKER}",
            }
            sources.append({"name": self.trackers, "subject_transforms": [moved]})
        shard = f"{{{{partition({shards},1)}}}}"
        return self._stream(self.input, [*subjects, self.tick("*")]) | {
            **relaying,
            "sources": sources,
            "subject_transform": {
                "src": f"{self._prefix}.vehicles.*.*",
                "dest": f"{self._own}.shard.{shard}.{_token(1)}.{_token(2)}",
            },
        }

    def _stream(self, name: str, subjects: list[str]) -> Config:
        about = f"replanner under {self.topics.prefix}"
        return {"name": name, "description": about, "subjects": subjects}


def _token(wildcard: int) -> str:
    return f"{{{{wildcard({wildcard})}}}}"
