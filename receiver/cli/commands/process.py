"""Make an ionogram of every sweep that crosses a recording."""

import argparse
import logging
from contextlib import closing
from pathlib import Path
from typing import Any

from receiver.archive.store import make_folder, store
from receiver.cli.options import add_json, add_recording, read_with_progress, recording_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError
from receiver.finishing import fault_of, finish
from receiver.ionogram import Ionogram, Missed
from receiver.phase.keeping import files_of
from receiver.phase.stored import log_refusals
from receiver.phase.trains import DopplerStage
from receiver.pipeline import Pipeline, Product
from receiver.settings import load_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments.config)
    files: list[str] = []
    missed: list[dict[str, Any]] = []
    spectra: list[str] = []

    def keep(products: list[Product]) -> None:
        for product in products:
            if isinstance(product, Ionogram):
                finished = finish(settings, product)
                if fault := fault_of(finished):
                    log.error("%s", fault)
                log_refusals(finished.attributes)
                files.append(str(store(arguments.out, finished)))
            elif isinstance(product, Missed):
                log.warning("%s", product)
                which = {key: product.attributes[key] for key in ("sounder", "chirp_time")}
                missed.append({**which, "reason": product.reason})

    with closing(recording_from(arguments, settings)) as recording:
        pipeline = Pipeline(settings, recording.stream)
        doppler = DopplerStage(settings, recording.stream)
        make_folder(arguments.out, "--out")
        try:
            for item in read_with_progress(recording):
                keep(pipeline.feed(item))
                spectra += files_of(settings, doppler.feed(item), arguments.out)
        finally:
            keep(pipeline.finish())
            spectra += files_of(settings, doppler.finish(), arguments.out)

    problems = recording.problems()
    if arguments.json:
        emit_json({"ionograms": files, "doppler": spectra, "missed": missed, "problems": problems})
    elif files or spectra:
        emit("\n".join(files + spectra))
    if not (files or spectra or missed):
        log.warning("no sweep crosses this recording: check its time and each chirp_time_s")
    if problems:
        raise InputError("\n".join([*problems, f"Kept what was readable: {len(files)} ionograms."]))
