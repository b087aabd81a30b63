"""Options that several commands share."""

import argparse
import math
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from receiver.radios.replay import open_timed
from receiver.recordings import Recording, open_recording
from receiver.settings import Settings
from receiver.settings.loading import validate
from receiver.settings.radio import RecordingOptions, RecordingRadio
from receiver.stream import Block, Silence


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON value")


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("expected a number above zero")
    return float(text)


class _Recordings(argparse.Action):
    """Sets `recordings` to all the paths, and `recording` to the first."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: Any, option: object = None
    ) -> None:
        namespace.recordings, namespace.recording = values, values[0]


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        nargs="+",
        action=_Recordings,
        help="WAV, SigMF, Digital RF folder or raw samples; several files are one recording",
    )
    add_recording_options(parser)


def add_recording_options(parser: argparse.ArgumentParser, start_time: bool = True) -> None:
    group = parser.add_argument_group("what the recording does not say, or says wrongly")
    group.add_argument("--datatype", help="a SigMF name, such as ci16_le, cu8 or cf32_le")
    group.add_argument("--sample-rate-hz", type=float, metavar="HZ")
    group.add_argument("--center-frequency-hz", type=float, metavar="HZ")
    if start_time:
        group.add_argument("--start-time", metavar="UTC", help="of the first sample, in ISO 8601")
    group.add_argument(
        "--time-zone", metavar="ZONE", help="of a time that has none, such as Europe/Oslo or UTC-5"
    )
    group.add_argument("--time-uncertainty-s", type=float, metavar="S")
    group.add_argument(
        "--channel", dest="channels", action="append", metavar="NAME", help="Digital RF; repeatable"
    )
    group.add_argument(
        "--swap-iq", action="store_true", default=None, help="exchange I and Q: mirror the spectrum"
    )


def options_from(
    arguments: argparse.Namespace, settings: Settings | None = None
) -> RecordingOptions:
    """The command line adds to [radio], if that describes this very recording."""
    values = {}
    radio = settings.radio if settings else None
    if isinstance(radio, RecordingRadio) and radio.path.resolve() in map(
        Path.resolve, _paths(arguments)
    ):
        values = radio.model_dump(include=set(RecordingOptions.model_fields))
    for key in RecordingOptions.model_fields:
        if (given := getattr(arguments, key, None)) is not None:
            values[key] = given
    return validate(values, RecordingOptions, "command line", Path())


def recording_from(arguments: argparse.Namespace, settings: Settings | None = None) -> Recording:
    """With `settings`, their [timing] applies. What was assumed is logged."""
    paths, options = _paths(arguments), options_from(arguments, settings)
    recording = open_timed(paths, options, settings) if settings else open_recording(paths, options)
    recording.log_remarks()
    return recording


def _paths(arguments: argparse.Namespace) -> list[Path]:
    return getattr(arguments, "recordings", None) or [arguments.recording]


def read_with_progress(recording: Recording, purpose: str = "") -> Iterator[Block | Silence]:
    buffer = recording.stream.new_buffer()
    layout = f"{purpose} ".lstrip() + "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, bar_format=layout, disable=None, leave=False) as bar:
        while (item := recording.read(buffer)) is not None:
            yield item
            bar.update(min(recording.progress, 1.0) - bar.n)


def on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())
