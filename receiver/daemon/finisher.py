"""Finish ionograms in another process, without ever holding one back for long."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from receiver.daemon.worker import Worker
from receiver.finishing import fault_of
from receiver.ionogram import Ionogram

log = logging.getLogger(__name__)

_PATIENCE_S = 10.0
_CPU_LIMIT_S = 30.0


class OvertimeError(Exception):
    """Not a TimeoutError, which the worker would take for a disk's and try again."""


class Finisher:
    def __init__(
        self,
        function: Callable[[Ionogram], Ionogram],
        patience_s: float = _PATIENCE_S,
        cpu_limit_s: float = _CPU_LIMIT_S,
    ) -> None:
        self._patience_s = patience_s
        self._worker: Worker[Ionogram, Ionogram] = Worker(
            "scaling", partial(_limited, function, cpu_limit_s)
        )
        self._held: dict[int, tuple[Ionogram, float]] = {}
        self._faults = 0

    @property
    def crowded(self) -> bool:
        return self._worker.crowded

    @property
    def pending(self) -> int:
        return self._worker.pending

    def submit(self, ionogram: Ionogram) -> None:
        self._held[id(ionogram)] = ionogram, time.monotonic() + self._patience_s
        self._worker.submit(ionogram, ionogram.size_bytes)

    def ready(self) -> Iterator[Ionogram]:
        """Every ionogram comes out. A late one does so twice: as it was, and then finished."""
        for original, finished in self._worker.outcomes():
            held = self._held.pop(id(original), None)
            if finished is not None:
                if fault := fault_of(finished):
                    self._faults += 1
                    log.error("%s", fault)
                yield finished
            elif held:
                yield original
        now_s = time.monotonic()
        for key in [key for key, (_, due_s) in self._held.items() if due_s <= now_s]:
            yield self._held.pop(key)[0]

    def status(self) -> dict[str, Any]:
        status = self._worker.status()
        counts = {"done": status["done"] - self._faults, "failed": status["failed"] + self._faults}
        return status | counts

    def close(self) -> None:
        """Gives up what is unfinished. Afterwards `ready` gives all that is left."""
        self._worker.close(0)
        self._held = {key: (ionogram, 0.0) for key, (ionogram, _) in self._held.items()}


def _limited(function: Callable[[Ionogram], Ionogram], limit_s: float, job: Ionogram) -> Ionogram:
    """An ionogram that sends the scaler round in circles must not block those behind it."""

    def interrupt(*_: object) -> None:
        raise OvertimeError(f"not done after {limit_s:g} s of processor time")

    signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, limit_s)
    try:
        return function(job)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
