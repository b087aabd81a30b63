"""Echoes as some instrument would show them: its grid, its noise, its faults and its threshold."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import ndimage

from benchmarks.scaling.training.ionosphere import between, wander
from propagation.scaling.classes import OTHER

_KINDS = 4
_MOST_SMEAR = 24
_BANK = 1400


def label_of(mode, kind):
    return mode * _KINDS + kind


def mode_and_kind(label):
    return np.divmod(label, _KINDS)


@dataclass
class Scene:
    """Mean echo powers on an instrument's grid, in dB over its noise."""

    frequency_hz: np.ndarray
    delay_s: np.ndarray
    rng: np.random.Generator
    #: Rows of frequency, delay, level, label, and which fading process; NaN ends a curve.
    curves: list = field(default_factory=list)
    #: Columns, and (column, row) power, label.
    clouds: list = field(default_factory=list)

    def add_curve(self, frequency_hz, delay_s, level_db, label):
        rows = np.broadcast_arrays(frequency_hz, delay_s, level_db, label, len(self.curves))
        self.curves.append(np.column_stack([np.array(rows, float), np.full(5, np.nan)]))

    def add_tail(self, frequency_hz, edge_s, level_db, decay_s, label, rise_s=10e-6, streaks=0.0):
        """Scatter that begins at an edge and dies away behind it. Frequencies must ascend."""
        at_hz, rng = self.frequency_hz, self.rng
        columns = np.flatnonzero((at_hz >= frequency_hz[0]) & (at_hz <= frequency_hz[-1]))
        edge_s, level_db, decay_s, label = (
            np.interp(at_hz[columns], frequency_hz, np.broadcast_to(values, len(frequency_hz)))
            for values in (edge_s, level_db, decay_s, label)
        )
        if not (heard := level_db > -6).any():
            return
        columns = slice(columns[heard][0], columns[heard][-1] + 1)
        kept = slice(heard.argmax(), len(heard) - heard[::-1].argmax())
        edge_s, level_db, decay_s = (
            values[kept, None].astype(np.float32) for values in (edge_s, level_db, decay_s)
        )
        late_s = self.delay_s.astype(np.float32) - edge_s
        log = np.minimum(-late_s / decay_s, late_s / np.float32(rise_s)) + 0.23 * level_db
        log += 0.5 * rng.random() * wander(rng, len(log), between(rng, 1, 12))[:, None]
        log += streaks * wander(rng, log.shape[1], between(rng, 1.5, 8))
        self.clouds.append((columns, np.exp(np.maximum(log, -30)), label[kept, None].astype(int)))

    def add_strays(self, band_hz, delays_s, level_db):
        """Aurora, meteors and echoes from the side: patches and streaks of no regular mode."""
        rng, low_hz = self.rng, self.rng.uniform(*band_hz)
        at_hz = np.linspace(low_hz, low_hz * between(rng, 1.1, 2.6), 24)
        at_s = rng.uniform(*delays_s) + 25e-6 * rng.random() * wander(rng, 24, 5)
        at_s += (rng.random() < 0.3) * np.linspace(0, between(rng, 0.05e-3, 1e-3), 24)
        at_db = level_db + 4 * wander(rng, 24, 4) - rng.uniform(0, 15) * np.linspace(0, 1, 24)
        label = label_of(OTHER, 0)
        if rng.random() < 0.5:
            self.add_curve(at_hz, at_s, at_db, label)
        decay_s = between(rng, 10e-6, 600e-6)
        rise_s = decay_s * between(rng, 0.03, 0.5)
        self.add_tail(at_hz, at_s, at_db - 3, decay_s, label, rise_s, rng.random())


@dataclass(frozen=True)
class Picture:
    snr_db: np.ndarray
    #: Of the strongest echo in each cell that shows one; elsewhere 0.
    label: np.ndarray
    #: That echo's level over 256, plus its label, so that the largest of some cells tells both.
    code: np.ndarray
    #: An echo of this mean level shows about every other time.
    threshold_db: float


def frequency_axis(low_hz, high_hz, step_hz, logarithmic=False):
    count = int(np.clip((high_hz - low_hz) / step_hz, 4, 620))
    return (np.geomspace if logarithmic else np.linspace)(low_hz, high_hz, count)


def observe(scene, style, widest_pulse_s, clean=False):
    """`style` is spectrum, averaged, list, one bit or peaks. `clean` has no interference."""
    rng, shape = scene.rng, (len(scene.frequency_hz), len(scene.delay_s))
    cell_s = scene.delay_s[1] - scene.delay_s[0]
    pulse = max(between(rng, 0.12, 1) * widest_pulse_s / cell_s, rng.uniform(0.3, 1.1))
    gain_db = np.zeros(shape[0], np.float32) if clean else _deafness_db(rng, shape[0])
    steady, code = _draw_curves(scene, gain_db, pulse)
    spread = np.zeros(shape, np.float32)
    for columns, power, label in scene.clouds:
        power = power * 10 ** (gain_db[columns, None] / 10)
        spread[columns] += power
        np.maximum(code[columns], _code(power, label), out=code[columns])
    noise = np.ones(shape, np.float32)
    if not clean:
        _interfere(rng, noise, steady, pulse)

    bank = _noise_bank(min(int(pulse + rng.random()), 3), rng.random() < 0.25 and not clean)
    left, top = (rng.integers(_BANK - size) for size in shape)
    real, imaginary = bank[:, left : left + shape[0], top : top + shape[1]]
    sigma = np.sqrt(noise + spread)
    power = (np.sqrt(steady) + sigma * real) ** 2 + (sigma * imaginary) ** 2
    random_share = 1.0 if style == "spectrum" else between(rng, 0.15, 1)
    power = random_share * power + (1 - random_share) * (steady + noise + spread)
    if rng.random() < 0.6 and not clean:
        # Against each column's median, which strong scatter raises.
        power /= np.median(power[:, ::4], axis=1, keepdims=True) * (1 + 0.44 * random_share)
    snr_db, threshold_db = 10 * np.log10(power + np.float32(1e-6)), 3.0
    if style in ("spectrum", "averaged"):
        snr_db = _as_stored(rng, snr_db, clean)
    else:
        threshold_db = 10 * np.log10(1 + random_share * rng.uniform(6, 20))
        shown = snr_db > threshold_db
        if style == "peaks":
            shown &= snr_db == ndimage.maximum_filter1d(snr_db, 3, axis=1)
        if rng.random() < 0.35:
            # An automatic gain control keeps only the strongest echoes of a column.
            shown &= snr_db > snr_db.max(axis=1, keepdims=True) - rng.uniform(8, 30)
        if rng.random() < 0.4:
            shown &= rng.random(shape, np.float32) < rng.uniform(0.45, 1)
        if rng.random() < 0.3:
            shown &= code > 256 * 6  # Sorted by someone who kept only the echoes.
        lift_db = 20 + 0 * snr_db if style == "one bit" else snr_db + rng.uniform(0, 9)
        snr_db = np.where(shown, lift_db, np.float32(np.nan))
        code *= shown
    code *= (steady + spread > 1.5 * noise) & ~np.isnan(snr_db)
    return Picture(snr_db.astype(np.float32), code % 256, code, threshold_db)


def _code(power, label):
    level = np.clip(20 * np.log10(power + np.float32(1e-9)) + 8, 0, 250).astype(np.int32)
    return (level * 256 + label) * (level > 0)


def _draw_curves(scene, gain_db, pulse):
    rng, at_hz, at_s = scene.rng, scene.frequency_hz, scene.delay_s
    shape = len(at_hz), len(at_s)
    frequency_hz, delay_s, level_db, label, fading = np.hstack(
        [np.full((5, 2), np.nan), *scene.curves]
    )
    row = (delay_s - at_s[0]) / (at_s[1] - at_s[0])
    # Each piece of a curve gives an echo in every column that it crosses.
    piece = np.flatnonzero(np.isfinite(np.diff(row + frequency_hz)) & (level_db[1:] > -12))
    ends = np.searchsorted(at_hz, [frequency_hz[piece], frequency_hz[piece + 1]])
    which, step = _repeats(np.ptp(ends, axis=0))
    piece, column = piece[which], ends.min(axis=0)[which] + step
    slope = (row[piece + 1] - row[piece]) / (frequency_hz[piece + 1] - frequency_hz[piece])
    place = row[piece] + slope * (at_hz[column] - frequency_hz[piece])
    place += rng.normal(0, 0.6 * pulse * rng.random() ** 2, len(place))
    fades_db = wander(rng, 8 * shape[0], between(rng, 0.8, 10)).reshape(8, -1)
    fades_db = rng.uniform(0.5, 6) * (fades_db - 0.4 * np.minimum(fades_db, 0) ** 2)
    echo_db = level_db[piece] + gain_db[column] + fades_db[fading[piece].astype(int) % 8, column]
    # A column spans some band, over which a steep trace is drawn out.
    smear = np.abs(slope) * np.gradient(at_hz)[column] * between(rng, 0.1, 2)
    count = np.clip(smear.astype(int), 1, _MOST_SMEAR)
    which, step = _repeats(count)
    place = place[which] + step - (count[which] - 1) / 2
    power = (10 ** (echo_db / 10) / count ** rng.uniform(0.4, 1))[which]
    reach = int(3 * pulse) + 1
    rows = np.rint(place).astype(int)[:, None] + np.arange(-reach, reach + 1)
    offset = np.abs(rows - place[:, None]) / pulse
    power = power[:, None] * np.exp(-(offset ** rng.choice([2, 2, 3])) / 2)
    inside = (rows >= 0) & (rows < shape[1])
    cells = (column[which, None] * shape[1] + rows)[inside]
    labels = np.broadcast_to(label[piece[which], None].astype(np.int32), rows.shape)[inside]
    code = np.zeros(shape[0] * shape[1], np.int32)
    np.maximum.at(code, cells, _code(power[inside], labels))
    steady = np.bincount(cells, power[inside], code.size).astype(np.float32)
    return steady.reshape(shape), code.reshape(shape)


def _repeats(counts):
    """Each index as often as its count, and which of those times it is."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


def _deafness_db(rng, count):
    """Stations, and bands in which the sounder may not send, take echoes out of columns."""
    gain_db = -rng.exponential(7 * rng.random() ** 2, count)
    for _ in range(rng.integers(25)):
        first = rng.integers(count)
        gain_db[first : first + int(between(rng, 1, 2 + count / 35))] -= rng.uniform(3, 35)
    return gain_db.astype(np.float32)


def _interfere(rng, noise, steady, pulse):
    columns, rows = noise.shape
    if rng.random() < 0.3:
        noise *= np.exp(rng.uniform(0, 0.45) * wander(rng, rows, rows / 2))
    if rng.random() < 0.5:
        noise *= np.exp(rng.uniform(0, 0.6) * wander(rng, columns, between(rng, 1, 20)))[:, None]
    for _ in range(int(between(rng, 1, 60)) - 1):
        left, top, height = (
            rng.integers(columns),
            rng.integers(rows),
            between(rng, 0.01, 1.5) * rows,
        )
        burst = between(rng, 2, 150) * np.exp(-(((np.arange(rows) - top) / height) ** 2))
        if rng.random() < 0.3:
            burst *= np.sin(np.arange(rows) * between(rng, 0.1, 1.5)) ** 8
        noise[left : left + int(between(rng, 1, 4))] += burst / (1 + 6 * height / rows)
    if rng.random() < 0.5:
        count, tall = int(between(rng, 5, 0.008 * noise.size + 6)), int(2 * pulse) + 1
        left, top = rng.integers(columns, size=count), rng.integers(rows, size=count)
        if rng.random() < 0.5:
            left = rng.choice(left[:25], count)
        for step in range(tall):
            noise[left, np.minimum(top + step, rows - 1)] += between(rng, 10, 200)
    # A transmitter's leakage and a receiver's spurs hold one delay, whatever the frequency.
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.3)):
        level_db = rng.uniform(0, 28) + rng.uniform(0, 8) * wander(
            rng, columns, between(rng, 2, 90)
        )
        level_db += rng.uniform(0, 25) * np.linspace(-0.7, 0.3, columns)
        top = rng.choice([rng.uniform(0, rows), rng.uniform(0, 3)], p=(0.8, 0.2))
        line = np.exp(-(((np.arange(rows) - top) / pulse) ** 2) / 2)
        near = line > 1e-3
        noise[:, near] += 0.3 * (added := np.outer(10 ** (level_db / 10), line[near]))
        steady[:, near] += 0.7 * added


def _as_stored(rng, snr_db, clean):
    """Rounded, clipped and with holes, as files and pictures are."""
    if clean:
        return snr_db
    if rng.random() < 0.3:
        step_db = rng.choice([1, 3, 3, 6])
        snr_db = np.rint(snr_db / step_db) * step_db
    if rng.random() < 0.2:
        snr_db = np.clip(snr_db, -3, rng.uniform(20, 35))
    if rng.random() < 0.2:
        snr_db = np.where(snr_db > 4, 4 + (snr_db - 4) * rng.uniform(0.5, 1.3), snr_db)
    if rng.random() < 0.1:
        snr_db[:, -rng.integers(1, snr_db.shape[1] // 8 + 2) :] = -60
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.15)):
        first = rng.integers(len(snr_db))
        snr_db[first : first + int(between(rng, 1, len(snr_db) / 4 + 1))] = np.nan
    return snr_db


@cache
def _noise_bank(width, wide_columns):
    """The two parts of unit noise, correlated as the cells of an oversampled picture are."""
    parts = np.random.default_rng(width).standard_normal((2, _BANK, _BANK), np.float32)
    parts = ndimage.gaussian_filter(parts, (0, 1.1 * wide_columns, width))
    return parts / (parts.std() * np.float32(2**0.5))
