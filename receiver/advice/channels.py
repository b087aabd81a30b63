"""The channels and bands that a user may transmit in, from TOML or from a spreadsheet's CSV."""

import csv
import difflib
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from propagation.advice.ranking import Band
from receiver.advice.quantities import UNITS_HZ, read_hertz
from receiver.errors import InputError
from receiver.settings.base import AnyCase, Hertz, Name, Section
from receiver.settings.loading import MAX_FILE_BYTES, load_toml, validate
from receiver.textfiles import read_text

MAX_ENTRIES = 2000
#: Narrow enough that 7.1, 7100 and 7100000 can each mean only one thing.
FREQUENCIES_HZ = (1e6, 100e6)
WIDTHS_HZ = (50.0, 200e3)

Frequency = Annotated[Hertz, Field(ge=FREQUENCIES_HZ[0], le=FREQUENCIES_HZ[1])]
_HEADINGS = {
    "name": ("name", "channel", "channel name", "label", "band", "id", "ch"),
    "frequency_hz": ("frequency", "freq", "qrg", "centre", "center", "f"),
    "low_hz": ("low", "lower", "from", "start", "min"),
    "high_hz": ("high", "upper", "to", "stop", "end", "max"),
    "width_hz": ("width", "bandwidth", "bw", "channel width"),
    "sideband": ("sideband",),
}
_KEYS = {heading: key for key, headings in _HEADINGS.items() for heading in headings}


class Entry(Section):
    name: Name | None = None
    frequency_hz: Frequency | None = None
    low_hz: Frequency | None = None
    high_hz: Frequency | None = None
    width_hz: Annotated[float, Field(ge=WIDTHS_HZ[0], le=WIDTHS_HZ[1])] | None = None
    #: Makes `frequency_hz` the dial's instead of the middle.
    sideband: Annotated[Literal["usb", "lsb"], AnyCase] | None = None

    def band(self, width_hz: float, origin: str) -> Band:
        given = [value is not None for value in (self.frequency_hz, self.low_hz, self.high_hz)]
        if given not in ([True, False, False], [False, True, True]):
            raise InputError(f"{origin}: give either a frequency, or a low and a high one")
        width_hz = self.width_hz or width_hz
        if self.frequency_hz:
            below = {"usb": 0.0, None: 0.5, "lsb": 1.0}[self.sideband]
            low_hz = self.frequency_hz - below * width_hz
            name = self.name or f"{self.frequency_hz / 1e3:.10g} kHz"
            return Band(name, low_hz, low_hz + width_hz, width_hz)
        assert self.low_hz and self.high_hz
        name = self.name or f"{self.low_hz / 1e6:.10g}-{self.high_hz / 1e6:.10g} MHz"
        if self.high_hz - self.low_hz < width_hz - 1e-3:
            raise InputError(
                f"{origin}: {name!r} has no room for {width_hz / 1e3:g} kHz between its low and "
                "its high frequency"
            )
        return Band(name, self.low_hz, self.high_hz, width_hz)


class ChannelList(Section):
    channel: list[Entry] = Field(default=[])
    band: list[Entry] = Field(default=[])


def read_bands(path: Path | None, width_hz: float) -> list[Band]:
    """Without a list, each megahertz of HF is a band."""
    if path is None:
        return [Band(f"{n}-{n + 1} MHz", n * 1e6, (n + 1) * 1e6, width_hz) for n in range(2, 30)]
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook: save the sheet as CSV")
    if path.suffix.lower() == ".toml":
        listed = load_toml(path, ChannelList)
        entries = [
            (entry, f"{path}, [[{kind}]] number {number}")
            for kind in ("channel", "band")
            for number, entry in enumerate(getattr(listed, kind), 1)
        ]
    else:
        entries = _csv_entries(read_text(path, MAX_FILE_BYTES), str(path))
    if not 1 <= len(entries) <= MAX_ENTRIES:
        raise InputError(f"{path} has {len(entries)} channels; 1 to {MAX_ENTRIES:,} are possible")
    return [entry.band(width_hz, origin) for entry, origin in entries]


def _csv_entries(text: str, name: str) -> list[tuple[Entry, str]]:
    tables = [_table(text, separator, name) for separator in ";\t,|"]
    header, rows = max(tables, key=lambda table: sum(map(bool, map(_heading, table[0]))))
    if not header:
        raise InputError(
            f"{name} has no header row with a column such as 'Frequency (kHz)', or with "
            "'Low (MHz)' and 'High (MHz)'"
        )
    columns = _columns(header, name)
    entries = []
    for line, cells in rows:
        origin = f"{name}, line {line}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{origin} has more cells than the header. Put quotes round a cell with a comma."
            )
        values: dict[str, Any] = {}
        for key, (at, unit) in columns.items():
            if at < len(cells) and cells[at]:
                values[key] = _value(key, cells[at], unit, f"{origin}, {header[at]!r}")
        entries.append((validate(values, Entry, origin, Path()), origin))
    return entries


def _table(text: str, separator: str, name: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The first row that can be a header, and the numbered rows under it that hold anything."""
    lines = text.split("\n")
    for at, line in enumerate(lines[:100]):
        try:
            header = _cells(
                next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            )
        except csv.Error as error:
            raise InputError(f"{name}, line {at + 1}: {error}") from error
        keys = {found[0] for cell in header if (found := _heading(cell))}
        if "frequency_hz" in keys or {"low_hz", "high_hz"} <= keys:
            break
    else:
        return [], []
    while not header[-1]:
        header.pop()
    body = (line + "\n" for line in lines[at + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(at + 1 + reader.line_num, _cells(row), "".join(row)) for row in reader]
    except csv.Error as error:
        raise InputError(f"{name}, line {at + 1 + reader.line_num}: {error}") from error
    for line_number, _, raw in rows:
        # A quote that is never closed would swallow the channels after it.
        if line_number == len(lines) and raw.endswith("\n"):
            raise InputError(f"{name}: a quotation mark is not closed")
    return header, [
        (n, cells) for n, cells, _ in rows if any(cells) and not _is_aside(cells, header)
    ]


def _is_aside(cells: list[str], header: list[str]) -> bool:
    """A comment, a total or the header again. "#1" before a frequency is a channel's name."""
    comment = cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
    total = cells[0].casefold().rstrip(":") in ("total", "sum")
    return comment or total or cells[: len(header)] == header


def _cells(row: list[str]) -> list[str]:
    return [" ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()) for cell in row]


def _words(cell: str) -> tuple[str, str | None]:
    """A heading's words, and apart from them its unit."""
    text = unicodedata.normalize("NFKC", cell).casefold()
    words = re.findall(r"[^\W_]+|[,;|]", re.sub(r"([km]?hz)\b", r" \1", text))
    unit = next((word for word in words if word in UNITS_HZ), None)
    words = [word for word in words if word not in (unit, "in") and (word != "," or not unit)]
    if len(words) > 1:
        words = [word for word in words if word not in ("frequency", "freq", "edge", "limit")]
    return " ".join(words), unit


def _heading(cell: str) -> tuple[str, str | None] | None:
    words, unit = _words(cell)
    key = _KEYS.get(words) if words or not unit else "frequency_hz"
    return (key, unit) if key else None


def _columns(header: list[str], name: str) -> dict[str, tuple[int, str | None]]:
    """Place and unit, by key. Other columns are the user's own."""
    columns: dict[str, tuple[int, str | None]] = {}
    for at, cell in enumerate(header):
        if found := _heading(cell):
            key, unit = found
            if key == "name" and key in columns and _words(cell)[0] != "name":
                continue
            if key != "name" and key in columns:
                raise InputError(f"{name}: {header[columns[key][0]]!r} and {cell!r} say the same")
            columns[key] = at, unit
    for cell in header:
        close = difflib.get_close_matches(
            _words(cell)[0], ("width", "bandwidth", "sideband"), 1, 0.8
        )
        if close and _KEYS[close[0]] not in columns:
            raise InputError(f"{name}: the column {cell!r} is unknown; did you mean {close[0]}?")
    return columns


def _value(key: str, cell: str, unit: str | None, origin: str) -> str | float:
    if not key.endswith("_hz"):
        return cell
    try:
        return read_hertz(cell, unit, WIDTHS_HZ if key == "width_hz" else FREQUENCIES_HZ)
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from error
