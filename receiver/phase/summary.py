"""The rays of a product as JSON entries, and as a table for people."""

import math
from typing import Any

from receiver.ionogram import Attributes, Variable
from receiver.phase.stored import MEASUREMENTS

# Key: heading, scale and decimals.
_COLUMNS = {
    "start_hz": ("from MHz", 1e-6, 3),
    "stop_hz": ("to MHz", 1e-6, 3),
    "delay_s": ("delay ms", 1e3, 4),
    "snr_db": ("SNR dB", 1, 1),
    "slope_s_per_hz": ("slope us/MHz", 1e12, 2),
    "coherence_bandwidth_hz": ("coherent kHz", 1e-3, 1),
    "width_s": ("width us", 1e6, 2),
    "compensated_width_s": ("compensated us", 1e6, 2),
    "doppler_hz": ("shift Hz", 1, 3),
    "spread_hz": ("spread Hz", 1, 3),
    "scintillation_index": ("S4", 1, 2),
    "correlation_dimension": ("dimension", 1, 2),
}


def summary_of(attributes: Attributes, variables: dict[str, Variable]) -> dict[str, Any]:
    numbers = {
        name.removeprefix("ray_"): variable.values.tolist()
        for name, variable in variables.items()
        if variable.dimensions == ("ray",)
    }
    rays = zip(*numbers.values(), strict=True)
    return {
        **{key: attributes[key] for key in ("sounder", "start_time")},
        "rays": [dict(zip(numbers, values, strict=True)) for values in rays],
        "refusals": {
            name: attributes[key]
            for name in MEASUREMENTS
            if (key := f"{name}_refusal") in attributes
        },
    }


def as_text(summary: dict[str, Any]) -> str:
    lines = [f"{summary['sounder']} at {summary['start_time']}"]
    if rays := summary["rays"]:
        columns = {key: column for key, column in _COLUMNS.items() if key in rays[0]}
        rows = [[heading for heading, _, _ in columns.values()]]
        rows += [[_cell(ray[key], *rest) for key, (_, *rest) in columns.items()] for ray in rays]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        lines += ["".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([*lines, *filter(None, [summary["file"], *summary["pictures"]])])


def _cell(value: float, scale: float, decimals: float) -> str:
    return f"{value * scale:.{decimals}f}" if math.isfinite(value) else "-"
