"""The thread that empties the source into a ring of preallocated buffers, and does nothing else."""

import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

from receiver.stream import Block, Buffer, Silence, Source

# Two seconds of slack at up to 25 MS/s of int16.
_RING_BLOCKS = 20
_RING_BYTES = 200 * 2**20
_POLL_S = 0.1
# Each read of a radio ends by waiting for the GIL: 5 ms by default, longer than some reads last.
_SWITCH_INTERVAL_S = 0.0005


class Acquisition:
    """`speed` paces a source that is not live: a multiple of real time, or 0 for no pacing."""

    def __init__(self, source: Source, speed: float = 0.0) -> None:
        self._source, self._speed = source, speed
        stream = source.stream
        fit = _RING_BYTES // (stream.block_samples * stream.sample_bytes)
        self._size = min(_RING_BLOCKS, fit) if stream.live else 4
        self._free: queue.SimpleQueue[Buffer] = queue.SimpleQueue()
        for _ in range(self._size):
            self._free.put(stream.new_buffer())
        self._spare = stream.new_buffer()
        self._full: queue.SimpleQueue[tuple[Block | Silence, Buffer] | Exception | None]
        self._full = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)
        self._origin: tuple[Fraction, float] | None = None
        #: Samples of a live source that arrived while the ring was full.
        self.dropped_samples = 0
        #: Everything has been taken, after the source ended or `stop` was called.
        self.ended = False

    @property
    def backlog(self) -> float:
        """Share of the ring that is waiting; 0 for a source that can itself wait."""
        return self._full.qsize() / self._size if self._source.stream.live else 0.0

    def start(self) -> None:
        if self._source.stream.live:
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> bool:
        if self._thread.is_alive():
            self._thread.join(timeout_s)
        return not self._thread.is_alive()

    @contextmanager
    def take(self, timeout_s: float) -> Iterator[Block | Silence]:
        """The next item, whose buffer goes back to the ring afterwards. Source errors rise here."""
        try:
            entry = self._full.get(timeout=timeout_s)
        except queue.Empty:
            entry = Silence(), self._spare
        if entry is None or isinstance(entry, Exception):
            self.ended = True
            if entry is not None:
                raise entry
            entry = Silence(), self._spare
        try:
            yield entry[0]
        finally:
            self._release(entry[1])

    def _release(self, buffer: Buffer) -> None:
        if buffer is not self._spare:
            self._free.put(buffer)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set() and self._step():
                pass
        except Exception as error:  # noqa: BLE001 (raised again by `take`)
            self._full.put(error)
        else:
            self._full.put(None)

    def _step(self) -> bool:
        live = self._source.stream.live
        try:
            buffer = self._free.get(block=not live, timeout=_POLL_S)
        except queue.Empty:
            if not live:
                return True
            buffer = self._spare
        item = self._source.read(buffer)
        if item is None:
            return False
        if buffer is self._spare:
            self.dropped_samples += item.count if isinstance(item, Block) else 0
            return True
        if isinstance(item, Block) and self._speed:
            self._pace(item)
        self._full.put((item, buffer))
        return True

    def _pace(self, block: Block) -> None:
        """Hold a block until its last sample would have arrived."""
        self._origin = first_s, began_s = self._origin or (block.start_s, time.monotonic())
        due_s = began_s + float(block.end_s - first_s) / self._speed
        self._stopping.wait(min(max(due_s - time.monotonic(), 0), threading.TIMEOUT_MAX))
