"""The embedded broker: amqtt on loopback, for trying trackd without installing one."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
from amqtt.adapters import ReaderAdapter, StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from trackd.config.service import MQTT_PORT, Address
from trackd.service.sockets import bound, listen_on_loopback

log = structlog.get_logger()

_LAST_DELIVERIES = 0.25  # seconds for subscribers to get the final messages
_SHUTDOWN_SECONDS = 2.0


@asynccontextmanager
async def embedded_broker(server: socket.socket | None = None) -> AsyncIterator[Address]:
    """Run a broker on a listening socket; by default on port 1883, or else on a free port."""
    for name in ("amqtt", "transitions"):  # they log every connection and change of state
        logging.getLogger(name).setLevel(logging.ERROR)
    broker = _Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                await broker.external_connected(
                    StreamReaderAdapter(reader), StreamWriterAdapter(writer), "default"
                )
        finally:
            writer.close()

    server = server or listen_on_loopback(MQTT_PORT, "the embedded broker")
    await broker.start()
    listener = await asyncio.start_server(serve_client, sock=server)
    log.info("embedded broker started", broker=f"mqtt://{bound(server)}")
    try:
        yield bound(server)
    finally:
        listener.close()
        await asyncio.sleep(_LAST_DELIVERIES)
        with suppress(TimeoutError):  # a subscriber that has stopped reading must not hold us
            await asyncio.wait_for(broker.shutdown(), _SHUTDOWN_SECONDS)


class _Broker(Broker):  # type: ignore[misc]
    """amqtt, without its loss of the last messages of a client that disconnects.

    amqtt acknowledges a message when it queues it, and discards a client's queue when the client
    leaves. Here a client's next packet is read only once its queue is empty.
    """

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        reader = handler.reader
        handler.reader = paced = _PacedReader(reader, client_session.delivered_message_queue)
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            paced.queue = asyncio.Queue()  # nobody empties the old one any more


class _PacedReader(ReaderAdapter):  # type: ignore[misc]
    def __init__(self, reader: ReaderAdapter, queue: asyncio.Queue[Any]) -> None:
        self._reader, self.queue = reader, queue

    async def read(self, n: int = -1) -> bytes:
        while not self.queue.empty():  # noqa: ASYNC110 (amqtt empties it within a few turns)
            await asyncio.sleep(0)
        return bytes(await self._reader.read(n))

    def feed_eof(self) -> None:
        self._reader.feed_eof()
