"""Consecutive files are one recording, and I and Q can be exchanged."""

import shutil
import struct
from contextlib import closing
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from receiver import read_ionogram
from receiver.recordings import open_recording
from receiver.reprocessing.inputs import find_inputs
from receiver.reprocessing.runs import in_runs
from receiver.settings.radio import RecordingOptions
from tests import recorders
from tests.recorders import CENTER_HZ, DELAY_S, RATE_HZ, START_S, chunk, moment, scene, stamped_wav
from tests.support import peak, settings_for, sounder, whole_columns, write_sigmf, write_toml

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = scene()
CYPRUS = sounder(period_s=300, chirp_time_s=240, max_delay_s=0.015, window_s=0.5)
SLOW_HZ = 1000


@pytest.fixture
def config(tmp_path):
    path = write_toml(tmp_path / "station.toml", station={"name": "rx"}, sounder=[CYPRUS])
    return "--config", path


def pieces(*cuts_s):
    """The samples and the start of each piece of the scene."""
    edges = [0, *(round(cut_s * RATE_HZ) for cut_s in cuts_s), len(SAMPLES)]
    return [(SAMPLES[a:b], START_S + a / RATE_HZ) for a, b in pairwise(edges)]


def halves(folder):
    folder.mkdir(exist_ok=True)
    return [stamped_wav(folder / f"part{n}.wav", *piece) for n, piece in enumerate(pieces(2.5))]


def silent(folder, start_s, seconds, whole_seconds=False, **keys):
    """A file that only takes up time."""
    samples, keys = np.zeros(round(seconds * SLOW_HZ), complex), {"rate_hz": SLOW_HZ, **keys}
    if whole_seconds:
        return recorders.sdr_sharp(folder, samples, start_s, **keys)
    name = f"{start_s:09.3f}_{keys.get('center_hz', 0)}.wav"
    return stamped_wav(folder / name, samples, start_s, **keys)


def blocks_in(paths, **options):
    with closing(open_recording(paths, RecordingOptions(**options))) as recording:
        for block in iter(partial(recording.read, recording.stream.new_buffer()), None):
            yield block, block.samples[0].astype(float) @ [1, 1j]


def gaps_s(paths, **options):
    with closing(open_recording(paths, RecordingOptions(**options))) as recording:
        return [gap["duration_s"] for gap in recording.describe()["gaps"]]


def only_ionogram(out):
    (path,) = out.rglob("*.nc")
    return read_ionogram(path)


@pytest.mark.parametrize("writer", ["hdsdr", "sdr_sharp", "pcmrecord", "gqrx", "sdr_console"])
def test_files_that_meet_are_one_count_of_samples_however_their_times_are_rounded(tmp_path, writer):
    write = getattr(recorders, writer)
    paths = [write(tmp_path, *piece) for piece in pieces(1.300004, 2.570504, 3.9)]
    (tmp_path / "whole").mkdir()
    whole = list(blocks_in(write(tmp_path / "whole", SAMPLES)))
    joined = list(blocks_in([paths[2], paths[0], paths[3], paths[1], paths[0]]))
    np.testing.assert_array_equal(*(np.concatenate([z for _, z in b]) for b in (joined, whole)))
    assert (joined[0][0].start_s, joined[-1][0].end_s) == (whole[0][0].start_s, whole[-1][0].end_s)
    for (before, _), (after, _) in pairwise(joined):
        assert (after.index, after.start_s) == (before.end_index, before.end_s)
        assert (after.coherence, after.epoch) == (before.coherence, before.epoch)


@pytest.mark.parametrize("command", ["process", "reprocess"])
def test_a_sweep_over_two_files_gives_the_ionogram_of_one(ionosonde, tmp_path, config, command):
    whole = stamped_wav(tmp_path / "whole.wav", SAMPLES)
    assert ionosonde("process", whole, *config, "--out", tmp_path / "one").status == 0
    words = (*halves(tmp_path)[::-1], *config, "--out", tmp_path / "two")
    assert ionosonde(command, *words, *["--jobs", 1] * (command == "reprocess")).status == 0
    one, two = only_ionogram(tmp_path / "one"), only_ionogram(tmp_path / "two")
    np.testing.assert_allclose(two.snr_db, one.snr_db, atol=0.05)
    for column in whole_columns(two):
        assert peak(two, column)[0] == pytest.approx(DELAY_S, abs=3e-6)


def test_a_gap_is_left_empty_and_moves_no_echo(ionosonde, tmp_path, config):
    first, _, last = pieces(2.3, 2.7)
    paths = stamped_wav(tmp_path / "a.wav", *first), stamped_wav(tmp_path / "b.wav", *last)
    (gap,) = ionosonde("info", *paths, "--json").json["gaps"]
    assert (gap["start_time"][11:23], gap["duration_s"]) == ("14:01:20.737", pytest.approx(0.4))
    ionosonde("process", *paths, *config, "--out", tmp_path / "out")
    ionogram = only_ionogram(tmp_path / "out")
    assert ionogram.variables["valid_fraction"].values.min() < 0.5
    columns = whole_columns(ionogram)
    assert ionogram.frequency_hz[columns[0]] < CENTER_HZ < ionogram.frequency_hz[columns[-1]]
    assert [peak(ionogram, c)[0] for c in columns] == pytest.approx(
        [DELAY_S] * len(columns), abs=3e-6
    )


@pytest.mark.parametrize("whole_seconds", [False, True])
@pytest.mark.parametrize("error", [-60e-6, 60e-6])
def test_a_drifting_crystal_and_a_jittery_clock_make_no_gap(tmp_path, whole_seconds, error):
    """After 40 files the clock and the count are 0.16 s apart."""
    jitter_s = np.random.default_rng(0).uniform(0, 0.016, 40)
    starts_s = START_S + 67.108 * (1 + error) * np.arange(40) + jitter_s
    assert gaps_s([silent(tmp_path, at_s, 67.108, whole_seconds) for at_s in starts_s]) == []


def test_short_gaps_show_as_far_as_the_times_allow(tmp_path):
    first = silent(tmp_path, 0.25, 2.5)
    assert gaps_s([first, silent(tmp_path, 2.8, 1)]) == pytest.approx([0.05])
    paths = [first, silent(tmp_path, 2.76, 1)]
    assert (gaps_s(paths), gaps_s(paths, time_uncertainty_s=1e-4)) == ([], pytest.approx([0.01]))
    # No two of these names show the pause of 0.4 s after each file, but three or four do.
    paths = [silent(tmp_path, 10 + 2.9 * n, 2.5, whole_seconds=True) for n in range(10)]
    assert sum(gaps_s(paths)) == pytest.approx(9 * 0.4, abs=1)


def test_a_gap_between_names_of_whole_seconds_says_how_little_is_known(ionosonde, tmp_path):
    paths = [silent(tmp_path, at_s, 2, whole_seconds=True) for at_s in (0, 3, 5)]
    outcome = ionosonde("info", *paths, "--json")
    assert [(g["duration_s"], g["resolution_s"]) for g in outcome.json["gaps"]] == [(1, 1)]
    assert "only to 1 s" in outcome.err
    blocks = [block for block, _ in blocks_in(paths, time_uncertainty_s=0.01)]
    first, last = blocks[0], blocks[-1]
    assert (first.mapping.uncertainty_s, last.mapping.uncertainty_s) == (0.01, 1)
    assert "delays may jump" in last.mapping.warnings[-1] and last.coherence != first.coherence


def test_sigmf_files_are_believed_to_the_sample(tmp_path):
    def part(name, seconds):
        capture = {"sample_start": 0, "frequency": 1e7, "datetime": f"2026-09-21T14:00:{seconds}Z"}
        write_sigmf(tmp_path / name, bytes(4000), "ci16_le", 1e6 / 3, [capture])
        return sorted(tmp_path.glob(f"{name}.*"))

    first = part("a", "00.000000")
    assert gaps_s(first + part("b", "00.003000")) == []
    assert gaps_s(first + part("c", "00.003009")) == pytest.approx([9e-6])
    on_the_second = part("d", "00") + part("e", "01")
    assert gaps_s(on_the_second, time_uncertainty_s=1e-6) == pytest.approx([0.997])
    assert {
        b.mapping.uncertainty_s for b, _ in blocks_in(on_the_second, time_uncertainty_s=1e-6)
    } == {1e-6}


def test_a_kiwisdrs_files_keep_their_own_stamps_and_tuning(tmp_path):
    def part(first, rate_hz):
        chunks = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12000, 48000, 4, 16))
        for number in range(20):
            ns = round((first * 512 / 12001.5 + number * 512 / rate_hz) * 1e9)
            # Monday 14:00:00 UTC, in seconds of the GPS week.
            chunks += chunk(b"kiwi", struct.pack("<BxII", 0, 136818 + ns // 10**9, ns % 10**9))
            chunks += chunk(b"data", bytes(2048))
        path = tmp_path / f"20260921T140000Z_9000000_{first}_iq.wav"
        path.write_bytes(chunk(b"RIFF", b"WAVE" + chunks))
        return path

    paths = [part(0, 12001.5), part(20, 12001.52), part(45, 12001.5)]
    assert gaps_s(paths) == pytest.approx([5 * 512 / 12001.5], abs=2e-6)
    for block, _ in blocks_in(paths):
        # The pipeline's oscillator turns centre / nominal rate times in each sample.
        assert block.center_frequency_hz / 12001.5 * block.mapping.rate_hz == pytest.approx(
            9e6, abs=0.1
        )


def test_what_two_files_both_hold_is_read_once(ionosonde, tmp_path):
    first = stamped_wav(tmp_path / "a.wav", SAMPLES[:750_000])
    second = stamped_wav(tmp_path / "b.wav", SAMPLES[437_500:], START_S + 1.75)
    read = np.concatenate([z for _, z in blocks_in([first, second])])
    np.testing.assert_allclose(read, SAMPLES * 2**15 / 800, atol=0.71)
    assert "first 1.25 s of b.wav" in ionosonde("info", first, second).err
    inner = stamped_wav(tmp_path / "c.wav", SAMPLES[:1000], START_S + 1)
    (problem,) = ionosonde("info", first, inner, "--json").json["problems"]
    assert "c.wav: left out" in problem


def test_retunes_are_followed_and_other_recordings_refused(ionosonde, tmp_path):
    first = silent(tmp_path, 0.5, 2)
    facts = ionosonde("info", first, silent(tmp_path, 2.5, 2, center_hz=7_000_000), "--json").json
    assert ([r["center_frequency_hz"] for r in facts["retunes"]], facts["gaps"]) == ([7e6], [])
    for other, cause in (
        (silent(tmp_path, 1.5, 2, center_hz=7_000_000), "different frequencies at the same time"),
        (silent(tmp_path, 2.5, 2, rate_hz=2000), "sample rate (1000 and 2000 Hz)"),
        (tmp_path / "absent.wav", "absent.wav: there is no such"),
    ):
        outcome = ionosonde("info", first, other)
        assert (outcome.status, cause in outcome.err) == (2, True)


def test_a_given_start_moves_all_files_and_lines_up_those_with_none(tmp_path):
    start = {"start_time": "2026-01-01T00:00:00Z"}
    assert gaps_s([silent(tmp_path, 9.5, 1), silent(tmp_path, 0.5, 2)], **start) == [7]
    for number in (10, 9):
        np.full(2000, number, np.int16).tofile(tmp_path / f"part{number}.cs16")
    raw = {**start, "sample_rate_hz": 3000.0, "center_frequency_hz": 1e7}
    blocks = list(blocks_in(sorted(tmp_path.glob("*.cs16")), **raw))
    assert np.concatenate([z.real for _, z in blocks]).tolist() == [9] * 1000 + [10] * 1000
    assert (blocks[-1][0].end_s - blocks[0][0].start_s) * 3000 == blocks[-1][0].end_index == 2000


def test_reprocess_does_a_recording_again_when_it_gains_or_loses_a_file(
    ionosonde, tmp_path, config
):
    first, second = halves(tmp_path / "in")

    def run(*paths):
        words = *paths, *config, "--out", tmp_path / "out", "--jobs", 1, "--json"
        (entry,) = ionosonde("reprocess", *words).json
        columns = whole_columns(read_ionogram(*entry["ionograms"]))
        return entry["state"], len(entry["files"]), len(columns)

    state, files, half = run(second)
    whole = run(tmp_path / "in")
    assert (state, files, whole[:2]) == ("done", 1, ("done", 2)) and whole[2] > half
    assert len(list((tmp_path / "out").rglob("*.nc"))) == 1
    assert run(second, first) == ("skipped", *whole[1:])
    # On its own the first file gives a part of the sweep under the name of the whole.
    assert run(first)[2] < whole[2]
    assert run(first, second) == whole


def runs_in(folder, **sections):
    settings = settings_for(CYPRUS, **sections)
    items = in_runs(find_inputs([folder], folder / "out"), RecordingOptions(), settings)
    return [[str(path.relative_to(folder)) for path in item.paths] for item in items]


def test_reprocess_cuts_long_recordings_only_between_sweeps(tmp_path):
    """The sweep passes at 81 s of every 300, which is where the first ten minutes end."""
    for number in range(25):
        silent(tmp_path, 81.1 + 60 * number, 60)
    silent(tmp_path, 9000.5, 60)
    assert [len(run) for run in runs_in(tmp_path)] == [11, 10, 4, 1]
    assert [len(run) for run in runs_in(tmp_path, search={})] == [25, 1]


def test_reprocess_keeps_receivers_that_ran_side_by_side_apart(tmp_path):
    (tmp_path / "a").mkdir()
    for start_s in (0.5, 2.5):
        silent(tmp_path / "a", start_s, 2, center_hz=7_000_000)
        silent(tmp_path / "a", start_s, 2, center_hz=9_000_000)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "a" / f"notes_{moment(0):%Y%m%d_%H%M%S}.txt").touch()
    recorders.gqrx(tmp_path, SAMPLES[:100], 4.5)
    runs = runs_in(tmp_path)
    assert sorted(map(len, runs)) == [1, 2, 2, 2, 2]
    assert all(len({(name[0], name[-11:]) for name in run}) == 1 for run in runs)


def test_exchanged_i_and_q_are_put_right_by_option_or_setting(ionosonde, tmp_path, config):
    path = stamped_wav(tmp_path / "swapped.wav", recorders.swapped(SAMPLES))
    radio = {"driver": "recording", "path": path.name, "swap_iq": True}
    told = write_toml(tmp_path / "t.toml", station={"name": "rx"}, radio=radio, sounder=[CYPRUS])
    for number, words in enumerate(
        (
            ("process", path, "--config", told),
            ("reprocess", path, *config, "--swap-iq", "--jobs", 1),
        )
    ):
        assert ionosonde(*words, "--out", tmp_path / str(number)).status == 0
        ionogram = only_ionogram(tmp_path / str(number))
        assert peak(ionogram, whole_columns(ionogram)[0])[0] == pytest.approx(DELAY_S, abs=3e-6)
    (found,) = ionosonde("detect", path, "--swap-iq", "--rates-hz-per-s", 1e5, "--json").json
    assert found["chirp_time"].startswith(("2026-09-21T13:59:00.0110", "2026-09-21T13:59:00.0109"))
    outcome = ionosonde("info", path, "--swap-iq", "--datatype", "ri16_le")
    assert (outcome.status, "no I and Q" in outcome.err) == (2, True)


def test_a_folder_stands_for_its_files_and_a_bad_one_costs_only_itself(ionosonde, tmp_path):
    _, second, _ = (silent(tmp_path, start_s, 2) for start_s in (0.5, 2.5, 4.5))
    second.write_bytes(b"")
    (tmp_path / "notes.txt").touch()
    facts = ionosonde("info", tmp_path, "--json").json
    assert ([gap["duration_s"] for gap in facts["gaps"]], len(facts["files"])) == ([2], 2)
    assert facts["problems"] == [f"{second} is not a WAV file"]


def test_pieces_that_all_state_the_start_of_the_whole(ionosonde, tmp_path):
    first = silent(tmp_path, 0, 2, whole_seconds=True)
    shutil.copy(first, first.with_stem(f"{first.stem}_2"))
    assert "give its --start-time" in ionosonde("info", tmp_path).err
    facts = ionosonde("info", tmp_path, "--start-time", "2026-09-21T13:55:00Z", "--json").json
    assert (facts["duration_s"], facts["problems"]) == (4, [])


def test_a_good_clock_shows_how_far_the_count_has_drifted(tmp_path):
    paths = [silent(tmp_path, 0.5 + 100.005 * n, 100) for n in range(3)]
    assert gaps_s(paths, time_uncertainty_s=0.001) == []
    *_, (last, _) = blocks_in(paths, time_uncertainty_s=0.001)
    assert last.mapping.uncertainty_s == pytest.approx(0.010, abs=0.0011)
