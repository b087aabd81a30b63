"""Measure each channel's gain, phase and delay, and print [[phase.antenna]] entries.

The sweep must reach all channels through a splitter, or come from a known direction.
"""

import argparse
import math
from pathlib import Path

from dsp.phase.direction import towards
from receiver.cli.options import add_json, add_recording
from receiver.cli.output import emit, emit_json
from receiver.cli.sweeps import sweeps_from
from receiver.errors import InputError
from receiver.phase.calibration import calibrate
from receiver.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, required=True)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--splitter", action="store_true", help="one signal fed to every cable")
    source.add_argument("--from-deg", type=float, nargs=2, metavar=("AZIMUTH", "ELEVATION"))
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config)
    if (phase := settings.phase) is None or len(phase.antenna) < 2:
        raise InputError("calibration needs a [[phase.antenna]] entry for at least two channels")
    source = None
    if arguments.from_deg:
        if not (math.isfinite(arguments.from_deg[0]) and 0 <= arguments.from_deg[1] <= 90):
            raise InputError("--from-deg takes an azimuth, and an elevation from 0 to 90")
        if len(phase.array) < len(phase.antenna):
            raise InputError("--from-deg needs east_m and north_m for every [[phase.antenna]]")
        source = towards(*arguments.from_deg)
    problems: list[str] = []
    sweeps = sweeps_from(arguments, settings, problems)
    found = calibrate(sweeps, phase, settings.processing.excision, source)
    entries = [(c.antenna.model_dump(exclude_none=True), c.scatter_deg) for c in found]
    if arguments.json:
        emit_json([{**entry, "scatter_deg": scatter_deg} for entry, scatter_deg in entries])
    else:
        for entry, scatter_deg in entries:
            emit(f"[[phase.antenna]]  # single columns scatter by {scatter_deg:.1f} degrees")
            emit("".join(f"{key} = {value!r}\n" for key, value in entry.items()))
    if problems:
        raise InputError("\n".join(problems))
