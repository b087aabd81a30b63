"""Where in an archive an ionogram belongs."""

import hashlib
from pathlib import Path

from receiver.ionogram import Ionogram
from timing.instants import parse_instant, to_datetime

_MAX_NAME_BYTES = 64


def safe_name(text: str) -> str:
    """Users' names as part of a file name: never a path, an option or a hidden file.

    Anything but letters, digits and inner hyphens is percent-encoded, so names that differ stay
    different and `_` is free to separate them.
    """
    safe = "".join(
        c
        if c.isalnum() or (c == "-" and i > 0)
        else "".join(f"%{byte:02X}" for byte in c.encode("utf-8", "backslashreplace"))
        for i, c in enumerate(text)
    )
    if len(safe.encode()) > _MAX_NAME_BYTES:
        digest = hashlib.sha256(safe.encode()).hexdigest()[:12]
        safe = safe.encode()[: _MAX_NAME_BYTES - 13].decode(errors="ignore") + "~" + digest
    return safe


def relative_path(ionogram: Ionogram) -> Path:
    """DATE/STATION_SOUNDER_START_FIRSTkHz.nc, by the time at which the sweep left `start_hz`.

    The first frequency keeps apart the two parts of a sweep that a restart cut in half.
    """
    attributes = ionogram.attributes
    start = to_datetime(parse_instant(str(attributes.get("start_time", attributes["chirp_time"]))))
    parts = [
        safe_name(str(attributes["station"])),
        safe_name(str(attributes["sounder"])),
        f"{start:%Y%m%dT%H%M%S}.{start.microsecond // 1000:03d}Z",
        f"{ionogram.frequency_hz[0] / 1e3:.0f}kHz",
    ]
    if attributes.get("simulated"):
        parts.append("simulated")
    return Path(f"{start:%Y-%m-%d}", "_".join(parts) + ".nc")
