"""The options that `advise` and `forecast` share."""

import argparse
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from propagation.geometry import Position
from receiver.advice.giro import is_export
from receiver.advice.index import is_named
from receiver.advice.ionosondes import remembered_exports
from receiver.advice.paths import Request, listing
from receiver.advice.study import Study, open_study
from receiver.advice.summaries import YEARS_S
from receiver.errors import InputError
from receiver.settings import load_settings
from receiver.settings.advice import Advice
from receiver.settings.loading import validate
from timing.instants import parse_instant


def add_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "archive",
        type=Path,
        nargs="+",
        metavar="SOURCE",
        help="a station's .toml file, an archive folder, ionogram files, or GIRO exports",
    )
    parser.add_argument("--config", type=Path, help="settings to use with a folder or files")
    parser.add_argument("--at", metavar="UTC", help="a time, or 'latest' sounding; default: now")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw it")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON value")
    path = parser.add_argument_group("the path, where there is a choice")
    path.add_argument("--sounder", "--path", metavar="NAME", help="or an [[advice.path]]")
    path.add_argument("--station", metavar="NAME", help="in an archive of several")
    path.add_argument(
        "--transmitter",
        type=_position,
        metavar="LAT,LON",
        help="of a path with no sounder: 34S,18E",
    )
    path.add_argument("--receiver", type=_position, metavar="LAT,LON", help="default: the station")
    keys = parser.add_argument_group("instead of the same keys in [advice]")
    keys.add_argument("--sunspot-number", type=float, metavar="N")
    keys.add_argument("--f107-sfu", type=float, metavar="SFU")
    keys.add_argument("--kp", type=float)
    keys.add_argument("--index-file", type=Path, metavar="FILE")
    keys.add_argument(
        "--giro", type=Path, action="append", metavar="PATH", help="an export, or a folder of them"
    )
    keys.add_argument("--giro-min-confidence", type=int, metavar="SCORE")
    keys.add_argument("--extrapolation", metavar="ratio|sunspot")
    keys.add_argument("--stale-s", type=float, metavar="S")


@contextmanager
def study_from(arguments: argparse.Namespace) -> Iterator[tuple[Study, Request]]:
    configs = [path for path in arguments.archive if path.suffix.lower() == ".toml"]
    paths = [path for path in arguments.archive if path not in configs]
    configs += [arguments.config] if arguments.config else []
    if len(configs) > 1:
        raise InputError("give one settings file; a channel list goes after --channels")
    settings = load_settings(configs[0]) if configs else None
    values = (settings.advice if settings and settings.advice else Advice()).model_dump()
    given = {k: v for k in values if (v := getattr(arguments, k, None)) is not None}
    if given.keys() & {"sunspot_number", "f107_sfu", "index_file"}:
        values |= {"sunspot_number": None, "f107_sfu": None}
    advice = validate(values | given, Advice, "command line", Path())

    if arguments.receiver and not arguments.transmitter:
        raise InputError("--receiver needs --transmitter")
    request = Request(
        arguments.sounder, arguments.station, arguments.transmitter, arguments.receiver
    )
    for path in advice.path if request.name and not request.transmitter else []:
        if is_named(path.name, request.name):
            request = Request.of(path, request.station)
    exports = [path for path in paths if is_export(path)]
    # What is named here must be readable; what the settings name is only noted if it is not.
    for path in (*exports, *(arguments.giro or [])):
        if not path.is_dir():
            remembered_exports(path)
    if settings and paths == exports:
        # Exports alone can serve a station that has yet to store anything.
        is_needed = settings.archive.path.exists() or not (exports or advice.giro)
        paths += [settings.archive.path] * is_needed
    with open_study(paths, advice, settings) as study:
        yield study, request


def moment_from(arguments: argparse.Namespace, study: Study, request: Request) -> float:
    word = (arguments.at or "now").strip().lower()
    if word != "latest":
        return time.time() if word == "now" else time_from("--at", arguments.at)
    histories, external = study.latest(request), study.ionosondes.histories
    if request.transmitter or (not histories and study.settings):
        histories += external
    if histories:
        return max(float(history.time_s[-1]) for history in histories)
    if others := study.latest(Request()):
        raise InputError(f"that path has no recent sounding; the newest is of {listing(others)}")
    raise study.nothing_found("there are no soundings")


def time_from(option: str, text: str) -> float:
    """A date alone is its midnight."""
    try:
        time_s = parse_instant(text + "T00:00" * bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text)))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error
    if not YEARS_S[0] <= time_s <= YEARS_S[1]:
        raise InputError(f"{option}: {text} is not between 1950 and 2100")
    return float(time_s)


def _position(text: str) -> Position:
    number = r"\s*([-+]?\d+(?:\.\d+)?)\s*°?\s*"
    found = re.fullmatch(rf"{number}([NS]?)\s*,{number}([EW]?)\s*", text.upper())
    if not found or (found[2] and "-" in found[1]) or (found[4] and "-" in found[3]):
        raise argparse.ArgumentTypeError("expected degrees such as 52.1,-0.6 or 33.9S,18.4E")
    latitude, longitude = (
        float(found[n]) * (-1 if found[n + 1] in ("S", "W") else 1) for n in (1, 3)
    )
    if abs(latitude) > 90 or not -180 <= longitude <= 360:
        raise argparse.ArgumentTypeError("the latitude comes first, and is at most 90")
    return latitude, longitude
