"""Checks of the host: its GPS, clock, disk and port."""

import shutil
import tempfile
from collections.abc import Iterator

from receiver.daemon.services import station_lock
from receiver.daemon.timekeeping import Timekeeping
from receiver.doctor.finding import Finding, Verdict
from receiver.errors import InputError, OperationError
from receiver.network.publisher import Publisher
from receiver.settings import Settings

_LOW_DISK_BYTES, _FULL_DISK_BYTES = 2 * 10**9, 10**8


def check_gps(settings: Settings, timekeeping: Timekeeping) -> Iterator[Finding]:
    if timekeeping.gpsd is None or settings.gps is None:
        return
    report = timekeeping.gpsd.report()
    if report.state in ("fix", "time_only"):
        where = "{:.5f}, {:.5f}".format(*report.position) if report.position else "a surveyed site"
        used = "" if report.satellites_used is None else f", {report.satellites_used} satellites"
        yield Finding("gps", "ok", f"fix at {where}{used}{', with PPS' * report.has_pps}")
        return
    advice = {
        "unreachable": f"no gpsd at {settings.gps.host} port {settings.gps.port} "
        f"({timekeeping.gpsd.error}): sudo systemctl start gpsd",
        "no_device": "gpsd has no receiver: check its cable, and DEVICES in /etc/default/gpsd",
        "stale": "the receiver has stopped reporting: check its cable",
        "no_fix": "no fix: give the antenna a view of the sky, and a cold receiver 15 minutes",
    }
    yield Finding("gps", "failed", advice[report.state])


def check_clock(timekeeping: Timekeeping) -> Finding:
    coarse = timekeeping.reference.coarse()
    if coarse.uncertainty_s is None:
        return Finding("clock", "warning", "the host clock is not synchronised: install chrony")
    message = f"{coarse.witness} gives UTC within {coarse.uncertainty_s * 1e3:.3g} ms"
    verdict: Verdict = "warning" if coarse.warnings else "ok"
    return Finding("clock", verdict, "; ".join([message, *coarse.warnings]))


def check_disk(settings: Settings) -> Finding:
    path = settings.archive.path.absolute()
    try:
        folder = next(place for place in (path, *path.parents) if place.exists())
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(65536))
        free = shutil.disk_usage(folder).free
    except OSError as error:
        return Finding("disk", "failed", f"{path} cannot be written: {error.strerror}")
    verdict: Verdict = "warning" if free < _LOW_DISK_BYTES else "ok"
    verdict = "failed" if free < _FULL_DISK_BYTES else verdict
    return Finding("disk", verdict, f"{free / 1e9:.1f} GB free for {path}")


def check_publishing(settings: Settings) -> Finding:
    try:
        Publisher(settings.publish.bind, station_lock(settings)).close()
    except (InputError, OperationError) as error:
        return Finding("publish", "failed", f"{error}; stop a running station before `doctor`")
    return Finding("publish", "ok", f"{settings.publish.bind} is free")
