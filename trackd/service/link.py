"""The daemon's connection to the broker: scans to the inbox, the outbox to the topics."""

import asyncio
import random
import secrets
import time
from contextlib import AsyncExitStack, suppress

import aiomqtt
import structlog

from trackd.config import Config
from trackd.config.service import Address
from trackd.service import clock
from trackd.service.access import access_to
from trackd.service.client import IN_FLIGHT, acknowledge_now, make_client, raise_when_lost
from trackd.service.metrics import Metrics
from trackd.service.queues import Inbox, Outbox, Parcel
from trackd.service.throttle import Throttle
from trackd.service.topics import OFFLINE, ONLINE, Routes, Topics

log = structlog.get_logger()

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 5.0  # seconds
_UNSUBSCRIBE_SECONDS = 2.0
_QUIET = 5.0  # seconds without a scan, after which the subscription is made again


class Link:
    """Stays connected until the outbox is closed; then sends what is left, and says `offline`."""

    def __init__(
        self, broker: Address, config: Config, inbox: Inbox, outbox: Outbox, metrics: Metrics
    ) -> None:
        self._broker, self._inbox, self._outbox, self._metrics = broker, inbox, outbox, metrics
        settings = config.mqtt
        self._access = access_to(broker, settings)
        self._topics, self._qos = Topics(settings.prefix), settings.qos
        self._routes = Routes(self._topics, config.sensors)
        # The same at each reconnection, so that the broker ends a half-open predecessor, and
        # publishes its will, before the new `online`.
        self._identifier = f"trackd{secrets.token_hex(8)}"
        self._client: aiomqtt.Client | None = None
        self._complaints = Throttle(3, per_second=1 / 60)
        self._renewed = False
        self._heard = 0.0  # when the last scan came
        self.online = asyncio.Event()
        metrics.online.set_function(self.online.is_set)

    async def run(self) -> None:
        delay = _FIRST_RETRY
        while True:
            started = time.monotonic()
            try:
                await self._session()
            except* aiomqtt.MqttError as errors:
                if time.monotonic() - started > _LONGEST_RETRY:
                    delay = _FIRST_RETRY
                self._metrics.broker_failures.inc()
                error = errors.exceptions[0]
                cause = str(error.__cause__ or error)
                if self._complaints.allows(cause[:20]):
                    log.warning("no broker", broker=self._broker.url, cause=cause, retry=delay)
            else:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._outbox.closed.wait(), delay * random.uniform(0.8, 1))
                return
            delay = min(2 * delay, _LONGEST_RETRY)

    async def unsubscribe(self) -> None:
        """Stop the scans. Those that the broker has already sent are in the inbox on return."""
        client, self._client = self._client, None
        if client is not None:
            with suppress(aiomqtt.MqttError):  # a broker that does not answer sends no scans either
                await client.unsubscribe(self._routes.filters, timeout=_UNSUBSCRIBE_SECONDS)

    async def _session(self) -> None:
        async with AsyncExitStack() as stack:
            client, self._renewed = await self._connect(stack), False
            async with asyncio.TaskGroup() as tasks:
                watch = tasks.create_task(raise_when_lost(client))
                await self._subscribe(client)
                renewal = tasks.create_task(self._renew_when_quiet(client))
                self._client = client
                self.online.set()
                try:
                    await client.publish(self._topics.status, ONLINE, qos=1, retain=True)
                    log.info(
                        "online", broker=self._broker.url, scans=" ".join(self._routes.filters)
                    )
                    self._outbox.resend_retained()
                    while parcels := await self._outbox.take(IN_FLIGHT):
                        await asyncio.gather(*(self._send(client, parcel) for parcel in parcels))
                finally:
                    self._client = None
                    self.online.clear()
                    renewal.cancel()
                await client.publish(self._topics.status, OFFLINE, qos=1, retain=True)
                watch.cancel()

    async def _connect(self, stack: AsyncExitStack) -> aiomqtt.Client:
        """Connect with MQTT 5, or with 3.1.1 if the broker will not."""
        try:
            return await stack.enter_async_context(self._new_client(mqtt5=True))
        except aiomqtt.MqttError:
            return await stack.enter_async_context(self._new_client(mqtt5=False))

    def _new_client(self, mqtt5: bool) -> aiomqtt.Client:
        return make_client(
            self._broker,
            access=self._access,
            identifier=self._identifier,
            will=aiomqtt.Will(self._topics.status, OFFLINE, qos=1, retain=True),
            on_message=self._receive,
            mqtt5=mqtt5,
        )

    async def _renew_when_quiet(self, client: aiomqtt.Client) -> None:
        """A broker can forget a subscription and keep the connection. Silence is the only sign."""
        while True:
            await asyncio.sleep(_QUIET)
            if self._client is not None and clock.now() - self._heard > _QUIET:
                self._renewed = True
                await self._subscribe(client)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        for topic in self._routes.filters:
            (granted,) = await client.subscribe(topic, qos=1)
            if (granted if isinstance(granted, int) else granted.value) >= 0x80:
                raise aiomqtt.MqttError(f"subscription to {topic} refused: {granted}")

    def _receive(self, message: aiomqtt.Message) -> None:
        if message.retain and self._renewed:  # counted at the first subscription
            return
        self._heard = clock.now()
        for sensor, foreign in self._routes.of(message.topic.value):
            self._inbox.put(sensor, message.payload, bool(message.retain), foreign)
        if self._client is not None:
            acknowledge_now(self._client)

    async def _send(self, client: aiomqtt.Client, parcel: Parcel) -> None:
        topic, qos = self._topics.output(parcel.name), 1 if parcel.retained else self._qos
        try:
            await client.publish(topic, parcel.payload, qos=qos, retain=parcel.retained)
        except (aiomqtt.MqttError, asyncio.CancelledError):
            self._metrics.outputs_dropped.labels(parcel.name).inc()
            raise
        self._metrics.published.labels(parcel.name).inc()
        self._metrics.publish_seconds.observe(clock.now() - parcel.time)
