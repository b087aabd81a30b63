"""A whole recording through the pipeline at full speed, and into a folder."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from receiver.archive.store import make_folder, store
from receiver.finishing import fault_of, finish
from receiver.ionogram import Ionogram, Missed
from receiver.phase.keeping import files_of
from receiver.phase.stored import log_refusals
from receiver.phase.trains import DopplerStage
from receiver.pipeline import Pipeline, Product
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream

log = logging.getLogger(__name__)


@dataclass
class Harvest:
    ionograms: list[str] = field(default_factory=list)
    doppler: list[str] = field(default_factory=list)
    missed: list[dict[str, Any]] = field(default_factory=list)
    #: Of the steps after the sweep, such as scaling. The ionograms are stored all the same.
    faults: list[str] = field(default_factory=list)


def process(
    settings: Settings, stream: Stream, items: Iterable[Block | Silence], out: Path
) -> Harvest:
    """Sweeps under way are stored even if reading fails."""
    harvest = Harvest()

    def keep(products: list[Product]) -> None:
        for product in products:
            if isinstance(product, Ionogram):
                finished = finish(settings, product)
                if fault := fault_of(finished):
                    log.error("%s", fault)
                    harvest.faults.append(fault)
                log_refusals(finished.attributes)
                harvest.ionograms.append(str(store(out, finished)))
            elif isinstance(product, Missed):
                log.warning("%s", product)
                which = {key: product.attributes[key] for key in ("sounder", "chirp_time")}
                harvest.missed.append({**which, "reason": product.reason})

    pipeline, doppler = Pipeline(settings, stream), DopplerStage(settings, stream)
    make_folder(out, "--out")
    try:
        for item in items:
            keep(pipeline.feed(item))
            harvest.doppler += files_of(settings, doppler.feed(item), out)
    finally:
        keep(pipeline.finish())
        harvest.doppler += files_of(settings, doppler.finish(), out)
    return harvest
