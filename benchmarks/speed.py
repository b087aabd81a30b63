"""CPU seconds for each second of int16 input, from blocks in memory to frames and files.

Blanking and excision are on. Each case runs in a process of its own, for its peak memory. The
yardsticks are timed between its blocks, so that a noisy machine affects both alike.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.fft

from benchmarks import peer, wideband
from receiver.archive.store import store
from receiver.ionogram import Column
from receiver.network.frames import frame_of
from receiver.network.publisher import Publisher
from receiver.pipeline import Pipeline
from receiver.pipeline.assembly import Assembly
from receiver.survey.findings import frame_for

# Until the first columns are due, the pipeline has less than its usual work.
WARM_UP_S = 1.0
SWEEP_S, SWEEP_COLUMNS = 250, 500


def measure(band, sweeps, sections, checkout):
    cpu_s, seconds, columns = Counter(), 0.0, []

    @contextmanager
    def timing(name):
        started_s = time.process_time()
        yield
        cpu_s[name] += time.process_time() - started_s

    mixer = peer.mixer(checkout) if checkout else None
    frames = np.ones((32, 4096), np.complex64)
    pipeline = Pipeline(wideband.station(sweeps, **sections), band.stream)
    with tempfile.TemporaryDirectory() as folder:
        publisher = Publisher(f"ipc://{folder}/frames")
        for block in band.blocks():
            warm = block.start_s >= wideband.START_S + WARM_UP_S
            with timing("pipeline" if warm else "warm-up"):
                products = pipeline.feed(block)
                for frame in [*map(frame_of, products), *map(frame_for, pipeline.findings())]:
                    if frame:
                        publisher.publish(frame)
            columns = [*columns, *(p for p in products if isinstance(p, Column))][-20:]
            if warm:
                seconds += float(block.end_s - block.start_s)
                with timing("fft"):
                    for _ in range(block.count // frames.size):
                        scipy.fft.fft(frames)
                if mixer:
                    with timing("peer"):
                        mixer(block.count)
        # A sweep ends once in 250 s, so the cost of a full-sized ending is shared out over that.
        if sweeps:
            with timing("ending"):
                assembly = Assembly()
                assembly.add(columns[n % len(columns)] for n in range(SWEEP_COLUMNS))
                ionogram = assembly.ionogram(columns[0].delay_s, columns[0].attributes)
                publisher.publish(frame_of(ionogram))
                store(Path(folder), ionogram)
        publisher.close()
    cost = cpu_s["pipeline"] / seconds + cpu_s["ending"] * sweeps / SWEEP_S
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return cost, cpu_s["fft"] / seconds, cpu_s["peer"] / seconds, peak_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a built checkout of chirpsounder2")
    parser.add_argument("--sweeps", type=int, nargs="+", default=[1, 8, 32, 100])
    parser.add_argument("--seconds", type=float, default=6)
    parser.add_argument("--real", action="store_true", help="64.8 MS/s real, not 25 MS/s complex")
    parser.add_argument("--noise", action="store_true", help="no rays, stations or lightning")
    parser.add_argument("--kind", action="store_true", help="no man-made noise, radars or overload")
    parser.add_argument("--no-blanking", action="store_true")
    parser.add_argument("--search", action="store_true")
    parser.add_argument("--occupancy", action="store_true")
    parser.add_argument("--samples", type=Path, help="keep the simulated band here, or reuse it")
    arguments = parser.parse_args()
    sections = {name: {} for name in ("search", "occupancy") if getattr(arguments, name)}
    if arguments.search:
        # Unlisted sweeps are reported but not followed, so that the number of sweeps is as stated.
        sections["search"] = {"max_sweeps": 0}
    sections["processing"] = {"blanking": not arguments.no_blanking}

    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool,
    ):
        path = arguments.samples or Path(folder, "band")
        band = wideband.Band(path, 64_800_000, True) if arguments.real else wideband.Band(path)
        if not path.exists():
            contents = not arguments.noise, not arguments.kind
            pool.apply(band.write, (max(*arguments.sweeps, 1), arguments.seconds, *contents))
        print("sweeps  CPU s/s  FFT pass  in passes  peer, a sweep  times faster  peak MB")
        for sweeps in arguments.sweeps:
            cost, fft, mixer, peak_mb = pool.apply(
                measure, (band, sweeps, sections, arguments.peer)
            )
            rival = (
                f"{mixer:13.3f}  {sweeps * mixer / cost:12.1f}"
                if mixer
                else f"{'-':>13}  {'-':>12}"
            )
            print(
                f"{sweeps:6}  {cost:7.3f}  {fft:8.3f}  {cost / fft:9.2f}  {rival}  {peak_mb:7.0f}"
            )
        if arguments.search and arguments.peer:
            print(f"The peer's search, two rates: {pool.apply(peer.search, (arguments.peer,)):.2f}")


if __name__ == "__main__":
    main()
