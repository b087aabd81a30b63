"""Findings as frames and as files."""

from pathlib import Path

from receiver.archive.occupancy import store_occupancy
from receiver.network.frames import Frame
from receiver.survey.findings import DetectionReport, Finding, OccupancyReport
from receiver.survey.logbook import Logbook, write_logbook


def frame_for(finding: Finding) -> Frame | None:
    if isinstance(finding, DetectionReport):
        return Frame({"kind": "detection", **finding.header})
    if isinstance(finding, OccupancyReport):
        return Frame({"kind": "occupancy", **finding.attributes}, finding.variables)
    return None


def save(root: Path, finding: OccupancyReport | Logbook) -> Path:
    if isinstance(finding, Logbook):
        return write_logbook(root, finding)
    return store_occupancy(root, finding)
