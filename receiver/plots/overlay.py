"""Scaled values, drawn over their ionogram."""

import numpy as np
from matplotlib.axes import Axes

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.scaling.stored import Values
from receiver.scaling.text import mode_label, reading

# None of them is in the ionogram's own colour map.
_COLOURS = {"1E": "#00a040", "2E": "#7fb800", "1F": "#0070ff", "2F": "#00b8c8", "3F": "#283c8c"}
_MORE_COLOURS = ("#6aa8ff", "#007868", "#8c7cf0")
_CRITICAL = ("foe_hz", "foes_hz", "fof1_hz", "fof2_hz", "fxf2_hz")
_LISTED = {
    "oblique": ("mof_hz", "scatter_mof_hz", "lof_hz", "fof2_hz", "hmf2_m", "delay_offset_s"),
    "vertical": ("fof2_hz", "fof1_hz", "foe_hz", "foes_hz", "h_f_m", "hmf2_m", "muf3000_hz"),
    "backscatter": ("mof_hz", "fof2_hz"),
}


def mode_colour(name: str) -> str:
    if name == "unknown":
        return "0.45"
    return _COLOURS.get(name) or _MORE_COLOURS[(int(name[:-1]) + name.endswith("E")) % 3]


def _is_scatter(trace: Values, mode: Values, values: Values) -> bool:
    return (
        bool(mode["layer"]) and not trace["ray" if values["mode"] == "oblique" else "polarisation"]
    )


def draw_values(axes: Axes, values: Values) -> None:
    """The axes are in MHz and ms."""
    axes.set_autoscale_on(False)
    edge, listed = values.get("leading_edge"), set()
    for mode in values["modes"] if not edge else ():
        colour, label = mode_colour(mode["name"]), mode_label(mode)
        if mode["layer"] and values["mode"] == "oblique":
            label += f"  {reading(mode, 'mof_hz', brief=True)}"
        if label not in listed:
            listed.add(label)
            axes.plot([], [], "o", color=colour, markersize=4, label=label)
        for trace in mode["traces"]:
            marker = "x" if trace["polarisation"] == "X" else "."
            points = np.divide(trace["frequency_hz"], 1e6), np.multiply(trace["delay_s"], 1e3)
            # Scatter is drawn faintly, so that the rays stand out of it.
            size, alpha = (1.6, 0.45) if _is_scatter(trace, mode, values) else (2.6, 1.0)
            axes.plot(*points, marker, color=colour, markersize=size, alpha=alpha, mew=0.5)
    if edge:
        points = np.divide(edge["frequency_hz"], 1e6), np.multiply(edge["delay_s"], 1e3)
        axes.plot(*points, color=_COLOURS["1F"], label="leading edge")
    if profile := values.get("profile"):
        delay_ms = np.multiply(profile["height_m"], 2e3 / SPEED_OF_LIGHT_M_PER_S)
        frequency_mhz = np.divide(profile["plasma_frequency_hz"], 1e6)
        axes.plot(frequency_mhz, delay_ms, color="black", linewidth=1, label="true height")
    for name in _CRITICAL if values["mode"] == "vertical" else ("mof_hz",):
        if values.get(name):
            axes.axvline(values[name] / 1e6, color="0.3", linewidth=0.6, linestyle=":")
    lines = [text for name in _LISTED[values["mode"]] if (text := reading(values, name))]
    lines += ["spread F"] * bool(values.get("spread_f"))
    lines += [f"confidence {values['confidence']:.2f}" if values["modes"] else "no trace"]
    axes.plot([], [], " ", label="\n".join(lines))
    axes.legend(loc="upper right", fontsize=8, framealpha=0.85, handlelength=1)
