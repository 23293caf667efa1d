"""The live page for a recording: a server beside the replay, and a pace that the page sets."""

import asyncio
import signal
import socket
import threading
import time

from aiohttp import web

from trackd.config import Config
from trackd.view.hub import Hub

_LONGEST_PAUSE = 5  # periods; a longer gap in the recording is skipped
SLOWEST, FASTEST = 0.01, 1000.0


class Player:
    def __init__(self, config: Config, server: socket.socket, speed: float) -> None:
        self.hub, self._period = Hub(config, playable=True), config.tracker.period
        self.hub.status = {"paused": False, "speed": speed, "ended": False}
        self._last: tuple[float, float] | None = None  # a frame's time, and when it was shown
        threading.Thread(target=asyncio.run, args=[self._serve(server)], daemon=True).start()

    def wait_for(self, t: float) -> None:
        """Return when the frame of this time is due."""
        before, tick = self._last or (t, time.monotonic())
        left = min(t - before, _LONGEST_PAUSE * self._period)
        while True:
            status, now = self.hub.status, time.monotonic()
            left, tick = left - (now - tick) * status["speed"] * (not status["paused"]), now
            if left <= 0 and not status["paused"]:
                break
            time.sleep(0.02 if status["paused"] else min(left / status["speed"], 0.02))
        self._last = t, tick

    def linger(self) -> None:
        """Keep the last frame up until Ctrl-C or SIGTERM."""
        stopped = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopped.set())
        self.hub.status = self.hub.status | {"ended": True}
        while not stopped.wait(0.2):  # another thread may have taken the signal
            pass

    async def _serve(self, server: socket.socket) -> None:
        app = web.Application()
        self.hub.add_routes(app)
        app.router.add_post("/view/pace", self._pace)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.SockSite(runner, server).start()
        await asyncio.Event().wait()

    async def _pace(self, request: web.Request) -> web.Response:
        try:
            asked = await request.json()
            paused, speed = bool(asked["paused"]), float(asked["speed"])
        except (ValueError, KeyError, TypeError):
            paused, speed = False, 0.0
        # Another site's page cannot send this content type without asking first.
        if request.content_type != "application/json" or not SLOWEST <= speed <= FASTEST:
            raise web.HTTPBadRequest(text='send JSON such as {"paused": false, "speed": 2}\n')
        self.hub.status = self.hub.status | {"paused": paused, "speed": speed}
        return web.Response(status=204)
