"""Read modes, maximum frequencies and critical frequencies off ionograms.

With --json, one file gives one object; several files, or a folder, give a list.
"""

import argparse
from pathlib import Path

from receiver.archive.reading import ionogram_files, read_ionogram
from receiver.cli.options import add_json
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError
from receiver.scaling.reading import scale
from receiver.scaling.text import summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="or a folder")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    files = ionogram_files(arguments.files)
    results, faults = [], []
    for file in files:
        try:
            values = scale(read_ionogram(file))
        except InputError as error:
            faults.append(str(error) if str(file) in str(error) else f"{file}: {error}")
            continue
        if arguments.json:
            results.append({"file": str(file), **values})
        else:
            emit(f"{file}\n{summary(values)}")
    if results:
        emit_json(results[0] if len(files) == 1 and files == arguments.files else results)
    if faults:
        raise InputError("\n".join(faults))
