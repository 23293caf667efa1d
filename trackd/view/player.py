"""The live page for a recording: a server beside the replay, with a pace and a place to choose."""

import asyncio
import signal
import socket
import threading
import time
import zlib
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from aiohttp import web

from trackd.config import Config
from trackd.view.hub import Hub
from trackd.view.pictures import Shown

SLOWEST, FASTEST = 0.01, 1000.0
_LONGEST_PAUSE = 5  # periods; a longer gap in the recording is skipped
_MOST_BYTES = 2**28  # of pictures that are kept
_TICK = 0.02  # seconds
_USAGE = 'send JSON such as {"paused": false, "speed": 2}, and perhaps "at": SECONDS\n'


class Kept(NamedTuple):
    at: float  # seconds of playing from the start
    sensors: list[str]
    picture: bytes  # compressed


class Player:
    """Tracking runs ahead at full speed, and its pictures are played once a browser watches.

    When too many are kept, those already played make room, and tracking waits for that.
    """

    def __init__(self, config: Config, server: socket.socket, speed: float) -> None:
        self.hub, self._period = Hub(config, playable=True), config.tracker.period
        self._kept, self._bytes, self._lock = deque[Kept](), 0, threading.Lock()
        self._t: float | None = None  # of the newest frame
        self._at, self._speed, self._paused = 0.0, speed, False
        self._started = self._complete = False
        self._shown: Kept | None = None
        self._publish_status()
        threading.Thread(target=asyncio.run, args=[self._serve(server)], daemon=True).start()

    def add(self, shown: Shown) -> None:
        before, self._t = self._t, shown.frame.t
        step = 0.0 if before is None else self._t - before
        step = min(step, _LONGEST_PAUSE * self._period) if step > 0 else self._period
        at = self._kept[-1].at + step / shown.second if self._kept else 0.0
        picture = zlib.compress(self.hub.encoded(shown), 1)
        while self._bytes > _MOST_BYTES and not self._make_room():
            self._started = True  # the outputs must not wait for a browser
            time.sleep(_TICK)
        with self._lock:
            self._kept.append(Kept(at, [x.look.name for x in shown.inputs.scans], picture))
            self._bytes += len(picture)

    def linger(self) -> None:
        """Go on serving until Ctrl-C or SIGTERM."""
        stopped, self._complete = threading.Event(), True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopped.set())
        while not stopped.wait(0.2):  # another thread may have taken the signal
            pass

    def _make_room(self) -> bool:
        with self._lock:
            while (
                self._bytes > _MOST_BYTES and len(self._kept) > 1 and self._kept[1].at <= self._at
            ):
                self._bytes -= len(self._kept.popleft().picture)
            return self._bytes <= _MOST_BYTES or len(self._kept) == 1

    def _advance(self, seconds: float) -> None:
        self._started |= self.hub.browsers > 0
        with self._lock:
            if not self._kept:
                return
            if self._started and not self._paused:
                self._at += seconds * self._speed
            self._at = min(max(self._at, self._kept[0].at), self._kept[-1].at)
            due = self._kept[bisect_left(self._kept, self._at + 1e-9, key=lambda x: x.at) - 1]
        if due is not self._shown:
            self._shown = due
            for name in due.sensors:
                self.hub.heard(name)
            self.hub.show(zlib.decompress(due.picture))

    def _publish_status(self) -> None:
        with self._lock:
            span = [self._kept[0].at, self._kept[-1].at] if self._kept else [0.0, 0.0]
        ended = self._complete and self._at >= span[1]
        status: dict[str, object] = {"paused": self._paused, "speed": self._speed, "ended": ended}
        status |= {"at": self._shown.at if self._shown else 0.0, "span": span}
        if status != self.hub.status:
            self.hub.status = status

    async def _serve(self, server: socket.socket) -> None:
        app = web.Application()
        self.hub.add_routes(app)
        app.router.add_post("/view/pace", self._pace)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.SockSite(runner, server).start()
        while before := time.monotonic():
            await asyncio.sleep(_TICK)
            self._advance(time.monotonic() - before)
            self._publish_status()

    async def _pace(self, request: web.Request) -> web.Response:
        try:
            asked = await request.json()
            paused, speed = bool(asked["paused"]), float(asked["speed"])
            at = float(asked.get("at", self._at))
        except (ValueError, KeyError, TypeError, OverflowError):
            raise web.HTTPBadRequest(text=_USAGE) from None
        # Another site's page cannot send this content type without asking first.
        if request.content_type != "application/json" or not (
            SLOWEST <= speed <= FASTEST and at >= 0
        ):
            raise web.HTTPBadRequest(text=_USAGE)
        self._paused, self._speed, self._at, self._started = paused, speed, at, True
        return web.Response(status=204)
