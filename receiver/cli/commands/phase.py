"""Measure ray responses, directions and O and X in a recording or a saved dechirped sweep."""

import argparse
import logging
from pathlib import Path
from typing import Any

from receiver.archive.store import make_folder, store
from receiver.cli.options import add_json, add_recording
from receiver.cli.output import emit, emit_json
from receiver.cli.sweeps import sweeps_from
from receiver.errors import InputError
from receiver.finishing import fault_of, finish
from receiver.phase.stored import MEASUREMENTS, log_refusals
from receiver.phase.summary import as_text, summary_of
from receiver.phase.sweep import add_phase
from receiver.plots.phase import plot_sweep
from receiver.settings import load_settings
from receiver.settings.loading import validate
from receiver.settings.phase import Band, Phase

log = logging.getLogger(__name__)

_PROOF = {"ray": "ray_delay_s", "direction": "echo_delay_s", "polarisation": "snr_o_db"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--band-hz",
        type=float,
        nargs=2,
        action="append",
        metavar=("START", "STOP"),
        help="in place of [[phase.band]]; repeatable",
    )
    parser.add_argument("--plot", action="store_true", help="draw pictures beside each file")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config)
    phase = settings.phase or Phase()
    if arguments.band_hz:
        bands = [{"start_hz": start, "stop_hz": stop} for start, stop in arguments.band_hz]
        phase = phase.model_copy(
            update={"band": [validate(band, Band, "--band-hz", Path()) for band in bands]}
        )
    asked = {"ray": phase.band, "direction": phase.array, "polarisation": phase.polarisation}
    if not (unmet := [name for name, entries in asked.items() if entries]):
        raise InputError(
            "there is nothing to measure: give --band-hz, or [[phase.band]], [[phase.antenna]] "
            "positions or [phase.polarisation] in the settings"
        )
    settings = settings.model_copy(update={"phase": phase})
    make_folder(arguments.out, "--out")

    problems: list[str] = []
    summaries: list[dict[str, Any]] = []
    for sweep in sweeps_from(arguments, settings, problems):
        ionogram = add_phase(settings, sweep)
        log_refusals(ionogram.attributes)
        unmet = [name for name in unmet if _PROOF[name] not in ionogram.variables]
        ionogram = finish(settings.model_copy(update={"phase": None}), ionogram)
        if fault := fault_of(ionogram):
            log.error("%s", fault)
        path = store(arguments.out, ionogram)
        pictures = plot_sweep(ionogram, path) if arguments.plot else []
        summary = summary_of(ionogram.attributes, ionogram.variables)
        summaries.append(summary | {"file": str(path), "pictures": list(map(str, pictures))})
        if not arguments.json:
            emit(as_text(summaries[-1]))
    if arguments.json:
        emit_json(summaries)
    for name in unmet:
        reasons = (s["refusals"][name] for s in summaries if name in s["refusals"])
        reason = next(reasons, "no [[sounder]] that was heard sweeps the band")
        problems.append(f"no sweep gave {MEASUREMENTS[name]}: {reason}")
    if problems:
        raise InputError("\n".join(problems))
