"""A simulated full band in a file of int16: many sounders, stations, lightning and worse."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks import scenes
from receiver.settings import Settings
from receiver.settings.simulation import Simulation
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.channel import Channel
from receiver.simulator.echoes import Echoes, Sampling
from receiver.simulator.interference import Interference
from receiver.simulator.overload import overload
from receiver.stream import Block, Stream, band_of
from timing.mapping import TimeMapping

START_S = 1_800_000_000
SWEEP_HZ_PER_S = 100e3
HF_HZ = (2e6, 27e6)


def since_chirp_s(number):
    """Any first few sweeps are spread evenly from 5 to 24 MHz."""
    return round(50 + 190 * ((0.5 + number * (5**0.5 - 1) / 2) % 1), 3)


def station(sweeps, **sections):
    """Sweeps of 100 kHz/s with a 5 ms delay window."""
    sounders = [
        {
            "name": f"tx{number}",
            "rate_hz_per_s": SWEEP_HZ_PER_S,
            "period_s": 3600,
            "chirp_time_s": -since_chirp_s(number),
            "start_hz": HF_HZ[0],
            "stop_hz": HF_HZ[1],
            "min_delay_s": 0.006,
            "max_delay_s": 0.011,
        }
        for number in range(sweeps)
    ]
    return Settings.model_validate({"station": {"name": "rx"}, "sounder": sounders, **sections})


@dataclass(frozen=True)
class Band:
    path: Path
    sample_rate_hz: int = 25_000_000
    real: bool = False

    @property
    def center_hz(self):
        return 0.0 if self.real else 14.5e6

    @property
    def stream(self):
        band_hz = band_of(self.center_hz, self.sample_rate_hz, self.real)
        rate_hz = Fraction(self.sample_rate_hz)
        return Stream(rate_hz, band_hz, np.dtype(np.int16), 1, self.real, 32768.0, simulated=True)

    def write(self, sweeps, seconds, busy=True, unkind=True):
        """Busy: every sweep comes over 2,000 km, with 8 stations a megahertz and two crashes a
        second. Otherwise there is only noise. Unkind adds `scenes.man_made` and overload."""
        rng, rate_hz, stream = np.random.default_rng(0), self.sample_rate_hz, self.stream
        traces = Channel(Simulation(), "oblique", 2000e3).traces(HF_HZ)
        echoes = Echoes(traces, SWEEP_HZ_PER_S, HF_HZ, rng)
        background = Background(
            rate_hz, self.center_hz, draw_stations(HF_HZ, 8 * busy, rng), 2 * busy, rng
        )
        gain, tuning = 32768 / 5 / background.loudest, self.center_hz / rate_hz
        sources = Interference(scenes.man_made(HF_HZ), rate_hz, self.center_hz)
        wave = np.empty(stream.block_samples, np.complex64)
        with self.path.open("wb") as file:
            for index in range(0, round(seconds * rate_hz), len(wave)):
                background.fill(wave, index, gain, rng)
                for number in range(sweeps * busy):
                    since_s = since_chirp_s(number) + index / rate_hz
                    echoes.add_to(
                        wave, Sampling(since_s, 1 / rate_hz, tuning * index % 1, tuning), gain
                    )
                if busy and unkind:
                    sources.add_to(wave, index, gain * rate_hz**0.5)
                    overload(wave, scenes.OVERLOAD, gain * background.steady)
                np.rint(wave.real if self.real else wave.view(np.float32)).astype(np.int16).tofile(
                    file
                )

    def blocks(self):
        stream = self.stream
        mapping = TimeMapping(0, Fraction(START_S), stream.sample_rate_hz, "simulator", 0.0)
        buffer, index = stream.new_buffer(), 0
        with self.path.open("rb") as file:
            while count := file.readinto(buffer) // stream.sample_bytes:
                yield Block(
                    stream.view(buffer, count), index, mapping, self.center_hz, stream.coverage_hz
                )
                index += count
