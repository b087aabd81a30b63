"""What `process` tells the user about the sweeps that it received."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from receiver.ionogram import Ionogram
from receiver.pipeline.matching import match_sweeps
from receiver.pipeline.verdicts import holds_echo
from receiver.scaling.stored import stored_values
from receiver.scaling.text import mode_label, reading
from receiver.settings import Settings
from receiver.survey.recorded import Survey
from timing.instants import exact, parse_instant, to_datetime

_HEADINGS = ("heard (UTC)", "sounder", "kHz/s", "MHz", "SNR dB", "delay ms", "scaled")
_IS_NUMERIC = (False, False, True, True, True, True, False)
# A computer's clock that nothing keeps right is seldom further out than this.
_USUAL_CLOCK_ERROR_S = 10.0


@dataclass(frozen=True)
class _Row:
    sounder: str
    file: Path
    has_echo: bool
    cells: tuple[str, ...]
    #: A sentence on how to read its delay, if that needs one.
    footnote: str | None


class Heard:
    """Takes note of each ionogram as it is stored, and `draws` it beside its file if asked to."""

    def __init__(self, draws: bool) -> None:
        self._draws = draws
        self._rows: list[_Row] = []
        self.pictures: list[str] = []

    def add(self, ionogram: Ionogram, file: Path) -> None:
        values = stored_values(ionogram)
        has_echo = holds_echo(ionogram) or bool(values and values["modes"])
        name = str(ionogram.attributes["sounder"])
        self._rows.append(_Row(name, file, has_echo, _cells(ionogram), _footnote(ionogram)))
        if self._draws:
            # Imported here, as Matplotlib takes half a second to load.
            from receiver.plots.ionogram import plot_ionogram

            plot_ionogram(ionogram, file.with_suffix(".png"), values=values)
            self.pictures.append(str(file.with_suffix(".png")))

    @property
    def has_echo(self) -> bool:
        return any(row.has_echo for row in self._rows)

    @property
    def empty(self) -> list[str]:
        """The files that hold only noise."""
        return [str(row.file) for row in self._rows if not row.has_echo]

    def silent_sounders(self) -> dict[str, int]:
        """Those with no echo in any ionogram, and how many ionograms each has."""
        audible = {row.sounder for row in self._rows if row.has_echo}
        return Counter(row.sounder for row in self._rows if row.sounder not in audible)

    def table(self) -> str:
        rows = sorted(self._rows, key=lambda row: row.cells[0])
        lines = [_HEADINGS, *(row.cells for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join(
                cell.rjust(width) if numeric else cell.ljust(width)
                for cell, width, numeric in zip(line, widths, _IS_NUMERIC, strict=True)
            ).rstrip()
            for line in lines
        ]
        text += sorted({row.footnote for row in rows if row.footnote})
        text += ["", "Pictures, each beside its ionogram (.nc):"]
        return "\n".join([*text, *(f"  {row.file.with_suffix('.png')}" for row in rows)])


def _cells(ionogram: Ionogram) -> tuple[str, ...]:
    """The SNR, the delay and the time are those of the strongest echo."""
    attributes, values = ionogram.attributes, stored_values(ionogram)
    column, cell = np.unravel_index(np.nanargmax(ionogram.snr_db), ionogram.snr_db.shape)
    rate = float(attributes["rate_hz_per_s"])
    since_s = exact(round(float(ionogram.frequency_hz[column] / rate + ionogram.delay_s[cell]), 3))
    low_mhz, high_mhz = ionogram.frequency_hz[[0, -1]] / 1e6
    scaled = "-"
    if len(ionogram.frequency_hz) == 1:
        scaled = "delay profile"
    elif values and values["modes"]:
        modes = dict.fromkeys(mode_label(mode) for mode in values["modes"])
        named = " ".join(label for label in modes if label != "unknown")
        scaled = ", ".join(filter(None, [reading(values, "mof_hz", brief=True), named])) or "-"
    delay = f"{ionogram.delay_s[cell] * 1e3:.2f}" + ("?" if _footnote(ionogram) else "")
    return (
        f"{to_datetime(parse_instant(str(attributes['chirp_time'])) + since_s):%Y-%m-%d %H:%M:%S}",
        str(attributes["sounder"]),
        f"{rate / 1e3:.7g}",
        f"{low_mhz:.3f}" if low_mhz == high_mhz else f"{low_mhz:.2f}-{high_mhz:.2f}",
        f"{ionogram.snr_db[column, cell]:.0f}",
        "relative" if attributes["delay_is_relative"] else delay,
        scaled,
    )


def _footnote(ionogram: Ionogram) -> str | None:
    if ionogram.attributes["delay_is_relative"]:
        return "relative: the time of sending is not known, so the strongest ray is put at 0 ms."
    if math.isnan(float(ionogram.attributes["time_uncertainty_s"])):
        return "?: the name and the delay rest on the recording's clock, whose error is unknown."
    return None


def nothing_listed_advice(settings: Settings, found: Survey | None) -> str:
    """For a recording in which no listed sounder was heard. `found` is its search, if any."""
    if found is None:
        return (
            "no listed sounder was heard. If the recording's clock may be out, give "
            "--time-uncertainty-s. To search for any sounder, leave out --config"
        )
    if not found.sweeps:
        return f"no listed sounder was heard, so the recording was searched. {found.advice()}"
    rates = ", ".join(dict.fromkeys(f"{s.rate_hz_per_s / 1e3:.7g}" for s in found.sweeps))
    sweeps = "a sweep" if len(found.sweeps) == 1 else f"{len(found.sweeps)} sweeps"
    text = f"no listed sounder was heard, but the recording holds {sweeps} of {rates} kHz/s. "
    text += "Leave out --config to receive all that it holds"
    unvouched = [s for s in found.sweeps if s.time_uncertainty_s is None]
    loosened = [replace(s, time_uncertainty_s=_USUAL_CLOCK_ERROR_S) for s in unvouched]
    if near := min(match_sweeps(settings, loosened), key=lambda m: abs(m.late_s), default=None):
        side = "after" if near.late_s >= 0 else "before"
        bound_s = math.ceil(abs(near.late_s))
        text += (
            f". One came {abs(near.late_s):.3f} s {side} the schedule of {near.sounder.name}: if "
            f"the clock may be that far out, give --time-uncertainty-s {bound_s}"
        )
    return text
