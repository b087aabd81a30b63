"""Cases from the SigMF specification, and files made or read by its own library."""

import hashlib
import json
import tarfile
from dataclasses import replace

import numpy as np
import pytest
import sigmf

from receiver import InputError
from receiver.recordings import open_recording, sigmf_writer
from tests.receiver.test_recordings import FIRST, read_all
from tests.support import EPOCH_S, blocks_of, write_sigmf

RATE_HZ = 10_000
SAMPLES = np.random.default_rng(0).integers(-50, 50, (1500, 2), np.int8)


def samples_of(blocks):
    return np.concatenate([block.samples[0] for block in blocks])


def with_headers(folder, change=lambda data: data, trailer=b"end"):
    """Three chunks of 500 samples with four bytes before each, as in the specification."""
    data = b"".join(b"head" + chunk.tobytes() for chunk in np.split(SAMPLES, 3)) + trailer
    captures = [
        {**capture, "header_bytes": 4}
        for capture in (FIRST, {"sample_start": 500}, {"sample_start": 1000})
    ]
    facts = {"trailing_bytes": len(trailer), "sha512": hashlib.sha512(data).hexdigest()}
    path = write_sigmf(
        folder / "r", change(data), "ci8", RATE_HZ, captures, dataset="a.dat", **facts
    )
    path.with_suffix(".sigmf-data").rename(folder / "a.dat")
    return path


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.xz", ".sigmf.zip"])
def test_the_librarys_archive_of_a_non_conforming_dataset(tmp_path, suffix):
    sigmf.fromfile(with_headers(tmp_path)).archive(tmp_path / f"packed{suffix}")
    recording, blocks = read_all(tmp_path / f"packed{suffix}")
    assert recording.problems() == []
    np.testing.assert_array_equal(samples_of(blocks), SAMPLES)


@pytest.mark.parametrize("at", [0, 700, 1005, 3014])
def test_the_checksum_covers_headers_samples_and_trailer(tmp_path, at):
    path = with_headers(tmp_path, lambda data: data[:at] + b"\x7f" + data[at + 1 :])
    (problem,) = read_all(path)[0].problems()
    assert "core:sha512" in problem


def test_headers_beyond_a_truncation_cost_no_samples(tmp_path):
    recording, blocks = read_all(with_headers(tmp_path, lambda data: data[:604], b""))
    np.testing.assert_array_equal(samples_of(blocks), SAMPLES[:300])
    assert "before the capture at sample 500" in recording.problems()[0]


def test_an_empty_last_capture_is_ignored(tmp_path):
    captures = [FIRST, {"sample_start": 1500, "frequency": 11e6}]
    facts = read_all(write_sigmf(tmp_path / "r", SAMPLES, "ci8", RATE_HZ, captures))[0].describe()
    assert (facts["problems"], facts["retunes"], facts["duration_s"]) == ([], [], 0.15)


@pytest.mark.parametrize(
    ("offset", "counts", "gaps_s"),
    [
        (0, [None, 1000, None], [0.05]),
        (7000, [None, None, 8100], [0.01]),
        (0, [10**9, None, 10**9 + 1000], []),
        (0, [10**9, None, 10**9 + 1200], [0.02]),
    ],
)
def test_gaps_follow_from_the_global_index(tmp_path, offset, counts, gaps_s):
    captures = [
        {"sample_start": offset + 500 * number} | ({"global_index": count} if count else {})
        for number, count in enumerate(counts)
    ]
    captures[0] = FIRST | captures[0]
    path = write_sigmf(tmp_path / "r", SAMPLES, "ci8", RATE_HZ, captures, offset=offset)
    recording, blocks = read_all(path)
    assert [gap["duration_s"] for gap in recording.describe()["gaps"]] == gaps_s
    np.testing.assert_array_equal(samples_of(blocks), SAMPLES)


def test_samples_before_the_first_capture_are_not_dropped_in_silence(tmp_path, ionosonde):
    path = write_sigmf(tmp_path / "r", SAMPLES, "ci8", RATE_HZ, [FIRST | {"sample_start": 100}])
    assert "first 100 samples" in ionosonde("info", path).err


def test_an_extension_that_is_not_optional_is_reported(tmp_path):
    extensions = [
        {"name": name, "version": "1.0.0", "optional": optional}
        for name, optional in (("antenna", True), ("packing", False), ("ionosonde", False))
    ]
    path = write_sigmf(tmp_path / "r", SAMPLES, "ci8", RATE_HZ, [FIRST], extensions=extensions)
    (problem,) = read_all(path)[0].problems()
    assert "'packing'" in problem


def test_other_files_in_an_archive(tmp_path):
    def pack(*names):
        with tarfile.open(tmp_path / "a.sigmf", "w") as tar:
            for name in names:
                tar.add(path.with_suffix("." + name.rpartition(".")[2]), name)
        return tmp_path / "a.sigmf"

    path = write_sigmf(tmp_path / "r", SAMPLES, "ci8", RATE_HZ, [FIRST])
    pair = "./a/r.sigmf-meta", "./a/r.sigmf-data"
    np.testing.assert_array_equal(samples_of(read_all(pack("a/._r.sigmf-meta", *pair))[1]), SAMPLES)
    with pytest.raises(InputError, match=r"several recordings.*b/r\.sigmf-meta"):
        open_recording(pack(*pair, "b/r.sigmf-meta"))


def test_what_has_no_samples_of_its_own_is_named(tmp_path):
    path = write_sigmf(tmp_path / "r", b"", "ci8", RATE_HZ, [FIRST], metadata_only=True)
    collection = path.with_suffix(".sigmf-data").rename(tmp_path / "r.sigmf-collection")
    with pytest.raises(InputError, match="core:metadata_only"):
        open_recording(path)
    with pytest.raises(InputError, match="is a SigMF collection"):
        open_recording(collection)


def test_the_writer_declares_gaps_retunes_and_a_conforming_datatype(tmp_path):
    stream, blocks = blocks_of(SAMPLES[None], RATE_HZ, 10e6, EPOCH_S, [(400, 500)], size=500)
    blocks[-1] = replace(blocks[-1], center_frequency_hz=11e6)
    path = tmp_path / "r.sigmf-meta"
    sigmf_writer.write_sigmf(path, stream, blocks, "ci8_le", "")
    assert json.loads(path.read_text())["global"]["core:datatype"] == "ci8"
    theirs = sigmf.fromfile(path)
    keys = "core:sample_start", "core:global_index", "core:frequency"
    assert [tuple(capture[key] for key in keys) for capture in theirs.get_captures()] == [
        (0, 0, 10e6),
        (400, 500, 10e6),
        (900, 1000, 11e6),
    ]
    np.testing.assert_array_equal(theirs.read_samples_in_capture(2) * 128, SAMPLES[1000:] @ [1, 1j])
