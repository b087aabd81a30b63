"""Sounders beside radars and in an overloaded radio, live and in recordings."""

from functools import cache

import numpy as np
import pytest

from receiver.ionogram import Ionogram
from receiver.pipeline import Pipeline
from receiver.simulator.band import Background, draw_stations
from receiver.survey.findings import DetectionReport, RadarReport, frame_for
from receiver.survey.logbook import Logbook
from receiver.survey.recorded import survey
from tests.support import as_parts, blocks_of, chirp, noise, settings_for
from timing.instants import parse_instant

CENTER_HZ = 14e6


def sweep(count, sample_rate_hz, rate, passes_s, level_db_hz):
    """It passes the centre of the band `passes_s` after the first sample."""
    rays = [(0, 10 ** (level_db_hz / 20))]
    return chirp(count, sample_rate_hz, CENTER_HZ, rate, CENTER_HZ / rate - passes_s, rays)


def radar(count, sample_rate_hz, offset_hz, rate, period_s, level_db_hz, gate_s=None):
    time_s = np.arange(count) / sample_rate_hz
    from_middle_s = (time_s - 0.2) % period_s - period_s / 2
    turns = offset_hz * time_s + rate * from_middle_s**2 / 2
    heard = abs(offset_hz + rate * from_middle_s) < sample_rate_hz / 2
    heard &= time_s % gate_s < gate_s / 2 if gate_s else True
    return heard * 10 ** (level_db_hz / 20) * np.exp(2j * np.pi * turns)


def passes(sweeps):
    """Each sweep's rate and when it passes the centre, in order."""
    return sorted((r, round(float(chirp_time_s) + CENTER_HZ / r, 3)) for r, chirp_time_s in sweeps)


def surveyed(signal, sample_rate_hz):
    found = survey(*blocks_of(as_parts(signal), sample_rate_hz, CENTER_HZ, 0))
    return passes((s.rate_hz_per_s, s.chirp_time_s) for s in found.sweeps), found.radars


SOUNDERS = [(100e3, 2.437), (150e3, 4.071)]
# At a sounder's rate; gated; and over the horizon, running downwards.
RADARS = [(-140e3, 100e3, 0.5, 55), (10e3, 50e3, 0.4, 50, 0.004), (150e3, -500e3, 0.04, 60)]


@cache
def unkind_band():
    """Stations, lightning and three radars, through a radio that distorts and mirrors them."""
    count, rng = 2_400_000, np.random.default_rng(5)
    signal = np.empty(count, np.complex64)
    stations = draw_stations((13.8e6, 14.2e6), 22.5, rng)
    Background(400e3, CENTER_HZ, stations, 5, rng).fill(signal, 0, 1.0, rng)
    signal += sweep(count, 400e3, *SOUNDERS[0], 33) + sweep(count, 400e3, *SOUNDERS[1], 88)
    signal += sum(radar(count, 400e3, *one) for one in RADARS)
    parts, limit = signal.view(np.float32), 8 * np.sqrt(np.median(abs(signal[::50]) ** 2))
    parts[:] = limit * np.tanh(parts / limit)
    return signal + 0.01 * signal.conj()


def assert_each_radar_once(heard):
    """`heard` holds (low_hz, high_hz, rate_hz_per_s, period_s)."""
    assert len(heard) == len(RADARS)
    for (low_hz, high_hz, *how), (offset_hz, *truly) in zip(sorted(heard), RADARS, strict=True):
        assert low_hz < CENTER_HZ + offset_hz < high_hz
        assert how == pytest.approx(truly[:2], rel=0.01)


def test_a_recording_gives_every_sounder_beside_three_radars_and_no_other():
    sweeps, radars = surveyed(unkind_band(), 400e3)
    assert sweeps == SOUNDERS
    assert_each_radar_once([(r.low_hz, r.high_hz, r.rate_hz_per_s, r.period_s) for r in radars])


def test_live_radars_take_no_place_among_the_sweeps_received_or_remembered():
    stream, blocks = blocks_of(as_parts(unkind_band()), 400e3, CENTER_HZ, 0)
    search = {"max_sweeps": 2, "rates_hz_per_s": [50e3, 100e3, 150e3, 300e3]}
    pipeline = Pipeline(settings_for(search=search), stream)
    products = [p for block in blocks for p in pipeline.feed(block)] + pipeline.finish()
    findings = pipeline.findings()

    def of_sweeps(headers):
        return passes((h["rate_hz_per_s"], parse_instant(h["chirp_time"])) for h in headers)

    assert of_sweeps(p.attributes for p in products if isinstance(p, Ionogram)) == SOUNDERS
    assert of_sweeps(f.header for f in findings if isinstance(f, DetectionReport)) == SOUNDERS
    logbook = [f for f in findings if isinstance(f, Logbook)][-1]
    assert passes((d.rate_hz_per_s, d.chirp_time_s) for d in logbook.detections) == SOUNDERS
    headers = [frame_for(f).header for f in findings if isinstance(f, RadarReport)]
    assert {header["kind"] for header in headers} == {"radar"}
    keys = "low_hz", "high_hz", "rate_hz_per_s", "period_s"
    assert_each_radar_once([tuple(header[key] for key in keys) for header in headers])


@pytest.mark.parametrize(
    ("sample_rate_hz", "offset_hz", "rate", "period_s", "passes_s"),
    [
        # The sounder passes within 10 ms of one of the radar's sweeps.
        (160e3, 40e3, 100e3, 0.5, 3.06),
        # The radar fills the band, and the sounder passes half-way between two of its sweeps.
        (12e3, 0, 100e3, 0.5, 3.2),
        (12e3, 0, 1e6, 0.02, 3.2),
        (64e3, 0, 20e3, 2.0, 3.0),
    ],
)
def test_a_radar_swallows_no_sounder(sample_rate_hz, offset_hz, rate, period_s, passes_s):
    count = round(6 * sample_rate_hz)
    signal = sweep(count, sample_rate_hz, 100e3, passes_s, 42) + noise(count, sample_rate_hz, 1)
    signal += radar(count, sample_rate_hz, offset_hz, rate, period_s, 48)
    sweeps, (heard,) = surveyed(signal, sample_rate_hz)
    assert sweeps == [(100e3, passes_s)]
    assert (heard.rate_hz_per_s, heard.period_s) == pytest.approx((rate, period_s), rel=0.01)


@pytest.mark.parametrize(("sample_rate_hz", "apart_s"), [(24e3, 5), (160e3, 1)])
def test_sounders_at_even_intervals_are_no_radar(sample_rate_hz, apart_s):
    count, sent = round((2 * apart_s + 2) * sample_rate_hz), [1 + apart_s * n for n in range(3)]
    signal = sum(sweep(count, sample_rate_hz, 100e3, passes_s, 40) for passes_s in sent)
    sweeps, radars = surveyed(signal + noise(count, sample_rate_hz, 1), sample_rate_hz)
    assert (sweeps, radars) == ([(100e3, passes_s) for passes_s in sent], [])


def test_a_harmonic_is_dropped_but_a_faint_sounder_of_its_rate_is_kept():
    # Real samples from 0 Hz, as a radio with no mixer gives them.
    count, rays = 600_000, [(0, 3000.0)]
    wave = chirp(count, 400e3, 0, 50e3, 0.5, rays).real
    other = chirp(count, 400e3, 0, 100e3, 0.2, [(0, 60.0)]).real
    signal = wave + 3e-5 * wave**2 + other + noise(count, 400e3, 1).real
    found = survey(*blocks_of(as_parts(signal), 400e3, 0, 0)).sweeps
    heard = [(sweep.rate_hz_per_s, round(float(sweep.chirp_time_s), 4)) for sweep in found]
    assert heard == [(50e3, -0.5), (100e3, -0.2)]
