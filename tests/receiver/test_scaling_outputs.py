"""Scaled values on their way to users: files, frames, commands, exports and plots."""

import csv
import os
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from lxml import etree
from matplotlib.figure import Figure

from benchmarks.scaling import pictures
from benchmarks.scaling.world import Ionosphere
from receiver import Subscriber, read_ionogram
from receiver.archive.netcdf import write_netcdf
from receiver.daemon.finisher import Finisher
from receiver.finishing import finish
from receiver.ionogram import Ionogram
from receiver.plots.ionogram import draw_ionogram
from receiver.plots.overlay import draw_values
from receiver.scaling.stored import stored_values
from tests.support import free_endpoint, settings_for, sounder, write_toml

SETTINGS = settings_for(sounder())
NAME = '=HYPERLINK("x") <&\x01> ../Tromsø'


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three oblique ionograms with stored values, the last cut short, and a vertical one."""
    folder = tmp_path_factory.mktemp("archive")
    case = pictures.oblique_case(1, Ionosphere(fof2_hz=5e6), 1400e3, True, 0.0, plain=True)
    whole = case.ionogram
    for name, minute, top_hz in (("b", 0, 20e6), ("c", 5, 20e6), ("a", 10, 9e6)):
        kept = whole.frequency_hz < top_hz
        names = {"station": "rx", "sounder": NAME, "chirp_time": f"2026-03-20T12:{minute:02d}:00Z"}
        axes = whole.frequency_hz[kept], whole.delay_s
        part = pictures.ionogram_of(*axes, whole.snr_db[kept], **whole.attributes, **names)
        write_netcdf(folder / f"{name}.nc", finish(SETTINGS, part))
    write_netcdf(folder / "v.nc", pictures.vertical_case(1, Ionosphere(), plain=True).ionogram)
    return folder, case.visible()["1F"]


def test_scale_prints_what_is_stored(archive, ionosonde):
    file, true_hz = archive[0] / "b.nc", archive[1]
    values = ionosonde("scale", file, "--json").json
    assert values.pop("file") == str(file)
    assert values == stored_values(read_ionogram(file))
    with xarray.open_dataset(file) as dataset:
        assert dataset.attrs["mof_hz"] == pytest.approx(true_hz, rel=0.01)
    assert "MOF ≥ 8.9" in ionosonde("scale", archive[0] / "a.nc").out


def test_a_bad_file_costs_only_itself(archive, ionosonde, tmp_path):
    (tmp_path / "junk.nc").write_text("junk")
    good = read_ionogram(archive[0] / "v.nc")
    write_netcdf(tmp_path / "modeless.nc", Ionogram({}, good.variables))
    outcome = ionosonde("scale", tmp_path, archive[0] / "v.nc", "--json")
    assert (outcome.status, len(outcome.json)) == (2, 1)
    assert "junk.nc" in outcome.err
    assert "modeless.nc: its mode is None" in outcome.err
    assert (
        ionosonde("export", tmp_path, archive[0] / "b.nc", "--out", tmp_path / "o.csv").status == 2
    )
    assert len((tmp_path / "o.csv").read_text().splitlines()) == 2
    assert "--format" in ionosonde("export", archive[0], "--out", tmp_path / "o.txt").err
    same = tmp_path / "modeless.nc"
    assert "one of the ionograms" in ionosonde("export", same, "--out", same, "--format", "csv").err


def test_csv_is_in_time_order_and_keeps_text_as_text(archive, ionosonde, tmp_path):
    assert ionosonde("export", archive[0], "--out", tmp_path / "day.csv").status == 0
    with (tmp_path / "day.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [Path(row["file"]).stem for row in rows] == ["b", "c", "a", "v"]
    assert rows[0]["sounder"] == "'" + NAME
    assert float(rows[0]["1F_mof_hz"]) == pytest.approx(archive[1], rel=0.01)
    assert (rows[2]["mof_hz"], rows[2]["mof_hz_letters"]) == ("", "DD")
    assert float(rows[2]["mof_hz_bound"]) == pytest.approx(9e6, rel=0.02)
    assert float(rows[3]["fof2_hz"]) == pytest.approx(7e6, rel=0.01)


@pytest.fixture
def sao(archive, ionosonde, tmp_path):
    assert ionosonde("export", archive[0], "--out", tmp_path / "day.xml").status == 0
    return etree.parse(tmp_path / "day.xml")


def test_sao_xml_keeps_ursi_codes_for_vertical_values(sao):
    first, _, cut, vertical = sao.getroot()
    assert first.get("StartTimeUTC") == "2026-03-20T12:00:00.000Z"
    assert first.xpath(".//Custom[@Name='1F MOF']")
    assert not first.xpath(".//URSI")
    assert cut.xpath(".//Custom[@Name='MOF at least']")
    assert float(*vertical.xpath(".//URSI[@ID='00']/@Val")) == pytest.approx(7, rel=0.01)
    assert set(vertical.xpath(".//Trace/@Polarization")) == {"O", "X"}
    for element in vertical.xpath(".//Trace | .//Tabulated"):
        assert {len(child.text.split()) for child in element} == {int(element.get("Num"))}


def test_sao_xml_is_valid(sao):
    if not (dtd := os.environ.get("IONOSONDE_SAO_DTD")):
        pytest.skip("IONOSONDE_SAO_DTD does not name the format's DTD, which is not ours to ship")
    etree.DTD(dtd).assertValid(sao)


@pytest.mark.filterwarnings("ignore:Glyph 1")
def test_a_folder_gives_the_days_picture(archive, ionosonde, tmp_path):
    outcome = ionosonde("plot", archive[0], "--days-only", "--out", tmp_path)
    (picture,) = tmp_path.iterdir()
    assert (outcome.status, outcome.out.strip()) == (0, str(picture))
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert ionosonde("plot", archive[0] / "b.nc", "--days-only").status == 2


def test_the_overlay_lies_on_the_echoes(archive):
    ionogram = read_ionogram(archive[0] / "b.nc")
    axes = draw_ionogram(Figure(), ionogram)
    draw_values(axes, stored_values(ionogram))
    mhz, ms = max((line.get_data() for line in axes.lines), key=lambda data: len(data[0]))
    cells = [
        np.abs(ionogram.frequency_hz / 1e6 - mhz[:, None]),
        np.abs(ionogram.delay_s * 1e3 - ms[:, None]),
    ]
    assert np.median(ionogram.snr_db[cells[0].argmin(1), cells[1].argmin(1)]) > 20


def test_the_daemon_publishes_and_stores_the_same_values(tmp_path, spawn):
    endpoint = free_endpoint()
    radio = {"driver": "simulator", "sample_rate_hz": 2e6, "center_frequency_hz": 18.2e6}
    radio |= {"start_time": "2026-09-21T14:00:08.5Z", "duration_s": 1.2, "speed": 0}
    entry = sounder(rate_hz_per_s=2e6, min_delay_s=0.006, max_delay_s=0.011)
    sections = {"station": {"name": "rx"}, "radio": radio, "publish": {"bind": endpoint}}
    config = write_toml(tmp_path / "station.toml", sounder=[entry], **sections)
    frames = []
    with Subscriber(endpoint) as subscriber:
        daemon = spawn("run", config)
        while (frame := subscriber.receive(90)).header.get("state") != "stopped":
            frames += [frame] if frame.kind == "scaled" else []
    assert daemon.wait(60) == 0
    (scaled,) = frames
    values = stored_values(read_ionogram(*tmp_path.rglob("*.nc")))
    assert scaled.topic == "scaled/rx/tx/"
    assert values["modes"]
    assert values.items() <= scaled.header.items()


def test_a_scaler_fault_is_recorded_and_scaling_can_be_turned_off():
    ionogram = pictures.ionogram_of(np.array([5e6]), np.zeros(1), np.zeros((1, 1)), "sideways")
    assert "sideways" in finish(SETTINGS, ionogram).attributes["scaling_error"]
    assert finish(settings_for(sounder(), scaling={"enabled": False}), ionogram) is ionogram


def finished_by(finisher, *ionograms):
    for ionogram in ionograms:
        finisher.submit(ionogram)
    deadline_s = time.monotonic() + 90
    while time.monotonic() < deadline_s:
        yield from finisher.ready()
        time.sleep(0.02)
    pytest.fail("an ionogram never came back")


class Doing:
    """Stands for a finishing step that runs this code."""

    def __init__(self, code):
        self._code = code

    def __reduce__(self):
        return eval, (f"lambda job: exec({self._code!r}) or job",)


@pytest.mark.parametrize(
    ("code", "patience_s"),
    [
        ("import os; os._exit(1)", 80),
        ("while True: pass", 80),
        ("import time; time.sleep(99)", 0.2),
    ],
)
def test_no_fault_in_finishing_loses_the_ionogram(code, patience_s):
    finisher, ionogram = Finisher(Doing(code), patience_s, cpu_limit_s=0.1), Ionogram({}, {})
    started_s = time.monotonic()
    try:
        assert next(finished_by(finisher, ionogram)) is ionogram
        assert time.monotonic() - started_s < 70
    finally:
        finisher.close()
    assert list(finisher.ready()) == []
    assert finisher.status()["failed"] == 1
