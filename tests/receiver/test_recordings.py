import hashlib
import io
import tarfile
import threading
import time
import zipfile
from fractions import Fraction

import digital_rf
import numpy as np
import pytest

from receiver import read_ionogram
from receiver.recordings import open_recording
from receiver.settings.radio import RecordingOptions
from receiver.stream import Block
from tests.support import (
    EPOCH_S,
    as_parts,
    chirp,
    noise,
    peak,
    sounder,
    whole_columns,
    write_sigmf,
    write_toml,
)

RATE_HZ, DELAY_S, COUNT = 250_000, 0.0061237, 500_000
START = "2026-09-21T14:01:39.000000000Z"
FIRST = {"sample_start": 0, "frequency": 10e6, "datetime": START}


def wave(center_hz=10e6, since_s=99, count=COUNT):
    signal = chirp(count, RATE_HZ, center_hz, 100e3, since_s, [(DELAY_S, 0.02)])
    return signal + noise(count, RATE_HZ, 1e-8)


def int16(signal):
    return as_parts(signal * 32768, np.int16)[0]


def read_all(path, **options):
    recording = open_recording(path, RecordingOptions(**options))
    blocks = []
    while (item := recording.read(recording.stream.new_buffer())) is not None:
        blocks += [item] if isinstance(item, Block) else []
    recording.close()
    return recording, blocks


@pytest.fixture
def process(ionosonde, tmp_path):
    def run(recording, *options, status=0):
        config = write_toml(tmp_path / "s.toml", station={"name": "rx"}, sounder=[sounder()])
        out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        outcome = ionosonde("process", recording, "--config", config, "--out", out, *options)
        assert outcome.status == status, outcome.err
        return [read_ionogram(file) for file in out.rglob("*.nc")], outcome.err

    return run


def assert_echo(ionogram):
    for column in whole_columns(ionogram):
        assert peak(ionogram, column)[0] == pytest.approx(DELAY_S, abs=0.5e-6)


TYPES = ["i8", "u8"] + [
    f"{t}_{e}" for t in ("i16", "u16", "i32", "u32", "f32", "f64") for e in ("le", "be")
]


@pytest.mark.parametrize("name", [kind + rest for kind in "cr" for rest in TYPES])
def test_every_sigmf_datatype_with_two_channels(tmp_path, name):
    truth = np.random.default_rng(0).normal(0, 0.1, (3000, 2, 2 if name[0] == "c" else 1))
    bits = int(name[2:].partition("_")[0])
    dtype = np.dtype(f"{'>' if name.endswith('be') else '<'}{name[1]}{bits // 8}")
    half = 2 ** (bits - 1)
    stored = {"f": truth, "i": np.rint(truth * half), "u": np.rint(truth * half + half - 0.5)}[
        name[1]
    ]
    path = write_sigmf(tmp_path / "r", stored.astype(dtype), name, RATE_HZ, [FIRST], num_channels=2)
    recording, (block,) = read_all(path)
    assert recording.problems() == []
    error = block.samples / recording.stream.full_scale - truth.swapaxes(0, 1)
    assert np.abs(error).max() <= max(0.5 / half, 1e-7)


def test_captures_with_a_gap_a_retune_and_nanoseconds(tmp_path, ionosonde, process):
    late_s = Fraction(1_000_000_123, 10**9)
    data = [
        wave(count=150_000),
        wave(since_s=99 + 0.8, count=50_000),
        wave(10.1e6, 99 + late_s + 1),
    ]
    captures = [
        {**FIRST, "global_index": 1000},
        {"sample_start": 150_000, "global_index": 201_000},
        {"sample_start": 200_000, "frequency": 10.1e6, "datetime": START[:17] + "41.000000123Z"},
    ]
    path = write_sigmf(tmp_path / "r", int16(np.concatenate(data)), "ci16_le", RATE_HZ, captures)
    facts = ionosonde("info", path, "--json").json
    assert (facts["start_time"], facts["sample_rate_hz"]) == (START, RATE_HZ)
    assert facts["duration_s"] == pytest.approx(4.000000123, abs=1e-12)
    assert facts["gaps"] == [
        {"start_time": START[:20] + "600000000Z", "duration_s": 0.2},
        {"start_time": START[:17] + "40.000000000Z", "duration_s": 1.000000123},
    ]
    (ionogram,), _ = process(path)
    assert_echo(ionogram)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.zip"])
def test_archives(tmp_path, process, suffix):
    write_sigmf(tmp_path / "r", int16(wave()), "ci16_le", RATE_HZ, [FIRST])
    names = ["r.sigmf-meta", "r.sigmf-data"]
    archive = tmp_path / f"packed{suffix}"
    if suffix.endswith("zip"):
        with zipfile.ZipFile(archive, "w") as zipped:
            for name in names:
                zipped.write(tmp_path / name, f"r/{name}")
    else:
        with tarfile.open(archive, "w:gz" if suffix.endswith("gz") else "w") as tar:
            for name in names:
                tar.add(tmp_path / name, f"../r/{name}")
    assert_echo(process(archive)[0][0])
    if not suffix.endswith("zip"):
        archive.write_bytes(archive.read_bytes()[: archive.stat().st_size * 9 // 10])
        (ionogram,), err = process(archive, status=2)
        assert "truncated" in err
        assert_echo(ionogram)


def test_raw_samples_need_their_options(tmp_path, process):
    path = tmp_path / "r.cs16"
    int16(wave()).tofile(path)
    options = ["--sample-rate-hz", RATE_HZ, "--center-frequency-hz", 10e6]
    assert "--start-time" in process(path, *options, status=2)[1]
    assert_echo(process(path, *options, "--start-time", START)[0][0])


@pytest.mark.parametrize("cut_bytes", [100_001, 100_000])
def test_a_truncated_recording_is_named_and_kept(tmp_path, process, cut_bytes):
    data = int16(wave()).tobytes()
    digest = hashlib.sha512(data).hexdigest()
    whole = write_sigmf(tmp_path / "a", data, "ci16_le", RATE_HZ, [FIRST], sha512=digest)
    assert process(whole)[1] == ""
    cut = write_sigmf(tmp_path / "b", data[:-cut_bytes], "ci16_le", RATE_HZ, [FIRST], sha512=digest)
    (ionogram,), err = process(cut, status=2)
    assert "truncated" in err
    assert_echo(ionogram)


@pytest.mark.parametrize(
    ("actual", "label", "looks"),
    [
        ("<i2", "cf32_le", "integers"),
        ("<f4", "ci16_le", "32-bit floats"),
        ("<i2", "ci16_be", "other byte order"),
        ("<i2", "ci8", "16-bit integers"),
        ("i1", "cu8", "signed integers"),
    ],
)
def test_a_mislabelled_datatype_is_named(tmp_path, process, actual, label, looks):
    scale = {"<i2": 32768, "<f4": 1, "i1": 128}[actual]
    data = as_parts(wave(count=100_000) * scale, actual)
    _, err = process(write_sigmf(tmp_path / "r", data, label, RATE_HZ, [FIRST]), status=2)
    assert "mislabelled" in err
    assert looks in err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ("[]", "the file"),
        ('{"global": {"core:datatype": "ci8"}}', "sample_rate_hz"),
        ('{"global": {"core:datatype": "ci12", "core:sample_rate": 1e6}}', "datatype 'ci12'"),
        ('{"global": {"core:datatype": "ci8", "core:sample_rate": 2.4}}', "sample rate"),
        ('{"global": {"core:dataset": "../secret"}}', "same folder"),
        ('{"global": {}, "captures": [{"core:datetime": "noon"}]}', "core:datetime"),
    ],
)
def test_bad_metadata_names_its_cause(tmp_path, ionosonde, text, cause):
    (tmp_path / "r.sigmf-meta").write_text(text)
    (tmp_path / "r.sigmf-data").write_bytes(bytes(100))
    outcome = ionosonde("info", tmp_path / "r.sigmf-meta", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def drf_writer(folder, dtype, continuous=True, first=(EPOCH_S + 99) * RATE_HZ):
    (folder / "ch0").mkdir(parents=True)
    return digital_rf.DigitalRFWriter(
        str(folder / "ch0"), dtype, 3600, 500, first, RATE_HZ, 1, "test",
        is_continuous=continuous, marching_periods=False,
    )  # fmt: skip


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_failure_9_digital_rf_filler_is_a_gap(tmp_path, ionosonde, process, dtype, continuous):
    parts = int16(wave()) if dtype == np.int16 else as_parts(wave())[0]
    with drf_writer(tmp_path / "drf", dtype, continuous) as writer:
        writer.rf_write(parts[:50_001])
        writer.rf_write(parts[75_001:490_000], 75_001)
    center = "--center-frequency-hz", 10e6
    facts = ionosonde("info", tmp_path / "drf", *center, "--json").json
    assert facts["gaps"] == [{"start_time": START[:20] + "200004000Z", "duration_s": 0.1}]
    assert facts["duration_s"] == 1.96
    (ionogram,), _ = process(tmp_path / "drf" / "ch0", *center)
    assert_echo(ionogram)
    assert ionogram.variables["noise_db"].values == pytest.approx(-80, abs=1.5)


def test_digital_rf_with_metadata_a_long_gap_and_a_damaged_file(tmp_path, ionosonde):
    with drf_writer(tmp_path, np.int16) as writer:
        writer.rf_write(int16(wave()))
        writer.rf_write(int16(wave()), 86400 * RATE_HZ)
    (tmp_path / "ch0/metadata").mkdir()
    notes = digital_rf.DigitalMetadataWriter(
        str(tmp_path / "ch0/metadata"), 3600, 1, RATE_HZ, 1, "m"
    )
    notes.write((EPOCH_S + 99) * RATE_HZ, [{"center_frequencies": np.array([10e6])}])
    damaged = sorted(tmp_path.rglob("rf@*.h5"))[1]
    damaged.write_bytes(damaged.read_bytes()[:1000])
    facts = ionosonde("info", tmp_path, "--json").json
    assert facts["center_frequency_hz"] == 10e6
    assert [gap["duration_s"] for gap in facts["gaps"]] == [0.5, 86398]
    assert "damaged" in facts["problems"][0]


def test_a_ring_buffer_is_followed_as_it_is_written(tmp_path):
    parts = int16(wave())
    writer = drf_writer(tmp_path, np.int16)
    writer.rf_write(parts[:130_000])
    recording = open_recording(tmp_path, RecordingOptions(center_frequency_hz=10e6), follow=True)

    def write_the_rest():
        for first in range(130_000, COUNT, 50_000):
            writer.rf_write(parts[first : first + 50_000])
            time.sleep(0.02)
        min(tmp_path.rglob("rf@*.h5")).unlink()
        writer.close()

    thread = threading.Thread(target=write_the_rest)
    thread.start()
    got, deadline_s = io.BytesIO(), time.monotonic() + 30
    while got.tell() < parts[125_000:].nbytes and time.monotonic() < deadline_s:
        if isinstance(block := recording.read(recording.stream.new_buffer()), Block):
            got.write(block.samples.tobytes())
    thread.join()
    assert got.getvalue() == parts[125_000:].tobytes()
