"""Settings through the real libraries: each is read back, or refused with its cause."""

import sys
import time
from contextlib import closing

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.radios import open_source, soapy_api
from receiver.radios.device import Overflow
from receiver.radios.iio import IioDevice
from receiver.radios.latch import Sensors
from receiver.radios.soapy import SoapyDevice
from tests.radios.iiod import Pluto
from tests.radios.soapy_bench import device
from tests.support import settings_for, sounder
from timing.host import HostClock
from timing.reference import Reference

RADIO = {"driver": "soapy", "device": device(), "sample_rate_hz": 1e5, "center_frequency_hz": 10e6}


def settings_with(timing=None, **radio):
    return settings_for(sounder(), radio={**RADIO, **radio}, timing=timing or {})


def soapy_device(**radio):
    return closing(SoapyDevice(settings_with(**radio).radio))


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"sample_rate_hz": 30e6}, r"reports 25000000.0. Its rates: 50000 to 2.5e\+07"),
        ({"gain_db": 60}, "gain_db: asked for 60.0, but the radio reports 40"),
        ({"stage_gains_db": {"VGA": 3}}, "has no 'VGA'; it has LNA"),
        ({"antenna": "C"}, "has no 'C'; it has A, B"),
        ({"settings": {"bias_tee": True}}, "has no 'bias_tee'; it has biastee, write_only"),
        ({"channels": [0, 2]}, "the radio has 2"),
        ({"sample_format": "cs8"}, "it has CS16, CF32"),
        ({"clock_source": "external"}, "has no 'external'"),
        ({"device": "driver=hackrf"}, "sudo apt install soapysdr0.8-module-hackrf"),
        ({"timing": {"pps_channel": 0}}, "must be one of at least two"),
    ],
)
def test_a_setting_that_the_radio_does_not_take_is_an_error(soapy, radio, message):
    with pytest.raises(InputError, match=message):
        open_source(settings_with(**radio))


@pytest.mark.parametrize(
    ("center_hz", "message"), [(160.003e6, "reports 160000000"), (201e6, "tunes from 0 to 200 MHz")]
)
def test_failure_10_a_tuning_out_of_range_is_refused(soapy, center_hz, message):
    with pytest.raises(InputError, match=message):
        open_source(settings_with(center_frequency_hz=center_hz))


def test_failure_8_a_drivers_software_timestamps_are_not_believed(soapy):
    with soapy_device(device=device(stamps="soft")) as radio:
        radio.start()
        assert radio.read(np.empty((1, 100, 2), np.int16)) == (100, None)
    with pytest.raises(InputError, match="cannot latch its clock"):
        open_source(settings_with({"source": "hardware_pps"}, device=device(stamps="soft")))


def test_a_usrps_internal_pulse_is_not_taken_for_gps(soapy):
    with soapy_device(device=device(stamps="pps"), pps_source="internal") as radio:
        assert (radio.stamps, radio.pps) == (True, None)


def test_failure_2_a_gps_time_that_blocks_across_an_edge_names_the_right_second(soapy):
    reference = Reference(HostClock())
    with soapy_device(device=device(stamps="pps", gpsdo=1, utc_offset=7)) as radio:
        sensors = Sensors(radio.pps, reference)
        deadline_s = time.monotonic() + 60
        while reference.coarse().witness != "the radio's GPS" and time.monotonic() < deadline_s:
            time.sleep(0.02)
        assert sensors.close()
    assert reference.now_s() - time.time() == pytest.approx(7, abs=0.2)


def test_two_channels_get_their_own_samples_at_the_gain_asked(soapy):
    keys = {"channels": [1, 0], "gain_db": 20, "antenna": "B"}
    with soapy_device(**keys, settings={"biastee": True, "write_only": 1}) as radio:
        radio.tune(50e6)
        radio.start()
        samples = np.zeros((2, 6000, 2), np.int16)
        assert radio.read(samples[:, 1000:])[0] == 5000
    # The driver's noise is uniform within 100 at 0 dB.
    assert samples[:, 1000:].std(axis=(1, 2)) == pytest.approx(1000 / 3**0.5, rel=0.05)
    assert not samples[:, :1000].any()
    assert not np.array_equal(*samples)


def test_the_test_driver_replays_a_file_on_utc_and_overflows_when_left_alone(soapy, tmp_path):
    np.arange(10_000, dtype=np.int16).repeat(2).tofile(tmp_path / "ramp")
    with soapy_device(device=device(file=tmp_path / "ramp", buffer=1)) as radio:
        radio.start()
        samples = np.empty((1, 15_000, 2), np.int16)
        assert radio.read(samples)[0] == 15_000
        assert set(np.diff(samples[0, :, 0])) == {1, -9999}
    with soapy_device(device=device(file=tmp_path / "ramp", buffer=0.01)) as radio:
        radio.start()
        time.sleep(0.03)
        with pytest.raises(Overflow):
            radio.read(samples)


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({}, "tunes from 325 to 3800 MHz, not to 10 MHz"),
        ({"gain_db": 90}, "gain_db: the radio refused"),
        ({"sample_rate_hz": 250e3}, "at least 521e3"),
        ({"settings": {"rx_gain": 1}}, "no property 'rx_gain'"),
        ({"channels": [1]}, "the radio has 1"),
    ],
)
def test_a_pluto_refuses_what_it_cannot_do(radio, message):
    with Pluto(100e3, 10e6, 0) as pluto, pytest.raises(InputError, match=message):
        open_source(
            settings_with(**{"driver": "iio", "device": pluto.uri, "sample_rate_hz": 1e6} | radio)
        )


def test_a_pluto_is_taken_out_of_decimation_and_its_rate_is_not_cut_to_whole_hertz():
    with Pluto(100e3, 10e6, 0) as pluto:
        radio = settings_with(driver="iio", device=pluto.uri, sample_rate_hz=2e6).radio
        with closing(IioDevice(radio)) as opened:
            assert float(opened.format.sample_rate_hz) == pytest.approx(2e6, abs=1e-3)
        assert (pluto.read("phy", "sampling_frequency"), pluto.decimation) == ("1999999", 1)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(InputError, match=r"pip install '\.\[iio\]'"):
        open_source(settings_with(driver="iio", device="ip:127.0.0.1:1"))
    monkeypatch.setattr(soapy_api, "_LIBRARY", "libabsent.so")
    monkeypatch.setattr("ctypes.util.find_library", lambda _: None)
    with pytest.raises(InputError, match=r"sudo apt install libsoapysdr0\.8"):
        soapy_api.library.__wrapped__()
