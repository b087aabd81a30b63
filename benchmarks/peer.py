"""Time chirpsounder2's own code, from a checkout in which libdownconvert.so has been built."""

import contextlib
import importlib
import io
import sys
import time

import numpy as np

SAMPLE_RATE_HZ = 25e6


def load(checkout, module):
    """It finds its library in the working folder, and prints as it loads."""
    sys.path.insert(0, str(checkout))
    with contextlib.chdir(checkout), contextlib.redirect_stdout(io.StringIO()):
        return importlib.import_module(module)


def mixer(checkout):
    """Gives CPU seconds a second for one sweep: default filter, samples already float."""
    decimation, outputs = 1250, 2000
    converter = load(checkout, "chirp_lib").chirp_downconvert(dec=decimation, n_threads=1)
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(2 * decimation * (outputs + 2), np.float32).view(np.complex64)
    out = np.zeros(outputs, np.complex64)

    def measure():
        started_s = time.process_time()
        for _ in range(10):
            converter.consume(samples, out, outputs)
        return (time.process_time() - started_s) * SAMPLE_RATE_HZ / (10 * outputs * decimation)

    return measure
