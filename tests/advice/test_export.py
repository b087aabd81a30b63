"""Exports of stored values that another program, or an editor, has left incomplete."""

import csv
from xml.etree import ElementTree

import pytest

from receiver.archive.store import store
from tests.advice.archives import NOON_S, mode, sounding


@pytest.fixture
def archive(tmp_path):
    """No file's values have `time`, the names, or a mode's layer."""
    for step, mof_hz in ((1, 17e6), (0, 16e6)):
        store(tmp_path / "archive", sounding(NOON_S + 300 * step, [mode("1F", 8e6, mof_hz)]))
    return tmp_path / "archive"


def test_csv_takes_the_time_and_the_names_from_the_file(archive, ionosonde):
    assert ionosonde("export", archive, "--out", archive / "day.csv").status == 0
    rows = list(csv.DictReader((archive / "day.csv").read_text().splitlines()))
    assert [(r["time"][11:19], r["sounder"], r["simulated"], r["1F_mof_hz"]) for r in rows] == [
        ("11:00:00", "south", "1", "16000000.0"),
        ("11:05:00", "south", "1", "17000000.0"),
    ]


def test_sao_takes_the_time_and_the_names_from_the_file(archive, ionosonde):
    assert ionosonde("export", archive, "--out", archive / "day.xml").status == 0
    first, _ = ElementTree.parse(archive / "day.xml").getroot()
    assert first.get("StartTimeUTC") == "2026-03-15T11:00:00.000Z"
    assert first.get("StationName") == "home"
    assert first.find(".//Custom[@Name='1F MOF']").get("Val") == "16"


@pytest.mark.parametrize("suffix", [".csv", ".xml"])
@pytest.mark.parametrize("damage", [{"modes": 3}, {"modes": [{}]}, {"quality": {"mof_hz": "x"}}])
def test_damaged_values_cost_only_their_own_file(archive, ionosonde, suffix, damage):
    damaged = store(archive, sounding(NOON_S + 600, [], damage))
    out = (archive / "day").with_suffix(suffix)
    outcome = ionosonde("export", archive, "--out", out)
    assert outcome.status == 2 and f"{damaged}: its scaled values are damaged" in outcome.err
    assert "11:05:00" in out.read_text() and "11:10:00" not in out.read_text()
