"""The search and the occupancy analyser, on closed-form signals."""

import threading
import time
import tomllib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sigmf

from dsp.search import Seeker
from receiver import read_ionogram
from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline import Memory, Pipeline
from receiver.simulator.band import Background, draw_stations
from receiver.survey.findings import DetectionReport, OccupancyReport
from receiver.survey.logbook import Logbook, read_logbook, write_logbook
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    chirp,
    noise,
    peak,
    settings_for,
    shared_data,
    sounder,
    whole_columns,
    write_sigmf,
    write_toml,
)
from timing.instants import parse_instant

START = "2026-09-21T14:00:00Z"


def db(db_hz):
    return 10 ** (db_hz / 20)


def run(settings, stream, blocks, logbook=None):
    pipeline = Pipeline(settings, stream, Memory(logbook or Logbook()))
    products = [product for block in blocks for product in pipeline.feed(block)] + pipeline.finish()
    products += pipeline.findings()
    return lambda kind: [product for product in products if isinstance(product, kind)]


def test_detect_reports_each_sweep_once_in_a_crowded_band(tmp_path, ionosonde):
    rng = np.random.default_rng(3)
    signal = np.empty(4_000_000, np.complex64)
    stations = draw_stations((14.5e6, 15.5e6), 22.5, rng)
    Background(1e6, 15e6, stations, 5, rng).fill(signal, 0, 1.0, rng)
    sweeps = {82e3: 181.2345, 500e3: 28.9, 500008.4: 27.5}
    for rate, since_s in sweeps.items():
        rays = [(0, db(60)), (0.002, db(50)), (0.138, db(35))] if rate == 82e3 else [(0, db(25))]
        signal += chirp(len(signal), 1e6, 15e6, rate, since_s, rays)
    capture = {"sample_start": 0, "frequency": 15e6, "datetime": START}
    path = write_sigmf(tmp_path / "r", signal, "cf32_le", 1e6, [capture])
    found = ionosonde("detect", path, "--json").json
    assert [entry["rate_hz_per_s"] for entry in found] == list(sweeps)
    for entry, since_s in zip(found, sweeps.values(), strict=True):
        assert EPOCH_S - parse_instant(entry["chirp_time"]) == pytest.approx(since_s, abs=1e-4)


def test_a_rate_on_no_list_is_measured_from_real_samples(tmp_path, ionosonde):
    signal = chirp(3_000_000, 1e6, 0, 100_007.0, 1, [(0, db(40))]) + noise(3_000_000, 1e6, 1)
    capture = {"sample_start": 0, "datetime": START}
    path = write_sigmf(tmp_path / "r", signal.real.astype("f4"), "rf32_le", 1e6, [capture])
    (entry,) = ionosonde("detect", path, "--json").json
    assert entry["rate_hz_per_s"] == pytest.approx(100_007, abs=0.3)


def test_the_replay_is_identified(ionosonde):
    (entry,) = ionosonde("detect", shared_data("replay.sigmf-meta"), "--json").json
    assert (entry["rate_hz_per_s"], entry["transmitter"]) == (100e3, "Cyprus")
    assert parse_instant(entry["chirp_time"]) % 300 == pytest.approx(240.00511, abs=1e-4)


@pytest.mark.parametrize(("chirp_time_s", "name"), [(240, "Cyprus"), (250, "unknown-100")])
def test_a_found_sweep_gets_an_ionogram_at_once(chirp_time_s, name):
    signal = chirp(1_600_000, 400e3, 15e6, 100e3, 148, [(0.0123, db(40)), (0.0141, db(30))])
    stream = blocks_of(
        as_parts(signal + noise(len(signal), 400e3, 1)), 400e3, 15e6, EPOCH_S + chirp_time_s + 148
    )
    of = run(settings_for(search={}), *stream)
    (ionogram,), (report,) = of(Ionogram), of(DetectionReport)
    relative = name != "Cyprus"
    assert (ionogram.attributes["sounder"], ionogram.attributes["delay_is_relative"]) == (
        name,
        relative,
    )
    assert report.header["transmitter"] == (None if relative else name)
    assert ionogram.frequency_hz[0] < 14.96e6
    for delay_s in np.array([0.0123, 0.0141]) - 0.0123 * relative:
        assert peak(ionogram, whole_columns(ionogram)[0], delay_s)[0] == pytest.approx(
            delay_s, abs=1e-5
        )

    listed = sounder(chirp_time_s=chirp_time_s, max_delay_s=0.02)
    of = run(settings_for(listed, search={}), *stream)
    assert [i.attributes["sounder"] for i in of(Ionogram)] == ["tx"]
    assert of(DetectionReport)[0].header["listed_as"] == "tx"


def test_repeats_are_learnt_kept_and_printed(tmp_path, ionosonde):
    one = chirp(600_000, 150e3, 3e6, 100e3, 28, [(0.3456, db(40))])
    samples = as_parts(np.tile(one, 4) + noise(2_400_000, 150e3, 1))
    settings = settings_for(search={"rates_hz_per_s": [100e3]})
    stream, blocks = blocks_of(samples, 150e3, 3e6, EPOCH_S)
    of = run(settings, stream, blocks[:125])
    write_logbook(tmp_path / "ionograms", of(Logbook)[-1])

    config = write_toml(tmp_path / "s.toml", station={"name": "rx"}, search={})
    text = ionosonde("schedules", config).out
    (entry,) = tomllib.loads(text)["sounder"]
    assert (entry["rate_hz_per_s"], entry["period_s"]) == (100e3, 4)
    assert entry["chirp_time_s"] == pytest.approx(0.3456, abs=1e-4)
    config.write_text(config.read_text() + text)
    assert ionosonde("check", config).status == 0

    # After a restart the next sweep is expected, so it is received from the bottom of the band.
    of = run(settings, stream, blocks[125:], read_logbook(tmp_path / "ionograms"))
    (ionogram,) = of(Ionogram)
    assert ionogram.frequency_hz[0] <= 2.95e6
    assert peak(ionogram, whole_columns(ionogram)[0])[0] == pytest.approx(0, abs=2e-5)


def test_occupancy_of_a_carrier_a_keyed_station_and_lightning():
    t = np.arange(4_000_000) / 200e3
    signal = noise(len(t), 200e3, 1e-12)
    signal += 1e-2 * np.exp(2j * np.pi * 31.5e3 * t)
    signal += 1e-3 * np.exp(2j * np.pi * -49.5e3 * t) * (t % 1 < 0.3)
    signal += noise(len(t), 200e3, 1e-8, seed=1) * (t % 0.37 < 0.001)
    settings = settings_for(occupancy={"interval_s": 20})
    (report,) = run(settings, *blocks_of(as_parts(signal), 200e3, 9e6, EPOCH_S))(OccupancyReport)
    values = {name: variable.values for name, variable in report.variables.items()}
    assert np.diff(values["frequency_hz"]) == pytest.approx(3e3)
    carrier, keyed = (values["frequency_hz"] == 9e6 + hz for hz in (31.5e3, -49.5e3))
    assert values["busy_fraction"][carrier] > 0.98
    assert values["busy_fraction"][keyed] == pytest.approx(0.3, abs=0.04)
    assert values["busy_fraction"][~carrier & ~keyed].max() < 0.02
    assert values["level_db"][carrier] == pytest.approx(10 * np.log10(1e-4 / 3e3), abs=0.3)
    assert values["noise_db"] == pytest.approx(-120, abs=0.7)


def test_saved_sweeps_are_analysed_again_and_occupancy_is_drawn(tmp_path, ionosonde):
    signal = chirp(1_500_000, 300e3, 15e6, 100e3, 147.5, [(0.0061, db(40)), (0.006112, db(40))])
    signal = (signal + noise(len(signal), 300e3, 1)).astype("c8")
    captures = [{"sample_start": 0, "frequency": 15e6, "datetime": START[:14] + "02:27.5Z"}]
    captures.append({"sample_start": 450_000, "global_index": 480_000})
    kept = np.delete(signal, slice(450_000, 480_000))
    recording = write_sigmf(tmp_path / "r", kept, "cf32_le", 300e3, captures)

    def process(path, out, entry, status=0, **sections):
        config = write_toml(
            tmp_path / "s.toml", station={"name": "rx"}, sounder=[entry], **sections
        )
        outcome = ionosonde("process", path, "--config", config, "--out", tmp_path / out, "--json")
        assert outcome.status == status, outcome.err
        return outcome.err if status else read_ionogram(*outcome.json["ionograms"])

    first = process(recording, "a", sounder(), processing={"save_dechirped": True}, occupancy={})
    (saved,) = tmp_path.glob("a/*/*.sigmf-meta")
    assert sigmf.fromfile(saved).sample_count == pytest.approx(3 * 1000, rel=0.1)
    again, finer = (process(saved, f"b{s}", sounder(window_s=s)) for s in (1.0, 2.5))
    np.testing.assert_allclose(
        again.variables["valid_fraction"].values,
        first.variables["valid_fraction"].values,
        atol=0.002,
    )
    np.testing.assert_allclose(again.snr_db.max(axis=1), first.snr_db.max(axis=1), atol=0.1)
    # The longer window resolves 4 us, so it parts rays that are 12 us apart.
    column = np.argmin(np.abs(finer.frequency_hz - 15e6))
    levels_db = np.interp([0.0061, 0.006106, 0.006112], finer.delay_s, finer.snr_db[column])
    assert levels_db[1] + 3 < min(levels_db[0], levels_db[2])
    assert "that were saved" in process(
        saved, "c", sounder(min_delay_s=0.008, max_delay_s=0.012), 2
    )

    assert ionosonde("plot", tmp_path / "a/occupancy").out.strip().endswith("occupancy.png")


def test_overload_sheds_the_survey_first_and_then_sweeps_by_priority():
    entries = [sounder(name=name, priority=p) for name, p in (("low", -1), ("high", 5), ("mid", 0))]
    stream, blocks = blocks_of(
        as_parts(noise(200_000, 200e3, 1)), 200e3, 10e6, EPOCH_S + Fraction(199, 2)
    )
    pipeline = Pipeline(settings_for(*entries, search={}), stream)
    pipeline.feed(blocks[0], backlog=0.4)
    assert (pipeline.status()["shed_survey_samples"], pipeline.status()["shed_sweeps"]) == (
        20_000,
        0,
    )
    shed = [p for block in blocks[1:] for p in pipeline.feed(block, backlog=0.9)]
    shed = [p for p in shed if not isinstance(p, Column)]
    assert [p.attributes["sounder"] for p in shed] == ["low", "mid"]
    for product in shed:
        assert "shed" in (
            product.reason if isinstance(product, Missed) else product.attributes["cut_short"]
        )
    assert pipeline.status()["active_sweeps"] == 1


def test_a_live_search_that_hangs_delays_no_block_and_is_counted(monkeypatch):
    released, look = threading.Event(), Seeker.look

    def held_up(*arguments):
        assert released.wait(30)
        yield from look(*arguments)

    monkeypatch.setattr(Seeker, "look", held_up)
    samples = chirp(3_000_000, 1e6, 10e6, 100e3, 97, [(0.007, db(40))], (5e6, 30e6))
    stream, blocks = blocks_of(
        as_parts(samples + noise(len(samples), 1e6, 1)), 1e6, 10e6, EPOCH_S + 97
    )
    search = {"effort_hz": 400e3, "rates_hz_per_s": [100e3], "max_sweeps": 0}
    pipeline = Pipeline(settings_for(search=search), replace(stream, live=True))
    for block in blocks[:15]:
        pipeline.feed(block)
    # A look of a quarter of a second is due every 0.65 s.
    assert pipeline.status()["shed_survey_samples"] == pytest.approx(850_000, abs=20_000)
    released.set()
    for block in blocks[15:]:
        time.sleep(0.05)
        pipeline.feed(block)
    pipeline.finish()
    (found,) = [f.header for f in pipeline.findings() if isinstance(f, DetectionReport)]
    assert parse_instant(found["chirp_time"]) - EPOCH_S == pytest.approx(0.007, abs=1e-4)
