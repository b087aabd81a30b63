"""The daemon through the real SoapySDR and libiio, in real time, with faults planted."""

import pytest

from tests.radios.gpsd_stub import GpsdStub
from tests.radios.iiod import CONVERTER_HZ, Pluto
from tests.radios.soapy_bench import device
from tests.radios.station import delay_of
from tests.support import sounder

DELAY_S = 0.0062
# The test drivers' sweep leaves start_hz on every second.
SWEEP = sounder(period_s=1, start_hz=10.02e6, stop_hz=10.08e6, window_s=0.2, chirp_time_s=0)
ANY_DELAY = {**SWEEP, "min_delay_s": -0.05, "max_delay_s": 0.05}


def bench(folder, **arguments):
    return {
        "driver": "soapy",
        "device": device(control=folder, sweep_period=1, delay=DELAY_S, **arguments),
        "sample_rate_hz": 125e3,
        # The radio tunes in steps, to 10.05 MHz; ignoring that would cost 1 ms.
        "center_frequency_hz": 10.0501e6,
    }


def test_a_usrp_keeps_its_delay_through_a_wrong_second_overflow_stall_and_unplugging(
    soapy, station, tmp_path
):
    # The host is a second slow and claims to be right; the radio's clock is set a second late.
    radio = bench(tmp_path, stamps="pps", gpsdo=1, utc_offset=1, latch_error=-1)
    # With a period of 2 s, a wrong second would leave no echo at all.
    radio["device"] = radio["device"].replace("sweep_period=1", "sweep_period=2")
    sweep = {**SWEEP, "period_s": 2}
    daemon = station(radio=radio, sounder=[sweep], timing={"host_uncertainty_s": 0.01})

    def check():
        ionogram = daemon.ionogram("hardware_pps")
        assert delay_of(ionogram) == pytest.approx(DELAY_S, abs=1e-6)
        assert ionogram.attributes["time_uncertainty_s"] < 2e-6
        return ionogram.attributes["time_warnings"]

    assert "the host clock differs from the radio's GPS by -1 s" in check()
    (tmp_path / "overflow").touch()
    status = daemon.status(lambda s: s["radio"]["overflows"] and s["lost_samples"])
    assert (status["lost_samples"], status["radio"]["reopenings"]) == (round(0.0371 * 125e3), 0)

    (tmp_path / "stall").touch()
    daemon.status(lambda s: "stalled" in str(s["radio"]["fault"]))
    (tmp_path / "unplug").touch()
    daemon.wait_for("missed", lambda frame: "plugged in" in frame.header["reason"])
    (tmp_path / "unplug").unlink()
    check()
    assert "did not take its time from the PPS" in daemon.stop()


def test_an_rtlsdr_with_an_injected_pulse_survives_silent_loss(soapy, station, tmp_path):
    radio = bench(tmp_path, stamps="soft", ppm=20, pulse=20000, utc_offset=0.1, loss=0.004, mtu=999)
    radio |= {"sample_format": "cf32", "latency_s": 0.1}
    timing = {"source": "injected_pps", "host_uncertainty_s": 0.2}
    daemon = station(radio=radio, sounder=[SWEEP], timing=timing)
    daemon.ionogram("injected_pps")
    (tmp_path / "lose").touch()
    daemon.status(lambda status: status["radio"]["silent_losses"] == 1)
    ionogram = daemon.ionogram("injected_pps")
    assert abs(delay_of(ionogram) - DELAY_S) < ionogram.attributes["time_uncertainty_s"] < 30e-6
    assert "500 samples were lost" in daemon.stop()


def test_a_pluto_with_an_injected_pulse_is_right_to_microseconds_on_a_wrong_second(station):
    # The host is a second slow and claims to be right. On its second there would be no echo.
    with (
        Pluto(100e3, 10e6, DELAY_S, period_s=2, pulse=1800, utc_offset_s=1) as pluto,
        GpsdStub(utc_offset_s=1) as gpsd,
    ):
        radio = {
            "driver": "iio",
            "device": pluto.uri,
            # Stated as 527,999, which taken at its word would cost 190 us.
            "sample_rate_hz": 528e3,
            "center_frequency_hz": 10.1e6,
            "converter_offset_hz": CONVERTER_HZ,
            "converter_inverts": True,
            "converter_shares_clock": True,
        }
        daemon = station(
            radio=radio,
            sounder=[{**SWEEP, "period_s": 2}],
            timing={"source": "injected_pps", "host_uncertainty_s": 0.01},
            gps={"port": gpsd.port},
        )
        ionogram = daemon.ionogram("injected_pps")
    assert ionogram.snr_db.max() > 40
    assert delay_of(ionogram) == pytest.approx(DELAY_S, abs=5e-6)
    assert abs(delay_of(ionogram) - DELAY_S) < ionogram.attributes["time_uncertainty_s"] < 50e-6
    assert "the host clock differs from gpsd by -1 s" in ionogram.attributes["time_warnings"]


def test_a_pluto_keeps_its_delay_through_overflow_stall_and_unplugging(station):
    with Pluto(100e3, 10e6, DELAY_S) as pluto:
        radio = {
            "driver": "iio",
            "device": pluto.uri,
            "sample_rate_hz": 528e3,
            "center_frequency_hz": 10.1e6,
            "gain_db": 30,
            "antenna": "A_BALANCED",
            "converter_offset_hz": CONVERTER_HZ,
            "converter_inverts": True,
            "converter_uncertainty_ppm": 0,
        }
        timing = {"host_uncertainty_s": 1e-3, "oscillator": "disciplined"}
        daemon = station(radio=radio, sounder=[ANY_DELAY], timing=timing)

        def check():
            ionogram = daemon.ionogram("host")
            assert abs(delay_of(ionogram) - DELAY_S) < ionogram.attributes["time_uncertainty_s"]
            assert ionogram.attributes["time_uncertainty_s"] < 0.03
            assert ionogram.snr_db.max() > 40

        check()
        assert (pluto.values["frequency"], float(pluto.values["hardwaregain"])) == ("389900000", 30)
        pluto.fault = "overflow"
        assert daemon.status(lambda status: status["radio"]["recounts"])["radio"]["reopenings"] == 0
        pluto.fault = "stall"
        daemon.status(lambda status: status["radio"]["reopenings"])
        pluto.fault = "unplug"
        daemon.status(lambda status: status["radio"]["fault"])
        pluto.fault = None
        daemon.status(lambda status: not status["radio"]["fault"])
        check()
        log = daemon.stop()
    assert "overflowed" in log
    assert log.count("opening it again") >= 2
