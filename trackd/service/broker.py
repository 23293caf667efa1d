"""The embedded broker: amqtt on loopback, for trying trackd without installing one."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from trackd.config.service import MQTT_PORT, Address
from trackd.service.sockets import bound, listen_on_loopback

log = structlog.get_logger()

_LAST_DELIVERIES = 0.25  # seconds for subscribers to get the final messages
_SHUTDOWN_SECONDS = 2.0
_UNSUPPORTED_VERSION = b"\x20\x02\x00\x01"  # a CONNACK with return code 1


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
            with suppress(ConnectionError, EOFError, asyncio.CancelledError):
                head = await _read_protocol(reader)
                if head.endswith(b"MQTT\x05"):  # amqtt would leave it waiting for an answer
                    writer.write(_UNSUPPORTED_VERSION)
                    await reader.read(65_536)  # or the close might reset the connection
                else:
                    adapters = _PacedReader(reader, head), StreamWriterAdapter(writer)
                    await broker.external_connected(*adapters, "default")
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


async def _read_protocol(reader: asyncio.StreamReader) -> bytes:
    """A CONNECT packet's start: its type, 1 to 4 bytes of length, the protocol and its version."""
    head = await reader.readexactly(2)
    while head[-1] & 0x80 and len(head) < 5:
        head += await reader.readexactly(1)
    return head + await reader.readexactly(7)


class _Broker(Broker):  # type: ignore[misc]
    """amqtt, without its loss of the last messages of a client that disconnects.

    amqtt acknowledges a message when it queues it, and discards a client's queue when the client
    leaves. Here a client's next packet is read only once its queue is empty.
    """

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        reader: _PacedReader = handler.reader
        reader.queue = client_session.delivered_message_queue
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            reader.queue = None  # nobody empties it any more


class _PacedReader(StreamReaderAdapter):  # type: ignore[misc]
    """Gives `head` and then the rest of the stream, pausing while `queue` holds anything."""

    def __init__(self, reader: asyncio.StreamReader, head: bytes) -> None:
        super().__init__(reader)
        self._head = head
        self.queue: asyncio.Queue[Any] | None = None

    async def read(self, n: int = -1) -> bytes:
        while self.queue and not self.queue.empty():  # noqa: ASYNC110 (it takes a few turns)
            await asyncio.sleep(0)
        if not self._head:
            return bytes(await super().read(n))
        taken = self._head if n < 0 else self._head[:n]
        self._head = self._head[len(taken) :]
        return taken if len(taken) == n else taken + await self.read(max(n - len(taken), -1))
