"""The daemon's small records: missed sweeps, detections and occupancy."""

import logging
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from receiver.archive.journal import last_recorded
from receiver.archive.records import Record, save_record
from receiver.daemon.worker import Worker
from receiver.errors import InputError
from receiver.ionogram import Missed
from receiver.network.publisher import Publisher
from receiver.pipeline import Memory, Product
from receiver.settings import Settings
from receiver.settings.radio import RecordingRadio, SimulatorRadio
from receiver.survey.findings import DetectionReport, Finding, RadarReport, frame_for
from receiver.survey.logbook import FILE_NAME, Logbook, read_logbook

log = logging.getLogger(__name__)

# About the sizes of the jobs; they only bound the queue.
_FINDING_BYTES, _MISSED_BYTES = 500_000, 2000
_CLOSE_TIMEOUT_S = 10.0


def recall(settings: Settings) -> Memory:
    """What earlier runs left in the archive."""
    root, radio, logbook = settings.archive.path, settings.radio, Logbook()
    try:
        logbook = read_logbook(root) if settings.search else logbook
    except InputError as error:
        # Nobody may be there to mend it, and sweeps matter more than learnt schedules.
        aside = (root / FILE_NAME).rename(root / f"{FILE_NAME}.{time.time_ns()}.unreadable")
        log.error("%s; it is kept as %s, and learning starts afresh", error, aside.name)
    replay = isinstance(radio, RecordingRadio) and not radio.follow
    if replay or (isinstance(radio, SimulatorRadio) and radio.start_time):
        return Memory(logbook)
    return Memory(logbook, last_recorded(root, settings.station.name))


class Records:
    def __init__(self, root: Path, publisher: Publisher) -> None:
        self._publisher = publisher
        self._files: Worker[Record, Path] = Worker("records", partial(save_record, root))

    def deliver(self, products: Iterable[Product], findings: Iterable[Finding]) -> None:
        for product in products:
            if isinstance(product, Missed):
                self._files.submit(product, _MISSED_BYTES)
        for finding in findings:
            if frame := frame_for(finding):
                self._publisher.publish(frame)
            if not isinstance(finding, DetectionReport | RadarReport):
                self._files.submit(finding, _FINDING_BYTES)
        # The worker logs and counts its own faults; this only lets go of the finished jobs.
        list(self._files.outcomes())

    def status(self) -> dict[str, Any]:
        return {"records": self._files.status()}

    def close(self) -> None:
        self._files.close(_CLOSE_TIMEOUT_S)
