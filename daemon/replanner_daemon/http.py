"""HTTP: metrics and health."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import structlog
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from replanner.errors import InputError
from replanner_daemon.addresses import Address
from replanner_daemon.metrics import Metrics

DEFAULT_ADDRESS = Address("127.0.0.1", 8383)

log = structlog.get_logger()


def make_app(metrics: Metrics, is_ready: Callable[[], bool]) -> web.Application:
    async def scrape(request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(request: web.Request) -> web.Response:
        return (
            web.Response(text="ready\n")
            if is_ready()
            else web.Response(text="no broker\n", status=503)
        )

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", scrape), web.get("/healthz", health), web.get("/readyz", readiness)]
    )
    return app


@asynccontextmanager
async def serving(app: web.Application, address: Address | None) -> AsyncIterator[Address]:
    """With no address: the default one, or any free port if that is taken."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        host, port = address or DEFAULT_ADDRESS
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            if address is not None:
                cause = str(error.strerror).rpartition(": ")[2]
                message = f"cannot serve HTTP on {address} ({cause}): choose another --http"
                raise InputError("bad_setting", message) from None
            await web.TCPSite(runner, host, 0).start()
        bound = Address(host, runner.addresses[-1][1])
        log.info("serving HTTP", url=f"http://{bound}/")
        yield bound
    finally:
        await runner.cleanup()
