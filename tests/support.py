"""Closed-form signals and other helpers. The signals use none of the code under test."""

import json
import os
import socket
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from receiver.ionogram import Ionogram
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stream import Block, Stream, band_of
from timing.mapping import TimeMapping

#: 2026-09-21T14:00:00Z, a whole number of hours.
EPOCH_S = 1_789_999_200


def shared_data(name):
    """A third-party measurement. They are not part of the project."""
    folder = os.environ.get("IONOSONDE_TEST_DATA")
    if not folder:
        pytest.skip("IONOSONDE_TEST_DATA does not name the folder of third-party measurements")
    return Path(folder) / name


def chirp(count, sample_rate_hz, center_hz, rate_hz_per_s, since_chirp_s, rays, band_hz=None):
    """Rays of (delay_s, amplitude) as f(t) = rate (t - t0 - delay), seen from `center_hz`."""
    sample_rate_hz, center_hz = float(sample_rate_hz), float(center_hz)
    t = np.arange(count) / sample_rate_hz
    low_hz, high_hz = band_hz or (center_hz - sample_rate_hz / 2, center_hz + sample_rate_hz / 2)
    total = np.zeros(count, complex)
    for delay_s, amplitude in rays:
        rate, lag_s = Fraction(rate_hz_per_s), Fraction(since_chirp_s) - Fraction(delay_s)
        first_hz = float(rate * lag_s - Fraction(center_hz))
        turns = float(rate * lag_s**2 / 2 % 1) + t * (first_hz + rate_hz_per_s * t / 2)
        frequency_hz = center_hz + first_hz + rate_hz_per_s * t
        inside = (frequency_hz >= low_hz) & (frequency_hz < high_hz)
        total += amplitude * inside * np.exp(2j * np.pi * (turns % 1))
    return total


def noise(count, sample_rate_hz, density, seed=0):
    """Complex white noise of `density` in each hertz."""
    values = np.random.default_rng(seed).standard_normal(2 * count).view(complex)
    return values * np.sqrt(density * float(sample_rate_hz) / 2)


def as_parts(signal, dtype=np.float32):
    """(channel, sample, part)."""
    signal = np.atleast_2d(signal)
    parts = np.stack([signal.real, signal.imag] if np.iscomplexobj(signal) else [signal], -1)
    return (np.rint(parts) if np.dtype(dtype).kind == "i" else parts).astype(dtype)


def sounder(**keys):
    return {
        "name": "tx",
        "rate_hz_per_s": 100e3,
        "period_s": 3600,
        "chirp_time_s": 0,
        "start_hz": 2e6,
        "stop_hz": 30e6,
        "min_delay_s": 0.004,
        "max_delay_s": 0.009,
        **keys,
    }


def settings_for(*sounders, **sections):
    values = {"station": {"name": "rx"}, "sounder": list(sounders), **sections}
    return Settings.model_validate(values)


def blocks_of(samples, sample_rate_hz, center_hz, start_s, lost=(), size=None, true_rate_hz=None):
    """A stream and its blocks, without the (start, stop) ranges in `lost`."""
    rate_hz = Fraction(sample_rate_hz)
    real = samples.shape[2] == 1
    band_hz = band_of(center_hz, float(rate_hz), real)
    full_scale = 2.0 ** (8 * samples.itemsize - 1) if samples.dtype.kind == "i" else 1.0
    stream = Stream(rate_hz, band_hz, samples.dtype, len(samples), real, full_scale)
    mapping = TimeMapping(0, Fraction(start_s), Fraction(true_rate_hz or rate_hz), "test", 0.0)
    size = size or stream.block_samples
    edges = np.reshape([0, *np.ravel(lost).astype(int), samples.shape[1]], (-1, 2)).tolist()
    return stream, [
        Block(samples[:, at : min(at + size, stop)], at, mapping, center_hz, band_hz)
        for start, stop in edges
        for at in range(start, stop, size)
    ]


def products_of(settings, stream, blocks):
    pipeline = Pipeline(settings, stream)
    return [product for block in blocks for product in pipeline.feed(block)] + pipeline.finish()


def ionograms_of(settings, stream, blocks):
    return [p for p in products_of(settings, stream, blocks) if isinstance(p, Ionogram)]


def peak(ionogram, column, near_s=None):
    """Delay and SNR of the strongest echo, from a parabola through three cells."""
    snr_db, delay_s = ionogram.snr_db[column].astype(float), ionogram.delay_s
    allowed = np.abs(delay_s - near_s) < 50e-6 if near_s is not None else True
    i = int(np.argmax(np.where(allowed, snr_db, -np.inf)))
    a, b, c = snr_db[i - 1 : i + 2]
    shift = (a - c) / (2 * (a - 2 * b + c))
    return delay_s[i] + shift * (delay_s[1] - delay_s[0]), b - (a - c) * shift / 4


def whole_columns(ionogram):
    columns = np.flatnonzero(ionogram.variables["valid_fraction"].values > 0.999)
    assert len(columns)
    return columns


def write_toml(path, **sections):
    lines = []
    for name, section in sections.items():
        for entry in section if isinstance(section, list) else [section]:
            lines.append(f"[[{name}]]" if isinstance(section, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in entry.items()]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_sigmf(path, data, datatype, sample_rate_hz, captures, **facts):
    """`captures` and `facts` have their keys without "core:". Returns the metadata's path."""
    facts = {"datatype": datatype, "sample_rate": sample_rate_hz, "version": "1.2.0", **facts}
    metadata = {
        "global": {f"core:{key}": value for key, value in facts.items()},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
        "annotations": [],
    }
    path.with_suffix(".sigmf-data").write_bytes(data if isinstance(data, bytes) else data.tobytes())
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return path.with_suffix(".sigmf-meta")


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def start_command(*words, **options):
    """`ionosonde ...` in its own process. Use it in a `with`, and end it."""
    command = [sys.executable, "-m", "receiver", *map(str, words)]
    return subprocess.Popen(command, text=True, stderr=subprocess.PIPE, **options)
