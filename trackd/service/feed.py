"""Publish scans as live sensors would."""

import asyncio
import time
from collections.abc import Iterable

import aiomqtt
import structlog

from trackd.config.service import Address
from trackd.messages import Encoding, Scan, encode
from trackd.service.client import IN_FLIGHT, make_client, raise_when_lost
from trackd.service.errors import ServiceError
from trackd.service.topics import Topics

log = structlog.get_logger()

_LONG_PAUSE = 10.0  # seconds; a longer one is announced


async def feed(
    scans: Iterable[Scan], broker: Address, topics: Topics, encoding: Encoding, speed: float
) -> int:
    """Publish each scan at its time, `speed` times as fast; 0 means without pauses.

    Returns how many were published, once the broker has acknowledged them all.
    """
    try:
        async with make_client(broker) as client, asyncio.TaskGroup() as tasks:
            watch = tasks.create_task(raise_when_lost(client))
            count = await _publish_all(client, scans, topics, encoding, Schedule(speed))
            watch.cancel()
            return count
    except (aiomqtt.MqttError, ExceptionGroup) as caught:
        error: Exception = caught
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        if isinstance(error, aiomqtt.MqttError):
            cause = error.__cause__ or error
            raise ServiceError(f"cannot publish to mqtt://{broker}: {cause}") from None
        raise error from None


class Schedule:
    """Maps the sensors' times to the clock from one fixed origin, so that delays do not add up."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._origin: tuple[float, float] | None = None

    def pause_before(self, t: float, now: float) -> float:
        self._origin = first, started = self._origin or (t, now)
        return max(started + (t - first) / self._speed - now, 0.0) if self._speed else 0.0


async def _publish_all(
    client: aiomqtt.Client,
    scans: Iterable[Scan],
    topics: Topics,
    encoding: Encoding,
    schedule: Schedule,
) -> int:
    count, window = 0, asyncio.Semaphore(IN_FLIGHT)
    async with asyncio.TaskGroup() as tasks:
        for scan in scans:
            try:
                topic = topics.scan(scan.sensor)
            except ValueError as error:
                log.warning("scan skipped", sensor=scan.sensor[:200], t=scan.t, detail=str(error))
                continue
            payload = encode(scan.to_message(), encoding)
            pause = schedule.pause_before(scan.t, time.monotonic())
            if pause > _LONG_PAUSE:
                log.info("waiting for the next scan", t=scan.t, seconds=round(pause))
            await asyncio.sleep(pause)
            await window.acquire()
            sending = tasks.create_task(client.publish(topic, payload, qos=1))
            sending.add_done_callback(lambda _: window.release())
            count += 1
    return count
