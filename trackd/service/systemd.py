"""Tell systemd how the daemon is doing, by its notification protocol."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing unless systemd started the process with `Type=notify`."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog(healthy: Callable[[], bool]) -> None:
    """Say that the daemon is alive for as long as the tracker is, whatever the broker does."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    while microseconds.isdigit() and int(microseconds):
        if healthy():
            notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 4e6)
