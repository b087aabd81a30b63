"""What a page shows, and where it listens."""

import errno
import os
import socket
from dataclasses import dataclass
from pathlib import Path

from receiver.errors import InputError, OperationError
from receiver.extras import require_extra
from receiver.settings.web import Web


@dataclass(frozen=True)
class Upstream:
    """The station or hub, and the keys that it asks for."""

    endpoint: str
    key_file: Path | None = None
    server_key: str | None = None


def listen(web: Web) -> socket.socket:
    require_extra("web", "the web page", "aiohttp", "prometheus_client")
    family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
    try:
        return socket.create_server((web.host, web.port), family=family)
    except OSError as error:
        # An address may be missing only because the network is not up yet: worth a restart.
        kind = OperationError if error.errno == errno.EADDRNOTAVAIL else InputError
        why = os.strerror(error.errno or 0)
        raise kind(f"the web page cannot listen on {web.host} port {web.port}: {why}") from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
