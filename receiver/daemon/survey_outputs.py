"""Publish and archive what the search and the occupancy analyser find."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from receiver.daemon.worker import Worker
from receiver.network.publisher import Publisher
from receiver.survey.delivery import frame_for, save
from receiver.survey.findings import DetectionReport, Finding, OccupancyReport
from receiver.survey.logbook import Logbook

# About the size of either kind of job; it only bounds the queue.
_JOB_BYTES = 500_000
_CLOSE_TIMEOUT_S = 10.0


class SurveyOutputs:
    def __init__(self, root: Path, publisher: Publisher) -> None:
        self._publisher = publisher
        self._files: Worker[OccupancyReport | Logbook, Path] = Worker("survey", partial(save, root))

    def deliver(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if frame := frame_for(finding):
                self._publisher.publish(frame)
            if not isinstance(finding, DetectionReport):
                self._files.submit(finding, _JOB_BYTES)
        # The worker logs and counts its own faults; this only lets go of the finished jobs.
        list(self._files.outcomes())

    def status(self) -> dict[str, Any]:
        return {"survey_archive": self._files.status()}

    def close(self) -> None:
        self._files.close(_CLOSE_TIMEOUT_S)
