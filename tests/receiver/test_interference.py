"""The simulator's man-made interference and overload, measured as one would on the air."""

import numpy as np
import pytest

from receiver.settings.simulation import Arcing, Fence, Overload, Radar, Simulation, SwitchingSupply
from receiver.simulator.interference import Interference
from receiver.simulator.overload import overload
from tests.receiver.test_simulator import entry_at, simulate
from tests.support import ionograms_of, settings_for, sounder

RATE_HZ = 200_000


def heard(seconds, dtype=np.complex64, piece=10**9, **world):
    samples = np.zeros(round(seconds * RATE_HZ), dtype)
    sources = Interference(Simulation(**world), RATE_HZ, 14e6)
    for first in range(0, len(samples), piece):
        sources.add_to(samples[first : first + piece], first, 1.0)
    return samples


def starts_s(samples):
    on = np.flatnonzero(samples)
    return on[np.diff(on, prepend=-1000) > 100] / RATE_HZ


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
def test_arcing_follows_the_mains_at_its_level(dtype):
    samples = heard(2, dtype, arcing=[Arcing(mains_hz=60, level_db=20, length_s=1e-3)])
    assert np.diff(starts_s(samples)).mean() == pytest.approx(1 / 120, rel=2e-3)
    assert np.mean(samples != 0) == pytest.approx(0.12, abs=0.002)
    assert 10 * np.log10(np.mean(abs(samples[samples != 0]) ** 2)) == pytest.approx(20, abs=1)


def test_a_fence_cracks_once_a_period_and_a_supply_at_its_rate():
    assert np.diff(starts_s(heard(4, fence=[Fence()]))) == pytest.approx(1.3, abs=1e-4)
    envelope = abs(heard(1, switching_supply=[SwitchingSupply(switching_hz=7e3, drift=0)]))
    assert np.argmax(abs(np.fft.rfft(envelope))[1:]) + 1 == 7000


def test_block_lengths_do_not_matter():
    world = {
        "arcing": [Arcing(), Arcing(sparks=5)],
        "switching_supply": [SwitchingSupply(drift=0.1)],
        "fence": [Fence(period_s=0.2)],
        "radar": [Radar(frequency_hz=14.02e6, gate_s=1e-3)],
    }
    assert heard(0.3, piece=1777, **world) == pytest.approx(heard(0.3, **world), abs=1e-3)


def test_a_gated_radar_sweeps_downwards():
    radar = Radar(frequency_hz=14.03e6, rate_hz_per_s=-200e3, repeats_per_s=4, gate_s=0.002)
    samples = heard(0.5, radar=[radar])
    assert np.mean(samples != 0) == pytest.approx(0.5, abs=0.01)
    assert abs(samples).max() ** 2 * RATE_HZ == pytest.approx(1e5, rel=1e-3)
    for time_s, offset_hz in ((0.0005, 54.9e3), (0.2485, 5.3e3), (0.2505, 54.9e3)):
        at = round(time_s * RATE_HZ)
        turn = np.angle(samples[at + 1] / samples[at]) / (2 * np.pi)
        assert turn * RATE_HZ == pytest.approx(offset_hz, abs=5)


def test_overload_gives_a_tone_its_image_and_products_and_clips():
    tone = np.exp(2j * np.pi * 50 * np.arange(1000) / 1000)
    overload(tone, Overload(image_db=-35, distortion_db=-55), 1.0)
    level_db = 20 * np.log10(abs(np.fft.fft(tone, norm="forward"))[[50, -50, 100, -100, -150]])
    assert level_db == pytest.approx([0, -35, -55, -55, -55], abs=0.3)
    loud = np.array([100 - 100j])
    overload(loud, Overload(image_db=None, distortion_db=None, clip_db=20), 1.0)
    assert loud[0] == pytest.approx(10 - 10j)


def test_an_overloaded_radio_hears_a_sweep_at_twice_its_frequency_and_rate():
    entry = entry_at(11.9e6, start_hz=5e6, stop_hz=13e6)
    _, simulator, blocks = simulate(entry, 24e6, 0.5, 400e3, overload={"harmonic_db": -15})
    double = sounder(rate_hz_per_s=1e6, chirp_time_s=entry["chirp_time_s"], max_delay_s=0.012)
    (ionogram,) = ionograms_of(settings_for(double), simulator.stream, blocks)
    assert np.nanmax(ionogram.snr_db) > 20
