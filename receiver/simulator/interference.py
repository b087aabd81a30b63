"""Man-made interference: arcing power lines, switching supplies, electric fences and radars.

Each is a function of the sample count alone, so it does not depend on how the samples are cut
into blocks. Powers are in units in which the noise has a power of 1 in each hertz.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.settings.simulation import Arcing, Fence, Radar, Simulation, SwitchingSupply

# Bursts are drawn in batches of at least these lengths, each from a seed of its own.
_BATCH_S, _BATCH_SAMPLES = 0.02, 960
# A spark takes the shape of a filter that passes this share of the band, and rings this long.
_PASSED = 0.9
_RING_SAMPLES = 8
_DECAYS = 8
_ARC_JITTER_S = 50e-6
_ARC_SPREAD_DB = 2.0
_MAINS_WANDER_S = 40.0
_SUPPLY_WANDER_S = 0.37
_PIECE_SAMPLES = 2**15


@dataclass(frozen=True)
class _Train:
    """Wideband bursts that repeat at a slowly wandering rate."""

    per_s: float
    level_db: float
    length_s: float
    #: The rate wanders by this share of itself, with this period.
    drift: float = 0.0
    wander_s: float = 1.0
    jitter_s: float = 0.0
    spread_db: float = 0.0
    decay_s: float = math.inf
    sparks: int | None = None


def _train_of(source: Arcing | SwitchingSupply | Fence) -> _Train:
    match source:
        case Arcing():
            return _Train(
                2 * source.mains_hz,
                source.level_db,
                source.length_s,
                source.drift_hz / source.mains_hz,
                _MAINS_WANDER_S,
                _ARC_JITTER_S,
                _ARC_SPREAD_DB,
                sparks=source.sparks,
            )
        case SwitchingSupply():
            level_db, length_s = source.level_db, source.length_s
            return _Train(source.switching_hz, level_db, length_s, source.drift, _SUPPLY_WANDER_S)
        case Fence():
            length_s = _DECAYS * source.decay_s
            return _Train(1 / source.period_s, source.level_db, length_s, decay_s=source.decay_s)


class Bursts:
    """One source of impulses."""

    def __init__(
        self, source: Arcing | SwitchingSupply | Fence, sample_rate_hz: float, *seed: int
    ) -> None:
        self._train, self._rate_hz, self._seed = _train_of(source), sample_rate_hz, seed
        self._first_turn, self._wander_turn = np.random.default_rng([*seed, 0]).random(2)
        self._batch = math.ceil(self._train.per_s * max(_BATCH_S, _BATCH_SAMPLES / sample_rate_hz))

    def add_to(self, samples: NDArray[Any], index: int, noise_rms: float) -> None:
        """Add to real or complex `samples`, the first of which has the count `index`."""
        train = self._train
        margin_s = train.length_s + 6 * train.jitter_s + (_RING_SAMPLES + 1) / self._rate_hz
        first, last = (
            math.floor(self._number_at(time_s) / self._batch)
            for time_s in (
                index / self._rate_hz - margin_s,
                (index + len(samples)) / self._rate_hz + margin_s,
            )
        )
        for batch in range(max(first, 0), last + 1):
            at, values = self._draw(batch)
            inside = (at >= index) & (at < index + len(samples))
            values = _like(samples, noise_rms * values[inside])
            np.add.at(samples, at[inside] - index, values)

    def _wander_s(self, time_s: Any) -> Any:
        train = self._train
        radians = 2 * np.pi * (time_s / train.wander_s + self._wander_turn)
        return train.drift * train.wander_s / (2 * np.pi) * np.sin(radians)

    def _number_at(self, time_s: float) -> float:
        """Bursts since the first, as a fraction."""
        steady_s = time_s
        for _ in range(8):
            steady_s = time_s - self._wander_s(steady_s)
        return float(steady_s * self._train.per_s - self._first_turn)

    def _draw(self, batch: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
        """The sample counts that a batch of bursts touches, and what it adds to each."""
        train, rng = self._train, np.random.default_rng([*self._seed, 1, batch])
        number = np.arange(batch * self._batch, (batch + 1) * self._batch)[:, None]
        steady_s = (number + self._first_turn) / train.per_s
        start_s = steady_s + self._wander_s(steady_s) + rng.normal(0, train.jitter_s, number.shape)
        start, length = start_s * self._rate_hz, train.length_s * self._rate_hz
        level = 10 ** (rng.normal(train.level_db, train.spread_db, number.shape) / 20)
        if train.sparks is None and length >= 2:
            after = np.arange(round(length))
            noise = rng.standard_normal((len(number), 2 * len(after)), np.float32)
            envelope = level * np.exp(-after / (train.decay_s * self._rate_hz)) / math.sqrt(2)
            return np.rint(start).astype(np.int64) + after, noise.view(np.complex64) * envelope
        shape = len(number), train.sparks or 1, 1
        spark = start[..., None] + (length * rng.random(shape) if train.sparks else 0)
        at = np.rint(spark).astype(np.int64) + np.arange(-_RING_SAMPLES, _RING_SAMPLES + 1)
        ringing = np.sinc(_PASSED * (at - spark)) * np.sinc((at - spark) / (_RING_SAMPLES + 1))
        return at, level[..., None] * np.exp(2j * np.pi * rng.random(shape)) * ringing


class RadarSweeps:
    """One radar. Every sweep starts at the same phase, as Doppler processing needs."""

    def __init__(self, radar: Radar, sample_rate_hz: float, center_hz: float) -> None:
        self._radar, self._rate_hz = radar, sample_rate_hz
        self._offset_hz = radar.frequency_hz - center_hz

    def add_to(self, samples: NDArray[Any], index: int, noise_rms: float) -> None:
        """Add to real or complex `samples`, the first of which has the count `index`."""
        radar, half_hz = self._radar, self._rate_hz / 2
        lowest_hz = -half_hz if np.iscomplexobj(samples) else 0.0
        half_s = radar.duty / radar.repeats_per_s / 2
        amplitude = noise_rms * math.sqrt(10 ** (radar.signal_db_hz / 10) / self._rate_hz)
        for first in range(0, len(samples), _PIECE_SAMPLES):
            piece = samples[first : first + _PIECE_SAMPLES]
            time_s = (index + first + np.arange(len(piece))) / self._rate_hz - radar.start_s
            from_middle_s = _fraction(time_s * radar.repeats_per_s) / radar.repeats_per_s - half_s
            frequency_hz = self._offset_hz + radar.rate_hz_per_s * from_middle_s
            heard = (from_middle_s < half_s) & (frequency_hz > lowest_hz) & (frequency_hz < half_hz)
            if radar.gate_s:
                heard &= _fraction((from_middle_s + half_s) / radar.gate_s) < 0.5
            turns = self._offset_hz * time_s + radar.rate_hz_per_s / 2 * from_middle_s**2
            radians = (2 * np.pi * _fraction(turns)).astype(np.float32)
            wave = np.stack([np.cos(radians), np.sin(radians)], -1).view(np.complex64)[:, 0]
            piece += _like(samples, wave * (heard * np.float32(amplitude)))


class Interference:
    """All the impulse sources and radars of a simulated world.

    For real samples `center_hz` is the radio frequency that appears at 0 Hz.
    """

    def __init__(self, world: Simulation, sample_rate_hz: float, center_hz: float) -> None:
        impulsive: list[Arcing | SwitchingSupply | Fence]
        impulsive = [*world.arcing, *world.switching_supply, *world.fence]
        self._sources: list[Bursts | RadarSweeps] = [
            *(Bursts(one, sample_rate_hz, world.seed, 2, n) for n, one in enumerate(impulsive)),
            *(RadarSweeps(radar, sample_rate_hz, center_hz) for radar in world.radar),
        ]
        #: Of all bursts, were they to coincide.
        self.burst_power = sample_rate_hz * sum(10 ** (one.level_db / 10) for one in impulsive)
        self.radar_power = sum(10 ** (radar.signal_db_hz / 10) for radar in world.radar)

    def add_to(self, samples: NDArray[Any], index: int, noise_rms: float) -> None:
        """Add to real or complex `samples`, whose noise has the RMS amplitude `noise_rms`."""
        for source in self._sources:
            source.add_to(samples, index, noise_rms)


def _fraction(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values - np.floor(values))


def _like(samples: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Complex values in the type of `samples`, with the same power."""
    values = values if np.iscomplexobj(samples) else math.sqrt(2) * values.real
    return values.astype(samples.dtype, copy=False)
