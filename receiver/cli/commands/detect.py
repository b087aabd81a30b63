"""Search a recording for sweeps, whoever sent them."""

import argparse
from contextlib import closing
from pathlib import Path

from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json, emit_toml
from receiver.errors import InputError
from receiver.settings import load_settings
from receiver.settings.loading import validate
from receiver.settings.survey import Search
from receiver.survey.known import load_transmitters
from receiver.survey.logbook import entry_of
from receiver.survey.recorded import survey
from receiver.survey.schedules import as_toml, learn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, help="take [search] and [timing] from here")
    parser.add_argument("--rates-hz-per-s", type=float, nargs="+", metavar="RATE")
    parser.add_argument("--false-sweeps-per-hour", type=float, metavar="N")
    parser.add_argument(
        "--effort-hz", type=float, metavar="HZ", help="the sample rate searches every sample"
    )
    add_json(parser)
    parser.add_argument(
        "--sounders",
        action="store_true",
        help="print the sweeps that repeat as [[sounder]] entries",
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.json and arguments.sounders:
        raise InputError("--sounders prints TOML, so it excludes --json")
    settings = load_settings(arguments.config) if arguments.config else None
    values = settings.search.model_dump() if settings and settings.search else {}
    for key in ("rates_hz_per_s", "false_sweeps_per_hour", "effort_hz"):
        if (given := getattr(arguments, key)) is not None:
            values[key] = given
    search = validate(values, Search, "command line", Path())
    known = load_transmitters(search.transmitters)

    with closing(recording_from(arguments, settings)) as recording:
        found = survey(recording.stream, read_with_progress(recording), search).sweeps

    entries = []
    for detection in found:
        match = detection.sender(known)
        entries.append({**entry_of(detection), "transmitter": match[0].name if match else None})
    if arguments.json:
        emit_json(entries)
    elif arguments.sounders:
        emit_toml(
            "\n".join(map(as_toml, learn(found, known))) or "# No sweep was heard three times."
        )
    else:
        emit(f"{'chirp time (UTC)':26} {'kHz/s':>9} {'SNR dB':>7} {'heard MHz':>13}  transmitter")
        for e in entries:
            band = f"{e['low_hz'] / 1e6:.2f}-{e['high_hz'] / 1e6:.2f}"
            emit(
                f"{e['chirp_time'][:26]} {e['rate_hz_per_s'] / 1e3:9.4f} {e['snr_db']:7.1f} "
                f"{band:>13}  {e['transmitter'] or '-'}"
            )
    if problems := recording.problems():
        raise InputError("\n".join(problems))
