"""The embedded broker: amqtt on loopback, for trying trackd without installing one."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import structlog
from amqtt.adapters import StreamWriterAdapter

from trackd.config.service import MQTT_PORT, Address
from trackd.service.amqtt_internals import MendedBroker, PacedReader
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
    broker = MendedBroker(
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
                    adapters = PacedReader(reader, head), StreamWriterAdapter(writer)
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
