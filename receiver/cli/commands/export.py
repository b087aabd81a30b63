"""Write ionograms' values for other programs: a CSV time series, or SAO-XML."""

import argparse
from pathlib import Path

from receiver.archive.store import make_folder
from receiver.cli.output import emit
from receiver.errors import InputError
from receiver.export import FORMATS
from receiver.scaling.batch import Batch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="or a folder")
    parser.add_argument("--out", type=Path, required=True, metavar="PATH")
    choices = "; ".join(f"{name}: {entry.description}" for name, entry in FORMATS.items())
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        help=f"{choices}. Default: by the suffix of --out",
    )


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out
    by_suffix = {entry.suffix: name for name, entry in FORMATS.items()}
    if (name := arguments.format or by_suffix.get(out.suffix.lower())) is None:
        raise InputError(f"the name {out} implies no format: give --format {' or '.join(FORMATS)}")
    batch, chosen = Batch(arguments.files), FORMATS[name]
    if chosen.suffix is not None and out.is_dir():
        raise InputError(f"--out: {out} is a folder, but {name} is written to one file")
    if out.resolve() in map(Path.resolve, batch.files):
        raise InputError(f"--out: {out} is one of the ionograms")
    make_folder(out if chosen.suffix is None else out.parent, "--out")
    for path in chosen.write(batch, out, batch.refuse):
        emit(path)
    batch.raise_faults()
