"""Read modes, maximum frequencies and critical frequencies off ionograms.

With --json, one file gives one object; several files, or a folder, give a list.
"""

import argparse
from pathlib import Path

from receiver.cli.options import add_json
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError
from receiver.scaling.batch import Batch
from receiver.scaling.reading import scale
from receiver.scaling.text import summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="or a folder")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    batch, results = Batch(arguments.files), []
    for file, ionogram in batch:
        try:
            values = scale(ionogram)
        except InputError as error:
            batch.refuse(file, str(error))
            continue
        if arguments.json:
            results.append({"file": str(file), **values})
        else:
            emit(f"{file}\n{summary(values)}")
    if results:
        alone = len(batch.files) == 1 and batch.files == arguments.files
        emit_json(results[0] if alone else results)
    batch.raise_faults()
