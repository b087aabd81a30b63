"""Time queries of a year of five-minute soundings: python -m benchmarks.archive_query [FOLDER]

The archive has 105,120 files in 365 folders. To spare the disk they are links to one day's files,
which carry their times in their names. Each command is a new process, and the best of three counts.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.weather import DAY_S, PERIOD_S, SEASONS_S, SOUNDED
from receiver.archive.netcdf import write_netcdf
from tests.advice.archives import mode, sounding
from timing.instants import to_datetime


def build(root, days):
    (root / ".day").mkdir()
    for second in range(0, DAY_S, PERIOD_S):
        mof_hz = 16e6 * np.exp(-0.4 * np.cos(2 * np.pi * second / DAY_S))
        modes = [
            mode(f"{hops}F", 4e6, mof_hz * share) for hops, share in enumerate((1, 0.7, 0.5), 1)
        ]
        places = {
            f"{role}_{axis}_deg": angle
            for role in ("transmitter", "receiver")
            for axis, angle in zip(("latitude", "longitude"), getattr(SOUNDED, role), strict=True)
        }
        original = root / ".day" / str(second)
        write_netcdf(original, sounding(0, modes, start_time=None, chirp_time=None, **places))
        for day in range(days):
            when = to_datetime(SEASONS_S[0] + day * DAY_S + second)
            folder = root / f"{when:%Y-%m-%d}"
            folder.mkdir(exist_ok=True)
            os.link(original, folder / f"home_south_{when:%Y%m%dT%H%M%S}.000Z_3000kHz.nc")


def timed(*words):
    def cpu_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = cpu_s(), time.perf_counter()
    subprocess.run([sys.executable, "-m", "receiver", *words], check=True, capture_output=True)
    return cpu_s() - before[0], time.perf_counter() - before[1]


def main():
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as bytecode:
        # An installed program does not compile its source at every start.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        root = sys.argv[1] if len(sys.argv) > 1 else scratch
        print(f"{'':40}CPU s  wall s")
        if not any(Path(root).iterdir()):
            build(Path(root), 365)
            print(
                "{:38}{:7.1f}{:8.1f}".format("first query", *timed("forecast", root, "--history"))
            )
        for command, *options in (
            ("forecast", "--history"),
            ("forecast", "--history", "--json"),
            ("forecast", "--at", "latest"),
            ("advise", "--at", "latest"),
        ):
            best = np.min([timed(command, root, *options) for _ in range(3)], axis=0)
            print("{:38}{:7.2f}{:8.2f}".format(" ".join([command, *options]), *best))


if __name__ == "__main__":
    main()
