"""The values and traces that every kind of mode has."""

import math
from typing import Literal

import numpy as np

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Grid, Indices, by_column, groups
from propagation.scaling.results import Mode, Trace, Value

# A shorter gap in the measurements only adds to the uncertainty.
_BOUNDING_GAP_HZ = 250e3
_FADING_DB = 12.0
_SHORTEST_TRACK = 4
_MOST_POINTS = 400
_WAVES: dict[int, Literal["O", "X"]] = {1: "O", -1: "X"}


def band_edge(echoes: Echoes, upper: bool) -> Value:
    """The highest or lowest frequency, or a bound where the measurements end with the trace."""
    grid = echoes.grid
    column = int(echoes.column.max() if upper else echoes.column.min())
    edge_hz = float(grid.frequency_hz[column])
    blind_hz = _blind_hz(grid, column, upper)
    if blind_hz > _BOUNDING_GAP_HZ:
        letter = "D" if upper else "E"
        return Value(edge_hz, grid.step_hz / 2, letter, letter if math.isinf(blind_hz) else "C")
    # A trace that sinks into the noise may go on unseen, as far as it hides between its echoes.
    near = np.abs(echoes.frequency_hz - edge_hz) < max(3 * grid.step_hz, 300e3)
    faded = echoes.snr_db[near].max() < _FADING_DB
    seen_hz = np.unique(echoes.frequency_hz)
    last_hz = seen_hz[-6:] if upper else seen_hz[:6]
    spacing_hz = max(float(np.ptp(last_hz)) / max(len(last_hz) - 1, 1), grid.step_hz)
    uncertainty_hz = math.hypot(spacing_hz * (2.0 if faded else 0.7), blind_hz / 2)
    return Value.read(edge_hz, uncertainty_hz, "R" if faded else "")


def _blind_hz(grid: Grid, column: int, upper: bool) -> float:
    """Width of the unmeasured band that starts within a fade's reach of a column."""
    distance_hz = (grid.frequency_hz - grid.frequency_hz[column]) * (1 if upper else -1)
    beyond_hz = np.sort(distance_hz[grid.measured & (distance_hz >= 0)])
    gaps_hz = np.diff(beyond_hz, append=np.inf)[beyond_hz < 2.1 * grid.step_hz]
    return max(float(gaps_hz.max(initial=0)) - 2 * grid.step_hz, 0.0)


def delay_spread(echoes: Echoes) -> Value:
    """The median, over frequency, of the power-weighted RMS spread in one column."""
    power = 10 ** (echoes.snr_db / 10)
    column = np.unique(echoes.column, return_inverse=True)[1]
    total = np.bincount(column, power)
    mean_s = np.bincount(column, power * echoes.delay_s) / total
    squares = (echoes.delay_s - mean_s[column]) ** 2 + echoes.spread_s**2
    return typical(
        np.sqrt(np.bincount(column, power * squares) / total), echoes.grid.resolution_s / 4
    )


def typical(values: Real, floor: float) -> Value:
    """A median. It takes no letter U, since the values truly vary."""
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return Value(float(middle), math.hypot((high - low) / 2 / math.sqrt(len(values)), floor))


def least_height(echoes: Echoes, height_m: Real) -> Value:
    """The least virtual height of a vertical trace, passing over a stray low echo."""
    doubt_m = max(echoes.grid.resolution_s * SPEED_OF_LIGHT_M_PER_S / 4, 1e3)
    return Value(float(np.quantile(height_m, 0.04, method="nearest")), doubt_m)


def mode_values(echoes: Echoes) -> dict[str, Value]:
    earliest_s = np.array([echoes.delay_s[part[0]] for part in by_column(echoes)])
    strongest_db = np.array([echoes.snr_db[part].max() for part in by_column(echoes)])
    return {
        "mof_hz": band_edge(echoes, upper=True),
        "lof_hz": band_edge(echoes, upper=False),
        "min_delay_s": Value(float(np.quantile(earliest_s, 0.05)), echoes.grid.resolution_s / 2),
        "delay_spread_s": delay_spread(echoes),
        "snr_db": typical(strongest_db, 0.5),
        "elevation_deg": Value(),
    }


def overall_values(modes: list[Mode], echoes: Echoes) -> dict[str, Value]:
    """`echoes` are those of the direct modes."""
    if not any(mode.route == "direct" for mode in modes):
        return {"mof_hz": Value(), "lof_hz": Value(), "delay_spread_s": Value()}
    return {
        "mof_hz": band_edge(echoes, upper=True),
        "lof_hz": band_edge(echoes, upper=False),
        "delay_spread_s": delay_spread(echoes),
    }


def traces_of(
    echoes: Echoes, track: Indices, high: Real | None = None, elevation_deg: Real | None = None
) -> list[Trace]:
    """One for each track, ray and wave, and a last one for the echoes that are left over."""
    key = np.where(np.bincount(track)[track] >= _SHORTEST_TRACK, track + 1, 0)
    key = (key * 2 + (key > 0) * (0 if high is None else high.astype(int))) * 3 + echoes.wave + 1
    key[np.bincount(key)[key] < 3] = 1
    traces = []
    for members in sorted(groups(key), key=lambda m: key[m[0]] < 6):
        members = members[:: len(members) // _MOST_POINTS + 1]
        part, first = echoes[members], members[0]
        ray = None if high is None or key[first] < 6 else ("low", "high")[int(high[first])]
        traces.append(
            Trace(
                ray,  # type: ignore[arg-type]
                _WAVES.get(int(key[first] % 3 - 1)),
                part.frequency_hz,
                part.delay_s,
                part.snr_db,
                part.spread_s,
                None if elevation_deg is None else elevation_deg[members],
            )
        )
    return traces
