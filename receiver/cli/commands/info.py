"""Describe a recording: its time, tuning and gaps."""

import argparse
import logging
from contextlib import closing

from receiver.cli.options import add_json, add_recording, recording_from
from receiver.cli.output import emit, emit_json

log = logging.getLogger(__name__)
_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    with closing(recording_from(arguments)) as recording:
        facts = recording.describe()
    for problem in facts["problems"]:
        log.warning("%s", problem)
    if arguments.json:
        emit_json(facts)
        return
    emit(f"format       {facts['format']}{', simulated' if facts['simulated'] else ''}")
    if "files" in facts:
        emit(f"files        {len(facts['files'])}")
    emit(f"start        {facts['start_time']}")
    emit(f"duration     {facts['duration_s']:.6f} s")
    emit(f"sample rate  {facts['sample_rate_hz'] / 1e6:.10g} MS/s")
    emit(f"centre       {facts['center_frequency_hz'] / 1e6:.10g} MHz")
    emit(f"channels     {facts['channels']}, {'real' if facts['real'] else 'complex'}")
    emit(f"gaps         {len(facts['gaps'])}")
    for gap in facts["gaps"][:_LISTED]:
        doubt = f", give or take {gap['resolution_s'] * 1e3:g}" if gap.get("resolution_s") else ""
        emit(f"  {gap['start_time']}  {gap['duration_s'] * 1e3:.3f} ms{doubt}")
    emit(f"retunes      {len(facts['retunes'])}")
    for retune in facts["retunes"][:_LISTED]:
        emit(f"  {retune['start_time']}  {retune['center_frequency_hz'] / 1e6:.10g} MHz")
