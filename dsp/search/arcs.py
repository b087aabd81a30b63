"""Test a line from the spectrogram coherently, and measure the sweep that made it.

Mixed with the line, a sweep is a tone that drifts a little. The tone's power is found in segments
of a quarter of a second, over which the ionosphere keeps its phase, and summed along each trial
drift. The window then grows, and the rate sharpens, until it holds the whole sweep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import gammainccinv

from dsp.arrays import Complex, Real, phasor, power
from dsp.search import LOOK_S
from dsp.search.subbands import Look
from dsp.tracks import Sighting

# The mixed samples are summed down to about this rate, which holds rays 400 Hz to each side.
_BASEBAND_HZ = 1500.0
# A short sweep keeps at least this many, to judge the noise by.
_FEWEST_SAMPLES = 80
# A sweep that is already known is left out wherever the line comes this close to it.
_CLEARANCE_HZ = 700.0
# Trial rates reach this many of the line's rate errors to each side.
_REACH = 1.5
_FEW_TRIALS, _LEAST_RATE_SHARE = 4, 0.25
_GROWTH = 4
# A piece of the sweep counts for it with more than the first power, and at most by the second.
_PIECE_SNR = (2.5, 8.0)
_POINT_SNR, _OTHER_RAY_SNR = 5.0, 20.0


@dataclass(frozen=True)
class Arc:
    """As much of a sweep as one look holds."""

    line: Sighting
    #: Where its strongest ray was in each segment.
    points: tuple[Sighting, ...]
    #: All its energy, over the noise density.
    energy: float


def measure(look: Look, line: Sighting, known: Sequence[Sighting], chance: float) -> Arc | None:
    """None unless the line holds a sweep, which noise would imitate with probability `chance`."""
    line = _within(look, line, line.duration_s)
    tested = _sharpen(look, line, known)
    if tested is None:
        return None
    line, segments, total = tested
    if total < gammainccinv(segments, chance):
        return None
    density_hz = (total - segments) / line.duration_s
    # The window stops growing once it holds both ends of the sweep.
    while True:
        wider = _within(look, line, _GROWTH * line.duration_s)
        if wider.duration_s < 1.05 * line.duration_s:
            break
        if (tested := _sharpen(look, wider, known)) is None:
            break
        line = tested[0]
        if _extent(look, line, known, density_hz).duration_s < line.duration_s / _GROWTH:
            break
    line = _extent(look, line, known, density_hz)
    # A trial rate was at most a step out, over a window that may have been far longer than this.
    line = replace(line, rate_error_hz_per_s=2 * _rate_step(line.duration_s))
    if (tested := _sharpen(look, line, known)) is None:
        return None
    line, segments, total = tested
    if (energy := total - segments) < _OTHER_RAY_SNR:
        return None
    # The bounds of Cramér and Rao, for one coherent segment and for several.
    error = (3.0 if segments == 1 else 1.5 * segments) / (line.duration_s**2 * math.sqrt(energy))
    whitened_hz = energy / line.duration_s
    strength_hz = max(whitened_hz, _strength_hz(look, line, whitened_hz))
    snr = strength_hz * min(line.duration_s, LOOK_S)
    line = replace(line, snr=snr, rate_error_hz_per_s=error, strength_hz=strength_hz)
    points = (replace(p, snr=p.snr * strength_hz / whitened_hz) for p in _points(look, line, known))
    return Arc(line, tuple(points), energy)


def _within(look: Look, line: Sighting, duration_s: float) -> Sighting:
    """The line over a window about its middle, moved or cut to lie in the look and the band."""
    enters_s, leaves_s = sorted((line.time_at(0.0), line.time_at(look.band_hz)))
    first_s, last_s = max(enters_s, 0.0), min(leaves_s, look.duration_s)
    start_s = max(min(line.time_s - duration_s / 2, last_s - duration_s), first_s)
    return line.between(start_s, min(start_s + duration_s, last_s))


def _rate_step(duration_s: float) -> float:
    return 1 / (duration_s * min(duration_s, LOOK_S))


def _baseband(look: Look, line: Sighting, known: Sequence[Sighting]) -> tuple[Complex, Real]:
    """The look mixed with the line, with noise of unit power, and the time of each sample."""
    first = max(math.ceil((line.time_s - line.duration_s / 2) * look.width_hz), 0)
    count = max(min(int(line.duration_s * look.width_hz), look.samples.shape[1] - first), 0)
    factor = max(min(int(look.width_hz / _BASEBAND_HZ), count // _FEWEST_SAMPLES), 1)
    count //= factor
    time_s = (first + factor * np.arange(count) + (factor - 1) / 2) / look.width_hz
    frequency_hz = line.frequency_at(time_s)
    rows = (frequency_hz // look.width_hz).astype(int).clip(0, len(look.samples) - 1)
    groups = look.samples[:, first : first + count * factor].reshape(len(look.samples), -1, factor)
    since_s = time_s - line.time_s
    turns = (since_s * (frequency_hz + line.frequency_hz) / 2 % 1).astype(np.float32)
    # Within a group the sweep is as good as a tone.
    step = (frequency_hz / look.width_hz % 2).astype(np.float32)
    within = np.arange(factor, dtype=np.float32) - (factor - 1) / 2
    mixer = phasor(-turns[:, None] - step[:, None] * within)
    values = np.einsum("ij,ij->i", groups[rows, np.arange(count)], mixer) / math.sqrt(factor)
    for other in known:
        close = abs(other.frequency_at(time_s) - frequency_hz) < _CLEARANCE_HZ
        values[close & (abs(time_s - other.time_s) < other.duration_s / 2 + 0.01)] = 0
    return values, time_s


def _segments(values: NDArray[Any], duration_s: float) -> NDArray[Any]:
    count = max(round(duration_s / LOOK_S), 1)
    return values[: len(values) // count * count].reshape(count, -1)


def _spectra(segments: Complex, padding: int) -> Real:
    size = scipy.fft.next_fast_len(padding * segments.shape[-1], real=True)
    return power(scipy.fft.fft(segments, size)) / np.float32(segments.shape[-1])


def _noise(spectra: Real) -> Real:
    """Each segment's, where a station's remains or a sweep of another rate have raised it."""
    middle = spectra.shape[-1] // 2
    level = np.partition(spectra, middle)[..., middle, None] / math.log(2)
    return np.asarray(np.maximum(level, 1))


def _vertex(values: Real, at: int) -> float:
    """How far from `at` a parabola through three values peaks."""
    below, here, above = values.take([at - 1, at, at + 1], mode="wrap").tolist()
    curve = 2 * here - below - above
    return float(np.clip((above - below) / (2 * curve), -0.5, 0.5)) if curve > 0 else 0.0


def _sharpen(
    look: Look, line: Sighting, known: Sequence[Sighting]
) -> tuple[Sighting, int, float] | None:
    """The best line near this one, its number of segments, and the sum of their powers."""
    values, time_s = _baseband(look, line, known)
    if len(values) < 4 or not values.any():
        return None
    step = _rate_step(line.duration_s)
    reach = max(math.ceil(_REACH * line.rate_error_hz_per_s / step), 2)
    segments = _segments(time_s - line.time_s, line.duration_s)
    # Within a segment near trials look the same, so a wide search mixes with only some of them,
    # and makes the others by shifting the segments' spectra.
    stride = len(segments) if reach > _FEW_TRIALS else 1
    trials = np.arange(-reach, reach + 1)
    mixed, which = np.unique(np.rint(trials / stride) * stride, return_inverse=True)
    turns = np.outer(-mixed * step, segments**2 / 2).astype(np.float32)
    samples = values[: segments.size] * phasor(turns)
    spectra = _spectra(samples.reshape(len(mixed), *segments.shape), 2)
    spectra /= _noise(spectra[which[reach]])
    size, sample_s = spectra.shape[2], float(time_s[1] - time_s[0])
    shifts_hz = np.outer((trials - mixed[which]) * step, segments.mean(axis=1))
    shifts = np.rint(shifts_hz * size * sample_s).astype(int) % size
    shifted = sliding_window_view(np.concatenate([spectra, spectra], axis=2), size, axis=2)
    totals = shifted[which[:, None], np.arange(len(segments)), shifts].sum(axis=1)
    trial, place = map(int, np.unravel_index(totals.argmax(), totals.shape))
    offset = ((place + _vertex(totals[trial], place)) / size + 0.5) % 1 - 0.5
    between = _vertex(totals[:, place], trial) if 0 < trial < 2 * reach else 0.0
    best = replace(
        line,
        rate_hz_per_s=line.rate_hz_per_s + step * (trial + between - reach),
        frequency_hz=line.frequency_hz + offset / sample_s,
        rate_error_hz_per_s=2 * step,
    )
    # What hardly drifts is a carrier.
    if best.rate_hz_per_s / line.rate_hz_per_s < _LEAST_RATE_SHARE:
        return None
    return best, spectra.shape[1], float(totals[trial, place])


def _extent(look: Look, line: Sighting, known: Sequence[Sighting], density_hz: float) -> Sighting:
    """The stretch of the line along which a sweep of about this strength is heard."""
    values, time_s = _baseband(look, line, known)
    if len(values) < 4:
        return line
    sample_s = float(time_s[1] - time_s[0])
    size = min(max(round(min(_PIECE_SNR[1] / density_hz, LOOK_S) / sample_s), 4), len(values))
    pieces = values[: len(values) // size * size].reshape(-1, size)
    gains = np.minimum(power(pieces.sum(axis=1)) / pieces.shape[1], _PIECE_SNR[1]) - _PIECE_SNR[0]
    running = np.concatenate([[0], np.cumsum(gains)])
    stop = int((running - np.minimum.accumulate(running)).argmax())
    if stop == 0:
        return line
    start_s, piece_s = float(time_s[0]) - sample_s / 2, pieces.shape[1] * sample_s
    return line.between(start_s + piece_s * int(running[:stop].argmin()), start_s + piece_s * stop)


def _points(look: Look, line: Sighting, known: Sequence[Sighting]) -> tuple[Sighting, ...]:
    values, time_s = _baseband(look, line, known)
    segments = _segments(values, line.duration_s)
    spectra = _spectra(segments, 4)
    spectra /= _noise(spectra)
    size, sample_s = spectra.shape[1], float(time_s[1] - time_s[0])
    near = np.arange(-4, 5)
    points = []
    for number, spectrum in enumerate(spectra):
        # A faint ray is believed only on the line, but a clear one may bend away from it.
        place = int(spectrum.argmax())
        if spectrum[place] < _OTHER_RAY_SNR:
            place = int(near[spectrum[near].argmax()])
        if spectrum[place] > _POINT_SNR:
            at_s = float(time_s[0]) + ((number + 0.5) * segments.shape[1] - 0.5) * sample_s
            offset_hz = (((place + _vertex(spectrum, place)) / size + 0.5) % 1 - 0.5) / sample_s
            heard_hz = line.frequency_at(at_s) + offset_hz
            points.append(Sighting(line.rate_hz_per_s, at_s, heard_hz, float(spectrum[place])))
    return tuple(points)


def _strength_hz(look: Look, line: Sighting, whitened_hz: float) -> float:
    """Power over the noise density, from how far the whitening had to turn the sweep down."""
    time_s = line.time_s + line.duration_s * np.linspace(-0.45, 0.45, 64)
    frames, groups = look.loudness.shape
    frame = (time_s / look.frame_s).astype(int).clip(0, frames - 1)
    group = (line.frequency_at(time_s) / look.band_hz * groups).astype(int).clip(0, groups - 1)
    # Stations make much of the line louder than the sweep alone would.
    loudness = float(np.quantile(look.loudness[frame, group], 0.3))
    swept_hz = abs(line.rate_hz_per_s) * look.frame_s
    # The strongest ray is left with most of the power in what it sweeps, and the others with less.
    share = min(2 * whitened_hz / min(swept_hz, look.band_hz), 1)
    return (loudness - 1.5) * swept_hz * share
