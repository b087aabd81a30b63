"""Validate a configuration, and show the settings in force."""

import argparse
import logging
from dataclasses import asdict
from pathlib import Path

from receiver.cli.options import add_json
from receiver.cli.output import emit, emit_json
from receiver.daemon.adviser import check_advice
from receiver.pipeline import Pipeline
from receiver.pipeline.layout import Layout
from receiver.radios import expected_stream
from receiver.recordings import located
from receiver.settings import load_settings
from receiver.settings.radio import RecordingRadio

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config)
    radio, values = settings.radio, settings.in_force()
    if isinstance(radio, RecordingRadio) and not located(radio.path).exists():
        # Like a radio that is not plugged in yet, this is no fault of the settings.
        log.warning("%s does not exist, so the sounders were not tried against it", radio.path)
    elif (stream := expected_stream(settings)) is not None:
        Pipeline(settings, stream)
        # The defaults follow the radio's band, where that is narrow.
        for sounder, entry in zip(settings.sounder, values["sounder"], strict=True):
            if not (settings.phase and settings.phase.takes(sounder)):
                entry.update(asdict(Layout(sounder, settings, stream).analysis))
    check_advice(settings)
    if arguments.json:
        emit_json(values)
        return
    emit(f"{arguments.config} is valid. Station {settings.station.name}:")
    for s in values["sounder"]:
        emit(
            f"  {s['name']}: {s['mode']}, {s['start_hz'] / 1e6:g} to {s['stop_hz'] / 1e6:g} MHz at "
            f"{s['rate_hz_per_s'] / 1e3:.7g} kHz/s every {s['period_s']:g} s, chirp time "
            f"{s['chirp_time_s']:.9g} s, delays {s['min_delay_s'] * 1e3:g} to "
            f"{s['max_delay_s'] * 1e3:g} ms"
        )
    if settings.radio is None:
        emit("There is no [radio], so this serves `process` but not `run`.")
