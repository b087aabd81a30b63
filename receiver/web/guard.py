"""Keep other sites' scripts away from the page, and the page from running anything but its own."""

import ipaddress
import re
from collections.abc import Collection

from aiohttp import web
from aiohttp.typedefs import Handler

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def protect(application: web.Application, allowed_hosts: Collection[str]) -> None:
    @web.middleware
    async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_ours(request.headers.get("Host", "localhost"), allowed_hosts):
            raise web.HTTPMisdirectedRequest(
                text="To reach the page by this name, list it in [web] allowed_hosts "
                "(or --allow-host).\n"
            )
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    application.middlewares.append(check_host)
    application.on_response_prepare.append(add_headers)


def _is_ours(header: str, allowed_hosts: Collection[str]) -> bool:
    """Any site can point its own name at this machine (DNS rebinding), but not an address."""
    name = re.sub(r":\d*$", "", header).lower().removesuffix(".")
    try:
        ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return name == "localhost" or name in allowed_hosts
    return True
