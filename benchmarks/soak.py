"""Run the real daemon for long, and watch its memory, threads, handles and books. Simulated.

`radio`: 25 MS/s in real time through SoapySDR and the test driver, with eight full-band sweeps, a
short one every 2 s whose delay is checked, the search and the occupancy analyser.
`week`: seven days over New Year at 8 kS/s, as fast as possible, with samples lost now and then.
Both have man-made interference and an overloaded radio, unless --kind is given.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from benchmarks import wideband
from receiver import Subscriber
from tests.radios.soapy_bench import build_driver, device
from tests.support import chirp, free_endpoint, peak, sounder, write_toml
from timing.instants import parse_instant

DELAY_S, LOOP_S = 0.0062, 2
# Blocks of 0.1 s would spend a week's run on little but bookkeeping.
LONG_BLOCKS = "import receiver.stream as s, receiver.cli as c; s.BLOCK_S = 4; exit(c.main())"


def radio_station(folder, unkind):
    os.environ.update(build_driver(folder / "driver"))
    band = wideband.Band(folder / "band.cs16")
    band.write(0, LOOP_S, unkind=unkind)
    samples = np.memmap(band.path, np.int16).reshape(-1, 2)
    for at in range(0, len(samples), 2_500_000):
        since_s = 100 + at / 25e6
        ray = chirp(
            2_500_000, 25e6, band.center_hz, 100e3, since_s, [(DELAY_S, 3)], (10e6, 10.15e6)
        )
        samples[at : at + len(ray)] += np.rint(ray.view(float).reshape(-1, 2)).astype(np.int16)
    samples.flush()
    sounders = [sounder(name="check", period_s=LOOP_S, start_hz=10e6, stop_hz=10.15e6)]
    sounders += [
        sounder(name=f"tx{n}", period_s=250, chirp_time_s=31 * n, stop_hz=27e6) for n in range(8)
    ]
    radio = {
        "driver": "soapy",
        "device": device(file=band.path, stamps="pps", gpsdo=1, buffer=0.1),
        "sample_rate_hz": 25e6,
        "center_frequency_hz": band.center_hz,
    }
    sections = {"radio": radio, "sounder": sounders, "search": {}, "occupancy": {}}
    return ["-m", "receiver"], sections


def week_station(days, unkind):
    radio = {
        "driver": "simulator",
        "sample_rate_hz": 8e3,
        "center_frequency_hz": 15e6,
        "start_time": "2026-12-28T12:00:00Z",
        "duration_s": days * 86400,
        "speed": 0,
    }
    sweep = {"rate_hz_per_s": 25e3, "start_hz": 14.996e6, "stop_hz": 15.004e6, "window_s": 0.1}
    sounders = [sounder(name=f"every{s}", period_s=s, **sweep) for s in (300, 420)]
    simulation = {"losses_per_minute": 0.5, "loss_s": 3, "lightning_per_s": 0.1}
    sections = {"radio": radio, "sounder": sounders, "simulation": simulation}
    # In a band of 8 kHz a switching supply's spikes would run together, and a radar would fill it.
    worse = {"simulation.arcing": [{}], "simulation.fence": [{}], "simulation.overload": {}}
    return ["-c", LONG_BLOCKS], sections | (worse if unkind else {})


def footprint(pid):
    """Resident megabytes, threads and handles of a process with all its descendants."""
    process = Path(f"/proc/{pid}")
    tasks = list(process.glob("task/*"))
    resident = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    own = np.array([resident / 1e6, len(tasks), len(list(process.glob("fd/*")))])
    return own + sum(footprint(c) for t in tasks for c in (t / "children").read_text().split())


def watch(subscriber, daemon, seconds):
    """Returns the last status, and lists of what was seen."""
    seen, started_s, status = defaultdict(list), time.monotonic(), {}
    while status.get("state") != "stopped":
        if (frame := subscriber.receive(120)) is None:
            raise SystemExit("the daemon fell silent")
        header = frame.header
        if frame.kind == "status":
            status = header
            seen["load"].append(header["cpu_load"])
            if seconds is not None and time.monotonic() > started_s + seconds:
                daemon.terminate()
                seconds, started_s = None, math.inf
            elif header["state"] == "receiving" and started_s < math.inf:
                try:
                    seen["footprint"].append(footprint(daemon.pid))
                except OSError:
                    print("(a process ended while it was being measured)")
        elif frame.kind == "column" and header["valid_fraction"] > 0.99:
            last_s = float(parse_instant(header["chirp_time"])) + header["window_s"] / 2
            last_s += header["frequency_hz"] / header["rate_hz_per_s"] + header["max_delay_s"]
            seen["latency"].append(time.time() - last_s)
        elif frame.kind == "ionogram" and header["sounder"] == "check" and header["complete"]:
            seen["error"].append(abs(peak(frame.ionogram(), 0)[0] - DELAY_S))
    return status, seen


def audit(root, sounders):
    """From the archive alone: sweeps stored, reasons for the missed, and how many are neither."""
    starts, reasons = defaultdict(set), Counter()
    for path in root.glob("????-??-??/*.nc"):
        _, name, start = path.name.split("_")[:3]
        starts[name].add(round(parse_instant(start), 2))
    stored = sum(map(len, starts.values()))
    for path in root.glob("????-??-??/*.jsonl"):
        for entry in map(json.loads, path.read_text().splitlines()):
            starts[entry["sounder"]].add(round(parse_instant(entry["start_time"]), 2))
            reasons[entry["reason"]] += 1
    unaccounted = 0
    for entry in sounders:
        times_s = starts[entry["name"]]
        unaccounted += round((max(times_s) - min(times_s)) / entry["period_s"]) + 1 - len(times_s)
    return stored, reasons, unaccounted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["radio", "week"])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--kind", action="store_true", dest="gentle", help="no man-made noise")
    arguments = parser.parse_args()
    live, endpoint = arguments.kind == "radio", free_endpoint()
    with tempfile.TemporaryDirectory() as name, Subscriber(endpoint) as subscriber:
        folder = Path(name)
        unkind = not arguments.gentle
        launch, sections = (
            radio_station(folder, unkind) if live else week_station(arguments.days, unkind)
        )
        sections |= {"station": {"name": "soak"}, "publish": {"bind": endpoint}}
        command = [sys.executable, *launch, "run", write_toml(folder / "s.toml", **sections)]
        with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log) as daemon:
            try:
                status, seen = watch(subscriber, daemon, arguments.minutes * 60 if live else None)
            except BaseException:
                daemon.kill()
                print((folder / "log").read_text()[-2000:])
                raise
        stored, reasons, unaccounted = audit(folder / "ionograms", sections["sounder"])

    print(f"Exit status {daemon.returncode}; {status['samples']:,} samples")
    for key in ("lost_samples", "dropped_samples", "shed_sweeps", "shed_survey_samples"):
        print(f"{key}: {status[key]:,}")
    print(f"{stored} ionograms, {unaccounted} sweeps unaccounted for, missed: {dict(reasons)}")
    print("fifth of the run  resident MB  threads  handles   (medians, all processes)")
    for number, part in enumerate(np.array_split(seen["footprint"], 5), 1):
        megabytes, threads, handles = np.median(part, axis=0)
        print(f"{number:16}  {megabytes:11.0f}  {threads:7.0f}  {handles:7.0f}")
    if live:
        median_s, most_s, worst_s = np.percentile(seen["latency"], [50, 99, 100])
        print(f"Column latency: median {median_s:.3f} s, 99% {most_s:.3f}, worst {worst_s:.3f}")
        print(
            f"Worst delay error in {len(seen['error'])} sweeps: {max(seen['error']) * 1e6:.2f} us"
        )
        print(f"Main process: {np.mean(seen['load']):.2f} of a core")


if __name__ == "__main__":
    main()
