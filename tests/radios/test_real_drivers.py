"""What the drivers of the example stations really do, as read in their source and imitated."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.radios import open_source
from receiver.settings import load_settings
from receiver.stream import Block
from tests.radios.soapy_bench import device
from tests.radios.test_devices import settings_with, soapy_device

CONFIG = Path(__file__).parents[2] / "config"


def truth_hz(radio):
    return float(radio._handle.text("readSetting", "truth"))


def blocks_of(source):
    buffer = source.stream.new_buffer()
    for _ in range(200):
        if isinstance(item := source.read(buffer), Block):
            yield item


@pytest.mark.parametrize("name", ["rtl-sdr", "airspy-hf", "sdrplay", "rx888"])
def test_an_example_reaches_its_whole_sweep_at_a_fixed_gain(soapy, caplog, name):
    settings = load_settings(CONFIG / f"{name}.toml")
    source = open_source(settings)
    source.close()
    (low_hz, high_hz), (sweep,) = source.stream.coverage_hz, settings.sounder
    assert low_hz <= sweep.start_hz < sweep.stop_hz <= high_hz
    assert not caplog.text


@pytest.mark.parametrize(
    ("driver", "radio", "message"),
    [
        ("airspyhf", {"sample_rate_hz": 760e3}, "has no 760000. Its rates: 768000, 192000"),
        ("airspyhf", {"sample_rate_hz": 768e3, "center_frequency_hz": 40e6}, "0.009 to 31 MHz"),
        ("SDDC", {"center_frequency_hz": 40e6}, "0.01 to 32 MHz"),
        ("SDDC", {"gain_db": 56}, "Use stage_gains_db"),
        ("SDDC", {"stage_gains_db": {"RF": -40}}, "runs from -31.5 to 0"),
        ("sdrplay", {"gain_db": 20}, "which are reductions"),
        ("sdrplay", {"stage_gains_db": {"IFGR": 10}}, "runs from 20 to 59"),
        ("sdrplay", {"channels": [0, 1]}, "two channels together"),
    ],
)
def test_what_a_driver_would_only_pretend_to_do_is_refused(soapy, driver, radio, message):
    with pytest.raises(InputError, match=message):
        open_source(settings_with(device=device(driver=driver), **radio))


@pytest.mark.parametrize("way", ["rtlsdr", "remote", "remote, remote:driver=rtlsdr"])
def test_an_rtlsdr_samples_hf_directly_at_its_true_rate_and_frequency(soapy, caplog, way):
    keys = {"device": device(driver=way), "sample_rate_hz": 2e6}
    with soapy_device(**keys, settings={"direct_samp": 2}) as radio:
        assert radio.tune(10e6) == pytest.approx(truth_hz(radio), abs=1e-3)
        assert truth_hz(radio) < 10e6 - 3
        # 28.8 MHz times 2^22, over the multiple of four below 60,397,977.6.
        assert float(radio.format.sample_rate_hz) == pytest.approx(2000000.052982, abs=1e-6)
    assert not caplog.text
    with soapy_device(**keys):
        assert "hears nothing below 24 MHz" in caplog.text


@pytest.mark.parametrize(
    ("driver", "given", "passed"),
    [
        ("rtlsdr", {}, "buffers=60"),
        ("rtlsdr", {"buffers": 20}, "buffers=20"),
        ("remote", {}, "buffers=60, remote:prot=tcp"),
        ("bench", {}, ""),
    ],
)
def test_a_driver_that_offers_a_deeper_queue_is_asked_for_it(soapy, driver, given, passed):
    with soapy_device(device=device(driver=driver), stream_arguments=given) as radio:
        radio.start()
        assert radio._handle.text("readSetting", "stream_arguments") == passed


def test_an_rx888_takes_a_gain_that_it_cannot_report_and_is_tuned_once_it_runs(soapy):
    with soapy_device(device=device(driver="SDDC"), stage_gains_db={"IF": 20}) as radio:
        reported_hz = radio.tune(20.02e6)
        radio.start()
        assert truth_hz(radio) == reported_hz == 20.02e6
        samples = np.zeros((1, 2000, 2), np.int16)
        radio.read(samples)
    assert samples.std() == pytest.approx(1000 / 3**0.5, rel=0.05)


def test_an_airspy_is_known_to_lose_samples_when_tuned_and_to_start_on_automatic_gain(
    soapy, caplog
):
    with soapy_device(device=device(driver="airspyhf"), sample_rate_hz=192e3) as radio:
        assert radio.loses_on_tuning
    assert "automatic gain is on" in caplog.text


def test_a_usrp_starts_two_channels_at_a_set_time_even_if_its_stamps_are_not_used(soapy):
    keys = {"device": device(driver="uhd"), "channels": [0, 1], "hardware_timestamps": False}
    with soapy_device(**keys) as radio:
        radio.start()
        assert radio.read(np.zeros((2, 100, 2), np.int16)) == (100, None)


@pytest.mark.parametrize(("restart", "breaks"), [(0.5, 1), (0, 0)])
def test_a_usrp_that_restarts_between_two_samples_goes_on_with_a_new_phase(
    soapy, tmp_path, restart, breaks
):
    # With packets of an odd length, half a sample rounds up and down by turns.
    arguments = device(driver="uhd", control=tmp_path, restart=restart, mtu=363)
    source = open_source(settings_with({"source": "host"}, device=arguments))
    try:
        blocks = blocks_of(source)
        before = next(blocks)
        (tmp_path / "overflow").touch()
        after, later = next(blocks), next(blocks)
        status = source.status()["radio"]
    finally:
        source.close()
    assert (status["overflows"], status["reopenings"]) == (1, 0)
    assert after.index - before.end_index == pytest.approx(3710 + restart, abs=0.5)
    assert later.index == after.end_index
    assert after.coherence == later.coherence == before.coherence + breaks


def test_a_driver_that_logs_as_the_process_ends_does_not_crash_it(soapy):
    code = "from receiver.radios.soapy_api import Handle; Handle('driver=uhd,farewell=1')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (result.returncode, b"farewell" in result.stderr) == (0, True)
