"""Delay error by each source of time, and what sweep following keeps. The radio is simulated.

python -m benchmarks.timing [--seconds 300] [--harsh]
"""

import argparse

import numpy as np

from tests.radios.scenarios import delay_errors, following, kept, timed_by
from tests.radios.virtual import Crystal

SETTLED_AFTER_S = 30
TARGETS_S = {"hardware_pps": 1e-6, "injected_pps": 5e-6, "host": None}
#: A bare crystal in a draught: 1 ppm each way in ten minutes.
HARSH = Crystal(drift_per_s=1e-8, swings=((1e-6, 600), (1e-8, 70)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--harsh", action="store_true", help="a crystal that wanders far more")
    arguments = parser.parse_args()

    print(f"Delay error in us at 30 MHz and 100 kHz/s; 'early' is the first {SETTLED_AFTER_S} s")
    print("source        columns      rms    worst  early worst  stated (median)  covered  target")
    for source, target_s in TARGETS_S.items():
        run = timed_by(
            source, arguments.seconds, arguments.seed, HARSH if arguments.harsh else None
        )
        every_s, bounds_s = delay_errors(run)
        errors_s, stated_s = delay_errors(run, SETTLED_AFTER_S)
        early_s = every_s[: len(every_s) - len(errors_s)]
        verdict = "" if target_s is None else "met" if errors_s.max() < target_s else "MISSED"
        print(
            f"{source:13} {len(every_s):7} {np.sqrt(np.mean(errors_s**2)) * 1e6:8.2f} "
            f"{errors_s.max() * 1e6:8.2f} {early_s.max() * 1e6:12.2f} "
            f"{np.median(stated_s) * 1e6:16.2f} {np.mean(every_s <= bounds_s):8.1%}  {verdict}"
        )
    if not arguments.harsh:
        run = following(30e6)
        (ionogram,) = run.ionograms
        samples, columns = kept(ionogram)
        print(
            f"Following 4-30 MHz at 768 kS/s: {run.radio.status()['radio']['retunes']} retunes, "
            f"{samples:.1%} of the samples kept, the ray within 5 us in {columns:.1%} of "
            f"{len(ionogram.frequency_hz)} columns"
        )


if __name__ == "__main__":
    main()
