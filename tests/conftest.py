import json
import os
import signal
from dataclasses import dataclass

import pytest

# Before NumPy loads: tests run in parallel, and BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def ionosonde(capsys):
    """Runs a command in this process, which saves the second that a new one takes to start."""
    from receiver.cli import main

    def run(*words):
        handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
        try:
            status = main([str(word) for word in words])
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Starts commands in their own processes, and kills what is left of them after the test."""
    from tests.support import start_command

    started = []

    def start(*words, **options):
        started.append(start_command(*words, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()
