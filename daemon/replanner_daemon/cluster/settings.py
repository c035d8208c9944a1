"""How a worker reaches its cluster. Importing this does not load Numba."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from replanner.errors import InputError
from replanner.text import read_text
from replanner_daemon.mqtt.endpoint import Endpoint, parse_endpoint, tls_context
from replanner_daemon.wire.addresses import Address
from replanner_daemon.wire.topics import Topics

SHARDS, MOST_SHARDS = 24, 256
SNAPSHOT_S = 30.0
WILDCARDS = ("*", ">")
"""The server's subject transforms skip these ids, so their messages reach no shard."""
_PORT = 4222


@dataclass(frozen=True, kw_only=True)
class ClusterSettings:
    servers: list[Address]
    gateways: list[Endpoint]
    """The servers' MQTT listeners, through which answers go out."""
    username: str | None
    password: str | None = field(repr=False)
    credentials: Path | None
    tls: ssl.SSLContext | None
    shards: int | None
    """None accepts the number that the cluster already has."""
    snapshot_s: float

    def __str__(self) -> str:
        return ",".join(self.urls)

    @property
    def urls(self) -> list[str]:
        return [f"{'tls' if self.tls else 'nats'}://{address}" for address in self.servers]


def parse_cluster(
    urls: str,
    brokers: str | None,
    *,
    username: str | None,
    password: str | None,
    credentials: Path | None,
    files: dict[str, Path | None],
    shards: int | None,
    snapshot_s: float,
) -> ClusterSettings:
    """`urls` and `brokers` have commas between their URLs.

    No error repeats a URL, because it may hold a password.
    """
    words = "--cluster must be nats://HOST:PORT or tls://HOST:PORT, or several with commas between"
    try:
        parts = [urlsplit(url if "://" in url else f"nats://{url}") for url in _listed(urls)]
        servers = [Address(part.hostname or "", part.port or _PORT) for part in parts]
        has_hosts = all(server.host.encode("idna") for server in servers)
    except ValueError:
        raise InputError("bad_setting", words) from None
    if not has_hosts or {part.scheme for part in parts} not in ({"nats"}, {"tls"}):
        raise InputError("bad_setting", words)
    first, secure = parts[0], parts[0].scheme == "tls"
    username = username or (first.username and unquote(first.username))
    password = password or (first.password and unquote(first.password))
    scheme = "mqtts" if secure else "mqtt"
    usual = [f"{scheme}://{Address(s.host, 8883 if secure else 1883)}" for s in servers]
    gateways = [
        parse_endpoint(
            url,
            username=username,
            password=password,
            **(files if url.startswith(("mqtts:", "wss:")) or not secure else {}),
        )
        for url in _listed(brokers or "") or usual
    ]
    if not snapshot_s > 0:
        raise InputError("bad_setting", f"snapshot_s must be above 0, not {snapshot_s}")
    if credentials is not None:
        text = read_text(credentials, 2**16)
        if "BEGIN NATS USER JWT" not in text or "BEGIN USER NKEY SEED" not in text:
            words = "is no NATS credentials file: it must hold a user's JWT and seed"
            raise InputError("bad_setting", f"{credentials} {words}")
    return ClusterSettings(
        servers=servers,
        gateways=gateways,
        username=username,
        password=password,
        credentials=credentials,
        tls=tls_context(**files) if secure else None,
        shards=shards,
        snapshot_s=snapshot_s,
    )


def check_topics(topics: Topics) -> None:
    for topic in (topics.prefix, topics.position_topic or ""):
        if " " in topic or set(WILDCARDS) & set(topic.split("/")):
            words = "NATS takes no topic with a space, or with * or > as a level"
            raise InputError("bad_setting", f"{topic!r}: {words}")


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]
