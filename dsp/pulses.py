"""Find the edges of an injected pulse under far stronger stations, and time each.

A station is narrow and lasts; an edge is brief and fills the band. So the samples are cut into
overlapping frames, and each frame's spectrum is weighted by the inverse of the power that its
neighbours hold too. The weights are real, so they do not move an edge.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from dsp.arrays import Complex, Raw, Real, mean_power
from dsp.onsets import LEAD_CELLS, Onset, find_onsets

# Long enough to resolve stations 10 kHz apart, and to be shorter than a syllable or a dot.
_FRAME_S = 3e-3
_HOPS_PER_FRAME, _HOP_LIMITS = 3, (256, 4096)
# Sidelobes are 106 dB down, for a carrier 75 dB over the noise of the whole band.
_KAISER_BETA = 14.0
# The nearest frames that see nothing of an edge in this one's middle.
_NEIGHBOUR = 2
_BINS_PER_GROUP = 4
_CHUNK_SAMPLES = 2**15

# An edge's power stands this far over the noise, and over what lies just before and after it.
_OVER_NOISE, _OVER_SIDES = 20.0, 14.0
_NEAR, _FAR = 8, 48
# Of noise power, over its mean.
_MEDIAN = 0.693
# Of a peak's power: less than this beside it is its sidelobe or its ringing.
_SIDELOBE = 0.25
# Of a switching supply, in samples; and how many of its impulses each way an edge is judged by.
_LONGEST_PERIOD, _TURNS = 1024, 6
_SPAN, _UPSAMPLING = 64, 8
# Power is smoothed over this many samples, which joins the two humps that a step leaves.
_SMOOTHING = 1.0
# The smoothed width at half power of an impulse that fills the band, in complex and real samples.
_IMPULSE_WIDTH = {False: 2.65, True: 3.25}
_RINGING_S, _RINGING_SAMPLES = 100e-6, 32
_CLIPPED_FROM = 0.98
# The least narrowness and the most noise of an onset that is taken as it stands. The second pair
# is for a pulse that has been timed so before, since a change of method moves it a little.
_ONSET_LIMITS = {False: (0.75, 0.14), True: (0.6, 0.2)}


@dataclass(frozen=True)
class Edge:
    """Places and lengths are in samples."""

    #: Where its power peaks; and where an impulse would peak that rose when this one does.
    peak: float
    rise: float
    #: How much wider it is than an impulse.
    spread: float
    #: Amplitude, as if no part of the band had been weighted down.
    height: float
    #: Amplitude of the noise and clutter about it, over its own.
    noise: float
    #: Of magnitude 1; for real samples, 1 or -1.
    sign: complex
    #: False if a signal that was switched on or off here could have caused it.
    brief: bool
    clipped: bool
    #: (channel, sample, part) from `start` on: all that is there but the stations.
    waveform: Real = field(repr=False, compare=False)
    start: int
    #: Whether `dsp.onsets` timed it, in the samples as they are.
    narrow: bool = False


class EdgeFinder:
    def __init__(self, sample_rate_hz: float, full_scale: float) -> None:
        hop = 2 ** round(np.log2(_FRAME_S / _HOPS_PER_FRAME * sample_rate_hz))
        self._hop, self._full_scale = int(np.clip(hop, *_HOP_LIMITS)), full_scale
        self._size = size = _HOPS_PER_FRAME * self._hop
        self._window = np.kaiser(size + 1, _KAISER_BETA)[:-1].astype(np.float32)
        self._middle = slice(size // 4, 3 * size // 4)
        ringing = max(round(_RINGING_S * sample_rate_hz), _RINGING_SAMPLES)
        self._ringing = min(ringing, self._hop // 4 - 1)
        #: No edge is found within this many samples of either end of what is searched.
        self.margin = size // 2 + _NEIGHBOUR * self._hop + self._hop // 2
        self._cell = min(max(ringing, _SPAN), self.margin // (LEAD_CELLS + 1))

    def find(self, samples: Raw, most: int, narrow: bool = False) -> list[Edge]:
        """The `most` highest edges in (channel, sample, part), in order.

        `narrow` is that of the last edge that proved to be the pulse's.
        """
        edges: list[Edge] = []
        stop = samples.shape[1] - self.margin
        for first in range(self.margin, stop, _CHUNK_SAMPLES):
            count = min(_CHUNK_SAMPLES, stop - first)
            share = -(-most * count // (stop - self.margin)) + 2
            edges += self._search(samples, first, count, share)
        edges = [edge for edge in edges if not any(_is_lobe(edge, other) for other in edges)]
        edges = self._with_onsets(samples, edges, *_ONSET_LIMITS[narrow])
        return sorted(sorted(edges, key=lambda e: -e.height)[:most], key=lambda e: e.peak)

    def _with_onsets(
        self, samples: Raw, edges: list[Edge], narrowness: float, noise: float
    ) -> list[Edge]:
        """Each narrow onset takes the place of the edges that the weighting has made of it."""
        cell, stop = self._cell, samples.shape[1] - self.margin
        most = 1 + (stop - self.margin) // (200 * cell)
        for onset in (found for one in samples for found in find_onsets(one, cell, most + 3)):
            if onset.narrowness > narrowness and onset.noise < noise:
                parts = [edge for edge in edges if -_NEAR < edge.peak - onset.rise < _SPAN]
                edges = [edge for edge in edges if edge not in parts]
                if self.margin - _NEAR <= onset.rise < stop:
                    edges.append(_edge_of(onset, parts, samples))
        return edges

    def _search(self, samples: Raw, first: int, count: int, most: int) -> list[Edge]:
        """Each frame answers for the hop in its middle."""
        size, hop, real = self._size, self._hop, samples.shape[2] == 1
        origin = first - self.margin + hop
        parts = samples[:, origin : first + count + self.margin].astype(np.float32)
        values = parts[..., 0] if real else parts.view(np.complex64)[..., 0]
        frames = sliding_window_view(values, size, axis=1)[:, ::hop] * self._window
        spectra = fft.rfft(frames)[..., :-1] if real else fft.fft(frames, overwrite_x=True)
        grouped = spectra.view(np.float32).reshape(*spectra.shape[:2], -1, 2 * _BINS_PER_GROUP)
        power = np.einsum("...i,...i->...", grouped, grouped) + np.float32(1e-30)
        before, after = power[:, : -2 * _NEIGHBOUR], power[:, 2 * _NEIGHBOUR :]
        own, spectra = power[:, _NEIGHBOUR:-_NEIGHBOUR], spectra[:, _NEIGHBOUR:-_NEIGHBOUR]
        lasting = np.minimum(own, _widened(np.maximum(before, after)))
        weights = _weights(own, lasting)
        cleaned = self._filtered(spectra, weights)

        frame, at, noise = self._peaks(cleaned)
        places = origin + _NEIGHBOUR * hop + frame * hop + self._middle.start + at
        heights = np.linalg.norm(cleaned[:, frame, at], axis=0) / weights.mean((0, 2))[frame]
        wanted = np.flatnonzero((places >= first) & (places < first + count))
        wanted = wanted[np.argsort(-heights[wanted])[:most]]
        if not len(wanted):
            return []
        frame, at, places = frame[wanted], at[wanted], places[wanted]
        noise, heights = noise[wanted], heights[wanted]

        pieces = cleaned[:, frame[:, None], at[:, None] + np.arange(_SPAN) - _SPAN // 2]
        peak, rise, spread, top = _shapes(pieces, real)
        heights *= np.linalg.norm(top, axis=0) / np.linalg.norm(pieces[..., _SPAN // 2], axis=0)
        signs = top[np.abs(top).argmax(axis=0), np.arange(len(at))]
        signs = np.where(signs.real < 0, -1, 1) if real else np.exp(1j * np.angle(signs))
        switched = self._switched(before[:, frame], after[:, frame]) * (1 + real)
        # To take an edge out, only what stands over the edge's own spectrum must be spared.
        spared = _down_to(8 * _quantile(own[:, frame], 0.4), lasting[:, frame])
        bare = self._filtered(np.ascontiguousarray(spectra[:, frame]), spared)
        near = np.arange(-self._ringing, self._ringing)
        bare = bare[:, np.arange(len(at))[:, None], at[:, None] + near]
        waveforms = bare.real[..., None] if real else np.stack([bare.real, bare.imag], -1)
        return [
            Edge(
                float(places[i] + peak[i]),
                float(places[i] + rise[i]),
                float(spread[i]),
                float(heights[i]),
                float(noise[i]),
                complex(signs[i]),
                bool(switched[i] < heights[i]),
                self._clipped(parts, int(places[i]) - origin),
                waveforms[:, i].copy(),
                int(places[i]) - self._ringing,
            )
            for i in range(len(at))
        ]

    def _filtered(self, spectra: Complex, weights: Real) -> Complex:
        """The middle half of each frame, without its window. Real samples become analytic."""
        weighted = np.repeat(weights, 2 * _BINS_PER_GROUP, axis=-1)
        weighted *= spectra.view(np.float32)
        gain = self._size // spectra.shape[-1] / self._window[self._middle]
        whole = fft.ifft(weighted.view(np.complex64), self._size, overwrite_x=True)
        return np.asarray(whole[..., self._middle] * gain)

    def _peaks(self, cleaned: Complex) -> tuple[NDArray[np.intp], NDArray[np.intp], Real]:
        """Frame, place and relative noise of the peaks that stand alone."""
        power = mean_power(cleaned.swapaxes(0, 1))
        # Hops overlap a little, so that no peak falls between two of them.
        low, high = self._hop // 4 - 1, self._hop // 4 + self._hop + 1
        floor = _quantile(power[:, low:high], 0.5) / _MEDIAN + np.float32(1e-30)
        over = np.flatnonzero(power[:, low:high] > _OVER_NOISE * floor)
        frame, at = np.divmod(over, high - low)
        at += low
        here = power[frame, at]
        tops = (here >= power[frame, at - 1]) & (here > power[frame, at + 1])
        frame, at, here = frame[tops], at[tops], here[tops]
        hops = power[:, low + 1 : high - 1].ravel()
        crowded = len(frame) > 2 * _TURNS and 2 * len(np.unique(frame)) > len(power)
        period = _period(hops) if crowded else None
        if period:
            recurring = _recurring(hops, frame * self._hop + at - low - 1, period)
            apart = here > _OVER_SIDES * (recurring - floor[frame, 0])
            frame, at, here = frame[apart], at[apart], here[apart]
        around = sliding_window_view(power, 2 * _FAR + 1, axis=1)[frame, at - _FAR]
        before, after = around[:, : _FAR - _NEAR], around[:, _NEAR - _FAR :]
        sides = np.maximum(_quantile(before, 0.5), _quantile(after, 0.5))[:, 0] / _MEDIAN
        close = around[:, _FAR - _NEAR : _FAR + _NEAR] if period else around
        alone = (here > _OVER_SIDES * sides) & (here > _SIDELOBE * close.max(axis=1))
        # An edge's own sidelobes lie evenly about it, and do not move it.
        noise = np.sqrt(np.maximum(floor[frame, 0], sides / 2 - here / 100) / here)
        return frame[alone], at[alone], noise[alone]

    def _switched(self, before: Real, after: Real) -> Real:
        """Amplitude of the strongest tone that is on one side of each frame only."""
        reach = 2 * max(4, before.shape[-1] // 64) + 1
        strongest = np.zeros(before.shape[1])
        for one, other in ((before, after), (after, before)):
            alone = one > 100 * ndimage.maximum_filter1d(other, reach, mode="wrap")
            strongest = np.maximum(strongest, (one * alone).max(axis=(0, 2)))
        return np.asarray(np.sqrt(strongest) / self._window.sum())

    def _clipped(self, parts: Real, at: int) -> bool:
        """At full scale, or as flat on top as a converter that scales afterwards leaves it."""
        near = np.abs(parts[:, at - self._ringing : at + self._ringing])
        top = near.max()
        flat = np.count_nonzero(near == top) > 1
        return bool(flat or _CLIPPED_FROM * self._full_scale <= top <= self._full_scale)


def _is_lobe(edge: Edge, other: Edge) -> bool:
    """Whether a higher edge peaks before this one's power has fallen to half."""
    return other.height > edge.height and -1 < other.peak - edge.rise < edge.spread + 1


def _edge_of(onset: Onset, parts: list[Edge], samples: Raw) -> Edge:
    """It is taken out as far as the first of its parts is; without any, not at all."""
    return Edge(
        peak=onset.rise,
        rise=onset.rise,
        spread=0.0,
        height=onset.height,
        noise=onset.noise,
        sign=onset.sign,
        brief=onset.brief,
        clipped=False,
        waveform=parts[0].waveform if parts else samples[:, :0].astype(np.float32),
        start=parts[0].start if parts else int(onset.rise),
        narrow=True,
    )


def _weights(own: Real, lasting: Real) -> Real:
    """Amplitude weights of each group of bins, at most 1."""
    # Down to the floor, and then as far again, which makes the matched filter. Each step has its
    # own floor, because stations may fill most of the band and a filter may empty half of it.
    weights = _down_to(10 * _quantile(lasting, 0.2), lasting)
    weights *= _down_to(4 * _quantile(lasting, 0.6), lasting)
    # Levelling what is left turns ringing, or a step, into a spike where it began.
    left = own * weights + np.float32(1e-30)
    weights *= _down_to(4 * _quantile(left, 0.7), left)
    return np.asarray(np.sqrt(weights))


def _period(power: Real) -> float | None:
    """Samples from one to the next of a switching supply's impulses, if there are such."""
    steps = np.diff(np.sqrt(power[: 2 * _TURNS * _LONGEST_PERIOD]))
    likeness = fft.irfft(np.abs(fft.rfft(steps, 2 * _TURNS * _LONGEST_PERIOD)) ** 2)
    period = _NEAR + int(np.argmax(likeness[_NEAR : max(len(steps) // (2 * _TURNS), _NEAR + 1)]))
    if likeness[period] <= 0.2 * likeness[0]:
        return None
    return period + float(_vertex(*likeness[period - 1 : period + 2]))


def _recurring(power: Real, places: NDArray[np.intp], period: float) -> Real:
    """The mean power that comes whole periods before and after each place."""
    turns = np.rint(period * np.delete(np.arange(-_TURNS, _TURNS + 1), _TURNS)).astype(np.intp)
    at = places[:, None] + turns
    at = np.where((at < 2) | (at >= len(power) - 2), at - 2 * turns, at)
    peaks = ndimage.maximum_filter1d(power, 5).take(at, mode="clip")
    return np.asarray(peaks.mean(axis=1))


def _quantile(values: Real, share: float) -> Real:
    """Along the last axis, which is kept; from enough of the values to judge by."""
    some = values[..., :: max(values.shape[-1] // 128, 1)]
    return np.sort(some, axis=-1)[..., int(share * some.shape[-1]), None]


def _vertex(left: Any, middle: Any, right: Any) -> Any:
    """Where a parabola through three values peaks, in steps from the middle one."""
    bend = np.minimum(left - 2 * middle + right, -1e-6 * middle)
    return np.clip((left - right) / (2 * bend), -1, 1)


def _down_to(level: Real, power: Real) -> Real:
    """The factor that brings each power that is above a level down to it."""
    return np.asarray(level / np.maximum(power, level))


def _widened(power: Real) -> Real:
    return np.asarray(np.maximum(power, np.maximum(np.roll(power, 1, -1), np.roll(power, -1, -1))))


def _shapes(pieces: Complex, real: bool) -> tuple[Real, Real, Real, NDArray[Any]]:
    """Of (channel, edge, sample) about each peak: its place, rise, spread, and values there."""
    spectra = fft.fft(pieces * np.hanning(_SPAN + 1)[:-1] ** 0.25)
    frequency = fft.fftfreq(_SPAN)
    # What lies at the very edge of the band may be an alias, whose phase tells another time.
    spectra *= np.clip((0.5 - np.abs(frequency)) / 0.1, 0, 1)
    padded = np.zeros((*spectra.shape[:2], _SPAN * _UPSAMPLING), np.complex64)
    padded[..., np.rint(frequency * _SPAN).astype(int)] = spectra * _UPSAMPLING
    fine = fft.ifft(padded)
    power = ndimage.gaussian_filter1d((np.abs(fine) ** 2).sum(axis=0), _SMOOTHING * _UPSAMPLING)

    rows, steps = np.arange(len(power)), np.arange(power.shape[1])
    middle, reach = _SPAN // 2 * _UPSAMPLING, 3 * _UPSAMPLING // 2
    top = middle - reach + power[:, middle - reach : middle + reach + 1].argmax(axis=1)
    left, height, right = (power[rows, top + step] for step in (-1, 0, 1))
    peak = top + _vertex(left, height, right)
    under = power < height[:, None] / 2
    foot = np.where(under & (steps < top[:, None]), steps, 0).max(axis=1)
    end = np.where(under & (steps > top[:, None]), steps, steps[-1]).min(axis=1)
    low, high = power[rows, foot], power[rows, foot + 1]
    rise = foot + np.clip((height / 2 - low) / np.maximum(high - low, 1e-6 * height), 0, 1)
    width = _IMPULSE_WIDTH[real]
    nearest = top[:, None] + np.arange(-_UPSAMPLING, _UPSAMPLING + 1)
    highest = nearest[rows, np.abs(fine[:, rows[:, None], nearest]).sum(axis=0).argmax(axis=1)]
    return (
        (peak - middle) / _UPSAMPLING,
        (rise - middle) / _UPSAMPLING + width / 2,
        np.maximum((end - 0.5 - rise) / _UPSAMPLING - width, 0),
        fine[:, rows, highest],
    )
