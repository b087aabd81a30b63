"""Where the pipeline's products go: to subscribers at once, and to the archive in its own time."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from receiver.archive.store import store
from receiver.daemon.adviser import Adviser
from receiver.daemon.finisher import Finisher
from receiver.daemon.worker import Worker
from receiver.finishing import finish
from receiver.ionogram import Ionogram, Missed
from receiver.network.frames import frame_of
from receiver.network.publisher import Publisher
from receiver.phase.stored import log_refusals, phase_frame
from receiver.pipeline import Product
from receiver.scaling.stored import scaled_frame
from receiver.settings import Settings

log = logging.getLogger(__name__)

_CLOSE_TIMEOUT_S = 20.0
_FINISH_TIMEOUT_S = 40.0


class Outputs:
    def __init__(self, settings: Settings, publisher: Publisher) -> None:
        self._publisher = publisher
        self._counts: Counter[str] = Counter()
        self.adviser = Adviser(settings, publisher)
        self._finisher = Finisher(partial(finish, settings))
        self._archive: Worker[Ionogram, Path] = Worker(
            "archive",
            partial(store, settings.archive.path, with_samples=settings.processing.save_dechirped),
        )

    @property
    def crowded(self) -> bool:
        return self._finisher.crowded or self._archive.crowded

    @property
    def unsaved(self) -> int:
        return self._archive.failed

    def deliver(self, products: Iterable[Product]) -> None:
        """Also call this with nothing, to collect what the workers have finished."""
        for product in products:
            frame = frame_of(product)
            self._publisher.publish(frame)
            self._counts[frame.kind] += 1
            if isinstance(product, Ionogram):
                self._finisher.submit(product)
            elif isinstance(product, Missed):
                log.warning("%s", product)
                self.adviser.deliver([product])
        for ionogram in self._finisher.ready():
            self._archive.submit(ionogram, ionogram.size_bytes)
            log_refusals(ionogram.attributes)
            for frame in filter(None, [phase_frame(ionogram), scaled_frame(ionogram)]):
                self._publisher.publish(frame)
        for ionogram, path in self._archive.outcomes():
            if path is not None:
                log.info("wrote %s", path)
            self.adviser.deliver([ionogram])
        self.adviser.deliver([])

    def status(self) -> dict[str, Any]:
        return {
            "columns": self._counts["column"],
            "ionograms": self._counts["ionogram"],
            "missed": self._counts["missed"],
            "scaling": self._finisher.status(),
            "archive": self._archive.status(),
            **self.adviser.status(),
        }

    def close(self) -> None:
        # Polled, so that an ionogram whose values are late still reaches the archive meanwhile.
        pending, since_s = 0, time.monotonic()
        while self._finisher.pending and time.monotonic() < since_s + _FINISH_TIMEOUT_S:
            if pending != self._finisher.pending:
                pending, since_s = self._finisher.pending, time.monotonic()
            self.deliver([])
            time.sleep(0.02)
        self._finisher.close()
        self.deliver([])
        self._archive.close(_CLOSE_TIMEOUT_S)
        self.deliver([])
        self.adviser.close()
