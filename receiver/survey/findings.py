"""What the search and the occupancy analyser hand on, besides ionograms."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from receiver.ionogram import Attributes, Variable
from receiver.network.frames import Frame
from receiver.survey.logbook import Logbook


@dataclass(frozen=True)
class DetectionReport:
    header: dict[str, Any]


@dataclass(frozen=True)
class RadarReport:
    header: dict[str, Any]


@dataclass(frozen=True)
class OccupancyReport:
    attributes: Attributes
    #: All along `frequency_hz`, the middles of the channels.
    variables: dict[str, Variable]


Finding: TypeAlias = DetectionReport | RadarReport | OccupancyReport | Logbook


def frame_for(finding: Finding) -> Frame | None:
    if isinstance(finding, DetectionReport):
        return Frame({"kind": "detection", **finding.header})
    if isinstance(finding, RadarReport):
        return Frame({"kind": "radar", **finding.header})
    if isinstance(finding, OccupancyReport):
        return Frame({"kind": "occupancy", **finding.attributes}, finding.variables)
    return None
