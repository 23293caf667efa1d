"""How every MQTT client of trackd is set up."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from trackd.config.service import Address
from trackd.service.access import OPEN, Access
from trackd.service.sockets import NO_DELAY

IN_FLIGHT = 20  # messages published before the first of them must be confirmed
_KEEPALIVE = 15


def make_client(
    broker: Address,
    *,
    access: Access = OPEN,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    on_message: Callable[[aiomqtt.Message], None] | None = None,
    mqtt5: bool = False,
) -> aiomqtt.Client:
    """A client for one connection. `on_message` gets each message the moment that it is read."""
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        identifier=identifier,
        will=will,
        username=access.username,
        password=access.password,
        tls_context=access.tls,
        keepalive=_KEEPALIVE,
        protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
        properties=_wide_window() if mqtt5 else None,
        queue_type=_forwarding_queue(on_message) if on_message else None,
        max_inflight_messages=IN_FLIGHT,
        socket_options=[NO_DELAY],
    )
    client.pending_calls_threshold = 2 * IN_FLIGHT
    _fail_when_hung_up_on(client, access.tls is not None)
    return client


def acknowledge_now(client: aiomqtt.Client) -> None:
    """Send TCP's delayed acknowledgement: without it, Mosquitto holds the next scan for 40 ms."""
    connection = client._client.socket()
    if isinstance(connection, socket.socket) and hasattr(socket, "TCP_QUICKACK"):
        with suppress(OSError):  # a lost connection is noticed elsewhere
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


async def raise_when_lost(client: aiomqtt.Client) -> None:
    """Raise `MqttError` when the connection ends; aiomqtt tells only those who read messages."""
    async for _ in client.messages:
        pass


def _fail_when_hung_up_on(client: aiomqtt.Client, tls: bool) -> None:
    """If the broker hangs up before it answers, aiomqtt would wait 10 s and report a timeout."""
    answer = client._connected
    hint = "does it accept mqtt.cert_file?" if tls else "does that port need mqtts://?"

    def on_disconnect(*arguments: Any) -> None:
        if not answer.done():
            answer.set_exception(aiomqtt.MqttError(f"the broker hung up without an answer; {hint}"))
        client._on_disconnect(*arguments)

    client._client.on_disconnect = on_disconnect


def _wide_window() -> Properties:
    """Ask the broker to send a burst at once. Else Mosquitto queues 1,000 and drops the rest."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = 65_535
    return properties


def _forwarding_queue(
    on_message: Callable[[aiomqtt.Message], None],
) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Stands in for aiomqtt's queue, which is unbounded or drops the newest without a count."""

    class Forwarding(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            on_message(item)

    return Forwarding
