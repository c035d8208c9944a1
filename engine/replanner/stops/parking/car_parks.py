"""Car parks as their source describes them."""

from dataclasses import dataclass
from typing import Literal

Access = Literal["public", "customers", "private"]

_ACCESS: dict[str, Access] = {
    **dict.fromkeys(("", "yes", "public", "permissive", "designated", "unknown"), "public"),
    **dict.fromkeys(("customers", "customer", "destination", "visitors"), "customers"),
}


@dataclass(frozen=True, slots=True)
class CarPark:
    """What is not known is None."""

    id: str
    lat: float
    lon: float
    name: str = ""
    access: Access = "public"
    capacity: int | None = None
    fee: bool | None = None
    base_price: float | None = None
    price_coefficient: float = 0.0


def access_of(word: str) -> Access:
    """Anything that does not plainly let people in keeps them out."""
    return _ACCESS.get(word.strip().lower(), "private")
