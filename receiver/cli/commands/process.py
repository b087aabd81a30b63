"""Make an ionogram of every sweep that crosses a recording."""

import argparse
import logging
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from receiver.archive.dechirped import is_dechirped
from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError
from receiver.offline import process, process_dechirped
from receiver.settings import load_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, out = load_settings(arguments.config), arguments.out
    if is_dechirped(arguments.recording):
        harvest, problems = process_dechirped(settings, arguments.recording, out)
    else:
        with closing(recording_from(arguments, settings)) as recording:
            harvest = process(settings, recording.stream, read_with_progress(recording), out)
        problems = recording.problems()

    files = harvest.ionograms + harvest.doppler + harvest.occupancy
    if arguments.json:
        emit_json({**asdict(harvest), "problems": problems})
    elif files:
        emit("\n".join(files))
    if not (files or harvest.missed):
        log.warning("no sweep crosses this recording: check its time and each chirp_time_s")
    if problems:
        kept = f"Kept what was readable: {len(harvest.ionograms)} ionograms."
        raise InputError("\n".join([*problems, kept]))
