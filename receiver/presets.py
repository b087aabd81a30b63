"""Default delay windows and resolutions for each kind of sounding."""

import math
from dataclasses import dataclass
from typing import Literal

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S, mirror_delay_s

Mode = Literal["oblique", "vertical", "backscatter"]


@dataclass(frozen=True)
class Preset:
    #: Sweep covered by one spectrum; the delay resolution is its inverse.
    window_hz: float
    min_delay_s: float
    max_delay_s: float


PRESETS: dict[Mode, Preset] = {
    "vertical": Preset(50e3, 0.0, 0.010),
    # With no positions the window must hold any path up to about 10,000 km.
    "oblique": Preset(100e3, 0.0, 0.036),
    "backscatter": Preset(50e3, 0.0, 0.040),
}

#: A band that is too narrow for the preset is cut into this many windows, which overlap.
WINDOWS_IN_BAND = 4
#: One broadcast station fills most of a window shorter than this, and cannot then be excised.
SHORTEST_WINDOW_HZ = 24e3
# A narrower band has no room for a second such window.
_NARROWEST_STRIP_HZ = 36e3


def columns_for_band_hz(mode: Mode, band_hz: float) -> tuple[float, float]:
    """The sweep that one spectrum should cover, and the step. The narrowest bands give one."""
    if band_hz < _NARROWEST_STRIP_HZ:
        return band_hz, band_hz / 2
    share_hz = min(PRESETS[mode].window_hz, band_hz / WINDOWS_IN_BAND)
    return max(share_hz, SHORTEST_WINDOW_HZ), share_hz / 2


def delay_window_s(mode: Mode, distance_m: float | None) -> tuple[float, float]:
    if mode != "oblique" or distance_m is None:
        return PRESETS[mode].min_delay_s, PRESETS[mode].max_delay_s
    # Transmitters start a few tenths of a millisecond early or late.
    first_s = distance_m / SPEED_OF_LIGHT_M_PER_S - 0.0005
    hops = 3 + int(distance_m // 3000e3)
    last_s = max(mirror_delay_s(distance_m, 450e3, hops), first_s + 0.005)
    return math.floor(first_s * 1e4) / 1e4, math.ceil(last_s * 1e4) / 1e4
