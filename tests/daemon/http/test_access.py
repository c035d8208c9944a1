"""Who may use the page. Every server here is on loopback, whatever its rules say."""

import asyncio
import base64
import logging
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web

from replanner_daemon.http import server
from replanner_daemon.http.access import Access
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.wire.addresses import Address
from tests.processes import run

TOKEN = "sésame:42"
LOCAL, EXPOSED = Access(on_loopback=True), Access(on_loopback=False, token=TOKEN)
GUARDED = [("GET", "/"), ("GET", "/_page/fleet"), ("POST", "/_page/report"), ("GET", "/other")]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"me:{password}".encode()).decode()}


@asynccontextmanager
async def serving(access):
    async def page(request):
        return web.Response(text="the page")

    routes = [web.route(method, path, page) for method, path in GUARDED[:3]]
    app = server.make_app(Metrics(), lambda: True, access, routes)
    async with (
        server.serving(app, Address("127.0.0.1", 0)) as address,
        aiohttp.ClientSession(f"http://{address}") as session,
    ):

        async def ask(method, path, headers=None):
            async with session.request(method, path, headers=headers) as response:
                await response.read()
                return response

        yield address, ask


async def statuses(ask, headers=None):
    return [(await ask(method, path, headers)).status for method, path in GUARDED]


@pytest.mark.parametrize("host", ["localhost", "localhost:9", "127.0.0.1:9", "[::1]:9"])
async def test_on_loopback_its_own_names_are_served(host):
    async with serving(LOCAL) as (_, ask):
        assert await statuses(ask, {"Host": host, "Origin": f"http://{host}"}) == [200] * 3 + [404]


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "localhost.other.test:9"])
async def test_a_name_that_was_pointed_at_loopback_is_refused(host):
    async with serving(LOCAL) as (_, ask):
        assert await statuses(ask, {"Host": host, "Origin": f"http://{host}"}) == [403] * 4


@pytest.mark.parametrize("access", [LOCAL, EXPOSED], ids=["local", "with the token"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:9"},
        {"Origin": "null"},
        {"Origin": "http://other.test", "Connection": "Upgrade", "Upgrade": "websocket"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
async def test_another_site_can_neither_read_nor_act(access, headers):
    async with serving(access) as (_, ask):
        assert await statuses(ask, headers | basic(TOKEN)) == [403] * 4


async def test_another_site_may_link_to_the_page_alone():
    async with serving(LOCAL) as (_, ask):
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        assert await statuses(ask, link) == [200, 403, 403, 403]
        policy = (await ask("GET", "/", link)).headers["Content-Security-Policy"]
        assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
        assert "unsafe" not in policy


@pytest.mark.parametrize("on_loopback", [False, True])
async def test_a_token_that_is_set_is_needed(on_loopback):
    async with serving(Access(on_loopback, TOKEN)) as (_, ask):
        for wrong in (None, basic(""), basic(TOKEN[:-1]), {"Authorization": "Basic é="}):
            assert await statuses(ask, wrong) == [401] * 4
        for right in (basic(TOKEN), {"Authorization": f"Bearer {TOKEN}"}):
            assert await statuses(ask, right | {"Host": "fleet.test"}) == [200] * 3 + [404]


async def test_off_loopback_with_no_token_the_page_says_how_to_set_one():
    async with serving(Access(on_loopback=False)) as (_, ask):
        assert await statuses(ask, basic("")) == [403] * 4
        words = await (await ask("GET", "/")).text()
        assert "--http-token-file" in words
        assert "REPLANNER_HTTP_TOKEN" in words


@pytest.mark.parametrize("access", [LOCAL, EXPOSED, Access(on_loopback=False)])
async def test_metrics_and_health_are_always_open(access):
    async with serving(access) as (_, ask):
        for path in ("/metrics", "/healthz", "/readyz"):
            assert (await ask("GET", path, {"Host": "fleet.test"})).status == 200


async def test_a_malformed_request_does_not_log_the_token(caplog):
    caplog.set_level(logging.DEBUG)
    access = Access(on_loopback=False, token="open-sesame")
    async with serving(access) as (address, _):
        reader, writer = await asyncio.open_connection(*address)
        writer.write(b"GET / HTTP/1.1\r\nHost: a\r\nAuthorization Bearer open-sesame\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert "open-sesame" not in caplog.text + repr(access)


def test_an_empty_token_file_is_refused(tmp_path):
    (tmp_path / "token").write_text("\n")
    result = run("serve", tmp_path / "map.csv", "--http-token-file", tmp_path / "token")
    assert result.returncode == 2
    assert "token must be one line" in result.stderr
