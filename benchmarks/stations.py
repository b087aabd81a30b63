"""True and stated delay error at seeded, simulated stations that are timed by an injected pulse.

python -m benchmarks.stations [--stations 200] [--first 2000] [--blanking]
"""

import argparse
import logging

import numpy as np

from tests.radios.stations import column_errors, draw_station

COVERED_TARGET, RATIO_TARGET, MEDIAN_TARGET_S = 0.99, 5, 3e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=200)
    parser.add_argument("--first", type=int, default=2000, help="the first station's seed")
    parser.add_argument("--seconds", type=float, default=16, help="at each station")
    parser.add_argument("--blanking", action="store_true", help="run the impulse blanker too")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    results, without_pulse, false_losses = [], 0, 0
    print("seed  columns  pulses  median error, us  stated, us  outside  worst error over stated")
    for seed in range(arguments.first, arguments.first + arguments.stations):
        run = draw_station(seed, arguments.seconds).run(arguments.blanking)
        errors_s, stated_s = result = column_errors(run)
        status = run.radio.status()["radio"]
        results.append(result)
        without_pulse += not status["pulses"]
        # Each loss that these stations suffer begins a recount, so none is left to the pulse.
        false_losses += status["silent_losses"]
        if len(errors_s):
            print(
                f"{seed:4} {len(errors_s):8} {status['pulses']:7} "
                f"{np.median(errors_s) * 1e6:17.1f} {np.median(stated_s) * 1e6:11.1f} "
                f"{np.sum(~(errors_s <= stated_s)):8} {np.max(errors_s / stated_s):24.2f}",
                flush=True,
            )

    errors_s, stated_s = np.concatenate(results, axis=1)
    covered, ratio = np.mean(errors_s <= stated_s), np.max(errors_s / stated_s)
    median_s = np.median(errors_s)
    print(f"{len(results)} stations, {len(errors_s)} columns")
    print(f"No pulse found at {without_pulse}; {false_losses} losses of samples wrongly reported")
    print(f"Stated uncertainty, median: {np.median(stated_s) * 1e6:.1f} us")
    for figure, met in (
        (f"Within the stated uncertainty: {covered:.2%}", covered >= COVERED_TARGET),
        (f"Worst error over the stated: {ratio:.2f}", ratio <= RATIO_TARGET),
        (f"Error, median: {median_s * 1e6:.2f} us", median_s <= MEDIAN_TARGET_S),
    ):
        print(f"{figure} ({'met' if met else 'MISSED'})")


if __name__ == "__main__":
    main()
