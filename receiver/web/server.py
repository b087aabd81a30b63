"""Put the page together, and serve it."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing

from aiohttp import web

from receiver.settings.web import Web
from receiver.web.archive import Archive
from receiver.web.board import Board
from receiver.web.feed import Feed
from receiver.web.guard import protect
from receiver.web.routes import Routes
from receiver.web.site import Upstream

_BEAT_S = 0.25


def serve(
    upstream: Upstream, settings: Web, listener: socket.socket, go_on: Callable[[], bool]
) -> None:
    """`go_on` is asked a few times a second while requests are being answered."""
    board = Board()
    with closing(Feed(upstream, board)), closing(Archive(upstream, board)) as archive:
        application = web.Application(client_max_size=1024)
        protect(application, settings.allowed_hosts)
        application.add_routes(Routes(board, archive).table())
        asyncio.run(_run(application, listener, go_on))


async def _run(
    application: web.Application, listener: socket.socket, go_on: Callable[[], bool]
) -> None:
    runner = web.AppRunner(
        application,
        access_log=None,
        handler_cancellation=True,
        keepalive_timeout=30,
        shutdown_timeout=0.5,
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        while go_on():
            await asyncio.sleep(_BEAT_S)
    finally:
        await runner.cleanup()
