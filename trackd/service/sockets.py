"""Open the ports that the daemon listens on."""

import os
import socket

import structlog

from trackd.config.service import HTTP_PORT, LOOPBACK, Address
from trackd.service.errors import ServiceError

log = structlog.get_logger()

NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def listen(address: Address, purpose: str) -> socket.socket:
    """Listen exactly there, or raise `ServiceError`."""
    try:
        family, *_, resolved = socket.getaddrinfo(
            address.host, address.port, type=socket.SOCK_STREAM
        )[0]
        server = socket.create_server(resolved, family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ServiceError(f"cannot listen on {address} for {purpose}: {cause}") from None
    server.setsockopt(*NO_DELAY)  # accepted connections inherit it
    return server


def listen_on_loopback(port: int, purpose: str) -> socket.socket:
    """Listen on a default port, or on a free one if that is taken."""
    try:
        return listen(Address(LOOPBACK, port), purpose)
    except ServiceError:
        server = listen(Address(LOOPBACK, 0), purpose)
        log.warning("default port is taken", of=purpose, default=port, using=bound(server).port)
        return server


def listen_for_http(http: Address | None) -> socket.socket:
    return listen(http, "HTTP") if http else listen_on_loopback(HTTP_PORT, "HTTP")


def bound(server: socket.socket) -> Address:
    """Where a socket listens."""
    return Address(*server.getsockname()[:2])
