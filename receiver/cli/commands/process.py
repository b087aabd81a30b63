"""Make an ionogram of every sweep that crosses a recording.

With no --config it searches the recording for sweeps, draws each one and lists what it heard.
"""

import argparse
import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

from receiver.archive.dechirped import is_dechirped
from receiver.cli.heard import Heard, nothing_listed_advice
from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json
from receiver.cli.search_options import add_search, search_from
from receiver.errors import InputError
from receiver.offline import UNCONFIGURED, Harvest, Opener, process_dechirped, process_recording
from receiver.settings import Settings, load_settings
from receiver.survey.recorded import Survey, survey

log = logging.getLogger(__name__)

# When the listed sounders give nothing, a recording up to this size is searched to say why.
_QUICK_SEARCH_SAMPLES = 30e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, help="the sounders to receive; default: search")
    parser.add_argument(
        "--out", type=Path, default=Path("ionograms"), metavar="DIR", help="default: %(default)s"
    )
    add_search(parser)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config) if arguments.config else UNCONFIGURED
    settings = settings.model_copy(update={"search": search_from(arguments, settings)})
    heard, found = Heard(draws=arguments.config is None), None
    if any(map(is_dechirped, arguments.recordings)):
        harvest, problems = _reanalyse(arguments, settings)
    else:
        opener = partial(recording_from, arguments, settings)
        with _each_message_once():
            harvest, problems, found = process_recording(
                settings, opener, arguments.out, read_with_progress, heard.add
            )
            _explain(settings, harvest, heard, found, opener)

    files = harvest.ionograms + harvest.doppler + harvest.occupancy
    if arguments.json:
        radars = [radar.entry() for radar in found.radars] if found else []
        added = {"pictures": heard.pictures, "empty": heard.empty, "radars": radars}
        emit_json({**asdict(harvest), **added, "problems": problems})
    elif files:
        emit("\n".join(files) if arguments.config else heard.table())
    if problems:
        kept = f"Kept what was readable: {len(harvest.ionograms)} ionograms."
        raise InputError("\n".join([*problems, kept]))


def _reanalyse(arguments: argparse.Namespace, settings: Settings) -> tuple[Harvest, list[str]]:
    if len(arguments.recordings) > 1:
        raise InputError("saved sweeps are not one recording: give one, or use `reprocess`")
    if not arguments.config:
        raise InputError(
            f"{arguments.recording} is a saved sweep: give the --config to analyse it with"
        )
    return process_dechirped(settings, arguments.recording, arguments.out)


@contextmanager
def _each_message_once() -> Iterator[None]:
    """Every pass over the recording makes the same remarks about it and about its time."""
    first: dict[str, logging.LogRecord] = {}

    def is_new(record: logging.LogRecord) -> bool:
        return first.setdefault(record.getMessage(), record) is record

    with ExitStack() as held:
        for handler in logging.getLogger().handlers:
            handler.addFilter(is_new)
            held.callback(handler.removeFilter, is_new)
        yield


def _explain(
    settings: Settings, harvest: Harvest, heard: Heard, found: Survey | None, opener: Opener
) -> None:
    """Say what did not come out as the user hoped, and what to try."""
    for name, ionograms in heard.silent_sounders().items():
        held = "its ionogram" if ionograms == 1 else f"its {ionograms} ionograms"
        log.warning("%s: no echo stands above the noise in %s", name, held)
    if found and settings.search:
        if found.radars:
            log.info("%s", "\n".join([*found.radar_lines(), "Radars get no ionogram.\n"]))
        if not (found.sweeps or heard.has_echo):
            log.warning("%s", found.advice())
        elif found.looks_swapped:
            log.warning("%s", found.remedies[0])
    if not settings.sounder or harvest.doppler or heard.has_echo:
        return
    if not (harvest.ionograms or harvest.missed):
        log.warning("no sweep crosses this recording: check its time and each chirp_time_s")
    if not settings.search:
        log.warning("%s", nothing_listed_advice(settings, _quick_search(settings, opener)))


def _quick_search(settings: Settings, opener: Opener) -> Survey | None:
    with closing(opener()) as recording:
        first, last = recording.outline()
        if (last.end_s - first.start_s) * recording.stream.sample_rate_hz > _QUICK_SEARCH_SAMPLES:
            return None
        items = read_with_progress(recording, "searching")
        return survey(recording.stream, items, None, settings.processing)
