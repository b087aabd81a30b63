"""Draw ionograms as PNG pictures, with their scaled values.

A folder also gives one picture for each path and day: MOF and LOF against time, and delay against
time at one frequency. An occupancy report, or a folder of them, gives one picture.
"""

import argparse
import logging
from pathlib import Path

from receiver.archive.naming import is_occupancy
from receiver.archive.occupancy import occupancy_files, read_occupancy
from receiver.archive.reading import read_ionogram
from receiver.archive.store import make_folder
from receiver.cli.options import positive
from receiver.cli.output import emit
from receiver.errors import InputError
from receiver.plots.history import Days, busiest_hz, column_at, plot_day
from receiver.plots.ionogram import plot_ionogram
from receiver.plots.occupancy import plot_occupancy
from receiver.scaling.batch import Batch
from receiver.scaling.reading import values_of

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="or a folder")
    parser.add_argument(
        "--out", type=Path, help="a folder, or for one file a .png; default: beside each file"
    )
    parser.add_argument("--delay-ms", type=float, nargs=2, metavar=("FROM", "TO"))
    parser.add_argument("--plain", action="store_true", help="draw no values over the ionograms")
    parser.add_argument("--days-only", action="store_true", help="draw only the days' pictures")
    parser.add_argument(
        "--frequency-mhz",
        type=positive,
        metavar="MHZ",
        help="of the days' delays; default: the one that is open most often",
    )


def run(arguments: argparse.Namespace) -> None:
    surveys = [path for path in arguments.files if is_occupancy(path)]
    batch, out = Batch(path for path in arguments.files if path not in surveys), arguments.out
    named = out is not None and out.suffix.lower() == ".png"
    if named and len(batch.files) + len(surveys) > 1:
        raise InputError("--out must be a folder when there are several files")
    if out:
        make_folder(out.parent if named else out, "--out")
    for path in surveys:
        if not (reports := occupancy_files(path)):
            raise InputError(f"there are no occupancy reports under {path}")
        home = path if path.is_dir() else path.parent
        picture = out if named else (out or home) / f"{path.absolute().stem}.png"
        plot_occupancy(map(read_occupancy, reports), len(reports), picture)
        emit(picture)
    if arguments.delay_ms and not -1e4 < arguments.delay_ms[0] < arguments.delay_ms[1] < 1e4:
        raise InputError("--delay-ms takes the lower delay first")
    by_day = arguments.days_only or any(path.is_dir() for path in arguments.files)
    days = Days()
    for file, ionogram in batch:
        values = None
        try:
            values = values_of(ionogram) if by_day or not arguments.plain else None
        except InputError as error:
            log.warning("%s is not scaled: %s", file, error)
        if values and by_day:
            days.add(file, values)
        if not arguments.days_only:
            picture = out if named else (out or file.parent) / f"{file.stem}.png"
            plot_ionogram(
                ionogram, picture, arguments.delay_ms, None if arguments.plain else values
            )
            emit(picture)
    for name, day in days.series().items():
        frequency_hz = (arguments.frequency_mhz or 0) * 1e6 or busiest_hz(day)
        columns = [column_at(read_ionogram(entry.path), frequency_hz) for entry in day]
        picture = (out or day[0].path.parent) / f"{name}_day.png"
        plot_day(day, columns, frequency_hz, picture)
        emit(picture)
    batch.raise_faults()
    if arguments.days_only and not days.series():
        raise InputError("no path has ionograms from two times of one day")
