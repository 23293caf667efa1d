"""Keep web pages from reading a view on loopback under a name of their own (DNS rebinding)."""

from collections.abc import Iterable
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware


def refusing_other_hosts(names: Iterable[str]) -> Middleware:
    """On loopback, the view answers to addresses, to `localhost` and to these names."""
    allowed = {"localhost", *(name.lower() for name in names)}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.transport and (request.path == "/" or request.path.startswith("/view/")):
            host = request.host.lower()
            host = host[1:].partition("]")[0] if host[:1] == "[" else host.partition(":")[0]
            local = ip_address(request.transport.get_extra_info("sockname")[0]).is_loopback
            if local and host.rstrip(".") not in allowed and not _is_address(host):
                raise web.HTTPForbidden(text="this host name is not in service.http_hosts\n")
        return await handler(request)

    return check


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True
