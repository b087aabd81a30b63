"""The Doppler mode and fading, from samples to reports."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dsp.phase.fading import TooShortError, correlation, scintillation_index
from receiver.errors import InputError
from receiver.phase.trains import DopplerStage
from receiver.stream import Silence
from tests.phase.signals import LEVEL, Repeater, modulated, scattered, shifted, values
from tests.support import EPOCH_S, as_parts, blocks_of, settings_for


def test_shift_spread_and_level_of_each_ray():
    rays = [(0.002, shifted(0.377)), (0.0053, shifted(-2.41, 0.3)), (0.009, scattered(1.2, 0.5))]
    (report,) = Repeater(rays, period_s=0.02).measure()
    ray = values(report, "ray_")
    assert ray["delay_s"] == pytest.approx([0.002, 0.0053, 0.009], abs=3e-6)
    assert ray["doppler_hz"][:2] == pytest.approx([0.377, -2.41], abs=0.002)
    assert ray["spread_hz"][:2] == pytest.approx([0, 0], abs=0.01)
    assert (ray["doppler_hz"][2], ray["spread_hz"][2]) == pytest.approx((1.2, 1.0), abs=0.15)
    # The part of a sweep that its delay moves out of the window is lost.
    assert ray["level_db"] == pytest.approx(20 * np.log10(LEVEL * np.array([1, 0.3, 1])), abs=0.5)
    # The taper costs about 2 dB.
    assert ray["snr_db"][0] == pytest.approx(28, abs=0.5)
    assert ray["scintillation_index"] == pytest.approx([0, 0, 1], abs=0.2)
    assert np.isnan(ray["correlation_dimension"]).all()
    assert report.attributes["sweeps"] == 2999


def test_a_path_that_shortens_has_a_positive_shift():
    train = Repeater([], duration_s=20)
    t = np.arange(len(train.samples)) / train.sample_rate_hz
    # 6 m/s, at a wavelength of 20 m.
    delay_s = 0.004 - 2e-8 * t
    since_s = (t - delay_s) % 0.05
    train.samples += LEVEL * np.exp(
        2j * np.pi * (since_s * (80e3 * since_s - 4e3) - 15e6 * delay_s)
    )
    assert values(train.measure()[0], "ray_")["doppler_hz"] == pytest.approx([0.3], abs=0.002)


@pytest.mark.parametrize("shift_hz", [0.45, -0.45])
def test_doppler_is_not_taken_for_delay(shift_hz):
    # At 4 kHz/s the shift would move the echo by 112 us, which is nearly a cell.
    (report,) = Repeater([(0.004, shifted(shift_hz))], 60, 1.0, 4e3, 6000).measure()
    ray, arrays = values(report, "ray_"), values(report, "")
    assert ray["doppler_hz"] == pytest.approx([shift_hz], abs=0.002)
    assert ray["delay_s"] == pytest.approx([0.004], abs=5e-6)
    row, cell = np.unravel_index(arrays["scattering_db"].argmax(), arrays["scattering_db"].shape)
    assert arrays["delay_s"][cell] == pytest.approx(0.004, abs=1e-6)
    assert arrays["doppler_hz"][row] == pytest.approx(shift_hz, abs=0.009)
    assert "500 sweeps" in report.attributes["dimension_refusal"]


def test_a_wrong_crystal_and_a_steered_clock_add_no_shift():
    # Uncorrected, 3 ppm is 45 Hz, and each correction of 40 ns is 0.6 of a turn.
    train = Repeater([(0.004, shifted(0.8))], duration_s=20, error=3e-6)
    stream, blocks = train.blocks(size=997)
    mappings = [
        replace(blocks[0].mapping, instant_s=EPOCH_S + Fraction(40 * second, 10**9))
        for second in range(21)
    ]
    blocks = [replace(block, mapping=mappings[block.index // 12000]) for block in blocks]
    (report,) = train.measure((stream, blocks))
    ray = values(report, "ray_")
    assert (*ray["doppler_hz"], *ray["spread_hz"]) == pytest.approx((0.8, 0), abs=0.01)
    assert report.attributes["clock_shift_hz"] == pytest.approx(-15e6 * 40e-9 * 19 / 20, abs=0.01)


def test_gaps_a_crash_and_a_carrier_add_no_spread_and_no_ray():
    train = Repeater([(0.004, shifted(-1.3))], duration_s=20)
    train.samples[100_100:100_110] += 1000 * LEVEL
    train.samples += 0.3 * LEVEL * np.exp(2j * np.pi * 103.3 * np.arange(240_000) / 12000)
    (report,) = train.measure(train.blocks(lost=[(60_000, 75_000), (150_000, 150_700)]))
    ray = values(report, "ray_")
    assert (*ray["doppler_hz"], *ray["spread_hz"]) == pytest.approx((-1.3, 0), abs=0.02)
    assert report.attributes["valid_fraction"] == pytest.approx(1 - 28 / 400, abs=0.005)
    assert report.attributes["excised_fraction"] == pytest.approx(1 / 400, rel=0.05)
    assert np.isnan(ray["amplitude_real"][0, 101:124]).all()


def test_trains_follow_each_other_and_end_where_phase_breaks():
    train = Repeater([(0.004, shifted(1.0))], duration_s=10.1)
    stream, blocks = train.blocks()
    reports = train.measure((stream, blocks), integration_s=4)
    assert [r.attributes["sweeps"] for r in reports] == [80, 80, 41]
    assert [r.attributes["start_time"][17:21] for r in reports] == ["00.0", "04.0", "08.0"]

    stepped = replace(blocks[0].mapping, instant_s=EPOCH_S + Fraction(1, 1000))
    blocks[30:] = [replace(block, coherence=1) for block in blocks[30:]]
    blocks[70:] = [replace(block, mapping=stepped) for block in blocks[70:]]
    reports = train.measure((stream, blocks))
    reasons = [r.attributes["cut_short"] for r in reports]
    assert "retuning" in reasons[0]
    assert "corrected by 1000 us" in reasons[1]
    for report in reports:
        assert values(report, "ray_")["doppler_hz"] == pytest.approx([1.0], abs=0.02)

    reports = train.measure((stream, [replace(b, coherence=n // 5) for n, b in enumerate(blocks)]))
    assert not any(report.variables for report in reports)
    assert "16 are needed: phase was broken by retuning" in reports[0].attributes["doppler_refusal"]


def test_new_settings_begin_with_the_next_train():
    train = Repeater([], duration_s=4.1)
    stream, blocks = train.blocks()
    before, after = (
        settings_for(
            train.sounder | {"max_delay_s": last_s}, phase={"doppler": {"integration_s": 2}}
        )
        for last_s in (0.012, 0.008)
    )
    stage = DopplerStage(before, stream)
    stage.feed(blocks[0])
    stage.configure(after)
    trains = [t for block in blocks[1:] for t in stage.feed(block)]
    assert [t.delay_s[-1] for t in trains] == pytest.approx([0.012, 0.008])
    assert [t.sweeps.whole.sum() for t in trains] == [40, 40]


def test_real_integer_samples_at_an_awkward_rate_keep_sign_and_level():
    train = Repeater([(0.004, shifted(-1.5))], 3, 0.02, 8e3, 40_037)
    t = np.arange(len(train.samples)) / 40_037
    real = (train.samples * np.exp(2j * np.pi * 10e3 * t)).real * 2**15
    blocks = blocks_of(as_parts(real, np.int16), 40_037, 15e6 - 10e3, EPOCH_S)
    ray = values(train.measure(blocks)[0], "ray_")
    assert ray["doppler_hz"] == pytest.approx([-1.5], abs=0.02)
    assert ray["delay_s"] == pytest.approx([0.004], abs=3e-6)
    assert ray["level_db"] == pytest.approx([20 * np.log10(LEVEL)], abs=0.2)


def test_silence_and_overload_end_a_train():
    train = Repeater([], duration_s=3)
    stream, blocks = train.blocks()
    settings = settings_for(train.sounder, phase={"doppler": {"integration_s": 2}})
    stage = DopplerStage(settings, stream)
    assert not [t for block in blocks[:10] for t in stage.feed(block)]
    (ended,) = stage.feed(Silence(Fraction(EPOCH_S + 5), "unplugged"))
    assert (ended.cut_short, ended.sweeps.whole.sum()) == ("unplugged", 19)

    stage = DopplerStage(settings, stream)
    (shed,) = [t for n, block in enumerate(blocks) for t in stage.feed(block, float(n >= 10))]
    assert "could not keep up" in shed.cut_short
    assert stage.shed_samples == 24_000


@pytest.mark.parametrize(
    ("keys", "phase", "reason"),
    [
        ({"max_delay_s": 0.06}, {}, "may span at most"),
        ({}, {"doppler": {"integration_s": 0.5}}, "must hold 16 sweeps"),
        ({}, {"channel": 2}, "only one channel"),
        ({"start_hz": 5e6, "stop_hz": 5.008e6}, {}, "outside the radio's band"),
    ],
)
def test_a_sounder_that_cannot_be_served_is_refused_at_the_start(keys, phase, reason):
    train = Repeater([], duration_s=0.1)
    settings = settings_for(train.sounder | keys, phase={"doppler": {}} | phase)
    with pytest.raises(InputError, match=reason):
        DopplerStage(settings, train.blocks()[0])


def test_the_dimension_counts_unrelated_tones():
    rays = [(0.002, modulated(0.73)), (0.006, modulated(0.73, 0.73 * np.sqrt(5)))]
    ray = values(Repeater(rays, period_s=0.02).measure()[0], "ray_")
    assert ray["correlation_dimension"] == pytest.approx([1, 2], abs=0.15)
    # The power (1 + a cos x)^2 has the mean 1 + a^2 / 2 and the variance 2 a^2 + a^4 / 8.
    s4 = np.sqrt(2 * 0.35**2 + 0.35**4 / 8) / (1 + 0.35**2 / 2)
    assert ray["scintillation_index"][0] == pytest.approx(s4, abs=0.01)


def test_the_dimension_tells_apart_what_the_spectrum_cannot():
    """Many harmonics of one period fill a spectrum, as noise does."""
    t = np.arange(3000) / 50
    assert correlation(np.abs(np.cos(2.3 * t))).dimension == pytest.approx(1, abs=0.15)
    for envelope in (np.random.default_rng(1).standard_normal(3000), abs(scattered(0, 2.0)(t))):
        found = correlation(envelope)
        assert np.isnan(found.dimension)
        assert found.slopes[:4] == pytest.approx(np.arange(1, 5), rel=0.15)
        assert np.all(np.diff(found.slopes[:6]) > 0.5)
    with pytest.raises(TooShortError, match="too slow"):
        correlation(np.cos(0.1 * t))


def test_the_scintillation_index_is_free_of_noise():
    hiss, rayleigh = np.random.default_rng(2).standard_normal((2, 200_000)).view(complex) / 2**0.5
    assert scintillation_index(abs(2 + hiss) ** 2, 1.0) < 0.08
    assert scintillation_index(abs(2 * rayleigh + hiss) ** 2, 1.0) == pytest.approx(1, abs=0.02)
    assert np.isnan(scintillation_index(abs(hiss) ** 2, 1.0))
