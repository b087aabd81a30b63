"""Ray responses and dispersion, from samples through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from receiver.phase.stored import phase_frame, refusals_of
from receiver.phase.sweep import add_phase
from tests.phase.signals import CENTER_HZ, LEVEL, Path, Scene, band, values
from tests.support import ionograms_of, settings_for

LEVEL_DB = 20 * np.log10(LEVEL)
#: Of sinc(band * lag) at half power, for 1 MHz.
IDEAL_WIDTH_S = 0.8859e-6


def joined(ray, name):
    return ray[f"{name}_real"] + 1j * ray[f"{name}_imag"]


def rays_of(*paths, width_hz=1e6, **phase):
    scene = Scene(list(paths), round(1.2 * width_hz))
    return values(scene.measure({"band": band(width_hz), **phase}), "ray_")


@pytest.mark.parametrize("slope", [100e-12, -15e-12, 1500e-12])
def test_a_sloping_ray_is_measured_and_compressed(slope):
    ray = rays_of(Path(0.0061, slope))
    assert ray["slope_s_per_hz"] == pytest.approx([slope], rel=0.05, abs=0)
    assert abs(ray["slope_s_per_hz"] - slope) < 5 * ray["slope_error_s_per_hz"] < 1e-12
    assert ray["delay_s"] == pytest.approx([0.0061], abs=0.5e-6)
    # At the edges of the coherence band the non-linear phase is 1 rad.
    assert np.pi * abs(slope) * (ray["coherence_bandwidth_hz"] / 2) ** 2 == pytest.approx(1, 0.05)
    assert ray["compensated_width_s"] == pytest.approx([IDEAL_WIDTH_S], rel=0.05)
    assert ray["compensated_peak_db"] == pytest.approx([LEVEL_DB], abs=0.3)
    # Uncompensated, its energy is spread over slope * band, less the Fresnel ripple.
    assert ray["peak_db"] == pytest.approx(LEVEL_DB - 10 * np.log10(abs(slope) * 1e12), abs=2)
    assert ray["width_s"] == pytest.approx([abs(slope) * 1e6], rel=0.25)


def test_the_transfer_function_and_both_responses_are_the_channels_own():
    path = Path(0.00823002, 60e-12, 150e-18, amplitude=10 * np.exp(1j))
    ray = {name: array[0] for name, array in rays_of(path).items()}
    x_hz = ray["frequency_hz"] - CENTER_HZ
    middle_hz = x_hz.mean(keepdims=True)
    truth = path.transfer(x_hz)[0] * np.exp(2j * np.pi * (x_hz - middle_hz) * ray["delay_s"])
    transfer = joined(ray, "transfer")
    np.testing.assert_allclose(transfer, truth, atol=0.03 * 10 * LEVEL)
    delay_s = path.delay_s + 60e-12 * x_hz + 150e-18 * x_hz**2
    np.testing.assert_allclose(ray["group_delay_s"], delay_s, atol=0.5e-6)
    impulse = np.exp(2j * np.pi * np.outer(ray["lag_s"], x_hz - middle_hz)) @ truth / len(x_hz)
    np.testing.assert_allclose(joined(ray, "impulse"), impulse, atol=0.005 * 10 * LEVEL)
    ideal = path.transfer(middle_hz)[0] * np.sinc(1e6 * ray["lag_s"])
    np.testing.assert_allclose(joined(ray, "compensated"), ideal, atol=0.01 * 10 * LEVEL)


def test_each_ray_has_its_own_law_even_where_two_cross():
    paths = [
        Path(0.0050, 20e-12, amplitude=30),
        Path(0.0060, 400e-12, 300e-18, amplitude=2),
        Path(0.0061, -300e-12),
    ]
    ray = rays_of(*paths)
    assert ray["delay_s"] == pytest.approx([p.delay_s for p in paths], abs=2e-6)
    assert ray["slope_s_per_hz"] == pytest.approx([p.slope for p in paths], rel=0.05, abs=0)
    levels_db = [LEVEL_DB + 20 * np.log10(p.amplitude) for p in paths]
    assert ray["compensated_peak_db"] == pytest.approx(levels_db, abs=1)


def test_a_ray_that_ends_within_the_band_is_measured_only_where_it_is():
    ray = rays_of(Path(0.006, 200e-12, gains=lambda f: (f < 15.1e6)[None]))
    assert ray["start_hz"] == pytest.approx([14.5e6], abs=1e3)
    assert ray["stop_hz"] == pytest.approx([15.1e6], abs=50e3)
    assert ray["slope_s_per_hz"] == pytest.approx([200e-12], rel=0.05, abs=0)


def test_paths_within_the_gate_are_one_fading_ray():
    ray = rays_of(Path(0.006, 100e-12), Path(0.006006, 100e-12, amplitude=0.5))
    assert ray["slope_s_per_hz"] == pytest.approx([100e-12], rel=0.05, abs=0)
    # Power 1.25 + cos x.
    assert ray["scintillation_index"] == pytest.approx([np.sqrt(0.5) / 1.25], abs=0.04)


def test_what_the_gate_leaves_of_a_strong_ray_is_no_ray():
    ray = rays_of(Path(0.006, 40e-12, amplitude=30), Path(0.006014, 45e-12, amplitude=20))
    assert ray["delay_s"] == pytest.approx([0.006], abs=5e-6)


def test_stations_and_a_gap_do_not_spoil_the_compression():
    scene = Scene([Path(0.006, 100e-12)], 1_200_000)
    t = np.arange(scene.samples.shape[1]) / 1.2e6
    for offset_hz in (-410e3, -222e3, 31e3, 140e3, 377e3):
        scene.samples += 100 * LEVEL * np.exp(2j * np.pi * offset_hz * t)
    ionogram = scene.measure({"band": band(1e6)}, scene.blocks(lost=[(480_000, 540_000)]))
    ray = values(ionogram, "ray_")
    assert ray["slope_s_per_hz"] == pytest.approx([100e-12], rel=0.05, abs=0)
    assert ray["compensated_width_s"] < 1.3 * IDEAL_WIDTH_S
    assert ray["compensated_peak_db"] == pytest.approx([LEVEL_DB], abs=1)
    missing_hz = ray["frequency_hz"][np.isnan(ray["transfer_real"])]
    assert 14.79e6 < missing_hz.min() < missing_hz.max() < 14.85e6


def retuned(blocks):
    stream, blocks = blocks
    return stream, [replace(b, coherence=int(n >= 2)) for n, b in enumerate(blocks)]


@pytest.mark.parametrize(
    ("phase", "spoil", "reason"),
    [
        ({}, lambda scene: retuned(scene.blocks()), "phase was broken at 14.99"),
        ({}, lambda scene: scene.blocks(lost=[(40_000, 100_000)]), "only 50% of the band"),
        ({"channel": 1}, None, "only one channel"),
        ({"band": band(5e3)}, None, "must be at least"),
        ({"band": [{"start_hz": 9e6, "stop_hz": 10e6, "sounder": "tx"}]}, None, "only 0%"),
    ],
)
def test_refusals_say_why_and_keep_the_ionogram(phase, spoil, reason):
    scene = Scene([Path(0.006)])
    ionogram = scene.measure({"band": band(300e3), **phase}, spoil and spoil(scene))
    assert reason in ionogram.attributes["ray_refusal"]
    assert reason in refusals_of(phase_frame(ionogram).header)[0]
    assert not values(ionogram, "ray_")
    assert ionogram.fault() is None


def test_noise_holds_no_ray():
    ionogram = Scene([Path(0.006, amplitude=0)], 1_200_000).measure({"band": band(1e6)})
    assert "no ray stands out" in ionogram.attributes["ray_refusal"]


def test_switched_off_no_samples_are_kept_and_nothing_is_added():
    scene = Scene([Path(0.006)])
    settings = settings_for(scene.sounder)
    (ionogram,) = ionograms_of(settings, *scene.blocks())
    assert ionogram.dechirped is None
    assert add_phase(settings, ionogram) is ionogram
    assert phase_frame(ionogram) is None
    elsewhere = [{"start_hz": 9e6, "stop_hz": 10e6}, {**band(300e3)[0], "sounder": "other"}]
    assert phase_frame(scene.measure({"band": elsewhere})) is None
