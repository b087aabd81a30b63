"""Search a recording for sweeps, whoever sent them."""

import argparse
import logging
import shlex
from contextlib import closing
from pathlib import Path
from typing import Any

from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json, emit_toml
from receiver.cli.search_options import SEARCH_KEYS, add_search, search_from
from receiver.errors import InputError
from receiver.settings import load_settings
from receiver.settings.radio import RecordingOptions
from receiver.settings.survey import Search
from receiver.survey.known import NAMING_LIMIT_S, load_transmitters
from receiver.survey.logbook import entry_of
from receiver.survey.recorded import Survey, survey
from receiver.survey.schedules import as_toml, learn

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, help="take [search] and [timing] from here")
    add_search(parser)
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
    search = search_from(arguments, settings) or Search()
    known = load_transmitters(search.transmitters)

    with closing(recording_from(arguments, settings)) as recording:
        processing = settings.processing if settings else None
        found = survey(recording.stream, read_with_progress(recording), search, processing)

    entries = []
    for detection in found.sweeps:
        match = detection.sender(known)
        entries.append({**entry_of(detection), "transmitter": match[0].name if match else None})
    if arguments.json or arguments.sounders:
        for line in found.radar_lines():
            log.info("%s", line)
    if arguments.json:
        emit_json(entries)
    elif arguments.sounders:
        learnt = learn([sweep for sweep in found.sweeps if sweep.rate_hz_per_s > 0], known)
        emit_toml("\n".join(map(as_toml, learnt)) or "# No sweep was heard three times.")
    elif tables := ["\n".join(lines) for lines in (_table(entries), found.radar_lines()) if lines]:
        emit("\n\n".join(tables))
    _advise(found, arguments)
    if problems := recording.problems():
        raise InputError("\n".join(problems))


def _table(entries: list[dict[str, Any]]) -> list[str]:
    head = f"{'chirp time (UTC)':26} {'kHz/s':>9} {'SNR dB':>7} {'heard MHz':>13}  transmitter"
    rows = []
    for e in entries:
        band = f"{e['low_hz'] / 1e6:.3f}-{e['high_hz'] / 1e6:.3f}"
        rows.append(
            f"{e['chirp_time'][:26]} {e['rate_hz_per_s'] / 1e3:9.4f} {e['snr_db']:7.1f} "
            f"{band:>13}  {e['transmitter'] or '-'}"
        )
    return [head, *rows] if rows else []


def _advise(found: Survey, arguments: argparse.Namespace) -> None:
    """Say what to do next. It goes to the log, so that the results can be piped."""
    if not found.sweeps:
        log.warning("%s", found.advice())
        return
    if found.looks_swapped:
        log.warning("%s", found.remedies[0])
    worst_s = max(sweep.time_uncertainty_s or 0 for sweep in found.sweeps)
    if worst_s > NAMING_LIMIT_S:
        log.info("a time known only to %g s cannot tell one transmitter from another", worst_s)
    if any(sweep.rate_hz_per_s > 0 for sweep in found.sweeps):
        words = [*map(str, arguments.recordings)]
        keys = *RecordingOptions.model_fields, "config", *SEARCH_KEYS
        given = {key: getattr(arguments, key) for key in keys}
        for key, value in given.items():
            option = "--channel" if key == "channels" else f"--{key.replace('_', '-')}"
            if value is True:
                words.append(option)
            elif key == "rates_hz_per_s" and value:
                words += [option, *(f"{rate:.10g}" for rate in value)]
            elif value is not None and value is not False:
                words += [f"{option}={v}" for v in (value if isinstance(value, list) else [value])]
        log.info("next, for the ionograms: ionosonde process %s", shlex.join(words))
