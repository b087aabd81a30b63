"""Receive frames, and notice the ones that were lost."""

import logging
import math
import os
import time
import weakref
from collections.abc import Iterable
from types import TracebackType
from typing import Self

import zmq

from receiver.errors import InputError
from receiver.network.frames import MAX_PART_BYTES, Frame, decode
from receiver.network.keys import credentials
from receiver.network.monitor import LOST, Monitor
from receiver.network.sockets import connect, outward

log = logging.getLogger(__name__)

_MAX_TOPICS = 100_000
_REDIAL_S = 2.0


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
        self._endpoint, self._redial_s = endpoint, math.inf
        self._reported: set[str] = set()
        self._monitor = Monitor(self._socket, successes=True)
        # The two sockets must be closed in order, even by a program that forgets to.
        self._close = weakref.finalize(self, self._monitor.close)
        # At exit another thread may still be receiving.
        self._close.atexit = False
        try:
            connect(self._socket, endpoint)
        except InputError:
            self.close()
            raise

    def receive(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if none comes in time. Raises FrameError for a malformed one."""
        if not self._wait(math.inf if timeout_s is None else timeout_s):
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

    def _wait(self, timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not self._socket.poll(0):
            while self._monitor.events.poll(0):
                self._note(self._monitor.next_break())
            now_s = time.monotonic()
            if now_s >= self._redial_s:
                # ZeroMQ reconnects after a lost connection, but never after a refusal.
                self._redial_s = math.inf
                self._socket.disconnect(self._endpoint)
                connect(self._socket, self._endpoint)
            if now_s >= deadline_s:
                return False
            wait_s = min(deadline_s - now_s, _REDIAL_S / 4)
            zmq.select([self._socket, self._monitor.events], [], [], wait_s + 0.001)
        return True

    def _note(self, why: str | None) -> None:
        if why is None:
            self._redial_s = math.inf
            self._reported.clear()
            return
        self._redial_s = min(self._redial_s, time.monotonic() + _REDIAL_S)
        if why != LOST and why not in self._reported:
            self._reported.add(why)
            log.warning("%s: %s", self._endpoint, why)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
