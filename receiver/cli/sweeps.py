"""The sweeps in a recording, or the one in a saved dechirped file, with their samples."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import closing

from receiver.archive.dechirped import is_dechirped, read_dechirped
from receiver.cli.options import read_with_progress, recording_from
from receiver.errors import InputError
from receiver.ionogram import Ionogram, Missed
from receiver.pipeline import Pipeline, Product
from receiver.pipeline.reanalysis import reanalyse
from receiver.settings import Settings

log = logging.getLogger(__name__)


def sweeps_from(
    arguments: argparse.Namespace, settings: Settings, problems: list[str]
) -> Iterator[Ionogram]:
    """Faults that left the rest readable are added to `problems`. `settings` must have [phase]."""
    found = False
    for product in _products(arguments, settings, problems):
        if isinstance(product, Ionogram):
            found = True
            yield product
        elif isinstance(product, Missed):
            log.warning("%s", product)
    if not found:
        reason = "no sweep crosses this recording: check its time and each chirp_time_s"
        raise InputError("\n".join([*problems, reason]))


def _products(
    arguments: argparse.Namespace, settings: Settings, problems: list[str]
) -> Iterator[Product]:
    if arguments.recording.suffix.lower() == ".nc":
        raise InputError(
            f"{arguments.recording} is an ionogram, which keeps no phase: give a recording, or a "
            "sweep saved by [processing] save_dechirped"
        )
    if is_dechirped(arguments.recording):
        dechirped, attributes, faults = read_dechirped(arguments.recording)
        problems += faults
        yield reanalyse(dechirped, attributes, settings)
        return
    slow = [s for s in settings.sounder if not (settings.phase and settings.phase.takes(s))]
    if not slow:
        raise InputError("no [[sounder]] is left that [phase.doppler] does not take")
    settings = settings.model_copy(update={"sounder": slow, "search": None, "occupancy": None})
    with closing(recording_from(arguments, settings)) as recording:
        pipeline = Pipeline(settings, recording.stream)
        for item in read_with_progress(recording):
            yield from pipeline.feed(item)
        yield from pipeline.finish()
        problems += recording.problems()
