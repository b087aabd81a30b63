"""Print the schedules that a station's search has learnt, as [[sounder]] entries."""

import argparse
from pathlib import Path

from receiver.cli.options import add_json
from receiver.cli.output import emit_json, emit_toml
from receiver.settings import load_settings
from receiver.survey.known import load_transmitters
from receiver.survey.logbook import read_logbook
from receiver.survey.schedules import as_toml, learn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config)
    known = load_transmitters(settings.search.transmitters if settings.search else None)
    detections = read_logbook(settings.archive.path).detections
    learnt = learn(detections, known)
    if arguments.json:
        emit_json([{**e.sounder.model_dump(exclude_none=True), "sweeps": e.sweeps} for e in learnt])
    else:
        nothing = f"# No schedule yet, from {len(detections)} sweeps. One takes three."
        emit_toml("\n".join(map(as_toml, learnt)) or nothing)
