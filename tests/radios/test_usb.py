"""The real RTL-SDR driver over a stand-in for libusb, and the causes of a failure to open."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.radios.soapy_bench import device
from tests.support import free_endpoint, peak, sounder, write_toml

EXAMPLE = tomllib.loads((Path(__file__).parents[2] / "config/rtl-sdr.toml").read_text())
DELAY_S = 0.0062
# Wider than the radio's band, so that it is retuned. It leaves 5 MHz at each whole period.
SWEEP = sounder(rate_hz_per_s=100e3, period_s=5, start_hz=5e6, stop_hz=5.3e6, chirp_time_s=0)
RX888 = {"driver": "soapy", "sample_rate_hz": 2e6, "center_frequency_hz": 5e6}


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libusb")
    source = Path(__file__).with_name("libusb_stand_in.c")
    options = ["-O3", "-Wall", "-Werror", "-shared", "-fPIC", "-lm", "-pthread"]
    subprocess.run(["gcc", source, "-o", folder / "libusb-1.0.so.0", *options], check=True)
    return folder


@pytest.fixture
def faults(stand_in, tmp_path, monkeypatch):
    """New processes get the stand-in. Returns the folder in which its faults are planted."""
    monkeypatch.setenv("LD_LIBRARY_PATH", str(stand_in))
    monkeypatch.setenv("STAND_IN_FAULTS", str(tmp_path))
    monkeypatch.setenv("STAND_IN_SWEEP", f"100e3,5,5e6,{DELAY_S}")
    return tmp_path


@pytest.fixture
def rtlsdr(faults, monkeypatch):
    """Debian's module and no other. Returns the example's [radio]."""
    (module,) = Path("/usr/lib").glob("*/SoapySDR/modules0.8/librtlsdrSupport.so")
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(module))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(faults))
    radio = dict(EXAMPLE["radio"])
    return {f"settings.{key}": value for key, value in radio.pop("settings").items()} | radio


def outcome_of(command, radio, folder, *options):
    sections = {"station": {"name": "rx"}, "publish": {"bind": free_endpoint()}}
    config = write_toml(folder / "station.toml", radio=radio, sounder=[SWEEP], **sections)
    arguments = [sys.executable, "-m", "receiver", command, config, *options]
    return subprocess.run(arguments, capture_output=True, text=True, check=False)


def doctors_complaint(radio, folder):
    outcome = outcome_of("doctor", radio, folder, "--json")
    (finding,) = [c for c in json.loads(outcome.stdout)["checks"] if c["check"] == "radio"]
    assert (outcome.returncode, finding["verdict"]) == (1, "failed")
    return finding["message"]


def test_the_real_rtlsdr_driver_follows_a_sweep_to_microseconds_and_says_why_it_stopped(
    rtlsdr, faults, station
):
    # The chip makes this rate only nearly, and the driver reports it cut to whole hertz.
    radio = {**rtlsdr, "sample_rate_hz": 280e3, "stream_arguments.bufflen": 2**15}
    timing = {"source": "injected_pps", "host_uncertainty_s": 0.01}
    daemon = station(radio=radio, sounder=[{**SWEEP, "window_s": 0.4}], timing=timing)

    def is_good(frame):
        """With whole columns from both tunings, which a busy host may spoil."""
        valid = frame.ionogram().variables["valid_fraction"].values
        timed = (frame.header["time_uncertainty_s"] or 1) < 20e-6
        return frame.header["complete"] and timed and min(valid[1], valid[-2]) > 0.95

    ionogram = daemon.wait_for("ionogram", is_good).ionogram()
    whole = np.flatnonzero(ionogram.variables["valid_fraction"].values > 0.95)
    # Taken at its word, the driver's tuning would be up to 69 us out, and its crystal 1 ms.
    assert [peak(ionogram, i)[0] for i in whole] == pytest.approx([DELAY_S] * len(whole), abs=5e-6)
    status = daemon.status(lambda _: True)["radio"]
    assert (status["reopenings"], status["retunes"] > 0) == (0, True)

    (faults / "unplugged").touch()
    daemon.status(lambda status: "no RTL-SDR is on USB" in str(status["radio"]["fault"]))
    (faults / "unplugged").unlink()
    daemon.status(lambda status: status["radio"]["reopenings"] == 1)
    daemon.stop()


@pytest.mark.parametrize(
    ("fault", "cause"), [("denied", "no permission to use the RTL-SDR"), ("busy", "is in use")]
)
def test_doctor_knows_why_the_real_rtlsdr_driver_finds_no_device(rtlsdr, faults, fault, cause):
    (faults / fault).touch()
    assert cause in doctors_complaint(rtlsdr, faults)


def test_a_driver_that_crashes_as_it_opens_is_explained_by_doctor_and_daemon(
    soapy, faults, monkeypatch
):
    monkeypatch.setenv("STAND_IN_ID", "04b4:00f1")
    radio = {**RX888, "device": device(driver="SDDC", control=faults)}
    for name in ("crash", "usb2"):
        (faults / name).touch()
    complaint = doctors_complaint(radio, faults)
    assert 'crashed (Segmentation fault), after saying "about to crash"' in complaint
    assert "Likely cause: the RX888 is connected by USB 2" in complaint

    for name in ("crash", "denied"):
        (faults / name).touch()
    outcome = outcome_of("run", radio, faults)
    assert outcome.returncode == 1
    assert "Likely cause: no permission to use the RX888" in outcome.stderr
    assert "Traceback" not in outcome.stderr
