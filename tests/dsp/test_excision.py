"""One second of 1 kS/s baseband, with noise of 1 in each hertz."""

import numpy as np
import pytest

from dsp.excision import excise
from dsp.spectra import ZoomTransform, analyse

N = 1001
T = np.arange(N) / 1000
CELLS_HZ = np.arange(-250, 250.5, 0.5)
TRANSFORM = ZoomTransform(N, 0.25, -0.0005, len(CELLS_HZ))
WHOLE = np.ones(N, np.float32)


def white(seed, shape=N):
    rng = np.random.default_rng(seed)
    return np.sqrt(500) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def tone(frequency_hz, db_hz):
    return 10 ** (db_hz / 20) * np.exp(2j * np.pi * frequency_hz * T)


def burst(start_s, length_s, db):
    return white(99) * 10 ** (db / 20) * ((start_s <= T) & (start_s + length_s > T))


def spectrum(samples, presence=WHOLE):
    samples = np.atleast_2d(samples).astype(np.complex64)
    found = excise(samples, presence)
    return analyse(samples, presence, slice(0, N), TRANSFORM, found.rays, found.weights), found


def snr_db(column, frequency_hz):
    return 10 * np.log10(column.snr()[np.abs(CELLS_HZ - frequency_hz) < 1].max())


SPOILERS = {
    "carrier": 1e6 * np.exp(-(((T - 0.4) / 0.003) ** 2) + 1j * np.pi * 1e5 * (T - 0.4) ** 2),
    "am": burst(0.35, 0.09, 50),
    "keyed": burst(0.3, 0.2, 40) * (T % 0.04 < 0.02),
    "wide": burst(0.1, 0.35, 20),
    "lightning": sum(burst(at_s, 0.002, 45) for at_s in (0.2, 0.33, 0.5, 0.61, 0.8)),
}


@pytest.mark.parametrize("kind", SPOILERS)
@pytest.mark.parametrize("strong_db_hz", [0, 60])
def test_a_weak_ray_loses_little_more_than_the_spoilt_share(kind, strong_db_hz):
    clean = white(1) + tone(-80.3, 30) + tone(41.7, strong_db_hz)
    column, found = spectrum(clean + SPOILERS[kind])
    spoilt = np.abs(SPOILERS[kind]) ** 2 > 10_000
    # The ideal is to cut exactly the spoilt samples from the taper.
    kept = np.kaiser(N, 8.7 if strong_db_hz else 6) * ~spoilt
    assert snr_db(column, -80.3) > 30 + 10 * np.log10(kept.sum() ** 2 / (kept @ kept) / N) - 2
    assert found.weights[spoilt].mean() < 0.1
    assert 1 - found.weights.mean() < spoilt.mean() + 0.12
    elsewhere = (np.abs(CELLS_HZ + 80.3) > 5) & (np.abs(CELLS_HZ - 41.7) > 5)
    assert column.snr()[elsewhere].max() < 20


def test_a_gap_does_not_smear_a_strong_ray():
    presence = ((T < 0.45) | (T > 0.55)).astype(np.float32)
    column, _ = spectrum((white(2) + tone(-80.3, 30) + tone(41.7, 85)) * presence, presence)
    assert snr_db(column, -80.3) > 24
    assert snr_db(column, 41.7) - snr_db(column, -80.3) == pytest.approx(55, abs=1)


@pytest.mark.parametrize("db_hz", [0, 40, 80, 125])
def test_a_quiet_band_is_left_alone(db_hz):
    signals = [white(seed) + tone(41.7, db_hz) + tone(12.1, db_hz - 20) for seed in range(20)]
    untouched = [excise(s[None].astype(np.complex64), WHOLE) is None for s in signals]
    assert sum(untouched) >= 19


@pytest.mark.parametrize("spoiler", [0, SPOILERS["lightning"], burst(0.7, 0.09, 60)])
@pytest.mark.parametrize("ends_s", [0.35, 0.5, 0.65])
def test_a_strong_ray_that_ends_in_the_window_is_not_taken_for_interference(ends_s, spoiler):
    ray = tone(41.7, 65) * np.clip((ends_s - T) / 0.1 + 0.5, 0, 1)
    samples = (white(4) + ray + spoiler)[None].astype(np.complex64)
    found = excise(samples, WHOLE)
    column = analyse(
        samples, WHOLE, slice(0, N), TRANSFORM, *(vars(found).values() if found else ())
    )
    window = np.kaiser(N, 8.7)
    # Excised, it would lose some 50 dB.
    assert 0.5 < np.abs(column.values).max() / (window @ np.abs(ray) / window.sum()) < 1.25
    assert 10 * np.log10(column.noise[0]) < 8


def test_channels_keep_their_phases():
    turns = np.exp(1j * np.array([[0.0], [1.0], [-2.5]]))
    samples = white(3, (3, N)) + turns * tone(41.5, 55) + turns**2 * tone(-80, 45)
    column, _ = spectrum(samples + SPOILERS["am"] * [[1], [1j], [0.2]])
    for frequency_hz, expected in ((41.5, turns), (-80, turns**2)):
        values = column.values[:, frequency_hz == CELLS_HZ]
        assert values / values[0] == pytest.approx(expected, abs=0.04)
