"""Ionosonde readings from the text exports of GIRO, the Global Ionospheric Radio Observatory.

Both layouts are read: DIDBGetValues (version 1.0) and FastChar (1.1). docs/giro.md describes them.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from propagation.forecast.circuits import MAX_HOP_M
from propagation.geometry import Position
from receiver.advice.summaries import YEARS_S
from receiver.errors import InputError
from receiver.textfiles import read_text
from timing.instants import parse_instant

#: Two years of every characteristic at five minutes.
MAX_FILE_BYTES = 96 * 2**20
#: The confidence scores that are not percentages.
MANUAL, UNKNOWN = 999, -1

_HEAD_BYTES = 4096
_SIGNATURE = re.compile(rb"global ionospheric radio observatory|ursi-code|#\W*time\W+cs\W", re.I)
_DEGREES = r"([-+]?\d+(?:\.\d+)?)[\s°]*"
_LOCATION = re.compile(
    rf"location:\W*geo[\s(]*{_DEGREES}([NS])[\s,;]*{_DEGREES}([EW])\W*ursi-code\W+(\w+)", re.I
)
_DISTANCE = re.compile(r"distance\W+d\W+for\W+muf\W+calculations:\s*(\d+(?:\.\d+)?)\s*km", re.I)
_COLUMNS = re.compile(r"#?\W*time[\s,;|\"]+(?:cs|fof2)\b", re.I)
_NO_DATA = re.compile(r"(?:#\s*status:\s*)?error\b", re.I)
_TIME = re.compile(r"\"?(\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(?:Z|[-+]\d\d:?\d\d)?)\"?", re.I)
_LETTERS = re.compile(r"[A-Z/_]{1,2}")
_NAMES = {"CS": "CS", "QD": "QD"}
_NAMES |= {"FOF2": "foF2", "MUFD": "MUF", "MUF(D)": "MUF", "MD": "M", "M(D)": "M"}
_DEFAULT_DISTANCE_KM = 3000
_ABSENT = ("---", "NAN")
# What the stations' own files hold in place of a value.
_FILLERS = (0.0, 999.9, 9999.0)
# The greatest that each can be: in MHz, but for the factor M.
_CEILINGS = {"foF2": 30.0, "MUF": 120.0, "M": 6.0}
# URSI's qualifying letters. A and E mark an upper bound; I and T, a value made up from others.
_NOT_MEASURED = frozenset("AEIT")
_LOWER_BOUND = "D"
# U is doubtful by 2 to 5%. With M it may be the extraordinary wave's.
_RELATIVE_UNCERTAINTY = {"U": 0.035, "M": 0.07}


class Row(NamedTuple):
    """One sounding. Each reading is its frequency, its uncertainty and whether it is a bound."""

    time_s: float
    confidence: int
    readings: dict[str, tuple[float, float, bool]]


@dataclass
class Export:
    """The reply to one query. A file may hold several, one after another."""

    code: str
    position: Position
    rows: list[Row] = field(default_factory=list)


def is_export(path: Path) -> bool:
    """By its first lines, since browsers save these under any name."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    # Without its zero bytes, UTF-16 is ASCII.
    return not head.startswith(b"\x89HDF") and bool(_SIGNATURE.search(head.replace(b"\0", b"")))


def read_exports(path: Path) -> tuple[list[Export], list[str]]:
    """Also notes on what the file lacks. Raises InputError if it is damaged."""
    lines = read_text(path, MAX_FILE_BYTES).split("\n")
    exports: list[Export] = []
    notes: list[str] = []
    columns: list[str] = []
    distance_km = _DEFAULT_DISTANCE_KM
    for number, line in enumerate(lines, 1):
        line = line.strip(' \t\xa0\ufeff,;"')
        try:
            if time := _TIME.match(line):
                if not columns:
                    raise ValueError("the heading of the columns (#Time CS foF2 QD) is missing")
                cells = _cells(line[time.end() :])
                # A download that is under way may have stopped within a number.
                if number == len(lines) and len(cells) < len(columns):
                    notes.append(f"{path} ends within a line, which is left out.")
                else:
                    exports[-1].rows.append(_row(time[1], cells, columns, distance_km))
            elif place := _LOCATION.search(line):
                exports.append(Export(place[5].upper(), _position(place)))
                columns, distance_km = [], _DEFAULT_DISTANCE_KM
            elif distance := _DISTANCE.search(line):
                distance_km = round(float(distance[1]))
            elif _COLUMNS.match(line):
                columns = _columns(line, bool(exports))
            elif _NO_DATA.match(line):
                notes.append(f"{path}: GIRO answered {line.lstrip('# ')[:120]!r}.")
            elif line and columns and not line.startswith(("#", "<")):
                if number < len(lines):
                    raise ValueError(f"{line[:30]!r} is not a time such as 2026-03-20T12:00:00Z")
                notes.append(f"{path} ends within a line, which is left out.")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    if not exports and not notes:
        raise InputError(f"{path} is not a GIRO export: it has no line '# Location: GEO ...'")
    if not notes and not any(export.rows for export in exports):
        notes.append(f"{path} holds no soundings.")
    return exports, notes


def _position(place: re.Match[str]) -> Position:
    latitude = float(place[1]) * (-1 if place[2].upper() == "S" else 1)
    longitude = float(place[3]) * (-1 if place[4].upper() == "W" else 1)
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ValueError("the station's position is not on the Earth")
    return latitude, round((longitude + 180) % 360 - 180, 6)


def _columns(line: str, is_placed: bool) -> list[str]:
    """Those after the time."""
    if not is_placed:
        raise ValueError("the line '# Location: GEO ..., URSI-Code ...' is missing before this")
    names = [_NAMES.get(name.upper(), name) for name in re.findall(r'[^\s,;|"#]+', line)[1:]]
    if not {"foF2", "MUF"} & set(names):
        found = ", ".join(name for name in names if name not in ("CS", "QD"))
        raise ValueError(f"a forecast needs foF2 or MUF(D), and this export has {found[:80]}")
    return names


def _cells(text: str) -> list[str]:
    """GIRO parts them by spaces, and a spreadsheet by whatever follows the time."""
    text = text.upper().replace('"', "").replace("\u2212", "-")
    if not text.lstrip(" ").startswith(","):
        text = text.replace(",", ".")
    return re.findall(r"[^\s,;|]+", text)


def _row(time: str, cells: list[str], columns: list[str], distance_km: int) -> Row:
    time_s = float(parse_instant(time))
    if not YEARS_S[0] <= time_s <= YEARS_S[1]:
        raise ValueError(f"{time} is not between 1950 and 2100")
    confidence, values = UNKNOWN, {}
    for name, cell, letters in _with_letters(cells, columns):
        if name == "CS":
            confidence = _confidence(cell)
        elif name in _CEILINGS and letters[0] not in _NOT_MEASURED and (v := _value(name, cell)):
            values[name] = v, letters[0]
    if "MUF" not in values and {"foF2", "M"} <= values.keys():
        (fof2_mhz, letter), (factor, factor_letter) = values["foF2"], values["M"]
        values["MUF"] = fof2_mhz * factor, letter if letter.isalpha() else factor_letter
    series = {"foF2": "foF2"}
    if 0 < distance_km * 1e3 <= MAX_HOP_M["F"]:
        series["MUF"] = f"MUF{distance_km}"
    readings = {}
    for name in series.keys() & values.keys():
        hz, letter = round(values[name][0] * 1e6, 0), values[name][1]
        uncertainty_hz = hz * _RELATIVE_UNCERTAINTY.get(letter, 0.0)
        readings[series[name]] = hz, uncertainty_hz, letter == _LOWER_BOUND
    return Row(time_s, confidence, readings)


def _with_letters(cells: list[str], columns: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each column's name, its cell, and the qualifying and descriptive letters that follow it."""
    waiting = cells[::-1]
    for name, following in zip(columns, [*columns[1:], ""], strict=True):
        if name == "QD":
            continue
        if not waiting:
            raise ValueError(f"there is no value for {name}")
        cell, letters = waiting.pop(), "//"
        if following == "QD" and waiting and _LETTERS.fullmatch(waiting[-1]):
            letters = waiting.pop()
        # URSI never lets a qualifying letter stand alone, so a single one is descriptive.
        yield name, cell, letters.rjust(2, "/")
    if waiting:
        raise ValueError("there are more values than columns")


def _confidence(cell: str) -> int:
    score = _number("CS", cell)
    if score not in (MANUAL, UNKNOWN) and not 0 <= score <= 100:
        raise ValueError(f"the confidence score {cell} is not 0 to 100, 999 or -1")
    return round(score)


def _value(name: str, cell: str) -> float | None:
    if cell in _ABSENT or (value := _number(name, cell)) in _FILLERS:
        return None
    if not 0 < value <= _CEILINGS[name]:
        raise ValueError(f"{name} cannot be {cell}")
    return value


def _number(name: str, cell: str) -> float:
    try:
        number = float(cell)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{name} is {cell[:20]!r}, which is not a number")
    return number
