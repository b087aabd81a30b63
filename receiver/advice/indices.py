"""Solar and geomagnetic indices, from the settings or from a file of GFZ's or CelesTrak's."""

import csv
import math
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from propagation.forecast.model import DAY_S
from propagation.layers import Real
from receiver.errors import InputError
from receiver.settings.advice import Advice
from receiver.textfiles import read_text

ASSUMED_SUNSPOT_NUMBER = 60.0
MAX_FILE_BYTES = 32 * 2**20

# Three solar rotations: the ionosphere follows this mean better than the day's flux.
_MEAN_DAYS = 81
# Both publishers add each day by the next, so a file that lags more has not been fetched again.
_STALE_DAYS = 3
# With a solar index, the month's scatter about it; without one, that of a whole solar cycle.
_IG_SIGMAS = (15.0, 60.0)
_EPOCH = date(1970, 1, 1).toordinal()
# The ap that goes with each third of Kp.
_AP = [0, 2, 3, 4, 5, 6, 7, 9, 12, 15, 18, 22, 27, 32, 39, 48, 56, 67, 80, 94, 111, 132, 154, 179]
_AP += [207, 236, 300, 400]
_CSV_COLUMNS = ("DATE", "F10.7_OBS", *(f"KP{n}" for n in range(1, 9)))
# Far more than any real line, and less than the CSV reader refuses.
_MAX_LINE = 10_000
_FORMATS = "GFZ's Kp_ap_Ap_SN_F107 file, or CelesTrak's SW-All as text or CSV"


class Indices:
    """At each time, only what had been measured by then."""

    def __init__(self, settings: Advice) -> None:
        self._settings = settings
        self._days: Real = np.zeros((0, 10))
        if settings.index_file:
            self._days = read_index_file(settings.index_file)

    def ig_index(self, time_s: Real) -> Real:
        """The relation that IRI uses, which levels off as the ionosphere does."""
        number = np.minimum(self._sunspot_number(time_s), 247.0)
        return np.asarray(-11.5634 + 1.5332 * number - 0.0031 * number**2)

    def ig_sigma(self, time_s: Real) -> Real:
        """How far the index that the ionosphere follows may be from `ig_index`."""
        settings = self._settings
        is_set = settings.sunspot_number is not None or settings.f107_sfu is not None
        return np.where(is_set | np.isfinite(self._mean_flux(time_s)), *_IG_SIGMAS)

    def at(self, time_s: float) -> dict[str, Any]:
        settings, moment_s = self._settings, np.array([time_s])
        number = float(self._sunspot_number(moment_s)[0])
        source = "assumed" if np.isnan(self._mean_flux(moment_s)[0]) else "file"
        if settings.sunspot_number is not None or settings.f107_sfu is not None:
            source = "settings"
        kp = settings.kp
        if kp is None:
            day, third = divmod(int(time_s // (3 * 3600)) - 1, 8)
            found = self._days[self._days[:, 0] == day, 2 + third]
            kp = round(float(found[0]), 2) if np.isfinite(found).any() else None
        return {
            "source": source,
            "sunspot_number": round(number, 1),
            "f107_sfu": settings.f107_sfu or round(63.75 + 0.728 * number + 8.9e-4 * number**2, 1),
            "kp": kp,
            "ap": None if kp is None else _AP[round(3 * kp)],
            "ig_index": round(float(self.ig_index(moment_s)[0]), 1),
        }

    def stale_since(self, time_s: float) -> date | None:
        """The file's last day, if that was too long before and an index is taken from it."""
        settings = self._settings
        has_solar = settings.sunspot_number is not None or settings.f107_sfu is not None
        days = self._days[np.isfinite(self._days[:, 1:]).any(axis=1), 0]
        if not days.size or (has_solar and settings.kp is not None):
            return None
        is_stale = time_s // DAY_S - days[-1] > _STALE_DAYS
        return date.fromordinal(_EPOCH + int(days[-1])) if is_stale else None

    def _sunspot_number(self, time_s: Real) -> Real:
        settings = self._settings
        if settings.sunspot_number is not None:
            return np.full(len(time_s), settings.sunspot_number)
        flux = np.full(len(time_s), settings.f107_sfu) if settings.f107_sfu else None
        flux = self._mean_flux(time_s) if flux is None else flux
        number = (np.sqrt(0.728**2 + 4 * 8.9e-4 * (flux - 63.75)) - 0.728) / (2 * 8.9e-4)
        return np.asarray(np.nan_to_num(np.maximum(number, 0), nan=ASSUMED_SUNSPOT_NUMBER))

    def _mean_flux(self, time_s: Real) -> Real:
        """Over the days before each time; NaN if the file has none of them."""
        day, flux = self._days[np.isfinite(self._days[:, 1]), :2].T
        sums = np.append(0, np.cumsum(flux))
        first, end = (np.searchsorted(day, time_s // DAY_S - back) for back in (_MEAN_DAYS, 0))
        return np.asarray((sums[end] - sums[first]) / np.where(end > first, end - first, np.nan))


def read_index_file(path: Path) -> Real:
    """By rising day: its number since 1970, the observed F10.7, and eight Kp. Gaps are NaN."""
    days = {}
    for number, when, cells, kp_unit in _rows(read_text(path, MAX_FILE_BYTES), path):
        try:
            if not re.fullmatch(r"\d{4}-\d\d?-\d\d?", when):
                raise ValueError(f"{when[:40]!r} is not a date such as 2026-03-20")
            day = date(*map(int, when.split("-"))).toordinal() - _EPOCH
            flux, *kps = (float(cell.replace(",", ".") or -1) for cell in cells)
            if not all(-1 <= kp <= 9 / kp_unit + 1e-6 for kp in kps) or not -1 <= flux < 2000:
                raise ValueError("Kp or F10.7 is out of range")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        kps = [kp * kp_unit if kp >= 0 else math.nan for kp in kps]
        days[day] = day, flux if flux > 0 else math.nan, *kps
    if not days:
        raise InputError(f"{path} has no daily indices. Expected {_FORMATS}.")
    return np.array(sorted(days.values()))


def _rows(text: str, path: Path) -> Iterator[tuple[int, str, list[str], float]]:
    """Line number, date, F10.7 and the Kp as written, and the unit of Kp."""
    header: list[str] = []
    separator = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not line.strip(' \t,;"') or words[0].startswith("#"):
            continue
        if not header and "F10.7_OBS" in line.upper() and (marks := re.findall("[,;\t|]", line)):
            separator = max(marks, key=marks.count)
            header = _cells(line, separator)
            if missing := [name for name in _CSV_COLUMNS if name not in header]:
                raise InputError(f"{path}, line {number}: there is no column {missing[0]}")
        elif header:
            cells = _cells(line, separator)
            if any(cells[len(header) :]) or len(cells) <= max(map(header.index, _CSV_COLUMNS)):
                raise InputError(f"{path}, line {number}: the cells do not match the header")
            row = dict(zip(header, cells, strict=False))
            if not row.get("F10.7_DATA_TYPE", "").startswith("PR"):
                yield number, row["DATE"], [row[name] for name in _CSV_COLUMNS[1:]], 0.1
        elif [word.upper() for word in words] == ["END", "OBSERVED"]:
            return
        elif re.fullmatch(r"\d{4}", words[0]):
            if len(words) == 28:
                yield number, "-".join(words[:3]), [words[25], *words[7:15]], 1.0
            elif len(words) == 33:
                yield number, "-".join(words[:3]), [words[30], *words[5:13]], 0.1
            else:
                raise InputError(f"{path}, line {number} is not a line of {_FORMATS}")


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:_MAX_LINE]], delimiter=separator, skipinitialspace=True))
    return [cell.strip().upper() for cell in cells]
