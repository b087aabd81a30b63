"""Draw ionograms as PNG pictures."""

import argparse
from pathlib import Path

from receiver.archive.reading import ionogram_files, read_ionogram
from receiver.cli.output import emit
from receiver.errors import InputError
from receiver.plots.ionogram import plot_ionogram


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="or a folder")
    parser.add_argument(
        "--out", type=Path, help="a folder, or for one file a .png; default: beside each file"
    )
    parser.add_argument("--delay-ms", type=float, nargs=2, metavar=("FROM", "TO"))


def run(arguments: argparse.Namespace) -> None:
    files, out = ionogram_files(arguments.files), arguments.out
    named = out is not None and out.suffix.lower() == ".png"
    if named and len(files) > 1:
        raise InputError("--out must be a folder when there are several files")
    if arguments.delay_ms and not -1e4 < arguments.delay_ms[0] < arguments.delay_ms[1] < 1e4:
        raise InputError("--delay-ms takes the lower delay first")
    faults = []
    for file in files:
        picture = out if named else (out or file.parent) / f"{file.stem}.png"
        try:
            plot_ionogram(read_ionogram(file), picture, arguments.delay_ms)
        except InputError as error:
            faults.append(str(error))
        else:
            emit(picture)
    if faults:
        raise InputError("\n".join(faults))
