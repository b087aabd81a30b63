"""Find wideband impulses in short frames of samples, and work out what to subtract.

Zeroing an impulse also cuts a hole in every station and ray, which spreads them. So the spoilt
samples are replaced by their likeliest values instead, given the other samples and the frame's own
spectrum: noise becomes zero, and whatever is narrow and strong is continued through the hole.
docs/blanking.md has the reasons. All channels are treated alike, so keep their phases.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, mean_power

#: (frame, channel, sample), as float32 or complex64.
Frames: TypeAlias = NDArray[Any]
#: (frame, sample).
Marks: TypeAlias = NDArray[np.bool_]

# Several times the longest burst, yet so short that a sweep stays narrow in it.
_FRAME_S = 0.012
_MIN_FRAME_SAMPLES = 256
# Towards a frame's ends, thresholds fall with the window's power only to this.
_LEAST_WEIGHT = 0.05
# Samples and bins from which a frame's noise is judged.
_JUDGED = 512
_FLOOR_BANDS = 16
_QUANTISED_SAMPLES = 2**14
# A bin is protected from this many times the floor.
_STRONG = 4.0
# A filtered impulse rings, so each round marks only what is within this of the frame's loudest.
_RINGING = 0.03
# Beside a mark, the threshold is this share of the usual one.
_BESIDE = 0.4
_RUN = np.full(16, 1 / 16, np.float32)
_MAX_ROUNDS = 4
_MAX_STEPS = 8
# Another round follows one that removed more than this share of the frame's noise.
_WORTH_A_ROUND = 0.02
_BATCH_SAMPLES = 2**17
# The fit ends when a step removes less than this share of a frame's noise.
_SETTLED = 0.002


@dataclass(frozen=True)
class Noise:
    """How the power of one sample of Gaussian noise is distributed, against its mean."""

    median: float
    #: Passed once in 20,000 samples.
    rare: float
    #: Never passed.
    certain: float
    #: As `rare`, for the mean of `_BURST_SAMPLES`.
    run: float
    #: The mean is taken to be at least this.
    least: float = 0.0


def noise_of(real: bool) -> Noise:
    return Noise(0.455, 16.5, 37.0, 2.6) if real else Noise(math.log(2), 10.0, 20.0, 2.2)


def _noise_in(signal: NDArray[Any]) -> Noise:
    """Noise under one step of the converter is mostly zeros, among which a one is no impulse."""
    steps = np.abs(np.diff(signal[:, :_QUANTISED_SAMPLES].real))
    step = float(steps[steps > 0].min()) if steps.any() else 0.0
    return replace(noise_of(real=not np.iscomplexobj(signal)), least=step**2 / 3)


def frame_samples(sample_rate_hz: float) -> int:
    return max(2 ** round(math.log2(sample_rate_hz * _FRAME_S)), _MIN_FRAME_SAMPLES)


@lru_cache(maxsize=8)
def _windows(length: int) -> tuple[Real, Real, Real]:
    """For analysis, for adding up frames that overlap by half, and for thresholds."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 3
    synthesis = window / (window**2 + np.roll(window, length // 2) ** 2)
    weight = np.maximum(window**2, _LEAST_WEIGHT)
    return window.astype(np.float32), synthesis.astype(np.float32), weight.astype(np.float32)


def correction_for(
    signal: NDArray[Any], frame: int, missing: NDArray[np.bool_] | None = None
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """What to subtract from a (channel, sample) signal, and which samples held impulses.

    Both reach to the end of the last whole frame. Frames overlap by half, so the correction of the
    first and last half-frame is complete only when that of the frame beyond is added.
    """
    hop = frame // 2
    count = max(signal.shape[1] // hop - 1, 0)
    correction = np.zeros((len(signal), count + 1, hop), signal.dtype)
    marks = np.zeros((count + 1, hop), bool)
    whole = np.ones(count + 1, bool)
    if missing is not None:
        whole[np.flatnonzero(missing[: (count + 1) * hop]) // hop] = False
    whole = whole[:-1] & whole[1:]
    noise, batch = _noise_in(signal), max(_BATCH_SAMPLES // frame // len(signal), 4)
    for first in range(0, count, batch):
        stop = min(first + batch, count)
        frames = sliding_window_view(signal, frame, axis=1)[:, first * hop : stop * hop : hop]
        change, marked = _impulses_in(frames.swapaxes(0, 1), whole[first:stop], noise)
        correction[:, first:stop] += change[..., :hop].swapaxes(0, 1)
        correction[:, first + 1 : stop + 1] += change[..., hop:].swapaxes(0, 1)
        # Each sample is reported by the frame that sees it best.
        marks[first:stop, hop // 2 :] = marked[:, hop // 2 : hop]
        marks[first + 1 : stop + 1, : hop // 2] = marked[:, hop : hop + hop // 2]
    return correction.reshape(len(signal), -1), marks.ravel()


def marks_in(signal: NDArray[Any], frame: int) -> NDArray[np.bool_]:
    """Which samples of a (channel, sample) signal hold its loudest impulses, for far less work.

    The first quarter of a frame is not judged, nor at least as much at the end.
    """
    hop, real = frame // 2, not np.iscomplexobj(signal)
    marks = np.zeros(signal.shape[1], bool)
    if len(marks) >= frame:
        frames = sliding_window_view(signal, frame, axis=1)[:, ::hop].swapaxes(0, 1)
        _, whitened = _whiten(_forward(frames * _windows(frame)[0]), real)
        noise, known = _noise_in(signal), np.zeros(whitened.shape, bool)
        marked = _stand_out(whitened, _level(whitened, known, noise), noise, known)
        marks[hop // 2 :][: len(frames) * hop] = marked[:, hop // 2 : hop + hop // 2].ravel()
    return marks


def zeroing_helps(frames: Frames, marks: Marks) -> bool:
    """Whether zeroing the marked samples lowers these frames' spectra on the whole."""
    windowed = frames * _windows(frames.shape[-1])[0]
    before, after = (_mean_log(_forward(f)).sum() for f in (windowed, windowed * ~marks[:, None]))
    return bool(after < before)


def _impulses_in(frames: Frames, whole: NDArray[np.bool_], noise: Noise) -> tuple[Frames, Marks]:
    """Each frame's share of the correction, and its marks.

    In a frame that is not `whole`, the edges of the gap would pass for impulses. There only what
    stands out unfiltered is taken, and it is zeroed.
    """
    length, real = frames.shape[-1], not np.iscomplexobj(frames)
    window, synthesis, _ = _windows(length)
    original = np.multiply(frames, window, order="C")
    cleaned, spectra, marks = _zero_the_plain(original, noise)
    active = np.flatnonzero(whole & original.any(axis=(1, 2)))
    spectra = spectra[active]
    for number in range(_MAX_ROUNDS):
        if not len(active):
            break
        spectra = _forward(cleaned[active]) if number else spectra
        weights, whitened = _whiten(spectra, real)
        level = _level(whitened, marks[active], noise)
        marks[active] = _stand_out(whitened, level, noise, marks[active])
        held = marks[active].any(axis=1)
        if not held.any():
            break
        active, spectra, weights, level = active[held], spectra[held], weights[held], level[held]
        at = np.divmod(np.flatnonzero(marks[active]), length)
        change, gain = _fit(spectra, weights, level, at, real)
        cleaned[active[at[0]], :, at[1]] -= change
        active = active[gain > _WORTH_A_ROUND * length]
    original -= cleaned
    original *= synthesis
    return original, marks


def _forward(frames: Frames) -> Complex:
    transform = scipy.fft.fft if np.iscomplexobj(frames) else scipy.fft.rfft
    return np.asarray(transform(frames))


def _inverse(spectra: Complex, real: bool) -> Frames:
    """Spoils `spectra`."""
    return np.asarray((scipy.fft.irfft if real else scipy.fft.ifft)(spectra, overwrite_x=True))


def _whiten(spectra: Complex, real: bool) -> tuple[Real, Real]:
    """The bins' weights, and each sample's power once the stations are down to the noise."""
    weights = _inverse_spectrum(mean_power(spectra))
    return weights, mean_power(_inverse(spectra * np.sqrt(weights)[:, None], real))


def _zero_the_plain(frames: Frames, noise: Noise) -> tuple[Frames, Complex, Marks]:
    """Zero what stands out unfiltered, in the frames whose spectrum that lowers on the whole."""
    sample_power = mean_power(frames)
    level = _level(sample_power, sample_power == 0, noise)
    marks = _stand_out(sample_power, level, noise, np.zeros(sample_power.shape, bool))
    cleaned, spectra = frames.copy(), _forward(frames)
    rows = np.flatnonzero(marks.any(axis=1))
    if len(rows):
        zeroed = frames[rows] * ~marks[rows, None]
        trial = _forward(zeroed)
        better = _mean_log(trial) < _mean_log(spectra[rows])
        cleaned[rows[better]], spectra[rows[better]] = zeroed[better], trial[better]
        marks[rows[~better]] = False
    return cleaned, spectra, marks


def _mean_log(spectra: Complex) -> Real:
    some = spectra[..., :: spectra.shape[-1] // (4 * _JUDGED) + 1]
    return np.asarray(np.log(mean_power(some) + np.float32(1e-37)).mean(axis=1))


def _level(sample_power: Real, left_out: Marks, noise: Noise) -> Real:
    """(frame,): the mean power of the noise before windowing, from the frame's middle half."""
    length = sample_power.shape[1]
    at = scattered(length // 2, _JUDGED) + length // 4
    some = sample_power[:, at] / _windows(length)[2][at]
    some[left_out[:, at]] = np.inf
    some.sort()
    medians = some[np.arange(len(some)), np.isfinite(some).sum(axis=1) // 2]
    return np.asarray(np.maximum(medians / noise.median, noise.least))


@lru_cache(maxsize=32)
def scattered(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` places among `count`. Evenly spaced ones could keep in step with a supply."""
    return np.unique((np.arange(1, most + 1) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.intp))


def _stand_out(sample_power: Real, level: Real, noise: Noise, known: Marks) -> Marks:
    """The `known` marks, samples far over the noise, and runs or neighbours a little over it."""
    count, length = sample_power.shape
    level = np.maximum(level, _RINGING / noise.rare * sample_power.max(axis=1)) + np.float32(1e-37)
    excess = sample_power / _windows(length)[2]
    excess *= 1 / level[:, None]
    marks = excess > noise.rare
    marks[excess.max(axis=1) < noise.certain] = False
    marks |= known
    beside = np.zeros_like(marks)
    beside[:, 1:] = marks[:, :-1]
    beside[:, :-1] |= marks[:, 1:]
    marks |= beside & (excess > _BESIDE * noise.rare)
    # Capped, or a lone impulse would pass for a run.
    np.minimum(excess, np.float32(2.4 * noise.run), out=excess)
    raised = excess.reshape(count, -1, len(_RUN)) @ _RUN > noise.run
    pairs = raised[:, 1:] & raised[:, :-1]
    frame, first = np.nonzero(pairs)
    runs = marks.reshape(count, -1, len(_RUN))
    runs[frame, first] = runs[frame, first + 1] = True
    return marks


def _inverse_spectrum(bin_power: Real) -> Real:
    """(frame, bin): 1 for noise at the usual floor, and less by as much as a bin is over that."""
    count, bins = bin_power.shape
    width = bins // _FLOOR_BANDS
    bands = bin_power[:, : width * _FLOOR_BANDS].reshape(count, _FLOOR_BANDS, width)
    some = np.sort(bands[..., :: width // 128 + 1])
    floors = some[..., some.shape[-1] // 4] / np.float32(-math.log(0.75))
    usual = np.sort(floors)[:, _FLOOR_BANDS // 2, None] + np.float32(1e-37)
    floors = np.where(floors > 2 * usual, floors, usual)
    floor = np.repeat(floors, [width] * (_FLOOR_BANDS - 1) + [width + bins % _FLOOR_BANDS], axis=1)
    smooth = bin_power + np.roll(bin_power, 1, 1)
    smooth += np.roll(bin_power, -1, 1)
    smooth *= np.float32(1 / 3)
    smooth *= smooth > _STRONG * floor
    return np.asarray(usual / np.maximum(smooth, floor, out=smooth))


def _fit(
    spectra: Complex, weights: Real, level: Real, at: tuple[NDArray[np.intp], ...], real: bool
) -> tuple[NDArray[Any], Real]:
    """Conjugate gradients for the (mark, channel) changes that minimise the weighted spectrum."""
    frame, sample = at
    firsts = np.flatnonzero(np.diff(frame, prepend=-1))
    weights = weights[:, None]

    def inner(a: NDArray[Any], b: NDArray[Any]) -> Real:
        return np.add.reduceat((a.conj() * b).real.sum(axis=1, dtype=float), firsts) + 1e-300

    gradient = _inverse(spectra * weights, real)
    residual = gradient[frame, :, sample]
    direction, change = residual.copy(), np.zeros_like(residual)
    size, total = inner(residual, residual), np.zeros(len(level))
    spread = np.zeros_like(gradient)
    for _ in range(_MAX_STEPS):
        spread[frame, :, sample] = direction
        filtered = _forward(spread)
        filtered *= weights
        product = _inverse(filtered, real)[frame, :, sample]
        step = size / np.maximum(inner(direction, product), 1e-6 * size)
        steps = step.astype(np.float32)[frame, None]
        change += steps * direction
        residual -= steps * product
        total += step * size / level
        before, size = size, inner(residual, residual)
        if np.mean(size / level) < _SETTLED * spread.shape[-1]:
            break
        direction = residual + (size / before).astype(np.float32)[frame, None] * direction
    return change, total
