"""A whole recording through the pipeline at full speed, and into a folder."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from receiver.archive.dechirped import read_dechirped
from receiver.archive.occupancy import store_occupancy
from receiver.archive.store import make_folder, store
from receiver.finishing import fault_of, finish
from receiver.ionogram import Ionogram, Missed
from receiver.phase.keeping import files_of
from receiver.phase.stored import log_refusals
from receiver.phase.trains import DopplerStage
from receiver.pipeline import Pipeline, Product
from receiver.pipeline.reanalysis import reanalyse
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream
from receiver.survey.findings import DetectionReport, Finding, OccupancyReport

log = logging.getLogger(__name__)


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
        self, products: Iterable[Product], settings: Settings, out: Path, with_samples: bool
    ) -> None:
        for product in products:
            if isinstance(product, Ionogram):
                finished = finish(settings, product)
                if fault := fault_of(finished):
                    log.error("%s", fault)
                    self.faults.append(fault)
                log_refusals(finished.attributes)
                self.ionograms.append(str(store(out, finished, with_samples)))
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


def process(
    settings: Settings, stream: Stream, items: Iterable[Block | Silence], out: Path
) -> Harvest:
    """Sweeps under way are stored even if reading fails."""
    harvest, with_samples = Harvest(), settings.processing.save_dechirped
    pipeline, doppler = Pipeline(settings, stream), DopplerStage(settings, stream)
    make_folder(out, "--out")
    try:
        for item in items:
            harvest.keep(pipeline.feed(item), settings, out, with_samples)
            harvest.note(pipeline.findings(), out)
            harvest.doppler += files_of(settings, doppler.feed(item), out)
    finally:
        harvest.keep(pipeline.finish(), settings, out, with_samples)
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
