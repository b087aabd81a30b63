"""Requests and their replies: one JSON object, then perhaps the parts of a frame."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import zmq
from pydantic import ValidationError

from receiver.errors import InputError, OperationError
from receiver.network.frames import MAX_PART_BYTES, FrameError, decode_object, strict_json
from receiver.network.keys import Credentials
from receiver.network.monitor import Monitor
from receiver.network.sockets import connect, outward

log = logging.getLogger(__name__)

Message: TypeAlias = tuple[dict[str, Any], Sequence[Any]]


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
        self._link: Monitor | None = None
        self._endpoint = ""

    def ask(self, fields: dict[str, Any], parts: Sequence[Any], timeout_s: float) -> Message:
        """Raises InputError if the request is refused for good, and otherwise LinkError."""
        if self._link and self._link.events.poll(0):
            self.close()
        link = self._link or self._open()
        try:
            # After a quick refusal there is no connection to send on, and the monitor says why.
            with suppress(zmq.Again):
                link.socket.send_multipart(pack(fields, parts), zmq.NOBLOCK)
            first, *rest = self._await(link, timeout_s)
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

    def _open(self) -> Monitor:
        self._endpoint = self._locate()
        context: zmq.SyncContext = zmq.Context.instance()
        socket = outward(context, zmq.REQ, self._credentials, maxmsgsize=MAX_PART_BYTES)
        link = self._link = Monitor(socket)
        try:
            connect(socket, self._endpoint)
        except InputError:
            self.close()
            raise
        return link

    @staticmethod
    def _await(link: Monitor, timeout_s: float) -> list[bytes]:
        ready, _, _ = zmq.select([link.socket, link.events], [], [], timeout_s)
        if link.socket in ready:
            return link.socket.recv_multipart()
        raise LinkError(link.next_break() if ready else f"no answer in {timeout_s:.3g} s")

    def close(self) -> None:
        if self._link:
            self._link.close()
            self._link = None
