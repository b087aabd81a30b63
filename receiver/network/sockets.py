"""Open ZeroMQ sockets, with or without keys."""

import errno
import logging
from typing import TypeAlias

import zmq

from receiver.errors import InputError, OperationError
from receiver.network.endpoints import check_vacant, checked_endpoint
from receiver.network.keys import Credentials, Lock

log = logging.getLogger(__name__)

Socket: TypeAlias = "zmq.Socket[bytes]"

_MAX_LOGGED_KEYS = 100
# ZeroMQ's manual promises to consult the authenticator only for sockets that name a domain.
_ZAP_DOMAIN = "ionosonde"


class Door:
    """A context whose listening sockets share one lock, or have none."""

    def __init__(self, lock: Lock | None) -> None:
        self.context: zmq.SyncContext = zmq.Context()
        self._lock = lock
        self._sockets: list[Socket] = []
        self._refused: set[bytes] = set()
        if lock:
            # Imported late: it brings asyncio with it.
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.configure_curve_callback(_ZAP_DOMAIN, self)
            self._authenticator.start()

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this about each peer."""
        if self._lock and key.decode() in self._lock.permitted:
            return True
        if key not in self._refused and len(self._refused) < _MAX_LOGGED_KEYS:
            self._refused.add(key)
            log.warning("refused the key %s, which is not listed", key.decode())
        return False

    def socket(self, kind: int, **options: int) -> Socket:
        """One that is closed with the door."""
        socket = _configured(self.context.socket(kind), options)
        self._sockets.append(socket)
        return socket

    def listen(self, kind: int, endpoint: str, setting: str, **options: int) -> Socket:
        socket = self.socket(kind, ipv6="[" in endpoint, **options)
        if self._lock:
            socket.curve_server, socket.curve_secretkey = True, self._lock.secret_key
            socket.zap_domain = _ZAP_DOMAIN.encode()
        try:
            check_vacant(endpoint)
            socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
        except (zmq.ZMQError, OSError) as error:
            # An address may be missing only because the network is not up yet: worth a restart.
            fault = OperationError if error.errno == errno.EADDRNOTAVAIL else InputError
            why = error.strerror or str(error)
            if error.errno == errno.ENODEV:
                why = "give an address, an interface or *, not a host's name"
            # pyzmq adds the address, which the message has already.
            why = why.partition(" (addr=")[0]
            raise fault(f"{setting}: cannot listen on {endpoint}: {why}") from error
        return socket

    def close(self) -> None:
        """No other thread may still be using a socket."""
        for socket in self._sockets:
            socket.close()
        if self._lock:
            self._authenticator.stop()
        self.context.term()


def outward(
    context: zmq.SyncContext, kind: int, credentials: Credentials | None, **options: int
) -> Socket:
    """A socket that is ready to `connect`."""
    socket = _configured(context.socket(kind), options)
    if credentials:
        socket.curve_serverkey = credentials.server_key
        socket.curve_secretkey = credentials.secret_key
        socket.curve_publickey = zmq.curve_public(credentials.secret_key)
    return socket


def connect(socket: Socket, endpoint: str) -> None:
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(checked_endpoint(endpoint))
    except (zmq.ZMQError, ValueError) as error:
        socket.close()
        raise InputError(f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5600") from error


def _configured(socket: Socket, options: dict[str, int]) -> Socket:
    # Keep-alives hold a NAT's mapping open, and find peers that vanished without closing.
    defaults = {
        "linger": 0,
        "tcp_keepalive": 1,
        "tcp_keepalive_idle": 30,
        "tcp_keepalive_intvl": 10,
        "tcp_keepalive_cnt": 3,
    }
    for name, value in (defaults | options).items():
        setattr(socket, name, value)
    return socket
