"""The files that people supply: channel lists and indices."""

import random
from contextlib import suppress

import numpy as np
import pytest

from propagation.advice.ranking import Band
from receiver.advice.channels import read_bands
from receiver.advice.indices import Indices, read_index_file
from receiver.advice.study import open_study
from receiver.errors import InputError
from receiver.settings.advice import Advice

EXPECTED = [Band("Café", 7_099_000, 7_102_000, 3000), Band("B", 14_249_150, 14_251_850, 2700)]
CLEAN = "name,frequency_hz,width_hz\nCafé,7100500,\nB,14250500,2700\n"
TOML = """[[channel]]\nname = "Café"\nfrequency_hz = 7.099e6\nsideband = "USB"\n
[[band]]\nname = "B"\nlow_hz = 14249150\nhigh_hz = 14251850\nwidth_hz = 2700\n"""
GFZ = "2026 03 {:02d} 34400 34400.5 2626 1 1.000 2.000 3.000 4.000 5.333 6.000 7.000 -1.000 "
GFZ += "4 7 15 27 56 80 132 -1 40 90 {:.1f} 999.0 0\n"
CSSI = "2026 03 {:02d} 2626 1 10 20 30 40 53 60 70 0 283 4 7 15 27 56 80 132 0 40 1.5 7 90 "
CSSI += "999.0 0 999.0 999.0 {:.1f} 999.0 999.0\n"
CSV_HEAD = "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE\n"
CSV = "2026-03-{:02d},2626,1,10,20,30,40,53,60,70,,{:.1f},999.0,OBS\n"
# 2026-03-15T00:00Z
DAY_S = 1_773_532_800


def saved(tmp_path, text, name="list.csv", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("name", "NAME").replace("frequency_hz", " Frequency (Hz) "), "utf-8"),
        (
            "sep=;\nPlan;;\n;;\nName;Freq. [MHz];BW kHz\nCafé;7,1005;\n;;\nB;14,2505;2,7",
            "utf-8",
        ),
        (
            'Channel,Notes,kHz,Width\nCafé,"a, b\nc","7,100.5",\n# spare\nB,,"14,250.5",2.7 kHz',
            "utf-8",
        ),
        ("Name;QRG;Bandwidth (Hz)\nCafé;7.100,5;3.000\nB;14\u00a0250,5;2.700\n", "utf-8"),
        ("name,centre frequency,width\nCafé,7.1005E+06,3\nB,14.2505,2700\n", "utf-8"),
        ("Band,From (kHz),To (kHz),Width\nCafé,7099,7102\nB,14249.15,14251.85,2.7\n", "utf-8"),
        (
            "name,frequency,sideband,width\nCafé,7099,usb\nB,14251.85,LSB,2.7\nTotal,21350.85\n",
            "utf-8",
        ),
    ],
)
def test_spreadsheets_give_the_clean_result(tmp_path, text, encoding):
    assert read_bands(saved(tmp_path, text, encoding=encoding), 3000) == EXPECTED


def test_toml_gives_the_same(tmp_path):
    assert read_bands(saved(tmp_path, TOML, "list.TOML"), 3000) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7100\n7200\n", "no header row"),
        ("frequency\n", "has 0 channels"),
        ("name,MHz\nA,7,1\n", "line 2 has more cells"),
        ("name,MHz\nA,7100\n", "'7100' in MHz is not between 1 MHz and 100 MHz"),
        ("name,MHz\nA,7.1\nB,seven\n", "line 3, 'MHz': 'seven' is not a number"),
        ("name,MHz\nA,\n", "line 2: give either a frequency"),
        ("MHz,width\n7.1,100\n", "may be 100 Hz or 100 kHz"),
        ("MHz,widht\n7.1,6\n", "did you mean width"),
        ("MHz,kHz\n7.1,7100\n", "say the same"),
        ("low,high\n7.2,7.1\n", "no room for 3 kHz"),
        ('MHz,name\n7.1,"A\n7.2,B\n', "quotation mark is not closed"),
        (CLEAN.encode("cp1252"), "save it as UTF-8"),
    ],
)
def test_a_faulty_list_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_bands(saved(tmp_path, text), 3000)


def test_any_spelling_of_a_frequency_reads_back(tmp_path):
    rng = random.Random(1)
    for _ in range(300):
        hz = rng.randrange(1_600_000, 30_000_000, rng.choice([100, 1000, 100_000]))
        unit, scale, decimals = rng.choice([("Hz", 1, 0), ("kHz", 1e3, 1), ("MHz", 1e6, 4)])
        marks = rng.choice([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", "."), ("", ",")])
        cell = f"{hz / scale:,.{decimals}f}".translate(dict(zip(b",.", marks, strict=True)))
        heading, cell = rng.choice([(f"f/{unit}", cell), ("Frequency", cell), ("F", cell + unit)])
        [band] = read_bands(saved(tmp_path, f"{heading};name\n{cell};A\n"), 3000)
        assert band.low_hz + 1500 == hz, (heading, cell)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (CLEAN, "a.csv"),
        (TOML, "a.toml"),
        (GFZ.format(1, 99), "i"),
        (CSV_HEAD + CSV.format(1, 99), "i"),
    ],
)
def test_damaged_files_never_crash(tmp_path, text, name):
    rng, refused = random.Random(2), 0
    pieces = [*'",;\t\n\0#.-e09 =[\u0663\u00b2', "nan", "1e999", "9" * 400, "MHz", ""]
    for _ in range(300):
        damaged = list(text)
        for _ in range(rng.randint(1, 4)):
            damaged[rng.randrange(len(damaged))] = rng.choice(pieces)
        path = saved(tmp_path, "".join(damaged), name)
        refused += 1
        with suppress(InputError):
            if name == "i":
                assert not np.isinf(read_index_file(path)).any()
            else:
                assert all(8e5 < band.low_hz < band.high_hz for band in read_bands(path, 3000))
            refused -= 1
    assert 0 < refused < 300


@pytest.mark.parametrize(
    ("head", "line", "tail"),
    [
        ("# GFZ\n", GFZ, ""),
        ("DATATYPE CssiSpaceWeather\nBEGIN OBSERVED\n", CSSI, "END OBSERVED\n2026 04 01 2627 1\n"),
        (CSV_HEAD, CSV, "2026-03-12,2626,1,,,,,,,,,300,300,PRD\n"),
        (CSV_HEAD.replace(",", ";"), CSV.replace(",", ";"), ""),
    ],
)
def test_index_files_give_what_was_known_at_the_time(tmp_path, head, line, tail):
    days = "".join(line.format(*day) for day in ((13, 140), (14, 150.9), (15, 300), (16, 300)))
    indices = Indices(Advice(index_file=saved(tmp_path, head + days + tail)))
    found = indices.at(DAY_S + 16 * 3600)
    # F10.7 of 145.45 is sunspot number 100, and the Kp is that of 12 to 15 UTC.
    assert (found["source"], found["sunspot_number"], found["ap"]) == ("file", 100, 56)
    assert found["kp"] == pytest.approx(5.33, abs=0.04)
    assert indices.at(DAY_S + 200 * 86400)["source"] == "assumed"


@pytest.mark.parametrize("flux", [70.0, 120.0, 220.0])
def test_the_solar_index_is_the_one_pyiri_would_use(flux):
    library = pytest.importorskip("PyIRI").main_library
    found = Indices(Advice(f107_sfu=flux)).at(DAY_S)
    assert found["ig_index"] == pytest.approx(library.F107_2_IG12(flux), abs=0.06)


@pytest.mark.parametrize(
    ("days", "keys", "is_stale"),
    [
        (1, {}, False),
        (10, {}, True),
        (200, {}, True),
        (10, {"f107_sfu": 100.0}, True),
        (10, {"f107_sfu": 100.0, "kp": 2.0}, False),
    ],
)
def test_a_stale_index_file_is_said_to_be_so(tmp_path, days, keys, is_stale):
    advice = Advice(index_file=saved(tmp_path, GFZ.format(15, 140)), **keys)
    with open_study([], advice) as study:
        notes = study.notes(DAY_S + days * 86400)
    assert any("stale" in note and "ends on 2026-03-15" in note for note in notes) == is_stale
