"""Cheap ways to notice and zero wideband impulses, for when `dsp.blanking` would cost too much."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.arrays import Raw, as_signal, mean_power, quick_median
from dsp.blanking import frame_samples, marks_in, noise_of, scattered, zeroing_helps
from dsp.dechirp import Plan, Reference, dechirp
from dsp.dechirp.plan import MAX_NODE_SPACING, NODE_TAPS
from dsp.spectra import taper

_GLANCED = 1500
# That of Gaussian noise is 3, give or take 0.13 in so many values.
_KURTOSIS = 3.8
_SPECTRUM_SAMPLES = 4096
# Bursts are timed in a part of the band at least this wide, and this share of the rate off centre.
_PART_HZ, _PART_AT = 100e3, 0.13
# A stray sample of noise that was marked beside a burst is shorter.
_SHORTEST_BURST = 2
# What is loud for longer than this without a break is a keyed station.
_LONGEST_S = 0.003
_CHUNK_SAMPLES = 2**16
_TRIALS, _TRIAL_SAMPLES = 4, 2**14


def runs_of(marks: NDArray[np.bool_]) -> NDArray[np.intp]:
    """(run, 2): the start and stop of each run of marks."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def joined(*runs: NDArray[np.intp]) -> NDArray[np.intp]:
    """The (run, 2) that cover what any of these do."""
    starts, stops = np.sort(np.concatenate(runs), axis=0).T
    breaks = np.flatnonzero(starts[1:] > stops[:-1])
    firsts, lasts = np.append(starts[:1], starts[breaks + 1]), np.append(stops[breaks], stops[-1:])
    return np.stack([firsts, lasts], axis=1)


def glance(samples: Raw) -> NDArray[np.intp]:
    """Which of a thousand or so scattered samples belong to impulses. It takes microseconds."""
    at = scattered(samples.shape[1], _GLANCED)
    loud = at[:0]
    for channel in samples:
        squares = np.square(channel.take(at, axis=0)[:, 0], dtype=float)
        if len(at) * (squares @ squares) > _KURTOSIS * squares.sum() ** 2:
            noise = noise_of(real=True)
            level = quick_median(squares[squares > 0]) / noise.median
            loud = np.concatenate([loud, at[squares > noise.rare * level]])
    return loud


def stands_out(samples: Raw) -> bool:
    """Whether any value at all is too large to be noise."""
    some = samples.take(scattered(samples.shape[1], _GLANCED), axis=1)
    squares = np.square(some, dtype=float).reshape(len(some), -1)
    peaks = np.maximum(samples.max(axis=(1, 2)), -samples.min(axis=(1, 2)).astype(float))
    return bool((peaks**2 > noise_of(real=True).certain * squares.mean(axis=1)).any())


def is_crowded(samples: Raw) -> bool:
    """Whether stations, or anything else that is narrow, hold more power than the noise."""
    signal = as_signal(np.ascontiguousarray(samples[:, :_SPECTRUM_SAMPLES], np.float32))
    bin_power = mean_power(scipy.fft.fft(signal * taper(signal.shape[1], 9.0)))
    return bool(bin_power.mean() > 2 * quick_median(bin_power) / math.log(2))


def burst_times(samples: Raw, sample_rate_hz: float) -> NDArray[np.intp]:
    """(run, 2) of the bursts, even under strong stations, from one narrow part of the band."""
    spacing = min(2 ** max(int(math.log2(sample_rate_hz / _PART_HZ)), 0), MAX_NODE_SPACING)
    reference = Reference(Plan(spacing, 1, 2**30, False), 0.0, _PART_AT, 0.0)
    ((first, nodes),) = dechirp(samples, 0, [reference])
    # The filter's tails at each end would look like impulses.
    nodes, first = nodes[:, NODE_TAPS:-NODE_TAPS], first + NODE_TAPS
    runs = runs_of(marks_in(nodes, frame_samples(sample_rate_hz / spacing)))
    runs = runs[np.diff(runs)[:, 0] >= _SHORTEST_BURST]
    return np.asarray((runs + first) * spacing - spacing // 2).clip(0, samples.shape[1])


def zero_impulses(samples: Raw, sample_rate_hz: float) -> tuple[Raw, NDArray[np.intp]]:
    """A copy in which what stands far out is zero, and the (run, 2) of those samples.

    Where that would spread the stations by more than it gains, `samples` itself and no runs.
    """
    count, noise = samples.shape[1], noise_of(real=samples.shape[2] == 1)
    some = _power(samples.take(scattered(count, _GLANCED), axis=1))
    untouched = samples, np.empty((0, 2), np.intp)
    if not some.any() or count < 2:
        return untouched
    level = quick_median(some[some > 0]) / noise.median
    if some.max() < noise.certain * level:
        return untouched
    marks = np.empty(count, bool)
    for at in range(0, count, _CHUNK_SAMPLES):
        chunk = slice(at, at + _CHUNK_SAMPLES)
        np.greater(_power(samples[:, chunk]), noise.rare * level, out=marks[chunk])
    runs = runs_of(marks)
    keyed = np.diff(runs)[:, 0] > _LONGEST_S * sample_rate_hz
    for start, stop in runs[keyed]:
        marks[start:stop] = False
    spoilt, length = np.flatnonzero(marks), min(_TRIAL_SAMPLES, count // 2 * 2)
    if not len(spoilt):
        return untouched
    middles = spoilt[scattered(len(spoilt), _TRIALS)]
    firsts = (middles - length // 2).clip(0, count - length)
    trial = firsts[:, None] + np.arange(length)
    frames = as_signal(np.ascontiguousarray(samples[:, trial].swapaxes(0, 1), np.float32))
    if not zeroing_helps(frames, marks[trial]):
        return untouched
    zeroed = samples.copy()
    zeroed[:, spoilt] = 0
    return zeroed, runs[~keyed]


def _power(samples: Raw) -> NDArray[np.floating]:
    return mean_power(as_signal(np.ascontiguousarray(samples, np.float32)))
