"""Folders made by Digital RF's own writers, laid out as thor.py and GNU Radio lay them out."""

import math
import shutil
from contextlib import closing
from fractions import Fraction

import digital_rf
import numpy as np
import pytest

from receiver import InputError
from receiver.errors import OperationError
from receiver.recordings import open_recording
from tests.receiver.test_recordings import read_all
from tests.support import EPOCH_S

RATE_HZ = 3000
PARTS = np.random.default_rng(0).integers(-999, 999, (2 * RATE_HZ, 6), np.int16)


def write(folder, runs, rate_hz=RATE_HZ, dtype="<i2", continuous=True):
    """`runs` gives (sample, part) arrays by their place after EPOCH_S. Files hold a second."""
    folder.mkdir(exist_ok=True)
    with digital_rf.DigitalRFWriter(
        str(folder), dtype, 3600, 1000, math.ceil(EPOCH_S * rate_hz), *rate_hz.as_integer_ratio(),
        num_subchannels=next(iter(runs.values())).shape[1] // 2,
        is_continuous=continuous, marching_periods=False,
    ) as writer:  # fmt: skip
        for at, parts in runs.items():
            writer.rf_write(np.ascontiguousarray(parts, dtype), at)


def tune(folder, since_s, *centers_hz, rate_hz=RATE_HZ):
    (folder / "metadata").mkdir(exist_ok=True)
    notes = digital_rf.DigitalMetadataWriter(
        str(folder / "metadata"), 3600, 1, rate_hz, 1, "metadata"
    )
    notes.write((EPOCH_S + since_s) * rate_hz, [{"center_frequencies": np.array(centers_hz)}])


def samples_of(blocks):
    return np.concatenate(
        [b.samples[:, start:stop] for b in blocks for start, stop in b.delivered()], 1
    )


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<f4"])
def test_a_rational_rate_loses_nothing_between_files(tmp_path, dtype):
    rate_hz = Fraction(10_000, 7)
    write(tmp_path / "a", {0: PARTS[:, :2]}, rate_hz, dtype)
    recording, blocks = read_all(tmp_path, center_frequency_hz=10e6)
    assert recording.stream.sample_rate_hz == rate_hz
    assert blocks[0].start_s == math.ceil(EPOCH_S * rate_hz) / rate_hz
    np.testing.assert_array_equal(samples_of(blocks)[0], PARTS[:, :2])


def test_subchannels_of_a_channeliser_are_not_taken_for_antennas(tmp_path):
    write(tmp_path / "a", {0: PARTS})
    tune(tmp_path / "a", 0, 10e6, 10.003e6, 9.997e6)
    with pytest.raises(InputError, match=r"a:2 \(9.997 MHz\)"):
        open_recording(tmp_path)
    _, blocks = read_all(tmp_path / "a", channels=["a:1"])
    assert blocks[0].center_frequency_hz == 10.003e6
    np.testing.assert_array_equal(samples_of(blocks), PARTS[None, :, 2:4])
    for wrong, cause in (("a:3", "subchannels 0 to 2"), ("b", "has the channels a")):
        with pytest.raises(InputError, match=cause):
            read_all(tmp_path / "a", channels=[wrong])


def test_only_channels_of_one_band_are_joined(tmp_path):
    for name, parts, center_hz in zip("abc", np.hsplit(PARTS, 3), (10e6, 10e6, 12e6), strict=True):
        write(tmp_path / name, {0: parts})
        tune(tmp_path / name, 0, center_hz)
    _, blocks = read_all(tmp_path, channels=["b", "a"])
    np.testing.assert_array_equal(samples_of(blocks), [PARTS[:, 2:4], PARTS[:, :2]])
    with pytest.raises(InputError, match="tuned differently"):
        read_all(tmp_path, channels=["a", "c"])


def test_gnu_radios_default_frequency_is_not_believed(tmp_path):
    write(tmp_path / "a", {0: PARTS[:, :2]})
    tune(tmp_path / "a", 0, 0.0)
    with pytest.raises(InputError, match="--center-frequency-hz"):
        open_recording(tmp_path)


def test_metadata_has_its_own_rate_and_a_damaged_file_costs_only_itself(tmp_path):
    write(tmp_path / "a", {0: PARTS[:, :2]})
    for since_s, center_hz in enumerate((10e6, 11e6, 12e6)):
        tune(tmp_path / "a", since_s, center_hz, rate_hz=1)
    damaged = max(tmp_path.rglob("metadata@*.h5"))
    damaged.write_bytes(b"cut")
    facts = open_recording(tmp_path).describe()
    assert facts["retunes"] == [
        {"start_time": "2026-09-21T14:00:01.000000000Z", "center_frequency_hz": 11e6}
    ]
    assert damaged.name in facts["problems"][0]
    assert damaged.exists()


def test_the_rest_of_a_file_is_read_before_a_long_gap(tmp_path):
    write(tmp_path / "a", {1500: PARTS[:900, :2], 60 * RATE_HZ: PARTS[900:, :2]})
    _, blocks = read_all(tmp_path, center_frequency_hz=10e6)
    np.testing.assert_array_equal(samples_of(blocks)[0], PARTS[:, :2])


def test_without_filler_a_clipped_sample_is_a_sample(tmp_path):
    parts = PARTS[:, :2].copy()
    parts[100] = -32768
    write(tmp_path / "a", {0: parts}, continuous=False)
    np.testing.assert_array_equal(
        samples_of(read_all(tmp_path, center_frequency_hz=1e7)[1])[0], parts
    )


def test_the_early_name_of_the_properties_and_a_name_that_the_library_cannot_take(tmp_path):
    (top := tmp_path / "top").mkdir()
    write(top / "a", {0: PARTS[:, :2]})
    (top / "a/drf_properties.h5").rename(top / "a/metadata.h5")
    assert read_all(top, center_frequency_hz=10e6)[0].stream.sample_rate_hz == RATE_HZ
    with pytest.raises(InputError, match=r"a path with \["):
        open_recording(top.rename(tmp_path / "top [2]"))


@pytest.fixture
def ring(tmp_path):
    """A channel that has been at 11 MHz and is at 10 MHz, and a way to read its next block."""
    write(tmp_path / "a", {0: PARTS[:, :2]})
    tune(tmp_path / "a", 0, 11e6)
    tune(tmp_path / "a", 1, 10e6)
    with closing(open_recording(tmp_path, follow=True)) as recording:
        yield tmp_path / "a", lambda: recording.read(recording.stream.new_buffer())


def test_a_ring_buffers_retunes_are_followed(ring):
    folder, read = ring
    write(folder, {2 * RATE_HZ: PARTS[:, :2]})
    tune(folder, 3, 11e6)
    assert [read().center_frequency_hz for _ in range(20)] == [10e6] * 10 + [11e6] * 10
    write(folder, {4 * RATE_HZ: PARTS[:, :2]})
    tune(folder, 4, 12e6)
    with pytest.raises(OperationError, match="retuned to 12 MHz"):
        read()


def test_a_ring_buffers_writer_comes_back_with_another_rate(ring):
    folder, read = ring
    shutil.rmtree(folder)
    write(folder, {0: PARTS[:, :2]}, 2 * RATE_HZ)
    with pytest.raises(OperationError, match="changed the sample rate"):
        read()
