"""WAV files, KiwiSDR stamps, and injected pulses in recordings."""

import struct
import wave
from contextlib import closing

import numpy as np
import pytest

from receiver import read_ionogram
from receiver.recordings import open_recording
from tests.support import (
    EPOCH_S,
    as_parts,
    chirp,
    noise,
    peak,
    shared_data,
    sounder,
    write_sigmf,
    write_toml,
)
from timing.instants import format_instant, parse_instant

KIWI = "20200813T065220Z_77500_HB9ODP_iq.wav"


def read_all(path):
    """Samples, and the instant of each in seconds after the first whole one."""
    with closing(open_recording(path)) as recording:
        values, times_s, first_s = [], [], None
        while block := recording.read(recording.stream.new_buffer()):
            first_s = first_s or int(block.start_s)
            values.append(block.samples[0] @ [1, 1j])
            steps_s = np.arange(block.count) / float(block.mapping.rate_hz)
            times_s.append(float(block.start_s - first_s) + steps_s)
    return np.concatenate(values), np.concatenate(times_s)


def test_the_kiwisdr_file_is_timed_by_its_stamps(ionosonde):
    facts = ionosonde("info", shared_data(KIWI), "--json").json
    assert facts["sample_rate_hz"] == pytest.approx(12001.0843, abs=1e-4)
    assert (
        abs(parse_instant(facts["start_time"]) - parse_instant("2020-08-13T06:52:20.184110Z"))
        < 1e-6
    )
    assert (facts["center_frequency_hz"], facts["gaps"], facts["problems"]) == (77500, [], [])

    values, times_s = read_all(shared_data(KIWI))
    # DCF77 drops its carrier to 15% on the second; the rest is the path and the filters.
    cells = np.rint(((times_s + 0.5) % 1 - 0.5) * 1e4).astype(int) + 5000
    folded = np.bincount(cells, np.abs(values)) / np.bincount(cells)
    halfway = (folded[4000:4900].mean() + folded[5200:5800].mean()) / 2
    assert (np.argmax(folded[4900:] < halfway) - 100) * 1e-4 == pytest.approx(1.9e-3, abs=0.2e-3)


def chunk(name, body):
    return struct.pack("<4sI", name, len(body)) + body


def riff(*chunks, rate_hz=12000, tag=1, bits=16, magic=b"RIFF"):
    header = struct.pack("<HHIIHH", tag, 2, rate_hz, rate_hz * bits // 4, bits // 4, bits)
    return chunk(magic, b"WAVE" + chunk(b"fmt ", header) + b"".join(chunks))


def kiwi_file(folder, numbers, age=0):
    """It begins a second before the GPS week ends, at midnight on Saturday less 18 leap seconds."""
    chunks = []
    for number in numbers:
        second, ns = divmod(round((604799.25 + number * 512 / 12001.5) * 1e9), 10**9)
        chunks += [chunk(b"kiwi", struct.pack("<BxII", age, second % 604800, ns))]
        chunks += [chunk(b"data", bytes(2048))]
    (path := folder / "20260919T235941Z_9000000_x_iq.wav").write_bytes(riff(*chunks))
    return path


def test_kiwisdr_stamps_cross_the_week_and_measure_a_gap(ionosonde, tmp_path):
    facts = ionosonde("info", kiwi_file(tmp_path, [*range(30), *range(35, 60)]), "--json").json
    assert facts["start_time"].startswith(
        ("2026-09-19T23:59:41.250000", "2026-09-19T23:59:41.249999")
    )
    assert facts["sample_rate_hz"] == pytest.approx(12001.5, abs=1e-4)
    assert [gap["duration_s"] for gap in facts["gaps"]] == pytest.approx(
        [5 * 512 / 12001.5], abs=1e-8
    )


def test_a_kiwisdr_without_a_fix_says_so(tmp_path):
    with closing(open_recording(kiwi_file(tmp_path, range(9), age=255))) as recording:
        mapping = recording.read(recording.stream.new_buffer()).mapping
    assert mapping.uncertainty_s is None
    assert "the KiwiSDR had no GNSS time" in mapping.warnings


def test_an_ordinary_wav_takes_its_facts_from_its_name(ionosonde, tmp_path):
    parts = np.random.default_rng(0).integers(-900, 900, (3000, 2), np.int16)
    with wave.open(str(path := tmp_path / "HDSDR_20260921_140000Z_7100kHz_RF.wav"), "wb") as file:
        file.setparams((2, 2, 48000, 0, "NONE", ""))
        file.writeframes(parts.tobytes())
    facts = ionosonde("info", path, "--json").json
    assert (parse_instant(facts["start_time"]), facts["center_frequency_hz"]) == (EPOCH_S, 7.1e6)
    np.testing.assert_array_equal(read_all(path)[0], parts @ [1, 1j])
    outcome = ionosonde("info", path.rename(tmp_path / "plain.WAV"))
    assert (outcome.status, "--center-frequency-hz" in outcome.err) == (2, True)


def test_rf64_floats_with_a_spectravue_header(ionosonde, tmp_path):
    auxi = struct.pack("<8H16xI", 2026, 9, 1, 21, 14, 0, 0, 250, 5_000_000)
    sizes = struct.pack("<QQQI", 0, 8000, 1000, 0)
    data = b"data\xff\xff\xff\xff" + np.full(2000, 0.5, "<f4").tobytes() + chunk(b"LIST", bytes(80))
    contents = riff(
        chunk(b"ds64", sizes), chunk(b"auxi", auxi), data, tag=3, bits=32, magic=b"RF64"
    )
    (path := tmp_path / "a.wav").write_bytes(contents)
    facts = ionosonde("info", path, "--json").json
    assert (facts["start_time"], facts["center_frequency_hz"]) == (
        "2026-09-21T14:00:00.250000000Z",
        5e6,
    )
    assert facts["duration_s"] == 1000 / 12000


def test_a_damaged_wav_gives_a_message_and_never_a_traceback(ionosonde, tmp_path):
    path = kiwi_file(tmp_path, range(6))
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    path.write_bytes(whole[:-100])
    assert "truncated: 100 bytes" in ionosonde("info", path).err
    path.write_bytes(riff(chunk(b"data", bytes(600)), bits=12))
    assert "12 bits" in ionosonde("info", path).err
    for _ in range(40):
        damaged = np.frombuffer(whole, np.uint8)[: rng.choice([30, 70, len(whole)])].copy()
        damaged[rng.integers(0, min(len(damaged), 62), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged.tobytes())
        assert ionosonde("info", path).status in (0, 2)


def pulsed_recording(folder, pulse, source, lost=0):
    """12 s whose stated start is 100 ms late, from a crystal that is 20 ppm fast."""
    nominal_hz, true_hz, count = 200e3, 200e3 * (1 + 20e-6), 2_400_000
    entry = sounder(rate_hz_per_s=15e3, start_hz=4.91e6, stop_hz=5.09e6, chirp_time_s=0, window_s=2)
    signal = chirp(count, true_hz, 5e6 * (1 + 20e-6), 15e3, 327.3, [(0.006, 0.2)])
    signal += noise(count, true_hz, 1 / true_hz)
    for second in range(12):
        edge = (0.7 + second) * true_hz
        n = np.arange(int(edge) - 100, int(edge) + 100)
        signal[n] += 100 * pulse(n - edge)
    signal = np.delete(signal, np.s_[1_500_000 : 1_500_000 + lost])
    capture = {
        "sample_start": 0,
        "frequency": 5e6,
        "datetime": format_instant(EPOCH_S + 327).replace(".0", ".4"),
    }
    meta = write_sigmf(folder / "a", as_parts(signal), "cf32_le", nominal_hz, [capture])
    config = write_toml(
        folder / "a.toml", station={"name": "rx"}, sounder=[entry], timing={"source": source}
    )
    return "process", meta, "--config", config, "--out", folder, "--json"


def burst(x):
    return (np.tanh(2 * x) - np.tanh(2 * (x - 20))) / 2


@pytest.mark.parametrize(
    ("pulse", "source", "lost"), [(np.sinc, "auto", 0), (burst, "injected_pps", 300)]
)
def test_process_takes_its_time_from_an_injected_pulse(ionosonde, tmp_path, pulse, source, lost):
    ionogram = read_ionogram(
        *ionosonde(*pulsed_recording(tmp_path, pulse, source, lost)).json["ionograms"]
    )
    whole = np.flatnonzero(ionogram.variables["valid_fraction"].values > 0.99)
    worst_s = max(abs(peak(ionogram, column)[0] - 0.006) for column in whole)
    assert ionogram.attributes["time_source"] == "injected_pps"
    assert worst_s < ionogram.attributes["time_uncertainty_s"] < 100e-6
    assert ionogram.variables["valid_fraction"].values.min() < 0.6 or not lost


def test_a_promised_pulse_that_is_absent_is_an_error(ionosonde, tmp_path):
    outcome = ionosonde(*pulsed_recording(tmp_path, np.zeros_like, "injected_pps"))
    assert (outcome.status, "no injected pulse" in outcome.err) == (2, True)
