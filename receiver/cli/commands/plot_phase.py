"""Draw the ray responses, directions, O and X, Doppler spectra and fading that files hold."""

import argparse
from pathlib import Path

from receiver.archive.doppler import read_doppler
from receiver.archive.reading import read_ionogram
from receiver.archive.store import make_folder
from receiver.cli.output import emit
from receiver.errors import InputError
from receiver.phase.stored import refusals_of
from receiver.plots.phase import plot_doppler, plot_sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: beside each file")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        make_folder(arguments.out, "--out")
    faults = []
    for file in arguments.files:
        try:
            emit("\n".join(map(str, _pictures(file, (arguments.out or file.parent) / file.name))))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))


def _pictures(file: Path, beside: Path) -> list[Path]:
    try:
        if report := read_doppler(file):
            return plot_doppler(report, beside)
        ionogram = read_ionogram(file)
        if pictures := plot_sweep(ionogram, beside):
            return pictures
    except KeyError as error:
        raise InputError(f"{file} lacks {error}") from error
    reasons = refusals_of(ionogram.attributes) or ["[phase] asked for none"]
    raise InputError(f"{file} holds no phase products: {'; '.join(reasons)}")
