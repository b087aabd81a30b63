"""How far a 25 dB-Hz ray stands over the median cell, alone and beside one of 55 dB-Hz.

Simulated. Each figure is the median over the columns of all the seeds. The unkind band is the
crowded one with arcing, a switching supply, a fence and radars, heard by an overloaded radio.
"""

import argparse

import numpy as np

from benchmarks import scenes
from receiver.ionogram import Ionogram
from receiver.pipeline import Pipeline
from receiver.settings import Settings

SWEEP_HZ_PER_S = 100e3
WEAK_S, STRONG_S = 0.00712, 0.00633


def tone(delay_s, db_hz, slope=0.0):
    """`slope` is in seconds of delay per hertz, about the middle of the band."""

    def envelope(t):
        frequency_hz = SWEEP_HZ_PER_S * (t - 10)
        turns = frequency_hz * (delay_s + slope * frequency_hz / 2)
        return 10 ** (db_hz / 20) * np.exp(-2j * np.pi * turns)

    return envelope


def cluster(delay_s, db_hz, spread_s, seed):
    """Many paths within `spread_s`: a few microseconds make a ray fade, more spread it."""
    offsets_s = np.random.default_rng(seed).uniform(-spread_s / 2, spread_s / 2, 30)
    paths = [tone(delay_s + offset_s, db_hz - 10 * np.log10(30)) for offset_s in offsets_s]
    phases = np.exp(2j * np.pi * np.random.default_rng(seed + 1).random(30))
    return lambda t: sum(phase * path(t) for phase, path in zip(phases, paths, strict=True))


NEIGHBOURS = {
    "alone": lambda seed: lambda t: 0,
    "beside a steady ray": lambda seed: tone(STRONG_S, 55),
    "beside a fading ray (20 us)": lambda seed: cluster(STRONG_S, 55, 20e-6, seed),
    "beside a sloping ray (300 us/MHz)": lambda seed: tone(STRONG_S, 55, 300e-12),
    "beside a spread ray (200 us)": lambda seed: cluster(STRONG_S, 55, 200e-6, seed),
}
WEAK_KINDS = {
    "itself fading (10 us)": lambda seed: cluster(WEAK_S, 25, 10e-6, seed),
    "itself sloping (100 us/MHz)": lambda seed: tone(WEAK_S, 25, 100e-12),
    "itself spread (100 us)": lambda seed: cluster(WEAK_S, 25, 100e-6, seed),
}


def ionogram_of(samples, excision, delays_s):
    sounder = {
        "name": "tx",
        "rate_hz_per_s": SWEEP_HZ_PER_S,
        "period_s": 3600,
        "chirp_time_s": -140,
        "start_hz": 14e6,
        "stop_hz": 16e6,
        "min_delay_s": delays_s[0],
        "max_delay_s": delays_s[1],
    }
    processing = {"excision": excision, "blanking": excision}
    values = {"station": {"name": "rx"}, "sounder": [sounder], "processing": processing}
    pipeline = Pipeline(Settings.model_validate(values), scenes.STREAM)
    products = [p for block in scenes.blocks(samples) for p in pipeline.feed(block)]
    return next(p for p in products + pipeline.finish() if isinstance(p, Ionogram))


def heights_db(ionogram, delay_s, within_s):
    near = np.abs(ionogram.delay_s - delay_s) <= within_s
    snr_db = ionogram.snr_db[ionogram.variables["valid_fraction"].values > 0.99]
    return snr_db[:, near].max(axis=1) - np.median(snr_db, axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--delays-s", type=float, nargs=2, default=(0.005, 0.010))
    parser.add_argument("--seconds", type=float, default=20, help="of the sweep's 20")
    arguments = parser.parse_args()
    steady = tone(WEAK_S, 25)
    cases = {name: (lambda seed: steady, make, 6e-6) for name, make in NEIGHBOURS.items()}
    cases |= {name: (make, NEIGHBOURS["alone"], 110e-6) for name, make in WEAK_KINDS.items()}

    found = {name: {} for name in cases}
    for seed in range(arguments.seeds):
        quiet, crowded = (scenes.background(arguments.seconds, seed, c) for c in (False, True))
        for name, (weak, strong, within_s) in cases.items():
            sweep = np.zeros_like(quiet)
            rays = weak(seed), strong(seed)
            scenes.add_sweep(sweep, SWEEP_HZ_PER_S, 0, lambda t, r=rays: r[0](t) + r[1](t))
            bands = quiet + sweep, crowded + sweep, scenes.make_unkind(crowded + sweep, seed)
            for band, samples in enumerate(bands):
                for excision in (False, True):
                    ionogram = ionogram_of(samples, excision, arguments.delays_s)
                    heights = heights_db(ionogram, WEAK_S, within_s)
                    found[name].setdefault((band, excision), []).extend(heights)

    titles = (f"{band + ': off':>15}     on" for band in ("quiet", "crowded", "unkind"))
    print(f"{'dB over the median cell':36}", *titles)
    for name, results in found.items():
        pairs = np.reshape([np.median(heights) for heights in results.values()], (-1, 2))
        print(f"{name:36}", *(f"{off:15.2f}{on:7.2f}" for off, on in pairs))


if __name__ == "__main__":
    main()
