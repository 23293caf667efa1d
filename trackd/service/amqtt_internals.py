"""All use of amqtt's private names: two faults of its broker, mended."""

import asyncio
from typing import Any

from amqtt.adapters import StreamReaderAdapter
from amqtt.broker import Broker


class MendedBroker(Broker):  # type: ignore[misc]
    """amqtt, without its loss of the last messages of a client that disconnects.

    amqtt acknowledges a message when it queues it, and discards a client's queue when the client
    leaves. Here a client's next packet is read only once its queue is empty.
    """

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        reader: PacedReader = handler.reader
        reader.queue = client_session.delivered_message_queue
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            reader.queue = None  # nobody empties it any more

    async def _publish_retained_messages_for_subscription(
        self, subscription: Any, session: Any
    ) -> None:
        """amqtt would give a new client what is retained for every other client's filters."""
        if any(member is session for member, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class PacedReader(StreamReaderAdapter):  # type: ignore[misc]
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
