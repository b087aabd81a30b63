"""Requests and their replies: one JSON object, then perhaps the parts of a frame."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import zmq
from pydantic import ValidationError
from zmq.utils.monitor import recv_monitor_message

from receiver.errors import InputError, OperationError
from receiver.network.frames import MAX_PART_BYTES, FrameError, decode_object, strict_json
from receiver.network.keys import Credentials
from receiver.network.sockets import Socket, connect, outward

log = logging.getLogger(__name__)

Message: TypeAlias = tuple[dict[str, Any], Sequence[Any]]

_MISMATCH = "the handshake failed: is the server's key right, and do both ends use keys?"
_BREAKS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not permit this key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _MISMATCH,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _MISMATCH,
    zmq.EVENT_DISCONNECTED: "the connection was lost",
}


class LinkError(OperationError):
    """The other end gave no usable answer. The same request may succeed later."""


def pack(fields: dict[str, Any], parts: Sequence[Any] = ()) -> list[Any]:
    return [strict_json(fields).encode(), *parts]


def respond(
    handler: Callable[[dict[str, Any], list[bytes]], Message], parts: list[bytes]
) -> Message:
    """The handler's reply, or one that says why there is none."""
    try:
        return handler(decode_object(parts[0] if parts else b""), parts[1:])
    except ValidationError as error:
        fault = error.errors()[0]
        text, retry = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}", False
    except (ValueError, InputError) as error:
        text, retry = str(error), False
    except OSError as error:
        text, retry = error.strerror or str(error), True
    except Exception as error:  # noqa: BLE001 (no message may end the service; the peer is told)
        text, retry = repr(error), False
        log.warning("a request failed: %.300s", text)
    return {"error": text[:300], "retry": retry}, ()


class Requester:
    """Asks one thing at a time. `locate` gives the endpoint anew for each connection."""

    def __init__(self, locate: Callable[[], str], credentials: Credentials | None) -> None:
        self._locate, self._credentials = locate, credentials
        self._sockets: tuple[Socket, Socket] | None = None
        self._endpoint = ""

    def ask(self, fields: dict[str, Any], parts: Sequence[Any], timeout_s: float) -> Message:
        """Raises InputError if the request is refused for good, and otherwise LinkError."""
        if self._sockets and self._sockets[1].poll(0):
            self.close()
        socket, monitor = self._sockets = self._sockets or self._open()
        try:
            # After a quick refusal there is no connection to send on, and the monitor says why.
            with suppress(zmq.Again):
                socket.send_multipart(pack(fields, parts), zmq.NOBLOCK)
            first, *rest = self._await(socket, monitor, timeout_s)
            reply = decode_object(first)
        except BaseException as error:
            # A REQ socket cannot ask again until it is answered.
            self.close()
            if isinstance(error, FrameError | LinkError):
                raise LinkError(f"{self._endpoint}: {error}") from error
            raise
        if "error" in reply:
            text = "".join(c if c.isprintable() else "?" for c in str(reply["error"])[:300])
            raise (LinkError if reply.get("retry") else InputError)(f"{self._endpoint}: {text}")
        return reply, rest

    def _open(self) -> tuple[Socket, Socket]:
        self._endpoint = self._locate()
        context: zmq.SyncContext = zmq.Context.instance()
        socket = outward(context, zmq.REQ, self._credentials, maxmsgsize=MAX_PART_BYTES)
        # Descriptors are reused sooner than addresses are freed, so the default name would clash.
        address = f"inproc://monitor-{id(self)}-{time.monotonic_ns()}"
        monitor = socket.get_monitor_socket(sum(_BREAKS), address)
        self._sockets = socket, monitor
        try:
            connect(socket, self._endpoint)
        except InputError:
            self.close()
            raise
        return socket, monitor

    @staticmethod
    def _await(socket: Socket, monitor: Socket, timeout_s: float) -> list[bytes]:
        ready, _, _ = zmq.select([socket, monitor], [], [], timeout_s)
        if socket in ready:
            return socket.recv_multipart()
        if ready:
            raise LinkError(_BREAKS[recv_monitor_message(monitor)["event"]])
        raise LinkError(f"no answer in {timeout_s:.3g} s")

    def close(self) -> None:
        if self._sockets:
            socket, monitor = self._sockets
            # First, or ZeroMQ's thread could wait for ever to report to the closed monitor.
            if not socket.closed:
                socket.disable_monitor()
            socket.close()
            monitor.close(0)
            self._sockets = None
