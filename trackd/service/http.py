"""The HTTP routes: the live view, metrics, liveness and readiness."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from trackd.service.metrics import Metrics
from trackd.view.hub import Hub

Probe = Callable[[], str | None]  # says what is wrong, if anything

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"  # every Prometheus reads this one


@asynccontextmanager
async def http_server(
    server: socket.socket, metrics: Metrics, hub: Hub, health: Probe, readiness: Probe
) -> AsyncIterator[None]:
    """Serve on a listening socket."""

    async def scrape(_: web.Request) -> web.Response:
        body = generate_latest(metrics.registry)
        return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})

    app = web.Application()
    hub.add_routes(app)
    app.router.add_get("/metrics", scrape)
    app.router.add_get("/healthz", _answering(health))
    app.router.add_get("/readyz", _answering(readiness))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, server).start()
        yield
    finally:
        await runner.cleanup()


def _answering(probe: Probe) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        problem = probe()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    return answer
