"""The Doppler mode in the daemon: trains go to a worker, and reports to subscribers and disk."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from receiver.archive.doppler import store_doppler
from receiver.daemon.worker import Worker
from receiver.network.publisher import Publisher
from receiver.phase.keeping import report_on
from receiver.phase.stored import DopplerReport, log_refusals
from receiver.phase.trains import DopplerStage, Train
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream

log = logging.getLogger(__name__)

_CLOSE_TIMEOUT_S = 30.0


class DopplerService:
    """Does nothing, and starts nothing, without [phase.doppler]."""

    def __init__(self, settings: Settings, stream: Stream, publisher: Publisher) -> None:
        self._publisher, self._live = publisher, stream.live
        self._stage: DopplerStage | None = None
        self._refused = 0
        if settings.phase and settings.phase.doppler:
            self._stage = DopplerStage(settings, stream)
            # Two workers, so that a full disk keeps no frame from the subscribers.
            self._analysis: Worker[Train, DopplerReport] = Worker(
                "doppler", partial(report_on, settings.phase)
            )
            self._archive: Worker[DopplerReport, Path] = Worker(
                "doppler archive", partial(store_doppler, settings.archive.path)
            )

    @property
    def crowded(self) -> bool:
        """Whether a source that can wait should."""
        return self._stage is not None and (self._analysis.crowded or self._archive.crowded)

    def configure(self, settings: Settings) -> None:
        if self._stage:
            self._stage.configure(settings)

    def feed(self, item: Block | Silence, backlog: float) -> None:
        if self._stage:
            self._submit(self._stage.feed(item, backlog if self._live else 0.0))

    def status(self) -> dict[str, Any]:
        """Also collects what the workers have finished, in case no samples come."""
        if self._stage is None:
            return {}
        self._submit([])
        counts = {"refused": self._refused, "shed_samples": self._stage.shed_samples}
        return {
            "doppler": self._analysis.status() | counts,
            "doppler_archive": self._archive.status(),
        }

    def close(self) -> None:
        if self._stage:
            self._submit(self._stage.finish())
            for worker in (self._analysis, self._archive):
                worker.close(_CLOSE_TIMEOUT_S)
                self._submit([])

    def _submit(self, trains: list[Train]) -> None:
        for train in trains:
            self._analysis.submit(train, train.sweeps.rows.nbytes)
        # The workers log and count their own faults.
        for _, report in self._analysis.outcomes():
            if report is not None:
                self._publisher.publish(report.frame())
                log_refusals(report.attributes)
                self._refused += not report.variables
                if size := sum(variable.values.nbytes for variable in report.variables.values()):
                    self._archive.submit(report, size)
        for _, path in self._archive.outcomes():
            if path is not None:
                log.info("wrote %s", path)
