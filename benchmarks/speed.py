"""CPU seconds for each second of 25 MS/s int16, from blocks in memory to frames and files.

The samples are simulated: a 2,000 km path with 2 stations a megahertz and lightning. Every sweep is
in the band throughout. Rounds of each measurement alternate, and the median is given.
"""

import argparse
import resource
import statistics
import tempfile
import time
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import scipy.fft

from benchmarks import peer
from receiver.archive.store import store
from receiver.ionogram import Ionogram
from receiver.network.frames import frame_of
from receiver.network.publisher import Publisher
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.simulator import Simulator

START_S = 1_800_000_000
LOOP_S = 0.8


def station(sweeps, sample_rate_hz=25e6, center_hz=14.5e6, **sections):
    """Sweeps at 100 kHz/s with the 5 ms oblique window, spread from 3 to 24 MHz."""
    sounders = [
        {
            "name": f"tx{number}",
            "rate_hz_per_s": 100e3,
            "period_s": 3600,
            "chirp_time_s": -round(30 + 210 * (number + 0.5) / sweeps, 3),
            "start_hz": 2e6,
            "stop_hz": 30e6,
            "min_delay_s": 0.006,
            "max_delay_s": 0.011,
        }
        for number in range(sweeps)
    ]
    radio = {
        "driver": "simulator",
        "sample_rate_hz": sample_rate_hz,
        "center_frequency_hz": center_hz,
        "start_time": "2027-01-15T08:00:00Z",
    }
    values = {"station": {"name": "rx"}, "radio": radio, "sounder": sounders, **sections}
    return Settings.model_validate(values)


def recording(settings, seconds, real=False):
    """A stream and its blocks as int16, too many to stay in any cache."""
    simulator = Simulator(settings, settings.radio)
    buffer, blocks = simulator.stream.new_buffer(), []
    stream = replace(simulator.stream, dtype=np.dtype(np.int16), full_scale=32768.0, real=real)
    while not blocks or blocks[-1].end_s < START_S + seconds:
        block = simulator.read(buffer)
        samples = block.samples[..., :1] if real else block.samples
        samples *= 32767
        blocks.append(replace(block, samples=np.rint(samples, out=samples).astype(np.int16)))
    return stream, blocks


def looped(blocks, seconds):
    index = 0
    while True:
        for block in blocks:
            if Fraction(index) / block.mapping.rate_hz >= seconds:
                return
            yield replace(block, index=index)
            index += block.count


def pipeline_cost(settings, stream, blocks, seconds):
    with tempfile.TemporaryDirectory() as folder:
        publisher = Publisher(f"ipc://{folder}/frames")
        pipeline = Pipeline(settings, stream)

        def deliver(products):
            for product in products:
                publisher.publish(frame_of(product))
                if isinstance(product, Ionogram):
                    store(Path(folder), product)

        started_s = time.process_time()
        for block in looped(blocks, seconds):
            deliver(pipeline.feed(block))
        deliver(pipeline.finish())
        cost = (time.process_time() - started_s) / seconds
        publisher.close()
    return cost


def fft_pass():
    """One pass of 4096-point complex64 transforms over a second of samples."""
    frames = np.ones((32, 4096), np.complex64)
    started_s = time.process_time()
    for _ in range(100):
        scipy.fft.fft(frames)
    return (time.process_time() - started_s) * 25e6 / (100 * frames.size)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a built checkout of chirpsounder2")
    parser.add_argument("--sweeps", type=int, nargs="+", default=[1, 8, 32, 100])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()

    stream, blocks = recording(station(1), LOOP_S)
    jobs = {"fft": fft_pass}
    if arguments.peer:
        jobs["peer"] = peer.mixer(arguments.peer)
    for sweeps in arguments.sweeps:
        settings = station(sweeps)
        jobs[sweeps] = lambda s=settings: pipeline_cost(s, stream, blocks, arguments.seconds)
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(arguments.rounds)]
    cost = {name: statistics.median(r[name] for r in rounds) for name in jobs}

    print(f"FFT pass: {cost['fft']:.3f}")
    if arguments.peer:
        print(f"chirpsounder2's mixer, for each sweep: {cost['peer']:.3f}")
    print("sweeps  CPU s/s  FFT passes  times faster than that mixer")
    for sweeps in arguments.sweeps:
        gain = f"{sweeps * cost['peer'] / cost[sweeps]:.1f}" if arguments.peer else "-"
        print(f"{sweeps:6}  {cost[sweeps]:7.3f}  {cost[sweeps] / cost['fft']:10.2f}  {gain}")
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Peak memory, with the simulator and its samples: {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
