"""A bounded queue of jobs for another process, so that they cannot hold up the samples."""

import logging
import multiprocessing
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from receiver.child import serve

log = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

_MAX_QUEUED_BYTES = 256 * 2**20
_MAX_QUEUED_JOBS = 10_000
_RETRY_S = 2.0
# A job that has killed this many processes is the cause, not the victim.
_MAX_DEATHS = 2


class Worker(Generic[Job, Result]):
    """Runs `function`, which must be picklable, on each job in turn.

    A job that fails with OSError is kept and tried again, since disks get emptied and remounted.
    A process that dies or hangs is replaced. When the queue is full the oldest job is given up.
    """

    def __init__(
        self, name: str, function: Callable[[Job], Result], timeout_s: float = 120.0
    ) -> None:
        self._name, self._function, self._timeout_s = name, function, timeout_s
        self._waiting: deque[tuple[Job, int]] = deque()
        self._waiting_bytes = 0
        self._changed = threading.Condition()
        self._outcomes: queue.SimpleQueue[tuple[Job, Result | None]] = queue.SimpleQueue()
        self._child: tuple[BaseProcess, Connection] | None = None
        self._busy = self._closed = self._abandoned = False
        self.done = self.failed = 0
        #: The last job's fault; None once a job succeeds.
        self.error: str | None = None
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def pending(self) -> int:
        with self._changed:
            return len(self._waiting) + self._busy

    @property
    def crowded(self) -> bool:
        """A source that can wait should, unless the worker is stuck anyway."""
        share = max(self._waiting_bytes / _MAX_QUEUED_BYTES, len(self._waiting) / _MAX_QUEUED_JOBS)
        return share > 0.25 and self.error is None

    def submit(self, job: Job, size_bytes: int) -> None:
        with self._changed:
            self._waiting.append((job, size_bytes))
            self._waiting_bytes += size_bytes
            while len(self._waiting) > 1 and (
                self._waiting_bytes > _MAX_QUEUED_BYTES or len(self._waiting) > _MAX_QUEUED_JOBS
            ):
                self._give_up(self._pop(), "its queue is full")
            self._changed.notify_all()

    def outcomes(self) -> Iterator[tuple[Job, Result | None]]:
        """Every job comes back here once, with None if it was given up."""
        while not self._outcomes.empty():
            yield self._outcomes.get()

    def status(self) -> dict[str, Any]:
        return {
            "done": self.done,
            "pending": self.pending,
            "failed": self.failed,
            "error": self.error,
        }

    def close(self, timeout_s: float) -> None:
        """Finish the queue, giving up what is left when no job has ended for `timeout_s`."""
        with self._changed:
            # The worker's thread notifies only when a job ends.
            while self.pending and self._changed.wait(2 * _RETRY_S if self.error else timeout_s):
                pass
            self._closed = True
            while self._waiting:
                self._give_up(self._pop(), "the daemon is stopping")
            self._changed.notify_all()
        self._thread.join(5)

    def abandon(self) -> None:
        """End at once and without complaint, when the jobs no longer matter."""
        with self._changed:
            self._closed = self._abandoned = True
            self._changed.notify_all()
        self._thread.join(5)

    def _pop(self) -> Job:
        job, size_bytes = self._waiting.popleft()
        self._waiting_bytes -= size_bytes
        return job

    def _give_up(self, job: Job, why: str) -> None:
        self.failed += 1
        log.error("%s: gave up a job because %s", self._name, why)
        self._outcomes.put((job, None))

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    break
                job, self._busy = self._pop(), True
            result = self._persevere(job)
            with self._changed:
                if self._abandoned:
                    break
                if self.error is None:
                    self.done += 1
                    self._outcomes.put((job, result))
                else:
                    self._give_up(job, f"of this: {self.error}")
                self._busy = False
                self._changed.notify_all()
            del job, result
        self._end_child()

    def _persevere(self, job: Job) -> Result | None:
        deaths = 0
        while True:
            verdict, value = self._attempt(job)
            if verdict == "done":
                self.error = None
                return value  # type: ignore[no-any-return]
            if value != self.error and not self._abandoned:
                log.error("%s: %s", self._name, value)
            self.error = value
            deaths += verdict == "died"
            if verdict == "failed" or deaths == _MAX_DEATHS:
                return None
            with self._changed:
                if self._changed.wait_for(lambda: self._closed, _RETRY_S * (verdict == "retry")):
                    return None

    def _attempt(self, job: Job) -> tuple[str, Any]:
        try:
            if self._child is None or not self._child[0].is_alive():
                self._end_child()
                self._child = _spawn(self._name, self._function)
            connection = self._child[1]
            connection.send(job)
            deadline_s = time.monotonic() + self._timeout_s
            while time.monotonic() < deadline_s and not self._closed:
                if connection.poll(0.2):
                    return connection.recv()  # type: ignore[no-any-return]
            outcome = "retry", "the worker process hangs"
        except (EOFError, OSError):
            outcome = "died", "the worker process died"
        self._end_child()
        return outcome

    def _end_child(self) -> None:
        if self._child is not None:
            process, connection = self._child
            connection.close()
            process.kill()
            process.join(1)
            self._child = None


def _spawn(name: str, function: Callable[[Any], Any]) -> tuple[BaseProcess, Connection]:
    # Not forked: the child must not inherit the radio, the sockets or the archive's lock.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve, args=(theirs, function), name=name, daemon=True)
    process.start()
    theirs.close()
    return process, ours
