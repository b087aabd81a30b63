"""Listed sounders on a clock that is worse than their delay windows, as the daemon meets them."""

from dataclasses import replace

import numpy as np
import pytest

from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline import Pipeline
from receiver.pipeline.matching import match_sweeps
from receiver.pipeline.verdicts import holds_echo
from receiver.simulator.band import Background, Broadcaster
from receiver.survey.finder import Detection
from tests.radios.virtual import Crystal, Host, Run, World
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
from timing.instants import exact, parse_instant

RATE_HZ, CENTER_HZ, DELAY_S = 100e3, 10e6, 0.0061
#: In the band from second 99.5 to 100.5 of every 10, with a delay window of 4 to 9 ms.
LISTED = sounder(period_s=10, window_s=0.5)


def stream_of(clock_error_s, uncertainty_s, from_s=97, to_s=103, sent_s=(0,), db_hz=45):
    """`from_s` to `to_s` of true time, stamped by a clock that is `clock_error_s` fast."""
    count = round((to_s - from_s) * RATE_HZ)
    signal = noise(count, RATE_HZ, 1)
    for chirp_time_s in sent_s:
        rays = [(DELAY_S, 10 ** (db_hz / 20)), (DELAY_S + 0.001, 10 ** (db_hz / 20) / 4)]
        signal += chirp(count, RATE_HZ, CENTER_HZ, 100e3, exact(from_s - chirp_time_s), rays)
    start_s = EPOCH_S + exact(from_s) + exact(clock_error_s)
    stream, blocks = blocks_of(as_parts(signal), RATE_HZ, CENTER_HZ, start_s)
    mapping = replace(blocks[0].mapping, uncertainty_s=uncertainty_s)
    return stream, [replace(block, mapping=mapping) for block in blocks]


def ends_of(*arguments):
    return [product for product in products_of(*arguments) if not isinstance(product, Column)]


def arrival_s(ionogram):
    """Of the strongest ray, after the hour, by the station's clock."""
    sent_s = float(parse_instant(ionogram.attributes["chirp_time"]) - EPOCH_S)
    return sent_s + peak(ionogram, whole_columns(ionogram)[0])[0]


@pytest.mark.parametrize("error_s", [-1.9, -0.04, 1.9])
def test_the_sweep_is_found_and_received_whole(error_s, caplog):
    (ionogram,) = ends_of(settings_for(LISTED), *stream_of(error_s, 2.0))
    attributes = ionogram.attributes
    assert arrival_s(ionogram) == pytest.approx(error_s + DELAY_S, abs=2e-6)
    first_s, second_s = (peak(ionogram, 1, near_s)[0] for near_s in (0, 0.001))
    assert second_s - first_s == pytest.approx(0.001, abs=2e-6)
    assert (attributes["delay_is_relative"], attributes["complete"]) == (1, 1)
    assert parse_instant(attributes["scheduled_chirp_time"]) == EPOCH_S
    assert parse_instant(attributes["start_time"]) == EPOCH_S + 20
    assert "the name is uncertain" in attributes["delay_warnings"]
    assert "delays are relative" in caplog.text


def test_a_clock_good_to_a_tenth_of_a_second_supports_the_name():
    (ionogram,) = ends_of(settings_for(LISTED), *stream_of(0.08, 0.1, 98, 102))
    assert ionogram.attributes["delay_is_relative"] == 1
    assert "name" not in ionogram.attributes["delay_warnings"]


def test_a_sweep_that_lies_well_in_its_window_keeps_it_but_is_marked_relative():
    *columns, ionogram = products_of(settings_for(LISTED), *stream_of(0.0005, 0.1, 98, 102))
    assert {column.attributes["delay_is_relative"] for column in columns} == {1}
    assert ionogram.delay_s[[0, -1]] == pytest.approx([0.004, 0.009])
    assert ionogram.attributes["delay_is_relative"] == 1


@pytest.mark.parametrize(("error_s", "relative"), [(0.001, 0), (-0.003, 1)])
def test_a_clock_as_good_as_the_window_gives_true_delays_if_it_can(error_s, relative):
    (ionogram,) = ends_of(settings_for(LISTED), *stream_of(error_s, 0.005, 98, 102))
    assert arrival_s(ionogram) == pytest.approx(error_s + DELAY_S, abs=2e-6)
    assert ionogram.attributes["delay_is_relative"] == relative


def test_the_next_sweep_is_expected_where_the_last_was_heard():
    products = products_of(settings_for(LISTED), *stream_of(1.2, 2.0, 98, 112, sent_s=(0, 10)))
    _, second = (p for p in products if isinstance(p, Ionogram))
    assert arrival_s(second) == pytest.approx(11.2 + DELAY_S, abs=2e-6)
    start_time = second.attributes["start_time"]
    columns = [p for p in products if p.attributes["start_time"] == start_time][:-1]
    assert [column.frequency_hz for column in columns] == second.frequency_hz.tolist()


def test_a_sweep_beyond_the_uncertainty_is_not_taken():
    (ionogram,) = ends_of(settings_for(LISTED), *stream_of(0.7, 0.5, 98, 103))
    assert not holds_echo(ionogram)
    assert "no sweep was found" in ionogram.attributes["delay_warnings"]


@pytest.mark.parametrize(("error_s", "said"), [(0.7, True), (0, False)])
def test_an_empty_window_on_an_unknown_clock_is_remarked_on(error_s, said, caplog):
    (ionogram,) = ends_of(settings_for(LISTED), *stream_of(error_s, None, 98, 102))
    assert ("window is empty" in ionogram.attributes.get("delay_warnings", "")) == said
    assert ("window is empty" in caplog.text) == said
    assert ionogram.attributes["delay_is_relative"] == 0


def test_sweeps_that_only_might_have_crossed_the_samples_are_not_missed():
    assert ends_of(settings_for(LISTED), *stream_of(0, 4.0, 103, 106, sent_s=())) == []


def test_a_sweep_lost_in_a_gap_is_still_missed():
    stream, blocks = stream_of(0, 0.5, 97, 104, sent_s=())
    (end,) = ends_of(settings_for(LISTED), stream, blocks[:10] + blocks[50:])
    assert isinstance(end, Missed)


def test_the_search_for_unknown_sweeps_makes_no_twin():
    settings = settings_for(LISTED, search={"rates_hz_per_s": [100e3]})
    (ionogram,) = ends_of(settings, *stream_of(0.9, 2.0))
    assert ionogram.attributes["sounder"] == "tx"


def test_the_schedule_holds_again_once_the_clock_is_put_right():
    stream, poor = stream_of(1.2, 2.0, 98, 112, sent_s=(0, 10))
    right = replace(poor[0].mapping, instant_s=exact(EPOCH_S + 98), uncertainty_s=1e-6)
    pipeline = Pipeline(settings_for(LISTED), stream)
    blocks = poor[:90] + [replace(block, mapping=right, coherence=1) for block in poor[90:]]
    _, second = (p for b in blocks for p in pipeline.feed(b) if not isinstance(p, Column))
    assert second.attributes["delay_is_relative"] == 0
    assert peak(second, whole_columns(second)[0])[0] == pytest.approx(DELAY_S, abs=2e-6)


def test_a_radar_of_the_same_rate_is_not_taken_for_the_sounder():
    stream, blocks = stream_of(1.9, 4.5, 94, 102)
    # It sweeps 50 kHz twice a second, and is first heard long before the sounder.
    since_s = np.arange(8 * round(RATE_HZ)) / RATE_HZ % 0.5
    radar = as_parts(30 * np.exp(1j * np.pi * 100e3 * since_s**2))
    blocks = [replace(b, samples=b.samples + radar[:, b.index : b.end_index]) for b in blocks]
    (ionogram,) = ends_of(settings_for({**LISTED, "period_s": 300}), stream, blocks)
    assert arrival_s(ionogram) == pytest.approx(1.9 + DELAY_S, abs=2e-6)


def test_one_clock_error_explains_sounders_a_second_apart():
    entries = [sounder(name=name, chirp_time_s=s) for name, s in (("a", 0), ("b", 1), ("c", 2))]
    heard = [
        Detection(100e3, EPOCH_S + exact(s + 0.91), 30.0, 9e6, 11e6, 8, 2.0) for s in (0, 1, 2)
    ]
    matches = {m.sounder.name: m for m in match_sweeps(settings_for(*entries), heard)}
    assert [matches[name].detection for name in "abc"] == heard
    assert set(matches["a"].rivals) == {"b", "c"}


def test_a_radio_on_a_host_clock_that_is_a_quarter_of_a_second_out():
    entry = sounder(period_s=4, start_hz=9.9e6, stop_hz=10.1e6)
    host = Host(error_s=0.25, bound_s=0.3)
    world = World(250e3, host=host, crystal=Crystal(0, 0, ()), rays=[(entry, DELAY_S)])
    run = Run(world, [entry], {"center_frequency_hz": 10e6}, {"source": "host"}).until(11)
    ionogram = run.ionograms[-1]
    assert (ionogram.attributes["time_source"], ionogram.attributes["delay_is_relative"]) == (
        "host",
        1,
    )
    # The radio's own latency adds a few milliseconds.
    assert arrival_s(ionogram) % 4 == pytest.approx(0.25 + DELAY_S, abs=0.01)
    assert ionogram.snr_db.max() > 30


@pytest.mark.parametrize("step_hz", [25e3, 5e3])
def test_noise_is_told_from_a_weak_echo(step_hz):
    settings = settings_for({**LISTED, "step_hz": step_hz})
    for db_hz, audible in ((-99, False), (19, True)):
        (ionogram,) = ionograms_of(settings, *stream_of(0, 0.0, 98, 102, db_hz=db_hz))
        assert holds_echo(ionogram) == audible
        assert np.isfinite(ionogram.snr_db).any()


@pytest.mark.parametrize("rate_hz", [20e3, 48e3])
def test_a_broadcast_station_in_a_narrow_band_is_no_echo(rate_hz):
    rng, signal = np.random.default_rng(1), np.empty(round(6 * rate_hz), np.complex64)
    station = Broadcaster(CENTER_HZ - 0.3 * rate_hz, level_db=47)
    Background(rate_hz, CENTER_HZ, [station], 0, rng).fill(signal, 0, 1.0, rng)
    settings = settings_for(
        sounder(period_s=1.1, start_hz=9e6, min_delay_s=0, max_delay_s=0.036, stop_hz=11e6)
    )
    ionograms = ionograms_of(settings, *blocks_of(as_parts(signal), rate_hz, CENTER_HZ, EPOCH_S))
    assert len(ionograms) >= 5
    assert not any(map(holds_echo, ionograms))
