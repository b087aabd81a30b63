"""Send frames to whoever listens, without ever waiting for them."""

import uuid
from collections import Counter
from collections.abc import Callable
from typing import Any

import zmq

from receiver.errors import InputError, OperationError
from receiver.network.frames import Frame, encode
from receiver.network.keys import Lock
from receiver.network.sockets import Door, Socket

#: Frames queued for a slow subscriber before it starts to lose them.
HIGH_WATER_FRAMES = 2000
# How long the last frames may take to leave when the daemon stops.
_LINGER_MS = 2000


def open_feed(door: Door, kind: int, endpoint: str) -> Socket:
    # Subscribers send only their topics, so their messages are small.
    return door.listen(
        kind,
        endpoint,
        "[publish] bind",
        sndhwm=HIGH_WATER_FRAMES,
        linger=_LINGER_MS,
        maxmsgsize=4096,
    )


class Publisher:
    """For use from one thread."""

    def __init__(self, endpoint: str, lock: Lock | None = None) -> None:
        self.run_id = uuid.uuid4().hex
        #: Also gets the kind and the encoded parts of each frame. It must not wait.
        self.copy_to: Callable[[str, list[Any]], None] | None = None
        self._sequences: Counter[str] = Counter()
        self._door = Door(lock)
        try:
            self._socket = open_feed(self._door, zmq.PUB, endpoint)
        except (InputError, OperationError):
            self.close()
            raise

    def publish(self, frame: Frame) -> None:
        topic = frame.topic
        header = {**frame.header, "run_id": self.run_id, "sequence": self._sequences[topic]}
        self._sequences[topic] += 1
        parts = encode(Frame(header, frame.variables))
        self._socket.send_multipart(parts)
        if self.copy_to:
            self.copy_to(frame.kind, parts)

    def close(self) -> None:
        self._door.close()
