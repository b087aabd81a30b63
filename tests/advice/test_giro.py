"""GIRO's exports: the format, and their way into forecasts and advice."""

import numpy as np
import pytest

from receiver.advice.ionosondes import Ionosondes
from receiver.advice.paths import Request
from receiver.daemon.adviser import Adviser, _advise
from receiver.errors import InputError
from receiver.settings import load_settings
from tests.advice.archives import MIDDLE, NOON_S, RECEIVER, configure, first_point, steady
from tests.advice.exports import export_text
from tests.support import shared_data

NOON = "2026-03-15T11:00:00Z"


def lines(*rests, score=90):
    return [(NOON_S + 300 * i, score, rest) for i, rest in enumerate(rests)]


def saved(folder, text, name="giro.txt"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def read(folder, text):
    found = Ionosondes([saved(folder, text)], 70)
    assert not found.faults
    [history] = found.histories
    return history, {name: list(r.mof_hz / 1e6) for name, r in history.series.items()}


def steady_export(folder, fof2_mhz, code="AB123", position=MIDDLE, end_s=NOON_S, step_s=900):
    rows = [(end_s - step_s * back, 90, f"{fof2_mhz:.3f} //") for back in range(12, -1, -1)]
    return saved(folder, export_text(code, position, rows), f"{code}.txt")


@pytest.mark.parametrize(("fastchar", "muf"), [(False, "MUFD"), (True, "MUF(D)")])
def test_both_layouts_are_read_whatever_else_they_hold(tmp_path, fastchar, muf):
    rows = lines(
        "9.10 //  6.150 //  240.0 // 20.491 //",
        "9.60 //    --- __    --- __    --- __",
        " --- __ 9999.000 __ 251.0 // 19.000 //",
    )
    columns = f"foEs QD  foF2 QD  h'F2 QD {muf} QD"
    history, mhz = read(tmp_path, export_text("AB123", (-12, -76.8), rows, columns, fastchar))
    assert (history.station, history.receiver, history.mode) == ("AB123", (-12, -76.8), "vertical")
    assert mhz == {"MUF3000": [20.491, 19.0], "foF2": [6.15]}
    assert list(history.series["MUF3000"].time_s) == [NOON_S, NOON_S + 600]


def test_the_muf_is_for_the_stated_distance_and_may_come_from_its_factor(tmp_path):
    text = export_text("AB123", MIDDLE, lines("6.0 // 2.50 //"), "foF2 QD M(D) QD", True, 2000)
    assert read(tmp_path, text)[1] == {"MUF2000": [15.0], "foF2": [6.0]}


def test_only_trusted_scores_count(tmp_path):
    scores = (0, 69, 70, 100, 999, -1)
    rows = [(NOON_S + 300 * i, score, f"{3 + i} //") for i, score in enumerate(scores)]
    file = saved(tmp_path, export_text("AB123", MIDDLE, rows))
    for least, expected_mhz in ((70, [5, 6, 7, 8]), (50, [4, 5, 6, 7, 8]), (100, [6, 7, 8])):
        found = Ionosondes([file], least)
        assert list(found.histories[0].series["foF2"].mof_hz / 1e6) == expected_mhz
        assert "no confidence score" in found.notes[0]


def test_qualifying_letters_mean_what_ursi_says(tmp_path):
    rests = "3 DD", "4 EG", "5 UF", "6 IC", "7 JS", "8  E", "9 /F", "10"
    history, mhz = read(tmp_path, export_text("AB123", MIDDLE, lines(*rests, score=999)))
    readings = history.series["foF2"]
    assert mhz["foF2"] == [3, 5, 7, 8, 9, 10] and list(np.flatnonzero(readings.is_bound)) == [0]
    assert 0.02 <= readings.uncertainty_hz[1] / 5e6 <= 0.05


def test_overlapping_exports_merge_and_the_manual_scaling_stays(tmp_path):
    manual = export_text("AB123", MIDDLE, lines("4.1 //", "4.2 //", score=999)[1:])
    automatic = export_text("AB123", MIDDLE, lines("5.1 //", "5.2 //", "5.3 //")[::-1])
    assert read(tmp_path, manual + automatic)[1] == {"foF2": [5.1, 4.2, 5.3]}


@pytest.mark.parametrize("lost", [4, 8, 20])
def test_a_download_that_stops_within_a_line_loses_that_line(tmp_path, lost):
    text = export_text("AB123", MIDDLE, lines("11.5 //", "12.75 //"))
    found = Ionosondes([saved(tmp_path, text[:-lost])])
    assert list(found.histories[0].series["foF2"].mof_hz) == [11.5e6]
    assert "ends within a line" in found.notes[0]


@pytest.mark.parametrize("separator", ["\t", ";", ","])
def test_an_export_may_have_been_through_a_spreadsheet(tmp_path, separator):
    text = export_text("AB123", MIDDLE, lines("5.125 //", "--- __", "5.25 //"))
    head, mark, table = text.partition("#Time")
    table = "\n".join(separator.join(line.split()) for line in (mark + table).splitlines())
    table = table if separator == "," else table.replace("5.", "5,")
    assert read(tmp_path, head + table)[1] == {"foF2": [5.125, 5.25]}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5.1 //", "5.x //", "line 6: foF2 is '5.X', which is not a number"),
        ("5.1 //", "5100 //", "line 6: foF2 cannot be 5100"),
        ("5.1 //", "5.1 // 7", "line 6: there are more values than columns"),
        (" 90 5.1", "190 5.1", "line 6: the confidence score 190"),
        ("2026-03-15T11:00:00.000Z", "15/03/2026 11:00", "line 6: '15/03/2026"),
        ("foF2", "hmF2", "needs foF2 or MUF(D), and this export has hmF2"),
        ("Location", "Place", "'# Location: GEO ..., URSI-Code ...' is missing"),
        ("45.00N", "145.00N", "line 3: the station's position"),
    ],
)
def test_a_damaged_export_is_refused_with_its_line(tmp_path, ionosonde, old, new, cause):
    text = export_text("AB123", MIDDLE, lines("5.1 //", "5.2 //")).replace(old, new)
    outcome = ionosonde("forecast", saved(tmp_path, text), "--history")
    assert outcome.status == 2 and cause in outcome.err


@pytest.mark.parametrize(
    "answer", ["ERROR: No data found for requested period", "# STATUS: ERROR (No data found)"]
)
def test_an_empty_answer_is_quoted(tmp_path, ionosonde, answer):
    text = export_text("AB123", MIDDLE, []).partition("#Time")[0] + answer + "\n"
    outcome = ionosonde("forecast", saved(tmp_path, text), "--at", "latest")
    assert outcome.status == 2 and "No data found" in outcome.err


def test_a_real_export_is_read(ionosonde):
    file = shared_data("series") / "giro_export.txt"
    rows = [line.split() for line in file.read_text().splitlines() if line[0] != "#"]
    [series] = ionosonde("forecast", file, "--history", "--json").json["series"]
    assert (series["station"], series["name"]) == ("MHJ45", "foF2")
    assert series["mof_hz"] == [round(float(r[2]) * 1e6) for r in rows if int(r[1]) >= 70]
    assert Ionosondes([file]).histories[0].receiver == (42.6, -71.5)


def test_an_ionosonde_is_forecast_and_advised_on(root, ionosonde):
    steady_export(root, 6.0)
    steady_export(root, 9.0, "CD456", RECEIVER, NOON_S - 5 * 3600)
    assert "'AB123', 'CD456'" in ionosonde("forecast", root, "--at", NOON).err
    words = root, "--sounder", "ab123", "--at", "latest", "--json"
    answer = ionosonde("forecast", *words).json
    [series] = answer["forecast"]
    assert (answer["time"], answer["basis"], series["name"]) == (NOON, "sounding", "foF2")
    assert series["points"][0]["mof_hz"] == pytest.approx(6e6, rel=0.02)
    assert any("AB123 are from GIRO" in note for note in answer["notes"])
    answer = ionosonde("advise", *words).json
    assert max(c["frequency_hz"] for c in answer["choices"] if c["verdict"] != "closed") < 7.5e6
    assert any("CD456 is 5 h old" in note for note in answer["notes"])


def test_an_ionosonde_under_the_path_sets_its_mof(root, ionosonde, tmp_path):
    mofs_hz = []
    for fof2_mhz in (7.5, 9.0):
        words = configure(root), steady_export(tmp_path, fof2_mhz), "--at", "latest", "--json"
        answer = ionosonde("forecast", *words).json
        assert (answer["sounder"], answer["basis"]) == ("south", "extrapolation")
        assert [(s["station"], s["weight"]) for s in answer["sources"]] == [("AB123", 1)]
        mofs_hz.append(first_point(answer)["mof_hz"])
    # By the secant law, a mirror 300 to 400 km high gives 2.3 to 2.8 over 2,000 km.
    assert 2.3 < mofs_hz[0] / 7.5e6 < 2.9 and mofs_hz[1] / mofs_hz[0] == pytest.approx(
        1.2, abs=0.04
    )


@pytest.mark.parametrize(("position", "basis"), [(MIDDLE, "extrapolation"), ((0, 99), "sounding")])
def test_stale_soundings_give_way_only_to_a_near_ionosonde(root, ionosonde, position, basis):
    steady(root, end_s=NOON_S - 3600, simulated=0)
    steady_export(root, 7.0, position=position)
    answer = ionosonde("forecast", root, "--at", NOON, "--json").json
    assert (answer["sounder"], answer["status"], answer["basis"]) == ("south", "stale", basis)


def test_a_simulated_station_takes_no_real_readings(root, ionosonde):
    steady(root, end_s=NOON_S - 4 * 3600)
    steady_export(root, 7.0)
    answer = ionosonde("forecast", root, "--at", NOON, "--json").json
    assert answer["basis"] == "model" and "simulated" in answer["notes"][-1]


def test_the_daemon_follows_a_folder_of_exports(root):
    (folder := root.parent / "giro").mkdir()
    settings = load_settings(configure(root, giro="giro"))
    job = settings, Request.of(settings.advice.path[0], "home"), NOON_S
    assert _advise(job)["basis"] == "model"
    file = steady_export(folder, 5.0)
    answer = _advise(job)
    assert (answer["station"], answer["status"], answer["age_s"]) == ("home", "fresh", 0)
    assert first_point(answer)["mof_hz"] < 0.75 * first_point(answer)["model_hz"]

    # Damage stops a start, but not a daemon that is running.
    file.write_text(file.read_text().replace("5.000", "five"))
    assert "AB123.txt, line 6" in _advise(job)["notes"][0]
    with pytest.raises(InputError, match=r"\[advice\] giro: .*line 6"):
        Adviser(settings, None)


def test_verify_has_every_lead_at_a_cadence_of_ten_minutes(root, ionosonde):
    steady_export(root, 6.0, step_s=600)
    scores = ionosonde("forecast", root, "--verify", "--json").json["scores"]
    assert [(s["lead_s"], s["reading_lead_s"], s["cases"]) for s in scores] == [
        (900, 1200, 11),
        (1800, 1800, 10),
        (2700, 3000, 8),
        (3600, 3600, 7),
    ]
