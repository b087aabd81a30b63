"""The station's coarse time and its GPS, as [gps] and [timing] describe them."""

import time
from typing import Any

from propagation.geometry import Position, ground_distance_m
from receiver.settings import Settings
from timing.gps import Gpsd
from timing.host import HostClock
from timing.reference import Reference

# A fix wanders by metres, and 30 m is 0.1 us of delay.
_MOVED_M = 30.0


class Timekeeping:
    def __init__(self, settings: Settings) -> None:
        host, gps = HostClock(), settings.gps
        self.gpsd = Gpsd((gps.host, gps.port), host, gps.device) if gps else None
        report = self.gpsd.report if self.gpsd else None
        self.reference = Reference(host, report, settings.timing.host_uncertainty_s)
        self._position: Position | None = None

    def await_gps(self, patience_s: float) -> None:
        """A working GPS reports within two seconds, and the first sweep is the better for it."""
        deadline_s = time.monotonic() + patience_s
        while self.gpsd and not self.gpsd.error and time.monotonic() < deadline_s:
            if self.gpsd.report().offset_s is not None:
                return
            time.sleep(0.05)

    def located(self, settings: Settings) -> Settings:
        """With the last position that the GPS gave, unless [station] has one."""
        fix = self.gpsd.report().position if self.gpsd else None
        if fix and (not self._position or ground_distance_m(fix, self._position) > _MOVED_M):
            self._position = fix
        if self._position is None or settings.station.position is not None:
            return settings
        place = dict(zip(("latitude_deg", "longitude_deg"), self._position, strict=True))
        return settings.model_copy(update={"station": settings.station.model_copy(update=place)})

    def status(self) -> dict[str, Any]:
        coarse, host = self.reference.coarse(), self.reference.host
        status: dict[str, Any] = {
            "clock": {
                "witness": coarse.witness,
                "uncertainty_s": coarse.uncertainty_s,
                "host_error_s": float(host.offset_s() - coarse.offset_s),
                "warnings": "; ".join(coarse.warnings),
            }
        }
        if self.gpsd:
            report = self.gpsd.report()
            latitude_deg, longitude_deg = report.position or (None, None)
            status["gps"] = {
                "state": report.state,
                "error": self.gpsd.error,
                "latitude_deg": latitude_deg,
                "longitude_deg": longitude_deg,
                "satellites_used": report.satellites_used,
                "satellites_seen": report.satellites_seen,
                "leap_seconds": report.leap_seconds,
                "pps": report.has_pps,
            }
        return status

    def close(self) -> None:
        if self.gpsd:
            self.gpsd.close()
