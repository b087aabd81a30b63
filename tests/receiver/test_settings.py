import codecs
from pathlib import Path

import pytest

from tests.support import sounder, write_toml

RADIO = {"driver": "simulator", "sample_rate_hz": 2e6, "center_frequency_hz": 10e6}


@pytest.fixture
def check(ionosonde, tmp_path):
    def run(**changes):
        sections = {"station": {"name": "rx"}, "radio": RADIO, "sounder": [sounder()], **changes}
        return ionosonde("check", write_toml(tmp_path / "s.toml", **sections), "--json")

    return run


def without(key, **keys):
    return {name: value for name, value in sounder(**keys).items() if name != key}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sounder": [sounder(perod_s=1)]}, "perod_s: unknown key; did you mean period_s?"),
        ({"sounder": [sounder(window=1)]}, "did you mean window_s?"),
        (
            {"station": {"name": "x", "bind": "y"}},
            "bind: unknown key here; it belongs in [publish]",
        ),
        ({"radio": {**RADIO, "follow": True}}, "[radio] follow: unknown key for this driver"),
        ({"publsh": {}}, "did you mean publish?"),
        ({"radio": {"driver": "usrp"}}, "driver: choose one of"),
        ({"radio": {"driver": "recording"}}, "[radio] path is missing"),
        ({"sounder": [sounder(start_hz=5)]}, "start_hz = 5: frequencies are in Hz: for 5 MHz"),
        ({"sounder": [sounder(rate_hz_per_s=100)]}, "rate_hz_per_s = 100: rates are in Hz/s"),
        ({"sounder": [sounder(start_hz=20e6)]}, "start_hz to stop_hz (20 to 30 MHz) lies outside"),
        ({"sounder": [sounder(stop_hz=1e6)]}, "stop_hz must be above"),
        ({"sounder": [sounder(start_time_s=5)]}, "but not both"),
        ({"sounder": [without("period_s")]}, "[[sounder]] 'tx' period_s is missing"),
        ({"sounder": [sounder(max_delay_s=0.001)]}, "max_delay_s must be above"),
        ({"sounder": [sounder(max_delay_s=17)]}, "max_delay_s = 17"),
        ({"sounder": [sounder(step_hz=100)]}, "step_hz gives 280,000 columns"),
        ({"sounder": [sounder(window_s=50, max_delay_s=0.9)]}, "delay cells; the limit is"),
        ({"sounder": [sounder(period_s=True)]}, "period_s = True"),
        ({"sounder": [sounder(), sounder()]}, "same name and schedule"),
        ({"sounder": sounder()}, "write [[sounder]]"),
        ({"station": {"name": "x", "latitude_deg": 1}}, "both latitude_deg and longitude_deg"),
        ({"publish": {"bind": "5600"}}, "[publish] bind = '5600'"),
    ],
)
def test_faults_exit_2_and_name_the_key(check, changes, message):
    outcome = check(**changes)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_start_time_is_turned_into_chirp_time(check):
    entry = without("chirp_time_s", start_time_s=5, period_s=300)
    assert check(sounder=[entry]).json["sounder"][0]["chirp_time_s"] == 285


def test_defaults_follow_the_path_and_stay_on_loopback(check, tmp_path):
    entry = sounder(latitude_deg=0, longitude_deg=27)
    del entry["min_delay_s"], entry["max_delay_s"]
    values = check(
        station={"name": "x", "latitude_deg": 0, "longitude_deg": 0}, sounder=[entry]
    ).json
    # Light takes 10.01 ms over those 3,002 km.
    assert 0.009 < values["sounder"][0]["min_delay_s"] < 0.0097
    assert values["sounder"][0]["max_delay_s"] > 0.0145
    assert values["publish"]["bind"].startswith("tcp://127.0.0.1:")
    assert values["archive"]["path"] == str(tmp_path / "ionograms")


def test_init_writes_a_valid_file_and_never_overwrites(ionosonde, tmp_path):
    assert ionosonde("init", tmp_path / "s.toml").status == 0
    assert ionosonde("check", tmp_path / "s.toml").status == 0
    assert ionosonde("init", tmp_path / "s.toml").status == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(ionosonde, tmp_path, encoding):
    path = write_toml(tmp_path / "s.toml", sounder=[sounder()])
    text = '[station]\nname = "Tromsø"\n' + path.read_text()
    path.write_bytes(codecs.encode(text.replace("\n", "\r\n"), encoding))
    outcome = ionosonde("check", path, "--json")
    if encoding == "cp1252":
        assert outcome.status == 2
        assert "line 2" in outcome.err
    else:
        assert outcome.json["station"]["name"] == "Tromsø"


EXAMPLES = [
    p for p in Path(__file__).parents[2].glob("config/*.toml") if "[station]" in p.read_text()
]


@pytest.mark.parametrize("path", sorted(EXAMPLES), ids=lambda path: path.name)
def test_the_examples_are_valid(path):
    from receiver.settings import load_settings

    assert load_settings(path).radio is not None
