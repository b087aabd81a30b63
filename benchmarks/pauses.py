"""What a host that pauses, or delivers late, costs a simulated Airspy HF+.

python -m benchmarks.pauses [--seconds 100] [--seed 0]
"""

import argparse
import logging

from tests.radios.pauses import airspy_station, lost_columns

# One delay cell.
TOLERANCE_S = 10e-6
TROUBLES = {
    "none": {},
    "40 ms pause every 10 s, overflow reported": {"pause_s": 0.04},
    "40 ms pause every 10 s, loss not reported": {"pause_s": 0.04, "silent": True},
    "deliveries 50 ms late for 10 s in every 20": {"late_s": lambda s: 0.05 * (s % 20 > 10)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=100, help="of sweep; at most 250")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Trouble | Columns lost | Recounts | Reopenings |\n|---|---|---|---|")
    for name, troubles in TROUBLES.items():
        run = airspy_station(arguments.seconds, seed=arguments.seed, **troubles)
        lost, total = lost_columns(run, TOLERANCE_S)
        recounts, reopenings = run.radio.status()["radio"]["recounts"], len(run.world.openings) - 1
        print(f"| {name} | {lost} of {total} ({lost / total:.1%}) | {recounts} | {reopenings} |")


if __name__ == "__main__":
    main()
