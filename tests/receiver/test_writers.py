"""What desktop SDR programs write is read with no options."""

import os
import struct
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from receiver.recordings import open_recording
from receiver.recordings.names import stated_by
from tests import recorders
from tests.recorders import CENTER_HZ, RATE_HZ, START_S, auxi, chunk, moment, scene, wav
from tests.support import write_sigmf
from timing.instants import format_instant

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = scene(0.12)
GIB_4 = 2**32


def start_of(facts):
    """The time of day, without trailing zeros."""
    assert facts["start_time"].startswith("2026-09-21T")
    return facts["start_time"][11:-1].rstrip("0").rstrip(".")


def samples_of(path):
    """As fractions of full scale."""
    with closing(open_recording(path)) as recording:
        blocks = iter(partial(recording.read, recording.stream.new_buffer()), None)
        parts = np.concatenate([block.samples[0].astype(float) for block in blocks])
        return parts @ [1, 1j] / recording.stream.full_scale


@pytest.mark.parametrize(
    ("writer", "keys", "start", "bits", "remark"),
    [
        ("sdr_sharp", {}, "14:01:18", 16, None),
        ("hdsdr", {}, "14:01:18.437", 16, None),
        ("sdruno", {}, "14:01:18.437", 16, None),
        ("sdrconnect", {}, "14:01:18", 16, "no zone"),
        ("sdrpp", {}, "14:01:18", 16, "no zone"),
        ("sdrangel", {}, "14:01:18.437", 16, "differ by 2 h"),
        ("sdrangel", {"zone_h": -9.5}, "14:01:18.437", 16, "differ by 9.5 h"),
        ("sdrangel", {"zone_h": 0}, "14:01:18.437", 16, None),
        ("sdriq", {}, "14:01:18.437", 16, None),
        ("sdriq", {"bits": 24}, "14:01:18.437", 24, None),
        ("sdriq", {"ticks_per_s": 1}, "14:01:18.437", 16, None),
        ("sdr_console", {}, "14:01:18.437", 16, "differ by 2 h"),
        ("sdr_console", {"zone_h": 12.75, "encoding": "utf-8"}, "14:01:18.437", 16, "12.75 h"),
        ("sdr_console", {"zone_h": 0, "encoding": "utf-16"}, "14:01:18.437", 16, None),
        ("perseus", {}, "14:01:18", 24, None),
        ("perseus", {"bits": 16}, "14:01:18", 16, None),
        ("pcmrecord", {}, "14:01:18.4", 30, "milliseconds"),
        ("gqrx", {}, "14:01:18", 30, None),
        ("satdump", {}, "14:01:18", 16, None),
        ("satdump", {"suffix": "cf32", "milliseconds": True}, "14:01:18.437", 30, None),
        ("satdump", {"suffix": "cs32"}, "14:01:18", 32, None),
        ("satdump", {"suffix": "s16"}, "14:01:18", 16, None),
        ("satdump", {"suffix": "wav"}, "14:01:18", 16, None),
    ],
)
def test_each_writer_gives_its_time_tuning_and_samples(
    ionosonde, tmp_path, writer, keys, start, bits, remark
):
    path = getattr(recorders, writer)(tmp_path, SAMPLES, **keys)
    outcome = ionosonde("info", path, "--json")
    facts = outcome.json
    assert (start_of(facts), facts["center_frequency_hz"]) == (start, CENTER_HZ)
    assert (facts["sample_rate_hz"], facts["duration_s"], facts["problems"]) == (RATE_HZ, 0.12, [])
    assert remark in outcome.err if remark else not outcome.err
    np.testing.assert_allclose(samples_of(path), SAMPLES / 800, rtol=0, atol=1.5 * 2.0**-bits)


def test_24_bits_keep_their_sign_at_both_ends_of_the_range(tmp_path):
    values = np.array([-(2**23), 2**23 - 1, -1, 1, 0, 0x123456]) / 2**23
    path = wav(tmp_path / "a.wav", values.view(complex) * 800, auxi(moment(0)), bits=24)
    np.testing.assert_array_equal(samples_of(path), values.view(complex))


@pytest.mark.parametrize(
    ("writer", "time"), [("sdr_console", "14:01:18"), ("pcmrecord", "14:01:18")]
)
def test_a_renamed_file_keeps_what_its_header_has_right(ionosonde, tmp_path, writer, time):
    path = getattr(recorders, writer)(tmp_path, SAMPLES).rename(tmp_path / "mine.wav.tmp")
    outcome = ionosonde("info", path, "--json")
    assert (start_of(outcome.json), outcome.json["center_frequency_hz"]) == (time, CENTER_HZ)
    assert "no zone" not in outcome.err


def test_pcmrecords_extended_attribute_has_the_whole_time(ionosonde, tmp_path):
    path = recorders.pcmrecord(tmp_path, SAMPLES)
    try:
        os.setxattr(path, "user.unixstarttime", b"%d.437123456" % moment(378).timestamp())
    except (OSError, AttributeError):
        pytest.skip("this file system has no extended attributes")
    assert start_of(ionosonde("info", path, "--json").json) == "14:01:18.437123456"


def test_a_name_and_a_header_that_disagree_are_reported(ionosonde, tmp_path):
    name = "HDSDR_20260921_140118Z_7100kHz_RF.wav"
    outcome = ionosonde("info", wav(tmp_path / name, SAMPLES, auxi(moment(400))), "--json")
    assert (start_of(outcome.json), outcome.json["center_frequency_hz"]) == ("14:01:18", CENTER_HZ)
    assert "differ by 22 s" in outcome.err and "7.1 MHz" in outcome.err


@pytest.mark.parametrize(
    ("zone", "zone_h"),
    [("Europe/Oslo", 2), ("america/new york", -4), ("+05:45", 5.75), ("UTC-5", -5), ("utc", 0)],
)
def test_the_zone_option_turns_local_time_into_utc(ionosonde, tmp_path, zone, zone_h):
    clock = moment(378, zone_h)
    capture = {"sample_start": 0, "frequency": 1e7, "datetime": f"{clock:%Y-%m-%dT%H:%M:%S}"}
    for words in (
        [recorders.sdrpp(tmp_path, SAMPLES, zone_h=zone_h)],
        [wav(tmp_path / "a.wav", SAMPLES, auxi(clock))],
        [write_sigmf(tmp_path / "s", bytes(400), "ci16_le", 1e4, [capture])],
        [recorders.gqrx(tmp_path, SAMPLES, 0), "--start-time", capture["datetime"]],
    ):
        outcome = ionosonde("info", *words, "--time-zone", zone, "--json")
        assert (start_of(outcome.json), outcome.err) == ("14:01:18", "")
        assert ("no zone" in ionosonde("info", *words).err) == (len(words) == 1)


def test_the_zone_option_leaves_utc_alone_and_refuses_what_is_ambiguous(ionosonde, tmp_path):
    outcome = ionosonde("info", recorders.gqrx(tmp_path, SAMPLES), "--time-zone", "+2", "--json")
    assert start_of(outcome.json) == "14:01:18" and "not used" in outcome.err
    # Summer time ended in Europe at 03:00 that night, and the hour before it came again.
    path = wav(tmp_path / "baseband_14100000Hz_02-30-00_25-10-2026.wav", SAMPLES)
    for zone, cause in (("Europe/Oslo", "twice"), ("CEST", "not a time zone"), ("../x", "zone")):
        outcome = ionosonde("info", path, "--time-zone", zone)
        assert (outcome.status, cause in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "start", "center_hz"),
    [
        ("2026-09-21_14-01-17-1000_250000SPS_14100000Hz.cs8", "14:01:18.000", 14.1e6),
        ("21-Sep-2026 140118.437 14,100MHz 003.wav", "14:01:18.437", 14.1e6),
        ("21-Okt-2026 140118.437 14.100MHz.wav", None, 14.1e6),
        ("14100k2026-09-21T14_01_18.4Z1.wav", "14:01:18.400", 14.1e6),
        ("14100000k2026-09-21T14:01:18.4Z.wav", "14:01:18.400", None),
        ("20260921T140118Z_14100000_iq.wav", "14:01:18.000", 14.1e6),
        ("HDSDR_20260921_140118Z_14100kHz_RF (192kHz wide).wav", "14:01:18.000", 14.1e6),
        ("baseband_20260921_160118+0200_14100000Hz.wav", "14:01:18.000", 14.1e6),
        ("x_20260921_140118.14.1MHz.wav", "14:01:18.000", None),
        ("192kHz around 14100kHz.wav", None, None),
        ("14,100kHz 20261399_140118Z.wav", None, None),
        ("serial 120260921_1401189.wav", None, None),
    ],
)
def test_names_give_only_what_they_state_plainly(name, start, center_hz):
    stated = stated_by(name)
    time = stated.start and format_instant(stated.start.clock_s)[11:23]
    assert (time, stated.center_frequency_hz) == (start, center_hz)


def sparse(path, size_field, data_bytes, head=b"", trailer=b"", magic=b"RIFF"):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16))
    with path.open("wb") as file:
        file.write(magic + b"----WAVE" + head + form + b"data" + struct.pack("<I", size_field))
        file.truncate(file.tell() + data_bytes)
        file.seek(0, os.SEEK_END)
        file.write(trailer)
    return path


def ds64(data_bytes):
    return {"head": chunk(b"ds64", struct.pack("<QQQI", 0, data_bytes, 0, 0)), "magic": b"RF64"}


@pytest.mark.parametrize(
    ("size_field", "data_bytes", "keys"),
    [
        (5_000_000, GIB_4 + 5_000_000, {}),
        (4000, 3 * GIB_4 + 4000, {"trailer": chunk(b"LIST", bytes(41))}),
        (0, GIB_4, {"trailer": chunk(b"LIST", bytes(40))}),
        (0xFFFFFFFF, GIB_4 + 4000, ds64(GIB_4 + 4000) | {"trailer": chunk(b"LIST", bytes(40))}),
        # SatDump's RF64 header has taken the place of nine samples.
        (0xFFFFFFFF, GIB_4 + 4000, ds64(GIB_4 + 4036)),
        # Recorders that were killed, and one that stops counting at 2 GiB.
        (0, GIB_4 + 4000, {}),
        (0xFFFFFFFF, 2 * GIB_4 + 4000, {}),
        (0xFFFFFFFF, 4000, ds64(0)),
        (0x2D2D2D2D, 4000, {}),
        (0x2D2D2D2D, 10**9, {}),
        (0x7FFFFFFF, GIB_4 + 4000, {}),
    ],
)
def test_sizes_that_wrapped_or_were_never_written(
    ionosonde, tmp_path, size_field, data_bytes, keys
):
    path = sparse(tmp_path / "x_20260921_140118Z_14100000Hz.wav", size_field, data_bytes, **keys)
    facts = ionosonde("info", path, "--json").json
    assert (facts["duration_s"], facts["problems"]) == (data_bytes / 4 / RATE_HZ, [])


def test_a_chunk_of_odd_size_is_read_with_or_without_its_padding(tmp_path):
    for odd in (chunk(b"note", b"abc"), chunk(b"note", b"abc")[:-1]):
        path = wav(tmp_path / "a.wav", SAMPLES, odd + auxi(moment(0)) + odd)
        assert len(samples_of(path)) == len(SAMPLES)


def test_what_cannot_be_read_is_refused_with_its_cause(ionosonde, tmp_path):
    damaged = recorders.sdriq(tmp_path, SAMPLES)
    damaged.write_bytes(b"\1" + damaged.read_bytes()[1:])
    compressed = recorders.satdump(tmp_path, SAMPLES).rename(tmp_path / "a.ziq")
    crumbs = wav(tmp_path / "b.wav", SAMPLES, auxi(moment(START_S)) + chunk(b"JUNK", b"") * 10**5)
    for path, cause in ((damaged, "header is damaged"), (compressed, "ZIQ"), (crumbs, "limit")):
        outcome = ionosonde("info", path)
        assert (outcome.status, cause in outcome.err) == (2, True)
