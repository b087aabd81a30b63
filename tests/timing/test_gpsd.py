"""The real gpsd, fed by gpsfake from receivers' logs; and messages that those logs lack."""

import socket
import threading
import time
from contextlib import ExitStack, closing
from fractions import Fraction

import pytest

from tests.radios.gpsfake import free_port, gpsfake
from tests.radios.virtual import Host
from tests.support import EPOCH_S, shared_data
from timing.gps import Gpsd, GpsLog
from timing.host import HostClock
from timing.instants import parse_instant
from timing.reference import Reference

# From each log's own header or sentences: the state that it reaches, where, and when.
LOGS = {
    "april6_2019": ("fix", (48.4833, 0.3667), "2019-04-07T00:02:31Z"),
    "gp-320fw-2019-04-07-coldboot": ("fix", (48.15, 11.5847), "2019-04-07T00:03:45Z"),
    "jl-micro-jlt": ("fix", (-34.9082, 138.596), "2021-08-12T01:22:40Z"),
    "u-blox-m8t-time": ("time_only", None, None),
    "bu303-nofix": ("no_fix", None, None),
    "oncore-binary-no-utc-offset": ("no_fix", None, None),
}


def await_report(gpsd, condition):
    deadline_s = time.monotonic() + 60
    while not condition(report := gpsd.report()):
        assert time.monotonic() < deadline_s, (report, gpsd.error)
        time.sleep(0.005)
    return report


def test_every_log_gives_its_state_and_no_old_date_is_believed():
    reports = {}

    def watch(name, gpsd):
        state, _, when = LOGS[name]

        def reached(report):
            return report.state == state and (
                report.offset_s if when else report.satellites_seen or name == "bu303-nofix"
            )

        reports[name] = await_report(gpsd, reached), time.monotonic()

    with ExitStack() as held:
        threads = []
        for name in LOGS:
            held.enter_context(gpsfake(name, port := free_port()))
            gpsd = held.enter_context(closing(Gpsd(("127.0.0.1", port), HostClock())))
            threads.append(threading.Thread(target=watch, args=(name, gpsd)))
            threads[-1].start()
        for thread in threads:
            thread.join()
    assert {path.stem for path in shared_data("gpsd").glob("*.log")} == set(reports)

    for name, (state, position, when) in LOGS.items():
        report, at_s = reports[name]
        assert report.position == (position and pytest.approx(position, abs=1e-3))
        coarse = Reference(HostClock(), lambda r=report: r, 0.01).coarse()
        assert coarse.witness == "the host clock"
        assert coarse.pulses_valid == (state != "no_fix")
        if when:
            assert float(report.offset_s) + at_s == pytest.approx(parse_instant(when), abs=120)
            assert coarse.warnings == ("the date from gpsd is wrong, so its time is not used",)
        else:
            assert coarse.warnings == ("the GPS has no fix",) * (state == "no_fix")
    assert reports["u-blox-m8t-time"][0].leap_seconds == 18


def test_a_restarted_gpsd_is_found_again():
    port = free_port()
    with closing(Gpsd(("127.0.0.1", port), HostClock())) as gpsd:
        for _ in range(2):
            with gpsfake("jl-micro-jlt", port):
                await_report(gpsd, lambda report: report.state == "fix")
            await_report(gpsd, lambda report: report.state == "unreachable")


def test_another_kind_of_server_is_an_error_and_no_crash():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Gpsd(server.getsockname(), HostClock())) as gpsd,
        server.accept()[0] as peer,
    ):
        peer.sendall(b"HTTP/1.1 400 Bad Request\r\n")
        assert await_report(gpsd, lambda _: gpsd.error).state == "unreachable"
        assert "does not speak as gpsd" in gpsd.error


FIX = {"class": "TPV", "mode": 3, "lat": 60.0, "lon": 20.0, "time": "2016-12-31T23:59:60.000Z"}


def test_failure_4_a_gps_that_repeats_itself_or_leaves_the_bus_is_noticed():
    host = Host()
    log = GpsLog(host)
    log.take(FIX)
    assert (log.report().state, log.report().position) == ("fix", (60, 20))
    host.sleep(6)
    log.take(FIX)
    assert (log.report().state, log.report().position) == ("stale", None)
    log.take({"class": "DEVICE", "path": "/dev/ttyACM0", "activated": 0})
    assert log.report().state == "no_device"


@pytest.mark.parametrize(
    ("status", "used", "state"),
    [(5, False, "no_fix"), (5, True, "fix"), (7, True, "fix"), (8, True, "no_fix")],
)
def test_a_position_that_no_satellite_gave_is_no_fix(status, used, state):
    # gpsd's statuses: 5 dead reckoning, 7 surveyed, 8 simulated.
    log = GpsLog(Host())
    log.take({"class": "SKY", "satellites": [{"PRN": 3, "used": used}]})
    log.take({**FIX, "status": status})
    assert log.report().state == state


def test_only_the_receivers_own_departure_is_its_loss():
    log = GpsLog(Host())
    log.take({**FIX, "device": "/dev/ttyAMA0"})
    for path, state in (("/dev/pps0", "fix"), ("/dev/ttyAMA0", "no_device")):
        log.take({"class": "DEVICE", "path": path, "activated": 0})
        assert log.report().state == state


def test_a_missing_position_is_not_the_gulf_of_guinea():
    log = GpsLog(Host())
    log.take({"class": "TPV", "mode": 3})
    assert log.report().position is None


def test_pps_corrects_the_host_clock_and_toff_only_numbers_the_second():
    host = Host(error_s=0.1, bound_s=None, now_s=5.3)
    log = GpsLog(host)
    log.take({**FIX, "leapseconds": 18})
    stamp = {"real_sec": EPOCH_S + 5, "real_nsec": 0, "clock_sec": EPOCH_S + 5}
    for kind, late_ns, within_s in (("TOFF", 250_000_000, 0.4), ("PPS", 0, 1e-3)):
        log.take({"class": kind, **stamp, "clock_nsec": 100_000_000 + late_ns})
        coarse = Reference(host, log.report).coarse()
        assert abs(coarse.offset_s - EPOCH_S) <= coarse.uncertainty_s == within_s
        assert coarse.warnings == ()
    assert abs(coarse.offset_s - EPOCH_S) < Fraction(1, 10**9)
