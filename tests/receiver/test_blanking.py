"""The blanker, judged by the ionogram. A 25 dB-Hz ray has an `snr_db` of 23.3 on a quiet band."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from receiver.blanking import Blanker, blanked
from receiver.pipeline import Pipeline
from receiver.settings.processing import Processing
from receiver.settings.simulation import Arcing, Fence, SwitchingSupply
from receiver.stream import Silence, blank
from tests.impulsive import (
    STRONG_S,
    WEAK_S,
    Scene,
    column_mean,
    companion_db,
    height_db,
    ionogram_of,
)
from tests.phase import signals
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    chirp,
    noise,
    peak,
    settings_for,
    sounder,
    whole_columns,
)

RATE_HZ = 320_000
QUIET = Scene(RATE_HZ, seed=1)
CROWDED = Scene(RATE_HZ, stations_per_mhz=22, lightning_per_s=5, seed=1)
LIGHT = {"full_blanking_hz": 0}


def with_bursts(samples, per_s, length, level):
    """Bursts of `length` samples of noise with the RMS amplitude `level`, on every channel."""
    on = np.arange(samples.shape[-1]) % round(RATE_HZ / per_s) < length
    bursts = level * noise(samples.size, 1, 1, seed=9).reshape(samples.shape) * on
    return samples + (bursts if np.iscomplexobj(samples) else 2**0.5 * bursts.real)


@pytest.mark.parametrize(
    "source",
    [
        Arcing(),
        Arcing(level_db=15, length_s=1e-3),
        Arcing(level_db=60, length_s=800e-6, mains_hz=60),
        Arcing(level_db=45, sparks=4, length_s=1e-3),
        SwitchingSupply(level_db=45, switching_hz=4e3, length_s=10e-6),
        SwitchingSupply(level_db=30, switching_hz=5e3),
        Fence(level_db=80, period_s=0.7),
    ],
    ids=repr,
)
def test_a_weak_ray_stands_under_each_kind_of_impulse(source):
    ionogram = QUIET.ionogram(QUIET.under(source))
    assert height_db(ionogram) > 22
    assert column_mean(ionogram, "noise_db") == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("method", [{}, LIGHT])
@pytest.mark.parametrize(("per_s", "length", "level_db"), [(100, 96, 30), (12_800, 1, 35)])
def test_the_blanked_share_is_reported_and_is_not_a_loss(per_s, length, level_db, method):
    level = RATE_HZ**0.5 * 10 ** (level_db / 20)
    samples = with_bursts(QUIET.without_impulses, per_s, length, level)
    on, off = QUIET.ionogram(samples, **method), QUIET.ionogram(samples, blanking=False)
    assert height_db(on) > 22
    assert height_db(off) < 19
    assert column_mean(on, "blanked_fraction") == pytest.approx(per_s * length / RATE_HZ, rel=0.15)
    assert column_mean(off, "blanked_fraction") == 0
    assert on.variables["valid_fraction"].values == pytest.approx(
        off.variables["valid_fraction"].values, abs=1e-5
    )


@pytest.mark.parametrize(
    ("source", "method", "loss_db"),
    [
        (Arcing(level_db=25), {}, 1),
        (Arcing(level_db=25), LIGHT, 2),
        (Arcing(level_db=55), {}, 1),
        (SwitchingSupply(level_db=35, switching_hz=5e3), {}, 2),
    ],
)
def test_impulses_and_stations_together(source, method, loss_db):
    # The stations' sum is 37 dB over the noise, so it hides all but the loudest of these.
    clean_db = height_db(CROWDED.ionogram(CROWDED.without_impulses, blanking=False))
    assert height_db(CROWDED.ionogram(CROWDED.under(source), **method)) > clean_db - loss_db


@pytest.mark.parametrize("method", [{}, LIGHT])
def test_a_crowded_band_loses_nothing_even_to_a_blanker_kept_awake(method):
    scene = replace(CROWDED, lightning_per_s=60)
    on = scene.ionogram(scene.without_impulses, **method)
    assert column_mean(on, "blanked_fraction") > 0.005
    assert height_db(on) > height_db(scene.ionogram(scene.without_impulses, blanking=False)) - 0.3


@pytest.mark.parametrize(("strong_db_hz", "length_s"), [(45, 1e-3), (60, 1e-3), (122, 300e-6)])
def test_a_strong_ray_keeps_its_height_and_delay_and_gains_no_companions(strong_db_hz, length_s):
    scene = replace(QUIET, strong_db_hz=strong_db_hz)
    clean = scene.ionogram(scene.without_impulses)
    ionogram = scene.ionogram(scene.under(Arcing(level_db=40, length_s=length_s)))
    assert companion_db(ionogram) < 8
    for delay_s in (WEAK_S, STRONG_S):
        assert height_db(ionogram, delay_s) == pytest.approx(height_db(clean, delay_s), abs=1.5)
    for column in whole_columns(ionogram):
        assert peak(ionogram, column)[0] == pytest.approx(STRONG_S, abs=0.2e-6)


def test_even_holes_in_a_quarter_of_the_time_are_fitted():
    scene = replace(QUIET, strong_db_hz=65)
    ionogram = scene.ionogram(scene.under(Arcing(length_s=2.5e-3)))
    # Left alone, such holes put companions only 10.5 dB under the ray.
    assert height_db(ionogram, STRONG_S) - companion_db(ionogram) > 45


def test_saved_samples_hold_no_companions_either():
    scene = replace(QUIET, strong_db_hz=60)
    samples = scene.under(Arcing(length_s=1e-3, drift_hz=0))
    saved = scene.ionogram(samples, save_dechirped=True).dechirped
    second = saved.stretch.samples[0, 1000:][: round(saved.sample_rate_hz)]
    level_db = 20 * np.log10(abs(np.fft.fft(second * np.kaiser(len(second), 9))))
    from_ray_db = np.roll(level_db, -level_db.argmax()) - level_db.max()
    # Holes of a tenth of the time would put lines 19 dB down, 100 Hz to each side.
    assert from_ray_db[[-200, -100, 100, 200]].max() < -45


@pytest.mark.parametrize(("dtype", "rms"), [(np.int8, 1.5), (np.int16, 40), (np.float64, 1e-7)])
def test_every_sample_type(dtype, rms):
    samples = QUIET.under(Arcing(level_db=35)) * (rms / RATE_HZ**0.5)
    np.clip(samples.view(np.float32), -127 * rms / 1.5, 127 * rms / 1.5, samples.view(np.float32))
    assert height_db(ionogram_of(QUIET.blocks(samples, dtype))) > 22


def test_noise_under_one_step_of_the_converter_is_not_taken_for_impulses():
    step = 3.5 * RATE_HZ**0.5
    clean, spoilt = (QUIET.blocks(QUIET.under(*s) / step, np.int8) for s in ([], [Arcing()]))
    assert np.mean(clean[1][0].samples == 0) > 0.98
    assert height_db(ionogram_of(spoilt)) > height_db(ionogram_of(clean, blanking=False)) - 1


@pytest.mark.parametrize("method", [{}, LIGHT])
def test_real_samples(method):
    count, since_s = round(1.58 * RATE_HZ), Fraction(14001, 100)
    ray = chirp(count, RATE_HZ, 14e6, 100e3, since_s, [(WEAK_S, 2 * 10**1.25)])
    samples = ray.real + 2**0.5 * noise(count, RATE_HZ, 1, seed=2).real
    clean_db, spoilt_db = (
        height_db(ionogram_of(blocks_of(as_parts(s), RATE_HZ, 14e6, EPOCH_S + since_s), **method))
        for s in (samples, with_bursts(samples, 120, 100, 100 * RATE_HZ**0.5))
    )
    assert spoilt_db > clean_db - 0.7


def test_channels_keep_their_phase_when_only_one_hears_the_impulses():
    scene = replace(QUIET, strong_db_hz=60, seconds=1.6)
    pair = np.stack([1j * replace(scene, seed=2).without_impulses, scene.under(Arcing())])
    stream, blocks = scene.blocks(pair)
    pipeline = Pipeline(settings_for(sounder()), stream)
    columns = [column for block in blocks for column in pipeline.feed(block)]
    column = next(c for c in columns if c.measures["valid_fraction"] > 0.999)
    first, second = column.amplitude[:, np.argmax(column.snr_db)]
    assert first / second == pytest.approx(1j, abs=0.01)
    assert column.snr_db.max() > 57
    assert pipeline.status()["blanker"] == "full"
    assert pipeline.status()["blanked_fraction"] == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("size", [1500, 32_000])
def test_every_sample_comes_out_once_in_its_place_and_gaps_stay_gaps(size):
    scene = replace(CROWDED, seconds=0.6, lightning_per_s=0)
    samples = scene.under(Arcing(level_db=55))
    stream, blocks = scene.blocks(samples, lost=[(50_001, 50_777)], size=size)
    missing = np.arange(len(samples)) // 1000 == 120
    blocks = [
        replace(b, gaps=blank(b.samples, missing[b.index : b.end_index]), coherence=b.index > 15e4)
        for b in blocks
    ]
    given = [block.samples.copy() for block in blocks]
    out, seen, gaps = np.zeros_like(samples), np.zeros(len(samples), int), []
    for block in blanked(stream, blocks):
        out[block.index : block.end_index] = block.samples[0] @ [1, 1j]
        seen[block.index : block.end_index] += 1
        gaps += [n for gap in block.index + block.gaps for n in range(*gap)]
    assert np.flatnonzero(seen != 1).tolist() == list(range(50_001, 50_777))
    assert gaps == list(range(120_000, 121_000))
    assert not out[missing].any()
    assert all(np.array_equal(b.samples, old) for b, old in zip(blocks, given, strict=True))
    delivered = ~missing & (seen == 1)
    assert np.mean(out[delivered] == samples[delivered]) > 0.85
    errors = [abs(s - scene.without_impulses)[delivered] ** 2 for s in (out, samples)]
    assert errors[0].sum() < 0.1 * errors[1].sum()


def test_a_quiet_band_passes_untouched_and_arcing_under_stations_wakes_it():
    stream, blocks = QUIET.blocks(QUIET.without_impulses)
    assert all(a is b for a, b in zip(blanked(stream, blocks), blocks, strict=True))

    scene = replace(CROWDED, lightning_per_s=0)
    samples, arcing = scene.without_impulses.copy(), slice(RATE_HZ // 2, 3 * RATE_HZ // 2)
    samples[arcing] = scene.under(Arcing(level_db=20))[arcing]
    blanker, states = Blanker(stream, Processing()), []
    for block in scene.blocks(samples)[1]:
        blanker.feed(block)
        states.append(blanker.state)
    assert (states[3], states[12], states[-1]) == ("idle", "full", "idle")


def test_overload_takes_the_light_method_and_then_none():
    stream, blocks = QUIET.blocks(QUIET.under(Arcing()))
    blanker, out, states = Blanker(stream, Processing()), [], []
    for block, backlog in zip(blocks, (0, 0.2, 0.5, 0), strict=False):
        out += blanker.feed(block, backlog)
        states.append(blanker.state)
    assert states == ["full", "light", "shed", "full"]
    assert sum(block.count for block in out + blanker.flush()) == blocks[4].index


def test_samples_that_wait_in_the_blanker_are_used_when_the_radio_falls_silent():
    stream, blocks = QUIET.blocks(QUIET.under(Arcing()))
    items = stream, [*blocks[:15], Silence(blocks[-1].end_s + 10)]
    on, off = (ionogram_of(items, blanking=b).variables["valid_fraction"] for b in (True, False))
    assert on.values == pytest.approx(off.values, abs=1e-5)


def test_the_doppler_mode_is_blanked_too():
    rays = [(0.004, signals.shifted(0.5))]
    train = signals.Repeater(rays, 3.0, 0.05, 60e3, sample_rate_hz=RATE_HZ // 4)
    (clean,) = train.measure(correlation_dimension=False)
    train.samples = with_bursts(train.samples, 470, 24, 100 * np.std(train.samples))
    (spoilt,) = train.measure(correlation_dimension=False)
    clean, spoilt = (signals.values(report, "ray_") for report in (clean, spoilt))
    # One ray: the holes' companions are not taken for others.
    assert spoilt["snr_db"] == pytest.approx(clean["snr_db"], abs=1)
    assert spoilt["doppler_hz"][0] == pytest.approx(0.5, abs=0.02)
