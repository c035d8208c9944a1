"""How much the service takes, and how long it remembers."""

from dataclasses import dataclass, fields

from replanner.errors import InputError
from replanner_daemon.wire.codec import MAX_NESTING


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_message_bytes: int = 32 * 2**20
    max_nesting: int = MAX_NESTING
    max_id_length: int = 128
    max_inbox_bytes: int = 256 * 2**20
    silent_ttl_s: float = 24 * 3600.0
    finished_ttl_s: float = 3600.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if not (value := getattr(self, field.name)) > 0:
                raise InputError("bad_setting", f"{field.name} must be above 0, not {value}")
