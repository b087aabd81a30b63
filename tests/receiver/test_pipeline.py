"""The pipeline against closed-form signals."""

import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline import Pipeline
from receiver.stream import Silence
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    chirp,
    ionograms_of,
    noise,
    peak,
    products_of,
    settings_for,
    sounder,
    whole_columns,
)

DELAY_S = 0.0061237


def scene(rays, rate=100e3, sample_rate=500e3, seconds=2.0, center=10e6, density=1e-12, **cut):
    """A stream that begins as the sweep passes a little below the centre."""
    since_s = Fraction(round((center - rate * seconds / 2) / rate * 1000), 1000)
    count = int(seconds * sample_rate)
    signal = chirp(count, sample_rate, center, rate, since_s, rays)
    samples = as_parts(signal + noise(count, sample_rate, density))
    return blocks_of(samples, sample_rate, center, EPOCH_S + since_s, **cut)


def measures(ionogram, name):
    return ionogram.variables[name].values


@pytest.mark.parametrize(
    ("rate", "sample_rate", "seconds"),
    [
        (25e3, 192e3, 6.5),
        (50e3, 768e3, 3.2),
        (100e3, Fraction(10**7, 3), 1.7),
        (500008.4, Fraction(10**7, 3), 0.4),
        (1e6, 25e6, 0.17),
    ],
)
def test_delay_is_right_at_every_rate_and_across_gaps(rate, sample_rate, seconds):
    count = int(seconds * sample_rate)
    for lost in (
        [],
        [(count // 2 - 7, count // 2 + count // 40), (count * 2 // 3, count * 2 // 3 + 1)],
    ):
        stream = scene([(DELAY_S, 0.01)], rate, sample_rate, seconds, 15e6, lost=lost)
        (ionogram,) = ionograms_of(settings_for(sounder(rate_hz_per_s=rate)), *stream)
        columns = np.flatnonzero(measures(ionogram, "valid_fraction") > 0.8)
        assert len(columns)
        for column in columns:
            assert peak(ionogram, column)[0] == pytest.approx(DELAY_S, abs=0.2e-6)


def test_valid_fraction_is_the_share_delivered():
    # The sweep is at 9.8 MHz at the start, and a column covers the second round its frequency.
    stream = scene([(DELAY_S, 0.01)], seconds=4, sample_rate=500e3, lost=[(700_000, 1_350_000)])
    (ionogram,) = ionograms_of(settings_for(sounder()), *stream)
    t = np.arange(0, 4, 1e-4)
    delivered = (t < 1.4) | (t >= 2.7)
    middles_s = (ionogram.frequency_hz - 9.8e6) / 100e3 + 0.0065
    expected = [np.sum(delivered & (np.abs(t - middle) < 0.5)) * 1e-4 for middle in middles_s]
    assert measures(ionogram, "valid_fraction") == pytest.approx(expected, abs=0.003)
    assert np.isnan(ionogram.snr_db).all(axis=1).tolist() == [share < 0.1 for share in expected]
    assert np.isnan(ionogram.snr_db).any()


@pytest.mark.parametrize("db_hz", [30, 80])
def test_gain_and_noise_match_theory(db_hz):
    stream = scene(
        [(DELAY_S, 1e-6 * 10 ** (db_hz / 20))], sample_rate=1.2e6, seconds=2.5, rate=400e3
    )
    (ionogram,) = ionograms_of(settings_for(sounder(rate_hz_per_s=400e3)), *stream)
    columns = whole_columns(ionogram)
    # Kaiser tapers whose sidelobes are 44 and 79 dB down, over a quarter of a second.
    window = np.kaiser(1000, {30: 6.0, 80: 10.6}[db_hz])
    bandwidth_hz = np.mean(window**2) / np.mean(window) ** 2 / 0.25
    snr_db = np.mean([peak(ionogram, column)[1] for column in columns])
    assert snr_db == pytest.approx(db_hz - 10 * np.log10(bandwidth_hz), abs=0.3)
    assert measures(ionogram, "noise_bandwidth_hz")[columns] == pytest.approx(
        bandwidth_hz, rel=0.01
    )
    assert measures(ionogram, "noise_db")[columns].mean() == pytest.approx(-120, abs=0.2)


@pytest.mark.parametrize(
    ("mode", "under_db", "dtype", "sweeps"),
    [
        ("oblique", 100, np.int16, 1),
        ("oblique", 100, np.int16, 8),
        ("backscatter", 120, "f4", 1),
        ("backscatter", 120, "f4", 8),
    ],
)
def test_a_faint_ray_is_seen_beside_a_strong_one_with_no_spur(mode, under_db, dtype, sweeps):
    window_s = {"oblique": 1.0, "backscatter": 0.5}[mode]
    count, strong, weak_s = int(4e6 * 1.6 * window_s), 0.9, DELAY_S + 0.0004
    weak = strong * 10 ** (-under_db / 20)
    signal = chirp(count, 4e6, 10e6, 100e3, 110, [(DELAY_S, strong), (weak_s, weak)])
    # The faint ray is 20 dB over the noise of a cell.
    signal += noise(count, 4e6, weak**2 / 100 * window_s / 2.3)
    samples = as_parts(signal * (32768 if dtype == np.int16 else 1), dtype)
    keys = (
        {"mode": mode}
        if mode == "oblique"
        else {"mode": mode, "min_delay_s": 0, "max_delay_s": 0.04}
    )
    entries = [sounder(name=f"tx{i}", **keys) for i in range(sweeps)]
    ionogram = ionograms_of(settings_for(*entries), *blocks_of(samples, 4e6, 10e6, EPOCH_S + 110))[
        0
    ]
    for column in whole_columns(ionogram):
        (_, strong_db), (found_s, weak_db) = peak(ionogram, column), peak(ionogram, column, weak_s)
        assert strong_db - weak_db == pytest.approx(under_db, abs=2)
        assert found_s == pytest.approx(weak_s, abs=5e-6)
        main_lobe_s = 6 / (100e3 * window_s)
        elsewhere = np.abs(ionogram.delay_s - [[DELAY_S], [weak_s]]).min(axis=0) > main_lobe_s
        # One noise cell in 300,000 passes 11 dB.
        assert ionogram.snr_db[column, elsewhere].max() < 11


def test_real_samples():
    signal = chirp(3_000_000, 8e6, 0, 500e3, 6, [(DELAY_S, 0.25)], band_hz=(0, 4e6)).real
    signal += noise(len(signal), 8e6, 1e-12).real
    stream = blocks_of(as_parts(signal), 8e6, 0.0, EPOCH_S + 6)
    products = products_of(settings_for(sounder(rate_hz_per_s=500e3)), *stream)
    ionogram = products[-1]
    assert peak(ionogram, whole_columns(ionogram)[0])[0] == pytest.approx(DELAY_S, abs=0.2e-6)
    column = next(p for p in products if p.measures["valid_fraction"] > 0.999)
    assert np.abs(column.amplitude).max() == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize("rate", [100e3, 1e6])
def test_an_echo_from_round_the_world(rate):
    rays = [(0.003, 0.01), (0.1413, 0.001), (0.1987, 0.001)]
    stream = scene(rays, rate, 1e6, seconds=0.8 if rate > 1e5 else 1.7)
    entry = sounder(rate_hz_per_s=rate, min_delay_s=0.0, max_delay_s=0.2)
    (ionogram,) = ionograms_of(settings_for(entry), *stream)
    column = np.argmin(np.abs(ionogram.frequency_hz - 10e6))
    for delay_s, _ in rays:
        assert peak(ionogram, column, delay_s)[0] == pytest.approx(delay_s, abs=0.5e-6)


def test_simultaneous_sweeps_each_get_their_own_echo():
    # Two sweeps of the first sounder are in the band at once, with six other sounders.
    entries = [sounder(name="twice", rate_hz_per_s=1e6, period_s=2, start_hz=8e6, stop_hz=12e6)]
    entries += [sounder(name=f"s{i}", rate_hz_per_s=500e3, chirp_time_s=-7 - i) for i in range(6)]
    count = 1_600_000
    signal = noise(count, 4e6, 1e-12)
    for since_s in (10.5, 8.5):
        signal += chirp(count, 4e6, 10e6, 1e6, since_s, [(0.005, 0.01)])
    for i in range(6):
        signal += chirp(count, 4e6, 10e6, 500e3, 17.5 + i, [(0.006 + i * 1e-4, 0.01)])
    stream = blocks_of(as_parts(signal), 4e6, 10e6, EPOCH_S + 10.5)
    found = {}
    for ionogram in ionograms_of(settings_for(*entries), *stream):
        delay_s = peak(ionogram, whole_columns(ionogram)[0])[0]
        found.setdefault(ionogram.attributes["sounder"], []).append(round(delay_s * 1e6))
    assert found == {"twice": [5000, 5000], **{f"s{i}": [6000 + 100 * i] for i in range(6)}}


def test_a_fast_crystal_is_corrected_in_rate_and_tuning():
    # Left alone, 20 ppm at 25 MHz would be 5 ms at 100 kHz/s.
    error = 1 + Fraction(20, 10**6)
    signal = chirp(800_000, 400_000 * error, 25_000_000 * error, 100e3, 249, [(DELAY_S, 0.01)])
    samples = as_parts(signal + noise(len(signal), 400e3, 1e-12))
    stream = blocks_of(samples, 400e3, 25e6, EPOCH_S + 249, true_rate_hz=400_000 * error)
    (ionogram,) = ionograms_of(settings_for(sounder()), *stream)
    assert peak(ionogram, whole_columns(ionogram)[0])[0] == pytest.approx(DELAY_S, abs=0.2e-6)


def test_small_clock_corrections_do_not_break_the_phase():
    stream, blocks = scene([(DELAY_S, 1e-4)])
    steps_s = np.random.default_rng(0).integers(-200, 200, len(blocks)).tolist()
    nudged = [
        replace(b, mapping=replace(b.mapping, instant_s=b.mapping.instant_s + Fraction(ns, 10**9)))
        for b, ns in zip(blocks, steps_s, strict=True)
    ]
    steady, wandering = (
        ionograms_of(settings_for(sounder()), stream, b)[0] for b in (blocks, nudged)
    )
    column = whole_columns(steady)[0]
    assert peak(wandering, column)[1] == pytest.approx(peak(steady, column)[1], abs=0.1)


def test_a_phase_step_at_a_retune_does_not_move_the_echo():
    stream, blocks = scene([(DELAY_S, 1e-3)])
    blocks[11:] = [replace(b, samples=-b.samples, coherence=1) for b in blocks[11:]]
    (ionogram,) = ionograms_of(settings_for(sounder()), stream, blocks)
    for column in whole_columns(ionogram):
        assert peak(ionogram, column)[0] == pytest.approx(DELAY_S, abs=0.5e-6)


def test_channels_keep_their_relative_phase():
    signal = chirp(1_000_000, 500e3, 10e6, 100e3, 99, [(DELAY_S, 0.01)])
    pair = [signal * turn + noise(len(signal), 500e3, 1e-12, i) for i, turn in enumerate((1, 1j))]
    products = products_of(
        settings_for(sounder()), *blocks_of(as_parts(pair), 500e3, 10e6, EPOCH_S + 99)
    )
    column = next(p for p in products if p.measures["valid_fraction"] > 0.999)
    first, second = column.amplitude[:, np.argmax(column.snr_db)]
    assert second / first == pytest.approx(1j, abs=0.01)


def test_an_early_transmitter_is_put_right_by_its_offset():
    stream = scene([(DELAY_S - 0.0003, 0.01)])
    (ionogram,) = ionograms_of(settings_for(sounder(offset_s=-0.0003)), *stream)
    assert peak(ionogram, whole_columns(ionogram)[0])[0] == pytest.approx(DELAY_S, abs=0.2e-6)


def test_every_sweep_ends_as_an_ionogram_or_a_missed():
    entry = sounder(period_s=2, start_hz=9.95e6, stop_hz=10.05e6, chirp_time_s=0.5)
    samples = as_parts(noise(20 * 200_000, 200e3, 1e-12))
    stream, blocks = blocks_of(
        samples, 200e3, 10e6, EPOCH_S - 0.5, lost=[(4 * 200_000, 10 * 200_000)]
    )
    items = [*blocks, Silence(Fraction(EPOCH_S + 24), "unplugged")]
    ends = [p for p in products_of(settings_for(entry), stream, items) if not isinstance(p, Column)]
    assert [p.attributes["start_time"][17:19] for p in ends] == [
        f"{s:02d}" for s in range(0, 24, 2)
    ]
    assert [isinstance(p, Ionogram) for p in ends] == [True] * 2 + [False] * 3 + [True] * 5 + [
        False
    ] * 2
    assert {p.reason for p in ends if isinstance(p, Missed)} == {
        "the sweep fell in a gap in the samples",
        "unplugged",
    }


def test_columns_appear_as_soon_as_their_samples_have():
    stream, blocks = scene([(DELAY_S, 0.01)], seconds=3)
    pipeline = Pipeline(settings_for(sounder()), stream)
    waits_s = [
        block.end_s - EPOCH_S - (column.frequency_hz / 100e3 + 0.5 + 0.0065)
        for block in blocks
        for column in pipeline.feed(block)
    ]
    assert len(waits_s) >= 4
    assert all(0 < wait_s < 0.12 for wait_s in waits_s)


def test_memory_does_not_grow_with_the_stream():
    entry = sounder(period_s=1, start_hz=9.98e6, stop_hz=10.02e6)
    stream, (block,) = blocks_of(as_parts(noise(5000, 50e3, 1e-12)), 50e3, 10e6, EPOCH_S)
    pipeline = Pipeline(settings_for(entry), stream)
    used = []
    tracemalloc.start()
    for number in range(601):
        pipeline.feed(replace(block, index=number * 5000))
        if number in (100, 600):
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 50_000
