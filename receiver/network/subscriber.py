"""Receive frames, and notice the ones that were lost."""

from collections.abc import Iterable
from types import TracebackType
from typing import Self

import zmq

from receiver.errors import InputError
from receiver.network.frames import Frame, decode

MAX_PART_BYTES = 256 * 2**20


class Subscriber:
    """`topics` are prefixes such as "ionogram/" or "column/TGO/"; the default is everything."""

    def __init__(self, endpoint: str, topics: Iterable[str] = ("",)) -> None:
        #: Frames that the sequence numbers show to have been missed since the first of each topic.
        self.lost = 0
        self._last: dict[str, tuple[object, int]] = {}
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.maxmsgsize = MAX_PART_BYTES
        self._socket.ipv6 = "[" in endpoint
        for prefix in topics:
            self._socket.subscribe(prefix)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5600"
            ) from error

    def receive(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if none comes in time. Raises FrameError for a malformed one."""
        if not self._socket.poll(None if timeout_s is None else int(timeout_s * 1000)):
            return None
        frame = decode(self._socket.recv_multipart())
        run_id, sequence = frame.header.get("run_id"), frame.header.get("sequence")
        if isinstance(sequence, int):
            last_run, last = self._last.get(frame.topic, (None, 0))
            if last_run == run_id:
                self.lost += max(sequence - last - 1, 0)
            self._last[frame.topic] = run_id, sequence
        return frame

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
