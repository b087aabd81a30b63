import numpy as np
import pytest

from dsp.spectra import TAPERS, ZoomTransform, mean_noise, taper


def test_zoom_transform_is_the_plain_sum():
    z = np.random.default_rng(1).standard_normal(2 * 301).view(complex)
    frequencies = -0.2 + 0.00123 * np.arange(250)
    expected = np.exp(2j * np.pi * np.outer(frequencies, np.arange(301) - 150)) @ z
    assert ZoomTransform(301, -0.2, 0.00123, 250)(z) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("depth_db", "beta"), TAPERS)
def test_tapers_have_the_sidelobes_they_claim(depth_db, beta):
    response_db = 20 * np.log10(np.abs(np.fft.rfft(taper(1001, beta).astype(float), 2**16)))
    first_null = np.argmax(np.diff(response_db) > 0)
    assert response_db[first_null:].max() - response_db[0] < -depth_db + 0.5


@pytest.mark.parametrize("filled", [0.0, 0.1, 0.5])
def test_noise_is_the_mean_however_much_signal_there_is(filled):
    cells = np.random.default_rng(2).exponential(3.0, 20_000).astype(np.float32)
    cells[: int(filled * len(cells))] *= 1000
    assert mean_noise(cells) == pytest.approx(3.0, rel=0.04)
