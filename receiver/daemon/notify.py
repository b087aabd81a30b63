"""Tell systemd, if it is there, how the station is doing: the sd_notify protocol."""

import logging
import os
import socket
from typing import Any

log = logging.getLogger(__name__)


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._samples = 0

    def send(self, *lines: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            log.warning("systemd cannot be notified: %s", error)

    def report(self, status: dict[str, Any]) -> None:
        """The watchdog is fed only if samples have been processed since the last report."""
        working, self._samples = status["samples"] > self._samples, status["samples"]
        self.send(f"STATUS={status_line(status)}", *["WATCHDOG=1"] * working)


def status_line(status: dict[str, Any]) -> str:
    time = f"time from {status['time_source']}"
    if (bound_s := status["time_uncertainty_s"]) is not None:
        time += f" +-{bound_s * 1e6:.2g} us" if bound_s < 99e-6 else f" +-{bound_s * 1e3:.3g} ms"
    parts = [
        status["state"].replace("_", " "),
        status.get("radio", {}).get("fault"),
        time,
        status["time_warnings"],
        f"{status['ionograms']} ionograms, {status['missed']} missed",
        status["archive"]["error"],
    ]
    return " ".join("; ".join(filter(None, parts)).split())
