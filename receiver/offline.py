"""A whole recording through the pipeline at full speed, and into a folder or to the caller.

Unlike a radio, a recording can be read twice: once to search it, and once to receive what is there.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

from receiver.archive.dechirped import read_dechirped
from receiver.archive.occupancy import store_occupancy
from receiver.archive.store import make_folder, store
from receiver.errors import InputError
from receiver.finishing import fault_of, finish
from receiver.ionogram import Ionogram, Missed
from receiver.phase.keeping import files_of
from receiver.phase.stored import log_refusals
from receiver.phase.trains import DopplerStage
from receiver.pipeline import Pipeline, Product
from receiver.pipeline.agenda import Calendar
from receiver.pipeline.centring import search_for, sounders_in_doubt
from receiver.pipeline.reanalysis import reanalyse
from receiver.pipeline.surveyed import Surveyed
from receiver.recordings import Recording
from receiver.settings import Settings
from receiver.settings.station import Station
from receiver.settings.survey import Search
from receiver.stream import Block, Silence, Stream
from receiver.survey.findings import DetectionReport, Finding, OccupancyReport
from receiver.survey.recorded import Survey, survey

log = logging.getLogger(__name__)

#: In force where the user gives none: search, and receive all that is found.
UNCONFIGURED = Settings(station=Station(name="receiver"), search=Search(max_sweeps=100))

#: Opens the recording afresh, once for each pass.
Opener: TypeAlias = Callable[[], Recording]
#: Reads a recording to its end. The text says what the pass is for.
Reader: TypeAlias = Callable[[Recording, str], Iterable[Block | Silence]]
#: Is told of each finished ionogram and its file.
Watcher: TypeAlias = Callable[[Ionogram, Path], None]


@dataclass
class Harvest:
    """The files that were written, and what else came of a recording."""

    ionograms: list[str] = field(default_factory=list)
    doppler: list[str] = field(default_factory=list)
    occupancy: list[str] = field(default_factory=list)
    detections: list[dict[str, Any]] = field(default_factory=list)
    missed: list[dict[str, Any]] = field(default_factory=list)
    #: Of the steps after the sweep, such as scaling. The ionograms are stored all the same.
    faults: list[str] = field(default_factory=list)

    def keep(
        self,
        products: Iterable[Product],
        settings: Settings,
        out: Path,
        with_samples: bool,
        watch: Watcher | None = None,
    ) -> None:
        for product in products:
            if isinstance(product, Ionogram):
                finished = finish(settings, product)
                if fault := fault_of(finished):
                    log.error("%s", fault)
                    self.faults.append(fault)
                log_refusals(finished.attributes)
                path = store(out, finished, with_samples)
                self.ionograms.append(str(path))
                if watch:
                    watch(finished, path)
            elif isinstance(product, Missed):
                log.warning("%s", product)
                which = {key: product.attributes[key] for key in ("sounder", "chirp_time")}
                self.missed.append({**which, "reason": product.reason})

    def note(self, findings: Iterable[Finding], out: Path) -> None:
        for finding in findings:
            if isinstance(finding, OccupancyReport):
                self.occupancy.append(str(store_occupancy(out, finding)))
            elif isinstance(finding, DetectionReport):
                self.detections.append(finding.header)


def read_all(recording: Recording, purpose: str = "") -> Iterator[Block | Silence]:
    return iter(partial(recording.read, recording.stream.new_buffer()), None)


@contextmanager
def _last_pass(
    settings: Settings, recording: Recording, open_again: Opener, read: Reader
) -> Iterator[tuple[Recording, Iterable[Block | Silence], Survey | None]]:
    """The recording and items to receive from, and what a search found before that.

    It is searched if the settings ask for that, or if its clock is too poor for a listed sounder.
    """
    # Settings that the recording cannot serve are refused before a long search.
    Calendar(settings, recording.stream, {})
    first = list(islice((item for item in read_all(recording) if isinstance(item, Block)), 1))
    uncertainty_s = first[0].mapping.uncertainty_s if first else None
    in_doubt, search = sounders_in_doubt(settings, recording.stream, uncertainty_s), settings.search
    if in_doubt and not (search and search.tries_every_rate):
        search = search_for(in_doubt, search)
    if search is None:
        yield recording, chain(first, read(recording, "receiving")), None
    else:
        items = chain(first, read(recording, "searching"))
        found = survey(recording.stream, items, search, settings.processing)
        with closing(open_again()) as again:
            yield again, read(again, "receiving"), found


def _pipeline(settings: Settings, stream: Stream, found: Survey | None) -> Pipeline:
    # With no settings there is one ionogram for each sweep heard, and none on the off chance.
    configured = settings.station is not UNCONFIGURED.station
    surveyed = Surveyed(found.sweeps, learns=configured) if found else None
    return Pipeline(settings, stream, surveyed=surveyed)


def ionograms_in(open_recording: Opener, settings: Settings = UNCONFIGURED) -> Iterator[Ionogram]:
    """The finished ionograms that `process_recording` would store. Nothing is written.

    Damage to the recording raises InputError, after all that could be read.
    """
    with (
        closing(open_recording()) as opened,
        _last_pass(settings, opened, open_recording, read_all) as (recording, items, found),
    ):
        pipeline = _pipeline(settings, recording.stream, found)
        for item in chain(items, [None]):
            for product in pipeline.feed(item) if item else pipeline.finish():
                if isinstance(product, Ionogram):
                    yield finish(settings, product)
            pipeline.findings()
    if problems := recording.problems():
        raise InputError("\n".join(problems))


def process_recording(
    settings: Settings,
    open_recording: Opener,
    out: Path,
    read: Reader = read_all,
    watch: Watcher | None = None,
) -> tuple[Harvest, list[str], Survey | None]:
    """What was stored, any faults in the recording, and what its search found, if it had one."""
    with closing(open_recording()) as opened:
        make_folder(out, "--out")
        with _last_pass(settings, opened, open_recording, read) as (recording, items, found):
            harvest = process(settings, recording.stream, items, out, found, watch)
    return harvest, recording.problems(), found


def process(
    settings: Settings,
    stream: Stream,
    items: Iterable[Block | Silence],
    out: Path,
    found: Survey | None = None,
    watch: Watcher | None = None,
) -> Harvest:
    """One pass, after the one that gave `found`. Sweeps under way are stored even if it fails."""
    harvest, with_samples = Harvest(), settings.processing.save_dechirped
    pipeline, doppler = _pipeline(settings, stream, found), DopplerStage(settings, stream)
    make_folder(out, "--out")
    try:
        for item in items:
            harvest.keep(pipeline.feed(item), settings, out, with_samples, watch)
            harvest.note(pipeline.findings(), out)
            harvest.doppler += files_of(settings, doppler.feed(item), out)
    finally:
        harvest.keep(pipeline.finish(), settings, out, with_samples, watch)
        harvest.note(pipeline.findings(), out)
        harvest.doppler += files_of(settings, doppler.finish(), out)
    return harvest


def process_dechirped(settings: Settings, path: Path, out: Path) -> tuple[Harvest, list[str]]:
    """A saved sweep, analysed afresh. Also returns the faults found in it."""
    dechirped, attributes, problems = read_dechirped(path)
    harvest, product = Harvest(), reanalyse(dechirped, attributes, settings)
    make_folder(out, "--out")
    harvest.keep([product], settings, out, with_samples=False)
    return harvest, problems
