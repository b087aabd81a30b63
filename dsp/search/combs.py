"""Recognise radars that repeat many times a second, at any rate, from the combs in a spectrum.

Each of their sweeps is too short to find alone, and a strong one is whitened like a station. But a
signal that repeats has a line at every multiple of its repetition frequency. Modems have such lines
too, so a comb counts only if undoing one rate of sweep leaves a pulse in each period.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from dsp.arrays import Complex, Real, phasor, power
from dsp.search.radars import Repeater

_CHANNEL_HZ = 4e3
_SHORTEST_PERIOD_S, _FEWEST_PERIODS = 0.0045, 2.4
# Of a channel's autocorrelation over its noise. Noise passes this once in 1e10 lags.
_COMB_SNR = 23.0
# Carriers are cut down to this many times the mean power of a bin.
_CEILING = 12.0
# Stations may hide this many channels within one radar's band.
_MOST_HIDDEN = 4
_MAX_COMBS = 8
# The first estimate of the rate compares samples this share of a period apart.
_LAG_PERIODS = 1 / 16
_TONE_SNR, _PULSE_SNR = 25.0, 6.0


def find_combs(spectrum: Complex, bin_hz: float, loudness: Real) -> Iterator[Repeater]:
    """`spectrum` is whitened and ascending, and `loudness` its level before, in any equal steps.

    Frequencies count from its first bin, and times are zero.
    """
    size = min(2 ** round(math.log2(max(_CHANNEL_HZ / bin_hz, 1))), len(spectrum))
    runs = sorted(_runs(spectrum, bin_hz, size), key=lambda run: run[0] - run[1])
    for first, stop, lag_s in runs[:_MAX_COMBS]:
        low, high = first * size, stop * size
        if found := _compress(spectrum[low:high], bin_hz, lag_s):
            rate_hz_per_s, period_s, pulse_snr = found
            swept_hz, heard_hz = abs(rate_hz_per_s) * period_s, (high - low) * bin_hz
            # Two rays of one sounder make a comb too, but over more than one period's sweep.
            if not max(heard_hz - 2 * size * bin_hz, _CHANNEL_HZ) < 1.2 * swept_hz:
                continue
            half_hz = min(swept_hz, heard_hz) / 2
            middle_hz, steps = (low + high) / 2 * bin_hz, len(loudness) / len(spectrum)
            level = float(np.median(loudness[int(low * steps) : math.ceil(high * steps)]))
            strength_hz = max((level - 1) * 2 * half_hz, pulse_snr / period_s)
            band_hz = middle_hz - half_hz, middle_hz + half_hz
            yield Repeater(rate_hz_per_s, period_s, *band_hz, strength_hz, 0.0, 0.0, fast=True)


def _runs(spectrum: Complex, bin_hz: float, size: int) -> list[tuple[int, int, float]]:
    """First channel, last plus one, and the period, of each run of channels with one comb."""
    lag_s = 1 / (2 * size * bin_hz)
    first, stop = math.ceil(_SHORTEST_PERIOD_S / lag_s), int(2 * size / _FEWEST_PERIODS)
    if stop - first < 64:
        return []
    level = power(spectrum[: len(spectrum) // size * size]).reshape(-1, size)
    np.minimum(level, _CEILING * level.mean(axis=1, keepdims=True), out=level)
    level -= level.mean(axis=1, keepdims=True)
    lags = power(scipy.fft.rfft(level, 2 * size)[:, first:stop])
    noise = np.median(lags[:, ::4], axis=1) / math.log(2)
    runs: list[tuple[int, int, float]] = []
    for channel in np.flatnonzero(lags.max(axis=1) > _COMB_SNR * noise).tolist():
        # Multiples of the period are nearly as strong as the period itself.
        earliest = int((lags[channel] > 0.4 * lags[channel].max()).argmax())
        period_s = (first + earliest + int(lags[channel, earliest : earliest + 3].argmax())) * lag_s
        for number, (start, end, other_s) in enumerate(runs):
            shorter_s, longer_s = sorted((period_s, other_s))
            multiple = round(longer_s / shorter_s)
            agree = multiple <= 3 and abs(longer_s / multiple - shorter_s) < 3 * lag_s
            if agree and channel - end <= _MOST_HIDDEN:
                runs[number] = start, channel + 1, shorter_s
                break
        else:
            runs.append((channel, channel + 1, period_s))
    return runs


def _compress(bins: Complex, bin_hz: float, rough_s: float) -> tuple[float, float, float] | None:
    """The rate, the period and the pulses' power over the noise, if these bins hold a radar."""
    size = scipy.fft.next_fast_len(2 * len(bins), real=True)
    rate_hz = size * bin_hz
    reach = math.ceil(2 * rate_hz / _CHANNEL_HZ)
    lags = np.arange(-reach, reach + 1) + round(rough_s * rate_hz)
    period = int(lags[abs(scipy.fft.ifft(power(bins), size)[lags]).argmax()])
    period_s, samples = period / rate_hz, scipy.fft.ifft(bins, size)
    # The spectrum cannot tell a period from the whole length less that period.
    wrapped = np.vdot(samples[-period:], samples[:period])
    if abs(np.vdot(samples[:-period], samples[period:])) < abs(wrapped):
        return None

    # A sweep times itself a moment earlier is a tone at the rate times that moment.
    lag = max(round(_LAG_PERIODS * period), 1)
    tones = power(scipy.fft.fft(samples * np.roll(samples, lag).conj()))
    tone_hz = scipy.fft.fftfreq(size, 1 / rate_hz)
    tones[abs(tone_hz) < _LAG_PERIODS * len(bins) * bin_hz / 4] = 0
    if not tones.max() > _TONE_SNR * np.median(tones[abs(tone_hz) < rate_hz / 8]):
        return None
    rate = float(tone_hz[tones.argmax()]) * rate_hz / lag
    offset_hz = (np.arange(len(bins)) - len(bins) / 2) * bin_hz

    def pulses(trial_hz_per_s: float) -> Real:
        level = power(scipy.fft.ifft(bins * phasor(offset_hz**2 / (2 * trial_hz_per_s)), size))
        return np.asarray(level / level.mean())

    # That tone is one of the comb's lines, so it gives the rate only to within half their spacing.
    step = 1 / (2 * _LAG_PERIODS * period_s**2)
    for _ in range(3):
        step /= 3
        trials = [trial for trial in rate + step * np.arange(-3, 4) if trial * rate > 0]
        rate = float(max(trials, key=lambda trial: float(np.mean(pulses(trial) ** 2))))
    snr = _weakest_pulses(pulses(rate), period)
    if snr < max(_PULSE_SNR, 3 * _weakest_pulses(pulses(-rate), period)):
        return None
    return rate, period_s, snr


def _weakest_pulses(level: Real, period: float) -> float:
    """The power that two thirds of the pulses reach, at whole periods from the strongest."""
    count = int(len(level) / period)
    places = level.argmax() % period + period * np.arange(count)
    reach = 2 + count // 2
    near = np.rint(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    # The greatest of so many samples of noise is about the logarithm of their number.
    heights = level.take(near, mode="wrap").max(axis=1) - math.log(reach)
    return float(np.quantile(heights, 1 / 3, method="lower"))
