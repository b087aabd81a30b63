"""The values and traces that every kind of mode has."""

import math
from typing import Literal

import numpy as np

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Real
from propagation.scaling.echoes import (
    Echoes,
    Grid,
    Mask,
    by_column,
    clusters,
    find_echoes,
    find_peaks,
    groups,
    is_wide,
    uncrowded,
)
from propagation.scaling.parameters import (
    NARROWEST_BAND_HZ,
    PATCH_COLUMNS,
    PATCH_REACH,
    STRIP_ECHO_DB,
)
from propagation.scaling.results import Mode, Trace, Value
from propagation.scaling.sounding import Sounding
from propagation.scaling.tracks import link

# A shorter gap in the measurements only adds to the uncertainty.
_BOUNDING_GAP_HZ = 250e3
_FADING_DB = 12.0
_SHORTEST_TRACK = 4
# Scatter is reported if this many columns have some, at this multiple of the MOF or more.
_FEWEST_SCATTER_COLUMNS, _PAST_THE_NOSE = 3, 1.015
_MOST_POINTS = 400
# The lowest part of a trace is often absorbed, or taken for another mode's.
_HEIGHT_ERROR_M = 5e3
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


def least_height(echoes: Echoes) -> Value:
    """The least virtual height of a vertical trace, passing over a stray low echo."""
    height_m = echoes.delay_s * SPEED_OF_LIGHT_M_PER_S / 2
    doubt_m = math.hypot(echoes.grid.resolution_s * SPEED_OF_LIGHT_M_PER_S / 4, _HEIGHT_ERROR_M)
    return Value(float(np.quantile(height_m, 0.04, method="nearest")), doubt_m)


def mode_values(
    echoes: Echoes, specular: Mask | None = None, mof: Value | None = None
) -> dict[str, Value]:
    """Without `mof`, it is the top of the specular echoes, or if there are none, of all."""
    top = band_edge(echoes, upper=True)
    if mof is None:
        mof = top if specular is None or not specular.any() else band_edge(echoes[specular], True)
    assert mof.number is not None and top.number is not None
    beyond = np.unique(echoes.column[echoes.frequency_hz > _PAST_THE_NOSE * mof.number])
    if len(beyond) < _FEWEST_SCATTER_COLUMNS or mof.is_bound:
        scatter = Value()
    elif top.is_bound:
        scatter = top
    else:
        # Scatter has no edge: where it sinks into the noise depends on the noise.
        error_hz = math.hypot(top.uncertainty or 0, (top.number - mof.number) / 2)
        scatter = Value.read(top.number, error_hz, "R")
    earliest_s = np.array([echoes.delay_s[part[0]] for part in by_column(echoes)])
    strongest_db = np.array([echoes.snr_db[part].max() for part in by_column(echoes)])
    return {
        "mof_hz": mof,
        "scatter_mof_hz": scatter,
        "lof_hz": band_edge(echoes, upper=False),
        "min_delay_s": Value(float(np.quantile(earliest_s, 0.05)), echoes.grid.resolution_s / 2),
        "delay_spread_s": delay_spread(echoes),
        "snr_db": typical(strongest_db, 0.5),
        "elevation_deg": Value(),
    }


def overall_values(modes: list[Mode], echoes: Echoes) -> dict[str, Value]:
    """Over these modes, whose echoes those are."""

    def extreme(name: str, sign: int) -> Value:
        known = [mode.values[name] for mode in modes if mode.values[name].number is not None]
        return max(known, key=lambda v: (sign * (v.number or 0), v.is_bound), default=Value())

    mof, scatter = extreme("mof_hz", 1), extreme("scatter_mof_hz", 1)
    return {
        "mof_hz": mof,
        "scatter_mof_hz": scatter if (scatter.number or 0) > (mof.number or 0) else Value(),
        "lof_hz": extreme("lof_hz", -1),
        "delay_spread_s": delay_spread(echoes) if modes else Value(),
    }


def unknown_modes(echoes: Echoes, steepest_s_per_hz: float) -> list[Mode]:
    """One for each patch of echoes that is too wide for a burst of interference."""
    patches = [echoes[members] for members in groups(clusters(echoes, *PATCH_REACH))]
    return [
        Mode(None, None, mode_values(patch), traces_of(patch, steepest_s_per_hz))
        for patch in patches
        if is_wide(patch, PATCH_COLUMNS)
    ]


def is_strip(sounding: Sounding) -> bool:
    return bool(np.ptp(sounding.frequency_hz) < NARROWEST_BAND_HZ)


def unnamed(sounding: Sounding, steepest_s_per_hz: float) -> tuple[list[Mode], dict[str, Value]]:
    """The modes and overall values of a picture whose modes cannot be named."""
    if not is_strip(sounding):
        modes = unknown_modes(echoes := find_echoes(sounding, steepest_s_per_hz), steepest_s_per_hz)
        return modes, overall_values(modes, echoes)
    echoes = find_peaks(sounding)
    echoes = echoes[echoes.snr_db > STRIP_ECHO_DB]
    echoes = echoes[uncrowded(echoes)]
    rays = [echoes[members] for members in groups(clusters(echoes, *PATCH_REACH))]
    modes = [
        Mode(None, None, mode_values(ray), traces_of(ray, steepest_s_per_hz))
        for ray in rays
        if 2 * len(np.unique(ray.column)) >= np.count_nonzero(echoes.grid.measured)
    ]
    return modes, overall_values(modes, echoes)


def traces_of(
    echoes: Echoes,
    steepest_s_per_hz: float,
    specular: Mask | None = None,
    high: Mask | None = None,
    elevation_deg: Real | None = None,
) -> list[Trace]:
    """One for each track, ray and wave, and a last one for scatter and what else is left over."""
    joined = np.arange(len(echoes)) if specular is None else np.flatnonzero(specular)
    track, key = link(echoes[joined], steepest_s_per_hz), np.zeros(len(echoes), np.intp)
    key[joined] = np.where(np.bincount(track)[track] >= _SHORTEST_TRACK, track + 1, 0)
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
