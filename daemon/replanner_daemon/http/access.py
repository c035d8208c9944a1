"""Who may use the page, and what a browser may do with what it is sent."""

import base64
import hmac
from collections.abc import Collection
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from replanner_daemon.wire.addresses import Address

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
HOW_TO_SET_A_TOKEN = "start the daemon with --http-token-file FILE, or set REPLANNER_HTTP_TOKEN"


@dataclass(frozen=True)
class Access:
    on_loopback: bool
    token: str | None = field(default=None, repr=False)

    def check(self, request: web.Request) -> None:
        """Raises the HTTP error that refuses the request."""
        if _is_from_another_site(request):
            raise web.HTTPForbidden(text="Another site may not use the map page.\n")
        if self.token is not None:
            # Any Host will do: a browser gives the token only to the name it was typed for.
            if not hmac.compare_digest(_offered_token(request), self.token.encode()):
                raise web.HTTPUnauthorized(
                    text="The map page needs its token: give it as the password, with any name.\n",
                    headers={"WWW-Authenticate": 'Basic realm="replanner", charset="UTF-8"'},
                )
        elif not self.on_loopback:
            words = f"Off loopback the map page needs a token: {HOW_TO_SET_A_TOKEN}.\n"
            raise web.HTTPForbidden(text=words)
        elif not _names_loopback(request.headers.get("Host", "")):
            words = "Open the map page as localhost or 127.0.0.1. For any other name"
            raise web.HTTPForbidden(text=f"{words} it needs a token: {HOW_TO_SET_A_TOKEN}.\n")


def guard(access: Access, open_paths: Collection[str]) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in open_paths:
            access.check(request)
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_from_another_site(request: web.Request) -> bool:
    """A link to the page is fine, since the site that links learns nothing from it."""
    headers = request.headers
    origin, host = headers.get("Origin"), headers.get("Host", "").lower()
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        return True
    is_link = (request.method, request.path, headers.get("Sec-Fetch-Dest")) == (
        "GET",
        "/",
        "document",
    )
    return headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and not is_link


def _names_loopback(host: str) -> bool:
    """Any other name could be one that a stranger has pointed at this machine."""
    try:
        return "@" not in host and Address(urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        return False


def _offered_token(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode(errors="replace")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
