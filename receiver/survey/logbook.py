"""The sweeps that the search has found, kept so that their schedules survive a restart."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from receiver.durable import replacing
from receiver.errors import InputError
from receiver.survey.finder import Detection
from receiver.textfiles import read_text
from timing.instants import format_instant, parse_instant

FILE_NAME = "detections.json"
MAX_DETECTIONS = 2000
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Logbook:
    detections: tuple[Detection, ...] = ()

    def plus(self, detection: Detection) -> "Logbook":
        return Logbook((*self.detections, detection)[-MAX_DETECTIONS:])


def entry_of(detection: Detection) -> dict[str, Any]:
    entry = asdict(detection)
    entry["chirp_time"] = format_instant(entry.pop("chirp_time_s"))
    return entry | {key: round(entry[key], 1) for key in ("snr_db", "low_hz", "high_hz")}


def write_logbook(root: Path, logbook: Logbook) -> Path:
    entries = [entry_of(detection) for detection in logbook.detections]
    with replacing(root / FILE_NAME) as temporary:
        temporary.write_text(json.dumps({"format_version": _FORMAT_VERSION, "detections": entries}))
    return root / FILE_NAME


def read_logbook(root: Path) -> Logbook:
    path = root / FILE_NAME
    if not path.exists():
        return Logbook()
    try:
        values = json.loads(read_text(path, 4 * 2**20))
        if values["format_version"] > _FORMAT_VERSION:
            raise ValueError("it needs a later release")
        return Logbook(tuple(map(_detection, values["detections"][-MAX_DETECTIONS:])))
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{path} cannot be read: {error!r:.100}") from error


def _detection(entry: dict[str, Any]) -> Detection:
    rate, snr_db, low_hz, high_hz = (
        float(entry[key]) for key in ("rate_hz_per_s", "snr_db", "low_hz", "high_hz")
    )
    if not (2000 < rate <= 20e6 and 0 <= low_hz <= high_hz <= 10e9):
        raise ValueError("a rate or frequency is out of range")
    chirp_time_s = parse_instant(entry["chirp_time"])
    stated_s = entry.get("time_uncertainty_s")
    if stated_s is not None and not 0 <= stated_s < math.inf:
        raise ValueError("a time's uncertainty is out of range")
    return Detection(rate, chirp_time_s, snr_db, low_hz, high_hz, int(entry["looks"]), stated_s)
