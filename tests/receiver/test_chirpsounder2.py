"""Files here are laid out as chirpsounder2's calc_ionograms.py and plot_ionograms.py have them."""

import io
import tomllib

import h5py
import numpy as np
import pytest

from receiver import InputError, read_ionogram
from receiver.archive.reading import ionogram_files
from receiver.chirpsounder2.writing import write_lfm_files
from receiver.settings import load_settings
from tests.network_support import ionogram_at
from tests.support import EPOCH_S

C = 299_792_458.0
RANGES_M = np.arange(-200, 200) * 2e3
FREQS_HZ = np.arange(100, 400) * 50e3
# A flat trace 100 km beyond the gate's middle, from 8 to 14 MHz, 30 dB over the mean noise.
POWER = np.random.default_rng(0).exponential(size=(300, 400))
POWER[60:181, 250] = 1000
EXCESS = POWER / np.median(POWER, axis=1, keepdims=True) - 1
SNR = np.where(EXCESS < 2, np.nan, EXCESS).astype(np.float16)


def lfm_file(folder, **items):
    path = folder / "lfm_ionogram-NIC-TGO-ch0-001-1789999200.01.h5"
    usual = {
        "SNR": SNR, "freqs": FREQS_HZ, "ranges": RANGES_M, "rate": 100e3, "t0": EPOCH_S + 0.0136,
        "id": 1, "txname": "NIC", "station_name": "TGO", "ch": "ch0", "sr": 20e3,
    }  # fmt: skip
    with h5py.File(path, "w") as file:
        file.update({name: item for name, item in (usual | items).items() if item is not None})
    return path


def applied(ranges_m, start_m):
    return {"ranges": ranges_m, "range_offset_applied": True, "range_gate_start_m": start_m}


@pytest.mark.parametrize(
    "items",
    [
        {},
        {"range_offset_applied": False, "range_gate_start_m": np.nan},
        applied(RANGES_M + 0.0136 * C, 3000e3),
        applied(RANGES_M + 0.0136 * C - 3000e3, 3000e3),
        {"SNR": None, "S": (POWER * 50).astype(np.float16)},
        {"SNR": None, "S": POWER, "ranges": RANGES_M / 2, "station_name": None, "txname": None},
    ],
    ids=["plain", "relative", "absolute", "from the gate", "power", "before April 2022"],
)
def test_every_layout_gives_the_absolute_delay(tmp_path, items):
    ionogram = read_ionogram(lfm_file(tmp_path, **items))
    assert ionogram.attributes["chirp_time"] == "2026-09-21T14:00:00.000000000Z"
    trace = np.nanargmax(ionogram.snr_db[100])
    assert ionogram.delay_s[trace] == pytest.approx(0.0136 + 100e3 / C, abs=0.3e-6)
    assert np.mean(ionogram.snr_db[60:181, trace]) == pytest.approx(30, abs=0.1)
    # Cells of 2 km take 150 kHz of sweep, and `freqs` is where that begins.
    assert ionogram.frequency_hz[60] == pytest.approx(8e6 + C / 2e3 / 2)


def test_an_early_transmitter_and_an_overflowed_cell(tmp_path):
    snr = SNR.copy()
    snr[100, 250] = np.inf
    ionogram = read_ionogram(lfm_file(tmp_path, SNR=snr, t0=EPOCH_S - 0.0003))
    assert ionogram.attributes["chirp_time"] == "2026-09-21T13:59:59.999700000Z"
    assert ionogram.delay_s[250] == pytest.approx(100e3 / C)
    assert 46 < ionogram.snr_db[100, 250] < 49


def test_plot_and_scale_take_their_folders(tmp_path, ionosonde):
    path = lfm_file(tmp_path)
    (tmp_path / "par-ch0-1789999200.0000.h5").touch()
    assert ionogram_files([tmp_path]) == [path]
    assert ionosonde("plot", tmp_path).status == 0
    assert path.with_suffix(".png").exists()
    assert ionosonde("scale", path, "--json").json["mof_hz"] == pytest.approx(14.075e6, abs=0.1e6)


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ({"type": "digisonde"}, "Digisonde"),
        ({"t0": None}, "no numeric t0"),
        ({"t0": np.nan}, "NaN"),
        ({"rate": 0}, "rate"),
        ({"freqs": FREQS_HZ[:5]}, "not shaped"),
    ],
)
def test_what_is_not_their_ionogram_is_refused(tmp_path, items, cause):
    with pytest.raises(InputError, match=cause):
        read_ionogram(lfm_file(tmp_path, **items))


def test_an_export_is_placed_rightly_by_their_rules_and_reads_back(tmp_path):
    facts = {"rate_hz_per_s": 1e5, "mode": "vertical", "simulated": 1}
    ours = ionogram_at(EPOCH_S + 0.25, "<b>=1+1", "../tx", **facts)
    ours.snr_db[0] = 80, np.nan, -10
    refused = {}
    sources = [("a", ours), ("twin", ours), ("no rate", ionogram_at(EPOCH_S))]
    (path,) = write_lfm_files(sources, tmp_path, refused.__setitem__)
    assert set(refused) == {"twin", "no rate"}
    assert path.relative_to(tmp_path).match("2026-09-21/lfm_ionogram-*-ch0-???-1789999200.25.h5")
    with h5py.File(path) as file:
        assert file["range_offset_applied"][()]
        assert np.median(file["ranges"]) >= 0.75 * file["range_gate_start_m"][()]
        np.testing.assert_allclose(file["ranges"], [299_792.458, 599_584.916, 899_377.374])
        assert file["SNR"][0, 0] == pytest.approx(1e8 / np.log(2))
        assert file["station_name"][()].decode() == "<b>=1+1"
    back = read_ionogram(path)
    assert back.attributes == ours.attributes
    for name in ("frequency_hz", "delay_s", "snr_db"):
        np.testing.assert_allclose(back.variables[name].values, ours.variables[name].values, 1e-5)

    assert write_lfm_files(sources[:1], tmp_path, pytest.fail) == [path]
    theirs = lfm_file(tmp_path).replace(path).read_bytes()
    assert write_lfm_files(sources[:1], tmp_path, refused.__setitem__) == []
    assert path.read_bytes() == theirs


INI = """
[config]
receiver_station_name="Tromsø"
realtime=True  # live
channel=["cha"]
center_freq=15e6
data_dir="/ring"
output_dir="/data"
decimation=625
range_resolution=3e3

[lfm]
max_range_extent=1500e3
manual_freq_extent=true
min_freq=2e6
max_freq=30e6
sounder_timings=[
  [{"chirp-rate":100e3,"rep":300.0,"chirpt":235.0136,"id":1,"transmit_name":"NIC"}],
  [{"chirp-rate":500.0084e3,"rep":60,"chirpt":54.0,"id":7}]]

[digisonde-x]
freq_start = 1000000
"""


def test_settings_are_carried_or_listed(tmp_path, ionosonde):
    (tmp_path / "a.ini").write_text(INI, encoding="utf-16")
    (tmp_path / "server.ini").write_text('[stations]\nstation_info={"NIC":{"lat":35,"lon":33}}')
    command = "import-config", tmp_path / "a.ini", "--out", tmp_path / "a.toml"
    result = ionosonde(*command, "--json").json
    assert set(result["not_carried"]) == {"[config] decimation", "[digisonde-x] freq_start"}
    assert "range_resolution" in result["notes"][-1]
    settings = load_settings(tmp_path / "a.toml")
    radio, (cyprus, other) = settings.radio, settings.sounder
    assert (settings.station.name, str(settings.archive.path)) == ("Tromsø", "/data")
    assert (str(radio.path), radio.follow, radio.channels) == ("/ring", True, ["cha"])
    assert (radio.center_frequency_hz, settings.search) == (15e6, None)
    assert (cyprus.chirp_time_s, cyprus.period_s, cyprus.position) == (235, 300, (35, 33))
    # Their default maximum_analysis_frequency ends the sweep first.
    assert (cyprus.start_hz, cyprus.stop_hz) == (2e6, 25e6)
    assert (cyprus.min_delay_s, cyprus.max_delay_s) == pytest.approx((0.0086, 0.0186), abs=5e-6)
    assert C / (cyprus.window_s * 100e3) == pytest.approx(3e3, abs=1)
    assert (other.name, other.rate_hz_per_s) == ("id-7", 500_008.4)
    assert ionosonde(*command).status == 2


def test_a_manual_extent_is_absolute_and_no_timings_mean_a_search(tmp_path, ionosonde):
    def imported(text):
        (tmp_path / "a.ini").write_text(text, encoding="utf-8")
        return tomllib.loads(ionosonde("import-config", tmp_path / "a.ini").out)

    manual = "[lfm]\nmanual_range_extent=true\nmin_range=3000e3\nmax_range=6000e3"
    cyprus = imported(INI.replace("[lfm]", manual))["sounder"][0]
    assert (cyprus["min_delay_s"], cyprus["max_delay_s"]) == (0.010007, 0.020014)
    assert imported("[detection]\nchirp_rates=[125e3]")["search"] == {"rates_hz_per_s": [125e3]}


def test_percent_signs_accents_and_a_terminal_without_them(tmp_path, ionosonde, monkeypatch):
    (tmp_path / "a.ini").write_text(
        '[DEFAULT]\ntop=/100%%\n[config]\ndata_dir="%(top)s/ring"\noutput_dir="/5% of it"\n'
        'receiver_station_name="Domba\u030as"\n'
        '[stations]\nstation_info={"Dombås":{"lat":62,"lon":9}}',
        encoding="utf-8",
    )
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", terminal)
        assert ionosonde("import-config", tmp_path / "a.ini").status == 0
    values = tomllib.loads(terminal.buffer.getvalue().decode())
    assert values["station"] == {"name": "Dombås", "latitude_deg": 62, "longitude_deg": 9}
    assert (values["radio"]["path"], values["archive"]["path"]) == ("/100%/ring", "/5% of it")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("15e6", "15 MHz", "center_freq"),
        ("15e6", "true", "expected a number"),
        ("15e6", '"15e6"', "without quotes"),
        ("15e6", "", "center_freq is empty"),
        ("/ring", "%(top)s/ring", "'top'"),
        ('"rep":60,', "", "entry 2"),
        ("min_freq=2e6", "min_freq=26e6", "stop_hz must be above"),
        ("[config]", "", "not a valid INI"),
    ],
)
def test_bad_settings_name_the_cause(tmp_path, ionosonde, old, new, cause):
    (tmp_path / "a.ini").write_text(INI.replace(old, new), encoding="utf-8")
    outcome = ionosonde("import-config", tmp_path / "a.ini", "--out", tmp_path / "a.toml")
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "a.toml").exists()
