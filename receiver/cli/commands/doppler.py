"""Measure Doppler shift, spread and fading from quickly repeated sweeps in a recording."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import Any

from receiver.archive.dechirped import is_dechirped
from receiver.archive.store import make_folder
from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError
from receiver.phase.keeping import keep_trains
from receiver.phase.summary import as_text, summary_of
from receiver.phase.trains import DopplerStage, Train
from receiver.plots.phase import plot_doppler
from receiver.settings import Settings, load_settings
from receiver.settings.loading import validate
from receiver.settings.phase import Doppler, Phase


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--integration-s", type=float, metavar="S", help="default: 60")
    parser.add_argument("--plot", action="store_true", help="draw pictures beside each file")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = _settings(arguments)
    if is_dechirped(arguments.recording):
        raise InputError(
            f"{arguments.recording} holds one sweep, and Doppler needs a train of them"
        )
    summaries: list[dict[str, Any]] = []

    def keep(trains: list[Train]) -> None:
        for report, path in keep_trains(settings, trains, arguments.out):
            pictures = plot_doppler(report, path) if path and arguments.plot else []
            files = {"file": path and str(path), "pictures": list(map(str, pictures))}
            summaries.append(summary_of(report.attributes, report.variables) | files)
            if path and not arguments.json:
                emit(as_text(summaries[-1]))

    with closing(recording_from(arguments, settings)) as recording:
        stage = DopplerStage(settings, recording.stream)
        make_folder(arguments.out, "--out")
        try:
            for item in read_with_progress(recording):
                keep(stage.feed(item))
        finally:
            keep(stage.finish())
    if arguments.json:
        emit_json(summaries)
    problems = recording.problems()
    if not any(summary["file"] for summary in summaries):
        reason = summaries[0]["refusals"]["doppler"] if summaries else "it holds no whole sweep"
        problems = [*problems, f"{arguments.recording} gave no Doppler spectrum: {reason}"]
    if problems:
        raise InputError("\n".join(problems))


def _settings(arguments: argparse.Namespace) -> Settings:
    """With [phase.doppler], whether or not the file has it."""
    settings = load_settings(arguments.config)
    phase = settings.phase or Phase()
    values = phase.doppler.model_dump() if phase.doppler else {}
    if arguments.integration_s is not None:
        values["integration_s"] = arguments.integration_s
    doppler = validate(values, Doppler, "command line", Path())
    phase = phase.model_copy(update={"doppler": doppler})
    if not any(map(phase.takes, settings.sounder)):
        raise InputError(
            f"no [[sounder]] has a period_s within [phase.doppler] max_period_s, "
            f"{doppler.max_period_s:g} s"
        )
    return settings.model_copy(update={"phase": phase})
