"""Time chirpsounder2's own code, from a checkout in which libdownconvert.so has been built."""

import contextlib
import importlib
import io
import sys
import time
from types import SimpleNamespace

import numpy as np

SAMPLE_RATE_HZ = 25e6


def load(checkout, module):
    """It finds its library in the working folder, and prints as it loads."""
    sys.path.insert(0, str(checkout))
    with contextlib.chdir(checkout), contextlib.redirect_stdout(io.StringIO()):
        return importlib.import_module(module)


def mixer(checkout):
    """Mixes a number of samples for one sweep, with the default filter. They are already float."""
    decimation, outputs = 1250, 4000
    converter = load(checkout, "chirp_lib").chirp_downconvert(dec=decimation, n_threads=1)
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(2 * decimation * (outputs + 2), np.float32).view(np.complex64)
    out = np.zeros(outputs, np.complex64)
    return lambda count: converter.consume(samples, out, min(count // decimation, outputs))


def search(checkout):
    """CPU seconds a second for two rates, with its default block. It uses pyFFTW if installed."""
    count = 5_000_000
    settings = SimpleNamespace(
        n_samples_per_block=count,
        sample_rate=SAMPLE_RATE_HZ,
        chirp_rates=[100e3, 500e3],
        max_simultaneous_detections=5,
        fvec=np.zeros(count),
        mfsi=1000,
        threshold_snr=np.inf,
        debug_timings=False,
    )
    samples = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    with contextlib.redirect_stdout(io.StringIO()):
        bank = load(checkout, "chirp_det").chirp_matched_filter_bank(settings)
        started_s = time.process_time()
        for _ in range(3):
            bank.seek(samples, 0, "ch0")
    return (time.process_time() - started_s) * SAMPLE_RATE_HZ / (3 * count)
