import numpy as np
import pytest

from dsp.tracks import Sighting, Track, fit


@pytest.mark.parametrize("true_hz_per_s", [500e3, 500008.4])
def test_a_strong_track_that_stations_jolt_still_tells_two_near_rates_apart(true_hz_per_s):
    times_s = 20 + 0.25 * np.arange(16)
    jolts_hz = 0.7 * np.random.default_rng(0).standard_normal(16)
    heard_hz = true_hz_per_s * times_s + jolts_hz
    track = Track([Sighting(500e3, t, hz, 1e4) for t, hz in zip(times_s, heard_hz, strict=True)])
    found = fit(track, [500008.4])
    assert found.rate_hz_per_s == true_hz_per_s
    assert found.chirp_time_s == pytest.approx(0, abs=5e-6)
