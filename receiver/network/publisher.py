"""Send frames to whoever listens, without ever waiting for them."""

import errno
import uuid
from collections import Counter

import zmq

from receiver.errors import InputError, OperationError
from receiver.network.frames import Frame, encode

#: Frames queued for a slow subscriber before it starts to lose them.
HIGH_WATER_FRAMES = 2000
# How long the last frames may take to leave when the daemon stops.
_LINGER_MS = 2000


def bind(socket: "zmq.Socket[bytes]", endpoint: str, setting: str) -> None:
    try:
        socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        # An address may be missing only because the network is not up yet: worth a restart.
        kind = OperationError if error.errno == errno.EADDRNOTAVAIL else InputError
        raise kind(
            f"{setting}: cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
        ) from error


class Publisher:
    """For use from one thread."""

    def __init__(self, endpoint: str) -> None:
        self.run_id = uuid.uuid4().hex
        self._sequences: Counter[str] = Counter()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = HIGH_WATER_FRAMES
        self._socket.linger = _LINGER_MS
        # Subscribers send only their topics.
        self._socket.maxmsgsize = 4096
        # Frees the queues of subscribers that vanished without closing.
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, 60
        self._socket.ipv6 = "[" in endpoint
        try:
            bind(self._socket, endpoint, "[publish] bind")
        except (InputError, OperationError):
            self.close()
            raise

    def publish(self, frame: Frame) -> None:
        topic = frame.topic
        header = {**frame.header, "run_id": self.run_id, "sequence": self._sequences[topic]}
        self._sequences[topic] += 1
        self._socket.send_multipart(encode(Frame(header, frame.variables)))

    def close(self) -> None:
        self._socket.close()
        self._context.term()
