"""Seeded, simulated scenes in a 2 MHz band. Powers are against a noise of 1 in each hertz."""

from fractions import Fraction

import numpy as np

from receiver.settings.simulation import Arcing, Fence, Overload, Radar, Simulation, SwitchingSupply
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.interference import Interference
from receiver.simulator.overload import overload
from receiver.stream import Block, Stream
from timing.mapping import TimeMapping

RATE_HZ, CENTER_HZ, BAND_HZ = 2_000_000, 15e6, (14e6, 16e6)
STREAM = Stream(Fraction(RATE_HZ), BAND_HZ, np.dtype(np.float32), simulated=True)
START_S = 1_800_000_000
OVERLOAD = Overload(image_db=-40, distortion_db=-65, clip_db=15)


def background(seconds, seed, crowded=True):
    """Crowded: 45 AM stations, 20 to 60 dB over the noise in 10 kHz, and five crashes a second."""
    rng = np.random.default_rng(seed)
    stations = draw_stations(BAND_HZ, 22.5 * crowded, rng)
    band = Background(RATE_HZ, CENTER_HZ, stations, 5.0 * crowded, rng)
    samples = np.empty(round(seconds * RATE_HZ), np.complex64)
    for first in range(0, len(samples), 200_000):
        band.fill(samples[first : first + 200_000], first, 1.0, rng)
    return samples


def man_made(band_hz, seed=0):
    """An arcing line, a switching supply, a fence and three radars, spread over a band."""
    low_hz, width_hz = band_hz[0], band_hz[1] - band_hz[0]
    radars = (
        (0.2, {"rate_hz_per_s": 100e3, "repeats_per_s": 4}),
        (0.55, {"rate_hz_per_s": -50e3, "repeats_per_s": 2, "gate_s": 0.004}),
        (0.8, {"rate_hz_per_s": 1e6, "repeats_per_s": 50, "signal_db_hz": 70}),
    )
    return Simulation(
        seed=seed,
        arcing=[Arcing()],
        switching_supply=[SwitchingSupply(level_db=25)],
        fence=[Fence()],
        radar=[Radar(frequency_hz=low_hz + place * width_hz, **keys) for place, keys in radars],
    )


def make_unkind(samples, seed, rate_hz=RATE_HZ, center_hz=CENTER_HZ, noise_rms=RATE_HZ**0.5):
    """Add `man_made` to a finished scene in place, and pass it through an overloaded radio."""
    band_hz = center_hz - rate_hz / 2, center_hz + rate_hz / 2
    rms = float(np.median(np.abs(samples[::101]))) / np.log(2) ** 0.5
    sources = Interference(man_made(band_hz, seed), rate_hz, center_hz)
    for first in range(0, len(samples), 200_000):
        sources.add_to(samples[first : first + 200_000], first, noise_rms)
        overload(samples[first : first + 200_000], OVERLOAD, rms)
    return samples


def add_sweep(samples, rate_hz_per_s, at_bottom_s, envelope):
    """Add a sweep that passes the band's lower edge `at_bottom_s` after the first sample.

    `envelope` gives the sum of its rays, relative to that sweep, from the time since then.
    """
    first = max(int(at_bottom_s * RATE_HZ), 0)
    stop = min(int((at_bottom_s + RATE_HZ / rate_hz_per_s) * RATE_HZ), len(samples))
    for at in range(first, stop, 50_000):
        t = np.arange(at, min(at + 50_000, stop)) / RATE_HZ - at_bottom_s
        radians = (2 * np.pi * (t * (rate_hz_per_s * t - RATE_HZ) / 2 % 1)).astype(np.float32)
        coarse = np.linspace(t[0], t[-1], 1000)
        level = np.interp(t, coarse, envelope(coarse))
        samples[at : at + len(t)] += level * (np.cos(radians) + 1j * np.sin(radians))


def blocks(samples):
    mapping = TimeMapping(0, Fraction(START_S), Fraction(RATE_HZ), "simulator", 0.0)
    parts = samples.view(np.float32).reshape(1, -1, 2)
    for first in range(0, len(samples), 200_000):
        yield Block(parts[:, first : first + 200_000], first, mapping, CENTER_HZ, BAND_HZ)
