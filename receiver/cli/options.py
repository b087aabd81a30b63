"""Options that several commands share."""

import argparse
import math
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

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


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", type=Path, help="SigMF file or archive, Digital RF folder, WAV, or raw samples"
    )
    group = parser.add_argument_group("what the recording does not say, or says wrongly")
    group.add_argument("--datatype", help="a SigMF name, such as ci16_le, cu8 or cf32_le")
    group.add_argument("--sample-rate-hz", type=float, metavar="HZ")
    group.add_argument("--center-frequency-hz", type=float, metavar="HZ")
    group.add_argument("--start-time", metavar="UTC", help="of the first sample, in ISO 8601")
    group.add_argument("--time-uncertainty-s", type=float, metavar="S")
    group.add_argument(
        "--channel", dest="channels", action="append", metavar="NAME", help="Digital RF; repeatable"
    )


def recording_from(arguments: argparse.Namespace, settings: Settings | None = None) -> Recording:
    """The command line adds to [radio], if that describes this very recording.

    With `settings`, their [timing] applies.
    """
    values = {}
    radio = settings.radio if settings else None
    if isinstance(radio, RecordingRadio) and radio.path.resolve() == arguments.recording.resolve():
        values = radio.model_dump(include=set(RecordingOptions.model_fields))
    for key in RecordingOptions.model_fields:
        if (given := getattr(arguments, key)) is not None:
            values[key] = given
    options = validate(values, RecordingOptions, "command line", Path())
    if settings is None:
        return open_recording(arguments.recording, options)
    return open_timed(arguments.recording, options, settings)


def read_with_progress(recording: Recording) -> Iterator[Block | Silence]:
    buffer = recording.stream.new_buffer()
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, bar_format=layout, disable=None, leave=False) as bar:
        while (item := recording.read(buffer)) is not None:
            yield item
            bar.update(min(recording.progress, 1.0) - bar.n)


def on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())
