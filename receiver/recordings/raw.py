"""Files of bare samples, described wholly by options."""

from contextlib import ExitStack
from pathlib import Path

from receiver.recordings.base import TIME_SOURCE, Recording, required
from receiver.recordings.datatypes import Datatype
from receiver.recordings.flat import Contents, FlatRecording, Segment, whole_samples
from receiver.settings.radio import RecordingOptions
from timing.instants import exact, parse_instant
from timing.mapping import TimeMapping

_BY_SUFFIX = {
    ".cu8": "cu8",
    ".cs8": "ci8",
    ".ci8": "ci8",
    ".cs16": "ci16_le",
    ".ci16": "ci16_le",
    ".sc16": "ci16_le",
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
}


def open_raw(path: Path, options: RecordingOptions) -> Recording:
    name = options.datatype or _BY_SUFFIX.get(path.suffix.lower())
    datatype = Datatype.parse(required(name, path, "datatype"))
    rate_hz = exact(required(options.sample_rate_hz, path, "sample_rate_hz"))
    center_hz = options.center_frequency_hz
    if center_hz is None and datatype.real:
        center_hz = 0.0
    center_hz = required(center_hz, path, "center_frequency_hz")
    start_s = parse_instant(required(options.start_time, path, "start_time"))
    mapping = TimeMapping(0, start_s, rate_hz, TIME_SOURCE, options.time_uncertainty_s)

    problems: list[str] = []
    count = whole_samples(path.stat().st_size, datatype.sample_bytes, problems)
    contents = Contents(
        datatype, 1, rate_hz, [Segment(0, count, 0, mapping, center_hz, 0)], problems
    )
    with ExitStack() as held:
        return FlatRecording(path, "raw", held.enter_context(path.open("rb")), contents, held)
