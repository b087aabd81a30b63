"""A radio in a simulated world. The same seed and start give the same samples."""

import math
import time
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.settings import Settings
from receiver.settings.radio import SimulatorRadio
from receiver.settings.sounder import Sounder
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.channel import Channel, Trace
from receiver.simulator.echoes import Echoes, Sampling
from receiver.simulator.interference import Interference
from receiver.simulator.overload import HARMONICS, overload
from receiver.simulator.pulse import Pulses
from receiver.stream import Band, Block, Buffer, Source, Stream, band_of, blank
from timing.instants import exact, format_instant, parse_instant
from timing.mapping import TimeMapping

# Longer than any simulated ray.
_MAX_DELAY_S = Fraction(1, 5)
_HEADROOM = 5.0


@dataclass(frozen=True)
class _Path:
    sounder: Sounder
    distance_m: float
    traces: list[Trace]
    echoes: Echoes


def stream_of(settings: Settings, radio: SimulatorRadio) -> Stream:
    center_hz = radio.center_frequency_hz
    if center_hz is None:
        first_hz = settings.sounder[0].start_hz if settings.sounder else 5e6
        center_hz = first_hz + radio.sample_rate_hz / 2
    band_hz = band_of(center_hz, radio.sample_rate_hz, real=False)
    return Stream(exact(radio.sample_rate_hz), band_hz, np.dtype(np.float32), simulated=True)


class Simulator(Source):
    """Stamps its samples with the true time, like a radio with a perfect GPS."""

    def __init__(self, settings: Settings, radio: SimulatorRadio) -> None:
        self._world = world = settings.simulation
        self.stream = stream = stream_of(settings, radio)
        self._center_hz = sum(stream.coverage_hz) / 2
        start_s = Fraction(time.time_ns(), 10**9)
        if radio.start_time:
            start_s = parse_instant(radio.start_time)
        true_rate_hz = stream.sample_rate_hz * (1 + exact(world.crystal_error_ppm) / 10**6)
        self.mapping = TimeMapping(0, start_s, true_rate_hz, "simulator", 0.0)
        #: How many samples there will be.
        self.total = (
            round(radio.duration_s * radio.sample_rate_hz) if radio.duration_s else math.inf
        )
        self._index = self._lost_until = 0

        rng = np.random.default_rng([world.seed, 0])
        self._stations = draw_stations(stream.coverage_hz, world.stations_per_mhz, rng)
        self._background = Background(
            radio.sample_rate_hz, self._center_hz, self._stations, world.lightning_per_s, rng
        )
        self._paths = [self._path(settings, sounder, rng) for sounder in settings.sounder]
        rays = sum(10 ** (t.snr_db_hz.max() / 10) for path in self._paths for t in path.traces)
        self._harmonics = [
            self._path(settings, sounder, rng, order, world.overload.harmonic_db)
            for sounder in settings.sounder
            for order in HARMONICS
            if world.overload and world.overload.harmonic_db is not None
        ]
        # The oscillator is off by as much as the converter.
        true_center_hz = self._center_hz * float(true_rate_hz / stream.sample_rate_hz)
        self._interference = Interference(world, float(true_rate_hz), true_center_hz)
        signals = rays + self._interference.radar_power
        self._steady_rms = math.sqrt(self._background.steady**2 + signals)
        pulse = 0.0
        if world.pulse_db is not None:
            pulse = self._steady_rms * 10 ** (world.pulse_db / 20)
        elif world.pulse.level_db is not None:
            pulse = math.sqrt(radio.sample_rate_hz) * 10 ** (world.pulse.level_db / 20)
        loudest = math.sqrt(self._background.loudest**2 + signals + self._interference.burst_power)
        self._gain = 1 / (_HEADROOM * loudest + pulse)
        self._pulses = Pulses(world.pulse, self._gain * pulse, world.seed) if pulse else None

    def _path(
        self,
        settings: Settings,
        sounder: Sounder,
        rng: np.random.Generator,
        harmonic: int = 1,
        level_db: float = 0.0,
    ) -> _Path:
        distance_m = sounder.distance_m(settings.station.position)
        if sounder.mode != "oblique":
            distance_m = 0.0
        elif distance_m is None:
            distance_m = self._world.distance_m
        low_hz, high_hz = (edge_hz / harmonic for edge_hz in self.stream.coverage_hz)
        band_hz: Band = max(low_hz, sounder.start_hz), min(high_hz, sounder.stop_hz)
        channel = Channel(self._world, sounder.mode, distance_m)
        traces = channel.traces(band_hz) if band_hz[0] < band_hz[1] else []
        traces = [
            replace(t, frequency_hz=t.frequency_hz * harmonic, snr_db_hz=t.snr_db_hz + level_db)
            for t in traces
        ]
        heard_hz = band_hz[0] * harmonic, band_hz[1] * harmonic
        echoes = Echoes(traces, sounder.rate_hz_per_s * harmonic, heard_hz, rng)
        return _Path(sounder, distance_m, traces, echoes)

    def read(self, buffer: Buffer) -> Block | None:
        index, stream = self._index, self.stream
        count = int(min(stream.block_samples, self.total - index))
        if count <= 0:
            return None
        self._index += count
        samples = stream.view(buffer, count)
        wave = samples[0].view(np.complex64)[:, 0]
        rng = np.random.default_rng([self._world.seed, 1, index])
        self._background.fill(wave, index, self._gain, rng)
        self._interference.add_to(wave, index, self._gain * math.sqrt(stream.sample_rate_hz))

        start_s, end_s = self.mapping.instant_of(index), self.mapping.instant_of(index + count)
        # One crystal drives both the converter and the oscillator.
        tuning = exact(self._center_hz) / stream.sample_rate_hz
        for path in self._paths + self._harmonics:
            offset_s = exact(path.sounder.offset_s)
            on_air = start_s - offset_s - _MAX_DELAY_S, end_s - offset_s
            for sweep in path.sounder.schedule().sweeps_between(*on_air):
                sampling = Sampling(
                    float(start_s - sweep.chirp_time_s - offset_s),
                    float(1 / self.mapping.rate_hz),
                    float(tuning * index % 1),
                    float(tuning),
                )
                path.echoes.add_to(wave, sampling, self._gain)
        if self._pulses:
            self._pulses.add_to(wave, index, self.mapping, float(tuning))
        if self._world.overload:
            overload(wave, self._world.overload, self._gain * self._steady_rms)
        gaps = self._lose(samples, index, rng)
        return Block(samples, index, self.mapping, self._center_hz, stream.coverage_hz, 0, gaps)

    def _lose(
        self, samples: NDArray[Any], index: int, rng: np.random.Generator
    ) -> NDArray[np.intp]:
        if not self._world.losses_per_minute:
            return np.empty((0, 2), np.intp)
        count, rate_hz = samples.shape[1], float(self.stream.sample_rate_hz)
        missing = np.zeros(count, bool)
        missing[: max(self._lost_until - index, 0)] = True
        for _ in range(rng.poisson(self._world.losses_per_minute / 60 * count / rate_hz)):
            first = int(rng.integers(count))
            stop = first + math.ceil(rng.exponential(self._world.loss_s) * rate_hz)
            missing[first:stop] = True
            self._lost_until = max(self._lost_until, index + stop)
        return blank(samples, missing)

    def truth(self) -> dict[str, Any]:
        """What a perfect receiver would find, as plain values."""
        return {
            "simulation": self._world.model_dump(),
            "start_time": format_instant(self.mapping.instant_s),
            "true_sample_rate_hz": float(self.mapping.rate_hz),
            "noise_db": 20 * math.log10(self._gain),
            "stations": [asdict(station) for station in self._stations],
            "paths": [
                {
                    "sounder": path.sounder.name,
                    "distance_m": path.distance_m,
                    "traces": [
                        {
                            k: v.tolist() if isinstance(v, np.ndarray) else v
                            for k, v in vars(t).items()
                        }
                        for t in path.traces
                    ],
                }
                for path in self._paths
            ],
        }
