"""Receive frames, and notice the ones that were lost."""

import os
from collections.abc import Iterable
from types import TracebackType
from typing import Self

import zmq

from receiver.network.frames import MAX_PART_BYTES, Frame, decode
from receiver.network.keys import credentials
from receiver.network.sockets import connect, outward

_MAX_TOPICS = 100_000


class Subscriber:
    """`topics` are prefixes such as "ionogram/" or "column/TGO/"; the default is everything.

    A publisher that has keys needs your secret `key_file` and its public `server_key`.
    """

    def __init__(
        self,
        endpoint: str,
        topics: Iterable[str] = ("",),
        *,
        key_file: str | os.PathLike[str] | None = None,
        server_key: str | None = None,
    ) -> None:
        #: Frames that the sequence numbers show to have been missed since the first of each topic.
        self.lost = 0
        self._last: dict[str, tuple[object, int]] = {}
        keys = credentials(key_file, server_key)
        self._socket = outward(zmq.Context.instance(), zmq.SUB, keys, maxmsgsize=MAX_PART_BYTES)
        for prefix in topics:
            self._socket.subscribe(prefix)
        connect(self._socket, endpoint)

    def receive(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if none comes in time. Raises FrameError for a malformed one."""
        if not self._socket.poll(None if timeout_s is None else int(timeout_s * 1000)):
            return None
        frame = decode(self._socket.recv_multipart())
        run_id, sequence = frame.header.get("run_id"), frame.header.get("sequence")
        if isinstance(sequence, int):
            last_run, last = self._last.pop(frame.topic, (None, 0))
            if last_run == run_id:
                self.lost += max(sequence - last - 1, 0)
            self._last[frame.topic] = run_id, sequence
            if len(self._last) > _MAX_TOPICS:
                del self._last[next(iter(self._last))]
        return frame

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
