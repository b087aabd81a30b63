"""The rays of a sounding and the interference of the last minutes, as the ranking wants them."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from propagation.advice.conditions import Arrival
from propagation.advice.ranking import Interference
from propagation.forecast.model import DAY_S
from propagation.layers import Real
from receiver.advice.summaries import scaled, series_of
from receiver.archive.naming import OCCUPANCY_FOLDER, safe_name
from receiver.archive.occupancy import occupancy_files, read_occupancy
from receiver.errors import InputError
from receiver.ionogram import Ionogram
from receiver.scaling.stored import Values
from timing.instants import parse_instant, to_datetime

# Enough to catch a station that pauses between overs.
_MAX_REPORTS = 10


@dataclass(frozen=True)
class Sounded:
    arrivals: list[Arrival]
    swept_hz: tuple[float, float]
    #: Frequencies and the noise density there, in dB full scale, if the file has them.
    noise: tuple[Real, Real] | None
    #: False if the file does not say in what bandwidth its noise was measured.
    is_calibrated: bool


def read_sounded(path: Path) -> Sounded:
    ionogram, values = scaled(path)
    bandwidth = _column(ionogram, "noise_bandwidth_hz")
    window_s = ionogram.attributes.get("window_s")
    bandwidth_hz = 1 / window_s if isinstance(window_s, float) and window_s > 0 else None
    bandwidth_hz = float(np.median(bandwidth[1])) if bandwidth else bandwidth_hz
    gain_db = 10 * np.log10(bandwidth_hz or 1.0)
    try:
        arrivals = [a for mode in values["modes"] for a in _arrivals(mode, float(gain_db))]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: its scaled values are damaged ({error!r})") from error
    swept_hz = float(ionogram.frequency_hz[0]), float(ionogram.frequency_hz[-1])
    return Sounded(arrivals, swept_hz, _column(ionogram, "noise_db"), bandwidth_hz is not None)


def _column(ionogram: Ionogram, name: str) -> tuple[Real, Real] | None:
    variable = ionogram.variables.get(name)
    if variable is None or variable.values.shape != ionogram.frequency_hz.shape:
        return None
    known = np.isfinite(variable.values)
    return (ionogram.frequency_hz[known], variable.values[known]) if known.any() else None


def _arrivals(mode: Values, gain_db: float) -> list[Arrival]:
    """One for each ray. Its two polarisations, a few microseconds apart, are one to a modem."""
    groups = defaultdict(list)
    for trace in mode["traces"]:
        keys = ("frequency_hz", "delay_s", "snr_db", "spread_s")
        groups[trace["ray"]].append(np.array([trace[key] for key in keys], float))
    arrivals = []
    for ray, parts in groups.items():
        table = np.concatenate(parts, axis=1)
        frequency_hz, delay_s, snr_db, spread_s = table[:, np.isfinite(table[:3]).all(axis=0)]
        at_hz, which = np.unique(frequency_hz, return_inverse=True)
        if not at_hz.size:
            continue
        power = 10 ** ((snr_db + gain_db) / 10)
        total = np.bincount(which, power)
        mean_s = np.bincount(which, power * delay_s) / total
        squares = (delay_s - mean_s[which]) ** 2 + np.nan_to_num(spread_s) ** 2
        width_s = np.sqrt(np.bincount(which, power * squares) / total)
        continuous = ray is not None or mode["name"] == "unknown"
        arrivals.append(
            Arrival(series_of(mode), at_hz, mean_s, 10 * np.log10(total), width_s, continuous)
        )
    return arrivals


def read_interference(
    root: Path,
    station: str,
    simulated: bool,
    period_s: tuple[float, float],
    noise: tuple[Real, Real] | None,
    notes: list[str],
) -> Interference | None:
    """The mean of the last reports that ended in the period. Unreadable ones go into `notes`."""
    since_s, until_s = period_s
    # A report is filed by its start, which is at most an hour before its end.
    days = range(int((since_s - 3600) // DAY_S), int(until_s // DAY_S) + 1)
    folders = [root / OCCUPANCY_FOLDER / f"{to_datetime(day * DAY_S):%Y-%m-%d}" for day in days]
    files = [file for folder in folders if folder.is_dir() for file in occupancy_files(folder)]
    first, last = (f"{to_datetime(s):%Y%m%dT%H%M%S}" for s in (since_s - 3600, until_s))
    reports: list[dict[str, Real]] = []
    for file in reversed(files):
        owner, _, stamp = file.name.rpartition("_occupancy_")
        if owner != safe_name(station) or not first <= stamp[: len(last)] <= last:
            continue
        try:
            report = read_occupancy(file)
        except InputError as error:
            notes.append(str(error))
            continue
        attributes = report.attributes
        end_s = parse_instant(str(attributes["start_time"])) + float(
            attributes.get("duration_s", 0)
        )
        arrays = {name: variable.values for name, variable in report.variables.items()}
        if end_s < since_s or len(reports) == _MAX_REPORTS:
            break
        same = not reports or np.array_equal(arrays["frequency_hz"], reports[0]["frequency_hz"])
        alike = (attributes.get("simulated") == 1) == simulated
        if end_s <= until_s and same and alike and len(arrays["frequency_hz"]) > 1:
            reports.append(arrays)
    return _averaged(reports, noise) if reports else None


def _averaged(reports: list[dict[str, Real]], noise: tuple[Real, Real] | None) -> Interference:
    def mean(values: Real) -> Real:
        count = np.isfinite(values).sum(axis=0)
        return np.asarray(np.nansum(values, axis=0) / np.where(count, count, np.nan))

    stacks = {name: np.array([report[name] for report in reports], float) for name in reports[0]}
    frequency_hz = reports[0]["frequency_hz"]
    level_db = 10 * np.log10(mean(10 ** (stacks["level_db"] / 10)))
    floor_db = np.interp(frequency_hz, *noise) if noise else mean(stacks["noise_db"])
    return Interference(frequency_hz, level_db, level_db - floor_db, mean(stacks["busy_fraction"]))
