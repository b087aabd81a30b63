"""Pictures of the phase products. Each is named after its file: NAME_rays.png and so on."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import NDArray

from receiver.ionogram import Ionogram
from receiver.phase.stored import DopplerReport
from receiver.plots.canvas import png
from receiver.plots.ionogram import heading
from receiver.plots.phase import doppler, sweep

_Drawing = Callable[[Figure, dict[str, NDArray[Any]]], None]


def plot_sweep(ionogram: Ionogram, beside: Path) -> list[Path]:
    drawings = [
        ("rays", "ray_transfer_real", sweep.draw_rays),
        ("directions", "echo_azimuth_deg", sweep.draw_directions),
        ("polarisation", "snr_o_db", sweep.draw_waves),
    ]
    return _plot(ionogram, beside, drawings)


def plot_doppler(report: DopplerReport, beside: Path) -> list[Path]:
    drawings = [
        ("scattering", "scattering_db", doppler.draw_scattering),
        ("fading", "ray_amplitude_real", doppler.draw_fading),
    ]
    return _plot(report, beside, drawings)


def _plot(
    product: Ionogram | DopplerReport, beside: Path, drawings: Sequence[tuple[str, str, _Drawing]]
) -> list[Path]:
    arrays = {name: variable.values for name, variable in product.variables.items()}
    paths = []
    for name, needed, draw in drawings:
        if needed in arrays:
            paths.append(beside.with_name(f"{beside.stem}_{name}.png"))
            with png(paths[-1], 12.0, 7.5) as figure:
                draw(figure, arrays)
                figure.suptitle(heading(product.attributes))
    return paths
