"""Detection against signal level, and false sweeps, in the crowded 2 MHz scene. Simulated.

Each trial lasts 20 s and holds one sweep of every default rate, at random times. A slow sweep is in
the band for all of it, the fastest for 4 s. Found means: one report, chirp time within 1 ms.
"""

import argparse
import math

import numpy as np

from benchmarks import scenes
from dsp import tracks
from receiver.settings.survey import Search
from receiver.survey.finder import Finder

SECONDS = 20
RATES = [50e3, 82e3, 100e3, 125e3, 200e3, 250e3, 500e3, 500008.4]


def search(samples, **keys):
    finder = Finder(Search(**keys), scenes.STREAM, [], [500008.4])
    events = [e for block in scenes.blocks(samples) for e in finder.feed(block)] + finder.finish()
    return [detection for stage, detection in events if stage == "ended"], finder


def trial(db_hz, seed):
    """Sweeps found, of those with the exact rate, and reports that match no sweep."""
    rng = np.random.default_rng([seed, 7])
    samples, truth = scenes.background(SECONDS, seed), []
    for rate in RATES:
        spare_s = SECONDS - scenes.RATE_HZ / rate
        at_bottom_s = rng.uniform(min(spare_s, 0), max(spare_s, 0))
        scenes.add_sweep(samples, rate, at_bottom_s, lambda t: np.full(len(t), 10 ** (db_hz / 20)))
        truth.append((rate, scenes.START_S + at_bottom_s - scenes.BAND_HZ[0] / rate))
    reports, _ = search(samples)
    found = exact = 0
    for rate, chirp_time_s in truth:
        hits = [
            d
            for d in reports
            if abs(d.rate_hz_per_s / rate - 1) < 1e-4 and abs(d.chirp_time_s - chirp_time_s) < 0.03
        ]
        reports = [d for d in reports if d not in hits]
        good = len(hits) == 1 and abs(hits[0].chirp_time_s - chirp_time_s) < 1e-3
        found, exact = found + good, exact + (good and abs(hits[0].rate_hz_per_s - rate) < 1)
    return found, exact, len(reports)


def false_sweeps(seeds):
    """Too rare to count, so count the single peaks, and check the law with a low threshold."""
    peaks, false, loose = [], 0, 0
    add = tracks.Tracker.add
    for seed in range(1000, 1000 + seeds):
        samples = scenes.background(SECONDS, seed)
        tracks.Tracker.add = lambda self, sighting: peaks.append(sighting) or add(self, sighting)
        false += len(search(samples)[0])
        tracks.Tracker.add = add
        loose += len(search(samples, false_sweeps_per_hour=1000.0)[0])
    seconds = seeds * SECONDS
    per_hour = 3600 * ((len(peaks) + 2 * math.sqrt(len(peaks)) + 2) / seconds) ** 2
    per_hour *= 2 * tracks.CONFIRM_S / len(Search().rates_hz_per_s)
    print(f"No sweeps, {seconds} s: {false} false sweeps and {len(peaks)} single peaks,")
    print(f"  which puts chance pairs below {per_hour:.3f} an hour.")
    print(f"  Set to 1000 an hour, it gave {loose * 3600 / seconds:.0f} an hour.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--levels-db-hz", type=float, nargs="*", default=[17, 19, 21, 23, 25, 45, 65]
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--empty-seeds", type=int, default=15)
    arguments = parser.parse_args()
    print("dB-Hz  sweeps  found  rate within 1 Hz/s  other reports")
    for db_hz in arguments.levels_db_hz:
        found, exact, other = np.sum([trial(db_hz, seed) for seed in range(arguments.seeds)], 0)
        total = arguments.seeds * len(RATES)
        print(
            f"{db_hz:5.0f}  {total:6}  {found / total:5.0%}  {exact / total:18.0%}  {other:13}",
            flush=True,
        )
    if arguments.empty_seeds:
        false_sweeps(arguments.empty_seeds)


if __name__ == "__main__":
    main()
