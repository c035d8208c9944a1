"""What the client raises, beside `ConnectionError` and `TimeoutError`."""

from replanner.errors import InputError


class RefusedError(InputError):
    """The daemon refused a message. `code` and the text are its own.

    `sender` is the id of the vehicle or the name of the source.
    """

    def __init__(self, code: str, message: str, sender: str) -> None:
        super().__init__(code, message)
        self.sender = sender


def check_topic_level(name: str, what: str) -> None:
    if not name or not name.isprintable() or set(name) & set("/+#"):
        message = f"{what} {name!r} must be printable text with none of / + #"
        raise InputError("bad_id", message)
