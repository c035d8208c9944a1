"""Addresses to listen on."""

import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit

from replanner.errors import InputError


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def local(self) -> "Address":
        """Where this machine reaches a server that listens here."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


def parse_address(text: str, option: str) -> Address:
    """`HOST:PORT`. With no host it is loopback, and port 0 is any free one."""
    try:
        parts = urlsplit(f"//{text}" if ":" in text else f"//:{text}")
        if parts.port is not None and not parts.path:
            return Address(parts.hostname or "127.0.0.1", parts.port)
    except ValueError:
        pass
    raise InputError(
        "bad_setting", f"{option} must be HOST:PORT, such as 127.0.0.1:9000, not {text!r}"
    )
