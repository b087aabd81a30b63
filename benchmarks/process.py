"""Time `ionosonde process FILE` with no configuration, on long WAV files at 2 MS/s. Simulated.

The band holds stations and lightning, and two sounders that each cross it every 150 s. The command
runs on a terminal of its own, so that it draws its progress bar. Ten minutes need 4.8 GB of disk.
"""

import argparse
import json
import os
import pty
import re
import struct
import subprocess
import sys
import tempfile
import termios
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from receiver.simulator.band import Background, draw_stations
from tests.support import chirp

RATE_HZ, CENTER_HZ, PERIOD_S = 2_000_000, 14_000_000, 150
#: Each sounder's rate, and the second of the period at which it enters the band.
SOUNDERS = ((100e3, 20), (500e3, 90))
#: Delay and dB-Hz.
RAYS = ((0.0113, 45), (0.0124, 35))
BACKGROUND_S = 6
NOISE_COUNTS = 20


def counts(signal):
    """From noise of unit power in each hertz to the two parts of 16-bit samples."""
    scaled = signal.astype(np.complex64).view(np.float32) * (NOISE_COUNTS / RATE_HZ**0.5)
    return np.rint(scaled).clip(-32000, 32000).astype("<i2")


def write_wav(path, seconds):
    """The background is spliced from random places in a few seconds that are simulated."""
    rng = np.random.default_rng(0)
    background = np.empty(BACKGROUND_S * RATE_HZ, np.complex64)
    stations = draw_stations((CENTER_HZ - RATE_HZ / 2, CENTER_HZ + RATE_HZ / 2), 8, rng)
    Background(RATE_HZ, CENTER_HZ, stations, 2, rng).fill(background, 0, 1.0, rng)
    background = counts(background)
    rays = [(delay_s, 10 ** (db_hz / 20)) for delay_s, db_hz in RAYS]
    sweeps = {}
    for rate, enters_s in SOUNDERS:
        for second in range(round(RATE_HZ / rate) + 1):
            since_s = round((CENTER_HZ - RATE_HZ / 2) / rate) + second
            sweeps[enters_s + second] = counts(
                chirp(RATE_HZ, RATE_HZ, CENTER_HZ, rate, since_s, rays)
            )
    size = 4 * RATE_HZ * seconds
    with path.open("wb") as file:
        # Past 4 GiB the sizes wrap, as they do in several programs' files.
        file.write(struct.pack("<4sI4s", b"RIFF", (size + 36) % 2**32, b"WAVE"))
        file.write(struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16))
        file.write(struct.pack("<4sI", b"data", size % 2**32))
        at = 0
        for second in range(seconds):
            # A splice makes a click. On every whole second, those would pass for a GPS pulse.
            before = 2 * rng.integers(RATE_HZ)
            head, at = background[at : at + before], 2 * rng.integers((BACKGROUND_S - 2) * RATE_HZ)
            tail = background[at : at + 2 * RATE_HZ - before]
            at += len(tail)
            file.write(np.concatenate([head, tail]) + sweeps.get(second % PERIOD_S, 0))


def timed(path, out):
    """Seconds by the wall clock, the process's usage, its result, and what its terminal showed."""
    terminal, its_end = pty.openpty()
    termios.tcsetwinsize(its_end, (24, 80))
    command = [sys.executable, "-m", "receiver", "process", path, "--out", out, "--json"]
    began_s, shown = time.monotonic(), b""
    with tempfile.TemporaryFile() as results:
        child = subprocess.Popen(command, stdout=results, stderr=its_end)
        os.close(its_end)
        # Reading a terminal whose other end has closed raises an error.
        with suppress(OSError):
            while piece := os.read(terminal, 4096):
                shown += piece
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.monotonic() - began_s
        os.close(terminal)
        if status:
            sys.exit(shown.decode()[-2000:])
        results.seek(0)
        return wall_s, usage, json.load(results), shown.decode()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, nargs="+", default=[150, 600])
    parser.add_argument("--folder", type=Path, help="for the files, which are removed again")
    arguments = parser.parse_args()
    print("length s  wall s   CPU s  CPU s/min  peak MB  sweeps  pictures  steps of the bar")
    for seconds in arguments.seconds:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            path = Path(folder, f"SDRSharp_20260921_140001Z_{CENTER_HZ}Hz_IQ.wav")
            # In another process, since a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write_wav, path, seconds).result()
            wall_s, usage, result, shown = timed(path, Path(folder, "out"))
        cpu_s = usage.ru_utime + usage.ru_stime
        sweeps = sum(len(range(enters_s, seconds, PERIOD_S)) for _, enters_s in SOUNDERS)
        steps = len(set(re.findall(r"\w+ +\d+%", shown)))
        print(
            f"{seconds:8} {wall_s:7.1f} {cpu_s:7.1f} {cpu_s / seconds * 60:10.2f} "
            f"{usage.ru_maxrss * 1024 / 1e6:8.0f} {sweeps:7} {len(result['pictures']):9} {steps:17}"
        )


if __name__ == "__main__":
    main()
