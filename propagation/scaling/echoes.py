"""From a picture to a list of echoes, without interference stripes and instrument lines."""

from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from propagation.layers import Real
from propagation.scaling.detection import on_traces
from propagation.scaling.noise import Evidence, flatten_bursts, weigh
from propagation.scaling.sounding import Sounding

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_PEAK_SURPRISE = 4.0
_BURST_S = 0.9e-3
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
    delay_window_s: tuple[float, float]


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
    #: 1 where the echo's track is known to be level or to rise, -1 to fall; otherwise 0.
    trend: Indices
    #: How much delay the level and rising part of its track spans; 0 if unknown.
    rise_s: Real
    #: The typical SNR of its track.
    track_db: Real

    @property
    def frequency_hz(self) -> Real:
        return self.grid.frequency_hz[self.column]

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, which: Mask | Indices) -> "Echoes":
        arrays = {f.name: getattr(self, f.name)[which] for f in fields(self)[1:]}
        return replace(self, **arrays)


def find_echoes(
    sounding: Sounding,
    steepest_s_per_hz: float,
    flat_traces_s: tuple[float, float],
    cusps: bool = False,
) -> Echoes:
    """`flat_traces_s` holds the delays at which sporadic E could pass for an instrument line.

    `cusps` spares the tips of vertical traces: tall, narrow and far from their neighbours.
    """
    frequency_hz, delay_s = sounding.frequency_hz, sounding.delay_s
    evidence = weigh(sounding.snr_db)
    step_hz = float(np.median(np.diff(frequency_hz))) if len(frequency_hz) > 1 else 100e3
    cell_s = float(np.median(np.diff(delay_s))) if len(delay_s) > 1 else 10e-6
    grid = Grid(
        frequency_hz,
        evidence.measured,
        step_hz * evidence.grain[0],
        max(cell_s * evidence.grain[1], 20e-6 * evidence.sparse),
        (float(delay_s[0]), float(delay_s[-1])),
    )
    if not evidence.sparse:
        flatten_bursts(evidence, round(_BURST_S * (2 if cusps else 1) / cell_s))
    lines = _instrument_lines(sounding, evidence, flat_traces_s)
    found = on_traces(evidence, lines, steepest_s_per_hz * step_hz / cell_s, cusps)
    found &= (evidence.surprise > _PEAK_SURPRISE) & ~lines
    echoes = _peaks(sounding, evidence, found, grid, cell_s)
    return echoes[_sustained(echoes, steepest_s_per_hz, evidence.sparse)]


def _instrument_lines(sounding: Sounding, evidence: Evidence, flat_s: tuple[float, float]) -> Mask:
    """Rows that are lit across more of the band than any layer could hold one delay for."""
    frequency_hz, delay_s = sounding.frequency_hz[evidence.measured], sounding.delay_s
    if len(frequency_hz) < 30 or np.ptp(frequency_hz) < 6e6:
        return np.zeros(len(delay_s), bool)
    lit = evidence.surprise[evidence.measured] > 5
    shares = np.array([part.mean(axis=0) for part in np.array_split(lit, 8)])
    # Against the rows around, so that a band of scatter is not taken for lines.
    around = ndimage.median_filter(shares, (1, 8 * evidence.grain[1] + 5), mode="mirror")
    raised = shares > np.maximum(3 * around, 0.04 if evidence.sparse else 0.15)
    could_be_layer = (delay_s > flat_s[0]) & (delay_s < flat_s[1])
    # Absorption takes the bottom of a real trace, if the sweep starts low enough to show it.
    everywhere = (raised | (shares > 0.5)).all(axis=0) & (raised.sum(axis=0) >= 5)
    everywhere &= frequency_hz[-1] > 7 * frequency_hz[0]
    # A line runs to the end of the sweep, however intense the sporadic E that stops short of it.
    last = lit[-max(len(lit) // 40, 6) :].mean(axis=0)
    stops = (np.median(shares, axis=0) > 0.7) & (last < 0.15)
    everywhere &= ~ndimage.binary_dilation(stops, iterations=3 * evidence.grain[1])
    to_the_top = (raised.sum(axis=0) >= 5) & raised[-2:].any(axis=0)
    lines = np.where(could_be_layer, everywhere, to_the_top)
    return np.asarray(ndimage.binary_dilation(lines, iterations=evidence.grain[1]))


def _peaks(
    sounding: Sounding, evidence: Evidence, found: Mask, grid: Grid, cell_s: float
) -> Echoes:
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
    excess = np.maximum(near - 2, 0)
    variance = (excess * (offsets - shift[:, None]) ** 2).sum(axis=1) / excess.sum(axis=1)
    wave = np.zeros(len(row), np.intp)
    if sounding.snr_o_db is not None and sounding.snr_x_db is not None:
        lead_db = sounding.snr_o_db[column, row] - sounding.snr_x_db[column, row]
        wave = (lead_db > _POLARISED_DB).astype(np.intp) - (lead_db < -_POLARISED_DB)
    snr_db = np.minimum(sounding.snr_db[column, row].astype(float), 300)
    delay_s = np.interp(row + shift, np.arange(last + 1), sounding.delay_s)
    echoes = Echoes(
        grid,
        column,
        delay_s,
        snr_db,
        cell_s * np.sqrt(variance + 1 / 12),
        wave,
        0 * wave,
        0 * delay_s,
        snr_db,
    )

    keep = np.ones(len(echoes), bool)
    for part in by_column(echoes):
        close = np.abs(delay_s[part, None] - delay_s[part]) < 5 * grid.resolution_s
        keep[part] = ~(close & (snr_db[part] > snr_db[part, None] + _SIDELOBE_DB)).any(axis=1)
        # Of a crowd, the earliest mark the leading edge and the strongest the traces.
        rest = part[4:]
        keep[rest[np.argsort(-snr_db[rest])[_MOST_IN_COLUMN:]]] = False
    return echoes[keep]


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
    return keep | in_line_with(echoes, keep) if sparse else keep


def in_line_with(echoes: Echoes, trace: Mask) -> Mask:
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
