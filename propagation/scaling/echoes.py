"""From a picture to a list of echoes."""

from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from propagation.layers import Real
from propagation.scaling.detection import on_traces
from propagation.scaling.noise import Evidence, without_bursts
from propagation.scaling.sounding import Sounding

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_PEAK_SURPRISE = 4.0
_BURST_S = 0.9e-3
# A line has this share of its cells lit, throughout a sweep of this many columns and this ratio.
_LINE_SHARE, _LINE_COLUMNS, _LINE_RATIO = 0.15, 30, 7
_LINE_DB, _PLAIN_DB = 10.0, 15.0
_SIDELOBE_DB = 30.0
_MOST_IN_COLUMN = 24
_POLARISED_DB = 4.0
# Anything narrower, and on its own, is a burst of interference.
_NARROWEST_HZ, _FEWEST_COLUMNS = 200e3, 4
_LONGEST_FADE_HZ = 1.8e6


@dataclass(frozen=True)
class Grid:
    frequency_hz: Real
    measured: Mask
    #: Distances between independent columns, and between echoes that can be told apart.
    step_hz: float
    resolution_s: float


@dataclass(frozen=True)
class Echoes:
    """Sorted by frequency, then delay."""

    grid: Grid
    column: Indices
    delay_s: Real
    snr_db: Real
    #: RMS width in delay, the instrument's own included.
    spread_s: Real
    #: 1 for O and -1 for X where the antennas tell; otherwise 0.
    wave: Indices

    @property
    def frequency_hz(self) -> Real:
        return self.grid.frequency_hz[self.column]

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, which: Mask | Indices) -> "Echoes":
        arrays = {f.name: getattr(self, f.name)[which] for f in fields(self)[1:]}
        return replace(self, **arrays)


def find_peaks(sounding: Sounding) -> Echoes:
    """Every peak that could be an echo. Many are noise."""
    evidence = sounding.evidence
    likely = ~np.isnan(sounding.snr_db) if evidence.sparse else evidence.surprise > _PEAK_SURPRISE
    return _peaks(sounding, evidence, likely)


def find_echoes(sounding: Sounding, steepest_s_per_hz: float) -> Echoes:
    """The peaks that line up into traces, without bursts of interference and instrument lines."""
    evidence, (step_hz, cell_s) = sounding.evidence, _cell(sounding)
    if not evidence.sparse:
        evidence = without_bursts(evidence, round(_BURST_S / cell_s))
    lines = _instrument_lines(sounding, evidence)
    found = on_traces(evidence, lines, steepest_s_per_hz * step_hz / cell_s)
    echoes = _peaks(sounding, evidence, found & (evidence.surprise > _PEAK_SURPRISE) & ~lines)
    echoes = echoes[uncrowded(echoes)]
    return echoes[_sustained(echoes, steepest_s_per_hz, evidence.sparse)]


def _cell(sounding: Sounding) -> tuple[float, float]:
    frequency_hz, delay_s = sounding.frequency_hz, sounding.delay_s
    step_hz = float(np.median(np.diff(frequency_hz))) if len(frequency_hz) > 1 else 100e3
    return step_hz, float(np.median(np.diff(delay_s))) if len(delay_s) > 1 else 10e-6


def _instrument_lines(sounding: Sounding, evidence: Evidence) -> Mask:
    """Rows that are lit from the first column to the last of a wide sweep."""
    frequency_hz = sounding.frequency_hz[evidence.measured]
    if len(frequency_hz) < _LINE_COLUMNS or frequency_hz[-1] < _LINE_RATIO * frequency_hz[0]:
        return np.zeros(len(sounding.delay_s), bool)
    lit = evidence.surprise[evidence.measured] > _PEAK_SURPRISE + 1
    shares = np.array([part.mean(axis=0) for part in np.array_split(lit, 8)])
    lines = (shares > (_LINE_SHARE / 4 if evidence.sparse else _LINE_SHARE)).all(axis=0)
    return np.asarray(ndimage.binary_dilation(lines, iterations=evidence.grain[1]))


def plain_traces(traced: Echoes, peaks: Echoes) -> list[Indices]:
    """For each long, strong trace that is no instrument line, which of the `peaks` lie on it.

    A line holds one delay for over an octave, up to the last eighth of the sweep.
    """
    traced, grid = traced[traced.snr_db > _PLAIN_DB], traced.grid
    top_hz, found = grid.frequency_hz[-1] - np.ptp(grid.frequency_hz) / 8, []
    for members in groups(clusters(traced, _LONGEST_FADE_HZ, 3 * grid.resolution_s)):
        trace = traced[members]
        level = np.ptp(np.quantile(trace.delay_s, (0.05, 0.95))) < 2 * grid.resolution_s
        is_line = level and trace.frequency_hz[-1] > max(top_hz, 2 * trace.frequency_hz[0])
        if is_wide(trace, _LINE_COLUMNS) and not is_line:
            found.append(np.flatnonzero(np.isin(_places(peaks), _places(trace))))
    return [members for members in found if len(members)]


def _places(echoes: Echoes) -> NDArray[np.complex128]:
    return np.asarray(echoes.column + 1j * np.rint(echoes.delay_s / echoes.grid.resolution_s))


def level_line(sounding: Sounding, peaks: Echoes, delays_s: tuple[float, float]) -> Mask:
    """The peaks on the strongest line that holds one of these delays for most of the sweep."""
    inside = (peaks.delay_s >= delays_s[0]) & (peaks.delay_s <= delays_s[1])
    inside &= peaks.snr_db > _LINE_DB
    row = np.searchsorted(sounding.delay_s, peaks.delay_s)
    counts = np.convolve(np.bincount(row[inside], minlength=3), np.ones(3), "same")
    line = inside & (np.abs(row - counts.argmax()) <= 1)
    columns = int(np.count_nonzero(peaks.grid.measured))
    return np.asarray(line & (2 * len(np.unique(peaks.column[line])) > max(columns, _LINE_COLUMNS)))


def _peaks(sounding: Sounding, evidence: Evidence, found: Mask) -> Echoes:
    step_hz, cell_s = _cell(sounding)
    resolution_s = max(cell_s * evidence.grain[1], 20e-6 * evidence.sparse)
    grid = Grid(sounding.frequency_hz, evidence.measured, step_hz * evidence.grain[0], resolution_s)
    column, row = np.nonzero(found)
    reach = max(evidence.grain[1], round(10e-6 / cell_s), 1)
    offsets = np.arange(-2 * reach - 1, 2 * reach + 2)
    middle, last = len(offsets) // 2, len(sounding.delay_s) - 1
    # First the cheap test, since a spread ionogram has a great many cells.
    level = evidence.surprise
    crest = level[column, row] >= level[column, np.maximum(row - 1, 0)]
    crest &= level[column, row] >= level[column, np.minimum(row + 1, last)]
    column, row = column[crest], row[crest]
    near = level[column[:, None], np.clip(row[:, None] + offsets, 0, last)].astype(float)
    # Clipped and coarsely rounded pictures have plateaus, whose middles must win.
    closeness = np.exp(
        -((offsets[:, None] - offsets[middle - reach : middle + reach + 1]) ** 2) / 8
    )
    rank = near[:, middle - reach : middle + reach + 1] + 1e-4 * near @ closeness
    peak = rank.argmax(axis=1) == reach
    column, row, near = column[peak], row[peak], near[peak]

    a, b, c = np.log(np.maximum(near[:, middle - 1 : middle + 2], 1e-3)).T
    shift = np.clip((a - c) / np.minimum(2 * (a - 2 * b + c), -1e-9), -0.5, 0.5)
    shift[(near[:, middle - 1] == 0) | (near[:, middle + 1] == 0)] = 0
    excess = np.maximum(near - 2, 1e-6 * (offsets == 0))
    variance = (excess * (offsets - shift[:, None]) ** 2).sum(axis=1) / excess.sum(axis=1)
    wave = np.zeros(len(row), np.intp)
    if sounding.snr_o_db is not None and sounding.snr_x_db is not None:
        lead_db = sounding.snr_o_db[column, row] - sounding.snr_x_db[column, row]
        wave = (lead_db > _POLARISED_DB).astype(np.intp) - (lead_db < -_POLARISED_DB)
    snr_db = np.minimum(sounding.snr_db[column, row].astype(float), 300)
    delay_s = np.interp(row + shift, np.arange(last + 1), sounding.delay_s)
    return Echoes(grid, column, delay_s, snr_db, cell_s * np.sqrt(variance + 1 / 12), wave)


def uncrowded(echoes: Echoes) -> Mask:
    """Leaves out sidelobes, and the weaker echoes of a column that scatter fills."""
    grid, delay_s, snr_db = echoes.grid, echoes.delay_s, echoes.snr_db
    keep = np.ones(len(echoes), bool)
    for part in by_column(echoes):
        close = np.abs(delay_s[part, None] - delay_s[part]) < 5 * grid.resolution_s
        keep[part] = ~(close & (snr_db[part] > snr_db[part, None] + _SIDELOBE_DB)).any(axis=1)
        # Of a crowd, the earliest mark the leading edge and the strongest the traces.
        rest = part[4:]
        keep[rest[np.argsort(-snr_db[rest])[_MOST_IN_COLUMN:]]] = False
    return keep


def by_column(echoes: Echoes) -> list[Indices]:
    starts = np.flatnonzero(np.diff(echoes.column)) + 1
    return np.split(np.arange(len(echoes)), starts) if len(echoes) else []


def clusters(echoes: Echoes, reach_hz: float, reach_s: float) -> Indices:
    """A number for each echo, shared by those that steps of about this size connect."""
    if not len(echoes):
        return np.zeros(0, np.intp)
    places = []
    for values, reach in ((echoes.frequency_hz, reach_hz), (echoes.delay_s, reach_s)):
        cells, inverse = np.unique(np.rint(values * 3 / reach), return_inverse=True)
        # Long empty stretches are closed up, which bounds the picture's size.
        places.append(
            np.cumsum(np.minimum(np.diff(cells, prepend=cells[0]), 5)).astype(int)[inverse]
        )
    picture = np.zeros((places[0].max() + 1, places[1].max() + 1), bool)
    picture[places[0], places[1]] = True
    labels, _ = ndimage.label(ndimage.maximum_filter(picture, 3), np.ones((3, 3)))
    return np.asarray(np.unique(labels[places[0], places[1]], return_inverse=True)[1])


def groups(labels: Indices) -> list[Indices]:
    """The positions of each label, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def is_wide(echoes: Echoes, fewest: int = _FEWEST_COLUMNS) -> bool:
    grid = echoes.grid
    narrowest_hz = max(_NARROWEST_HZ, (fewest - 1.1) * grid.step_hz)
    columns = len(np.unique(echoes.column))
    return columns >= fewest and bool(np.ptp(echoes.frequency_hz) >= narrowest_hz)


def _sustained(echoes: Echoes, steepest_s_per_hz: float, sparse: bool) -> Mask:
    grid = echoes.grid
    # A threshold leaves only a few echoes of a steep trace, far apart.
    least_s = 200e-6 if sparse else 100e-6
    reach_s = max(steepest_s_per_hz * grid.step_hz, 4 * grid.resolution_s, least_s)
    keep = np.zeros(len(echoes), bool)
    for members in groups(clusters(echoes, max(3 * grid.step_hz, 400e3), reach_s)):
        keep[members] = is_wide(echoes[members])
    return keep | _in_line_with(echoes, keep) if sparse else keep


def _in_line_with(echoes: Echoes, trace: Mask) -> Mask:
    """Echoes at the very delay of a trace, across a fade: sporadic E ends in such patches."""
    if not trace.any():
        return trace
    places = np.column_stack(
        [
            echoes.frequency_hz / _LONGEST_FADE_HZ,
            echoes.delay_s / max(echoes.grid.resolution_s, 20e-6),
        ]
    )
    # A curved trace has few echoes at one delay.
    return np.asarray(KDTree(places[trace]).query(places, k=[3])[0][:, 0] < 1)
