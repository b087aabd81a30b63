"""Closed-form sweeps for the phase measurements. They use none of the code under test.

"30 dB" is the SNR of an undispersed ray in one channel and one spectrum, before the taper's loss.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from receiver.phase.doppler import analyse_train
from receiver.phase.sweep import add_phase
from receiver.phase.trains import DopplerStage
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    ionograms_of,
    noise,
    settings_for,
    sounder,
    write_sigmf,
    write_toml,
)
from timing.instants import format_instant

C = 299_792_458.0
CENTER_HZ = 15e6
#: Of a ray at 30 dB.
LEVEL = 0.01
#: East and north, in metres. No two directions look alike to it up to 15 MHz.
ARRAY_M = [(0.0, 0.0), (47.0, 37.0), (38.0, 6.0), (-3.0, 47.0)]


def array(**more):
    """`more` holds a list for each further key."""
    return [
        {"channel": n, "east_m": east, "north_m": north, **{k: v[n] for k, v in more.items()}}
        for n, (east, north) in enumerate(ARRAY_M)
    ]


def plane_wave(azimuth_deg, elevation_deg, places_m=ARRAY_M):
    """Gain against frequency of each antenna: the one nearer the source hears the wave sooner."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    early_s = np.array(places_m) @ [np.sin(azimuth), np.cos(azimuth)] * np.cos(elevation) / C
    return lambda frequency_hz: np.exp(2j * np.pi * np.outer(early_s, frequency_hz))


def circular(clockwise):
    """Seen from above, a clockwise field points north, and east a quarter of a period later."""
    return lambda frequency_hz: np.array([[1], [-1j if clockwise else 1j]])


@dataclass
class Path:
    """Its delay is delay_s + slope x + curvature x^2, at x hertz from the centre."""

    delay_s: float
    slope: float = 0.0
    curvature: float = 0.0
    amplitude: complex = 1.0
    gains: object = lambda frequency_hz: np.ones((1, 1))

    def transfer(self, x_hz):
        turns = x_hz * (self.delay_s + x_hz * (self.slope / 2 + x_hz * self.curvature / 3))
        turns = turns + CENTER_HZ * self.delay_s % 1
        return LEVEL * self.amplitude * np.exp(-2j * np.pi * turns) * self.gains(CENTER_HZ + x_hz)


@dataclass
class Scene:
    """One sweep across the whole band of the samples, put through the paths' transfer functions."""

    paths: list
    sample_rate_hz: int = 400_000
    rate_hz_per_s: float = 1e6
    seed: int = 0

    def __post_init__(self):
        rate, count = self.rate_hz_per_s, round(self.sample_rate_hz**2 / self.rate_hz_per_s)
        self.start_s = EPOCH_S + Fraction(int(CENTER_HZ) - self.sample_rate_hz // 2, int(rate))
        t = np.arange(count) / self.sample_rate_hz
        sweep = np.exp(2j * np.pi * (t * (rate * t - self.sample_rate_hz) / 2 % 1))
        x_hz = np.fft.fftfreq(count, 1 / self.sample_rate_hz)
        heard = np.fft.ifft(np.fft.fft(sweep) * sum(path.transfer(x_hz) for path in self.paths))
        density = LEVEL**2 * (100e3 / rate) / 1000
        hiss = noise(heard.size, self.sample_rate_hz, density, self.seed)
        self.samples = heard + hiss.reshape(heard.shape)

    @property
    def sounder(self):
        reach_hz = 0.45 * self.sample_rate_hz
        return sounder(
            rate_hz_per_s=self.rate_hz_per_s,
            start_hz=CENTER_HZ - reach_hz,
            stop_hz=CENTER_HZ + reach_hz,
        )

    def blocks(self, **options):
        parts = as_parts(self.samples)
        return blocks_of(parts, self.sample_rate_hz, CENTER_HZ, self.start_s, **options)

    def measure(self, phase, blocks=None, keys=None, **sections):
        settings = settings_for(self.sounder | (keys or {}), phase=phase, **sections)
        (ionogram,) = ionograms_of(settings, *(blocks or self.blocks()))
        return add_phase(settings, ionogram)


def band(width_hz):
    return [{"start_hz": CENTER_HZ - width_hz / 2, "stop_hz": CENTER_HZ + width_hz / 2}]


def values(product, prefix):
    variables = product.variables.items()
    return {k.removeprefix(prefix): v.values for k, v in variables if k.startswith(prefix)}


@dataclass
class Repeater:
    """A sweep that starts again every period. Each ray is (delay_s, its amplitude against time)."""

    rays: list
    duration_s: float = 60.0
    period_s: float = 0.05
    width_hz: float = 8e3
    sample_rate_hz: float = 12_000
    seed: int = 0
    #: Of the radio's crystal.
    error: float = 0.0

    def __post_init__(self):
        t = np.arange(round(self.duration_s * self.sample_rate_hz)) / self.sample_rate_hz
        t /= 1 + self.error
        rate = self.width_hz / self.period_s
        density = LEVEL**2 * self.period_s / 1000
        self.samples = noise(len(t), self.sample_rate_hz, density, self.seed)
        for delay_s, amplitude in self.rays:
            # The centre makes whole turns in each period, so only the crystal's error is left.
            since_s = (t - delay_s) % self.period_s
            turns = since_s * (rate * since_s - self.width_hz) / 2 - CENTER_HZ * self.error * t
            self.samples += LEVEL * amplitude(t) * np.exp(2j * np.pi * turns)

    @property
    def sounder(self):
        keys = sounder(
            rate_hz_per_s=self.width_hz / self.period_s,
            period_s=self.period_s,
            start_time_s=0,
            start_hz=CENTER_HZ - self.width_hz / 2,
            stop_hz=CENTER_HZ + self.width_hz / 2,
            min_delay_s=0.0,
            max_delay_s=min(0.012, self.period_s / 2),
        )
        del keys["chirp_time_s"]
        return keys

    def blocks(self, **options):
        true_hz = Fraction(self.sample_rate_hz) * (1 + Fraction(self.error))
        parts = as_parts(self.samples)
        return blocks_of(
            parts, self.sample_rate_hz, CENTER_HZ, EPOCH_S, true_rate_hz=true_hz, **options
        )

    def measure(self, blocks=None, **doppler):
        settings = settings_for(self.sounder, phase={"doppler": doppler})
        stream, blocks = blocks or self.blocks()
        stage = DopplerStage(settings, stream)
        trains = [train for block in blocks for train in stage.feed(block)] + stage.finish()
        return [analyse_train(settings.phase, train) for train in trains]


def shifted(doppler_hz, amplitude=1.0):
    return lambda t: amplitude * np.exp(2j * np.pi * doppler_hz * t)


def modulated(*tones_hz, depth=0.35):
    return lambda t: 1 + depth * sum(np.cos(2 * np.pi * tone_hz * t) for tone_hz in tones_hz)


def scattered(doppler_hz, sigma_hz, seed=0, duration_s=60):
    """Rayleigh fading of unit power, with a Gaussian spectrum and random phases."""
    frequency_hz = np.fft.fftfreq(round(400 * duration_s), 1 / 400)
    shape = np.exp(-((frequency_hz / sigma_hz) ** 2) / 4)
    turns = np.random.default_rng(seed).random(len(shape))
    wave = np.fft.ifft(shape / np.linalg.norm(shape) * np.exp(2j * np.pi * turns), norm="forward")
    return lambda t: np.interp(t, np.arange(len(wave)) / 400, wave) * shifted(doppler_hz)(t)


def record(folder, scene, start_s, **sections):
    """The words that name a recording of the scene, and settings for it."""
    samples = np.atleast_2d(scene.samples)
    capture = {"sample_start": 0, "frequency": CENTER_HZ, "datetime": format_instant(start_s)}
    data = np.ascontiguousarray(samples.T, "<c8")
    path = write_sigmf(
        folder / "in", data, "cf32_le", scene.sample_rate_hz, [capture], num_channels=len(samples)
    )
    config = write_toml(
        folder / "rx.toml", station={"name": "rx"}, sounder=[scene.sounder], **sections
    )
    return path, "--config", config
