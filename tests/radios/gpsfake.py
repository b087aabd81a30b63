"""A real gpsd on loopback, fed from a receiver's log."""

import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager

from tests.support import free_endpoint, shared_data


def free_port():
    return int(free_endpoint().rpartition(":")[2])


@contextmanager
def gpsfake(name, port, cycle_s=0.03):
    command = [
        "gpsfake",
        "-q",
        "-n",
        "-c",
        str(cycle_s),
        "-P",
        str(port),
        shared_data(f"gpsd/{name}.log"),
    ]
    # It is a script for the system's Python.
    environment = {**os.environ, "PATH": "/usr/sbin:/usr/bin:/bin", "PYTHONPATH": ""}
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": environment}
    with tempfile.TemporaryDirectory() as folder:
        environment["TMPDIR"] = folder
        process = subprocess.Popen(command, start_new_session=True, **options)
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            # gpsd leaves its shared memory behind, under a key that gpsfake makes from the port.
            subprocess.run(["ipcrm", "-M", f"0x4770{port:04X}"], check=False, **options)
