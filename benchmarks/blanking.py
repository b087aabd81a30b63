"""What the blanker gives back of a 25 dB-Hz ray under impulses, and what it costs. Simulated.

Heights are `snr_db`, the mean of the whole columns. On a quiet band that is 23.3 dB.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from receiver.blanking import Blanker
from receiver.pipeline import Pipeline
from receiver.settings.processing import Processing
from receiver.settings.simulation import Arcing, Fence, SwitchingSupply
from tests.impulsive import STRONG_S, Scene, column_mean, companion_db, height_db
from tests.support import as_parts, blocks_of, noise, peak, settings_for, sounder, whole_columns

OFF, LIGHT, FULL = {"blanking": False}, {"full_blanking_hz": 0}, {"full_blanking_hz": 1e9}
SOURCES = {
    "nothing": [],
    "arcing, 12 dB, 1 ms": [Arcing(level_db=12, length_s=1e-3)],
    "arcing, 30 dB, 300 us": [Arcing()],
    "arcing, 60 dB, 1 ms, 60 Hz": [Arcing(level_db=60, length_s=1e-3, mains_hz=60)],
    "arcing, 45 dB, 5 sparks": [Arcing(level_db=45, length_s=1e-3, sparks=5)],
    "supply, 20 dB, 2 us, 50 kHz": [SwitchingSupply(level_db=20, switching_hz=50e3)],
    "supply, 35 dB, 2 us, 20 kHz": [SwitchingSupply()],
    "supply, 55 dB, 10 us, 5 kHz": [SwitchingSupply(level_db=55, length_s=1e-5, switching_hz=5e3)],
    "fence, 55 dB, 200 us": [Fence()],
    "fence, 85 dB, 1 ms": [Fence(level_db=85, decay_s=1e-3, period_s=0.8)],
    "arcing, supply and fence": [Arcing(), SwitchingSupply(), Fence()],
}


def _table(scene):
    print(f"{'':30}   off  light   full  blanked")
    for name, sources in SOURCES.items():
        samples = scene.under(*sources)
        ionograms = [scene.ionogram(samples, **method) for method in (OFF, LIGHT, FULL)]
        heights = (f"{height_db(ionogram):6.1f}" for ionogram in ionograms)
        print(f"{name:29}", *heights, f"{column_mean(ionograms[-1], 'blanked_fraction'):8.3f}")


def alone(scene):
    _table(scene)


def together(scene):
    """With 22 stations a megahertz, whose sum is about 37 dB over the noise, and lightning."""
    _table(replace(scene, stations_per_mhz=22.5, lightning_per_s=5))


def harm(scene):
    """What the blanker adds to the ray in crowded bands without man-made impulses, in dB."""
    print("stations/MHz  crashes/s  light   full")
    for seed, (stations, crashes) in enumerate(((22.5, 0), (22.5, 5), (22.5, 40), (60, 40))):
        band = replace(scene, stations_per_mhz=stations, lightning_per_s=crashes, seed=seed)
        off, *on = (
            height_db(band.ionogram(band.without_impulses, **method))
            for method in (OFF, LIGHT, FULL)
        )
        print(f"{stations:12}{crashes:11}", *(f"{height - off:6.2f}" for height in on))


def strong(scene):
    """Under arcing, against the same band without it."""
    print("dB-Hz  strong ray dB  weak ray dB  strongest false line dB  delay error us")
    for db_hz in (45, 70, 122, 145):
        band = replace(scene, strong_db_hz=db_hz)
        clean, spoilt = (band.ionogram(band.under(*s), **FULL) for s in ([], [Arcing()]))
        errors_s = [peak(spoilt, column)[0] - STRONG_S for column in whole_columns(spoilt)]
        print(
            f"{db_hz:5}{height_db(spoilt, STRONG_S) - height_db(clean, STRONG_S):15.1f}"
            f"{height_db(spoilt) - height_db(clean):13.1f}"
            f"{companion_db(spoilt):15.1f} ({companion_db(clean):4.1f})   "
            f"{np.abs(errors_s).max() * 1e6:16.3f}"
        )


def cost(_):
    """One sweep on a quiet band. Both are timed on each block, so that load affects them alike."""
    print(" MS/s  pipeline s/s  blanker s/s  share")
    for rate_hz in (192_000, 500_000, 2_000_000, 25_000_000):
        samples = as_parts(noise(rate_hz // 10, 1, 1e4), np.int16)
        stream, (block,) = blocks_of(samples, rate_hz, 14e6, 0)
        # The sweep takes 20 s to cross even the narrowest band, and has the usual baseband.
        keys = {"rate_hz_per_s": 9e3, "chirp_time_s": -1546, "window_s": 1.0, "step_hz": 4.5e3}
        entry = sounder(**keys, min_delay_s=0.0, max_delay_s=0.055, start_hz=13.9e6, stop_hz=14.1e6)
        pipeline = Pipeline(settings_for(entry, processing=OFF), stream)
        stages, spent_s = (pipeline, Blanker(stream, Processing())), np.zeros(2)
        for number in range(160):
            moved = replace(block, index=number * block.count)
            for which, stage in enumerate(stages):
                started_s = time.process_time()
                stage.feed(moved)
                spent_s[which] += (time.process_time() - started_s) / 16
        print(
            f"{rate_hz / 1e6:5g}{spent_s[0]:14.4f}{spent_s[1]:13.5f}{spent_s[1] / spent_s[0]:7.1%}"
        )


def main():
    parts = {part.__name__: part for part in (alone, together, harm, strong, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--sample-rate-hz", type=float, default=1e6)
    parser.add_argument("--seconds", type=float, default=4.1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scene = Scene(round(arguments.sample_rate_hz), arguments.seconds, seed=arguments.seed)
    for name in arguments.only or parts:
        print(name)
        parts[name](scene)
        print(flush=True)


if __name__ == "__main__":
    main()
