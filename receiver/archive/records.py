"""Everything besides ionograms that goes into an archive."""

from pathlib import Path
from typing import TypeAlias

from receiver.archive.journal import record_missed
from receiver.archive.occupancy import store_occupancy
from receiver.ionogram import Missed
from receiver.survey.findings import OccupancyReport
from receiver.survey.logbook import Logbook, write_logbook

Record: TypeAlias = Missed | OccupancyReport | Logbook


def save_record(root: Path, record: Record) -> Path:
    if isinstance(record, Missed):
        return record_missed(root, record)
    if isinstance(record, Logbook):
        return write_logbook(root, record)
    return store_occupancy(root, record)
