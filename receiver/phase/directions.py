"""Azimuth and elevation of each echo in one sweep."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from dsp.arrays import Complex, Real
from dsp.phase.direction import MAX_WAVELENGTHS, find_directions
from dsp.phase.ridges import peak_offset
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.ionogram import Ionogram, Variable
from receiver.phase import RefusalError
from receiver.phase.amplitudes import Amplitudes
from receiver.settings.phase import Antenna, Phase

_MAX_ECHOES_IN_COLUMN = 16
# A peak this far below another, and this near it, may be its sidelobe.
_SIDELOBE_DB, _SIDELOBE_CELLS = 35.0, 24
# Echoes in neighbouring columns are one trace if this near in delay, and this alike in phases.
_SAME_TRACE_CELLS, _SAME_WAVE = 6, 0.95


def positions_m(antennas: list[Antenna]) -> Real:
    return np.array([(a.east_m or 0.0, a.north_m or 0.0, a.up_m) for a in antennas])


def echo_cells(snr_db: Real, min_snr_db: float) -> NDArray[np.intp]:
    """The strongest peaks of one column, in order of delay."""
    level = np.nan_to_num(snr_db, nan=0.0)
    limit = np.maximum(maximum_filter1d(level, 2 * _SIDELOBE_CELLS + 1) - _SIDELOBE_DB, min_snr_db)
    tops = (level == maximum_filter1d(level, 5)) & (np.diff(level, prepend=np.inf) > 0)
    cells = np.flatnonzero(tops & (level >= limit))
    return np.sort(cells[np.argsort(-level[cells])[:_MAX_ECHOES_IN_COLUMN]])


@dataclass(frozen=True)
class _Echoes:
    """Those of one column."""

    frequency_hz: float
    delay_s: Real
    snr_db: Real
    #: (echo, antenna): the phase at each antenna, as a number of size 1.
    phases: Complex


def direction_variables(
    ionogram: Ionogram, amplitudes: Amplitudes, phase: Phase
) -> dict[str, Variable]:
    """Raises RefusalError."""
    places_m = positions_m(phase.array)
    aperture_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1).max()
    top_hz = MAX_WAVELENGTHS * SPEED_OF_LIGHT_M_PER_S / aperture_m
    columns = {}
    for number, values in amplitudes.columns([antenna.channel for antenna in phase.array]):
        frequency_hz, snr_db = ionogram.frequency_hz[number], ionogram.snr_db[number]
        cells = echo_cells(snr_db, phase.min_snr_db)
        if len(cells) and frequency_hz <= top_hz:
            snr = 10 ** (snr_db.astype(float) / 10)
            between = [cell + peak_offset(snr, cell) for cell in cells]
            delay_s = np.interp(between, np.arange(len(snr)), ionogram.delay_s)
            phases = np.exp(1j * np.angle(values[:, amplitudes.shown][:, cells].T))
            columns[number] = _Echoes(frequency_hz, delay_s, snr_db[cells], phases)
    if not columns:
        reason = f"no echo reaches [phase] min_snr_db, {phase.min_snr_db:g} dB"
        if ionogram.frequency_hz[-1] > top_hz:
            reason += f", below the {top_hz / 1e6:.3g} MHz to which so wide an array is limited"
        raise RefusalError(reason)

    found = []
    near_s = _SAME_TRACE_CELLS * float(ionogram.delay_s[1] - ionogram.delay_s[0])
    for number, echoes in columns.items():
        phases, frequency_hz, snr = _pooled(columns, number, phase.direction_reach, near_s)
        variance = 1 / (2 * snr) + np.radians(phase.phase_error_deg) ** 2
        angles = find_directions(phases, places_m, SPEED_OF_LIGHT_M_PER_S / frequency_hz, variance)
        found.append(
            {
                "frequency_hz": np.full(len(snr), echoes.frequency_hz),
                "delay_s": echoes.delay_s,
                "snr_db": echoes.snr_db,
                **{name: values.astype(np.float32) for name, values in asdict(angles).items()},
            }
        )
    return {
        f"echo_{name}": Variable(("echo",), np.concatenate([column[name] for column in found]))
        for name in found[0]
    }


def _pooled(
    columns: dict[int, _Echoes], number: int, reach: int, near_s: float
) -> tuple[Complex, Real, Real]:
    """Each echo's phases averaged along its trace, the frequency they stand for, and their SNR."""
    own = columns[number]
    total = 10 ** (own.snr_db.astype(float) / 10)
    phases, moment = own.phases * total[:, None], own.frequency_hz * total
    for side in (1, -1):
        delay_s, linked = own.delay_s, np.ones(len(total), bool)
        for step in range(1, reach + 1):
            if (other := columns.get(number + side * step)) is None:
                break
            nearest = np.abs(other.delay_s - delay_s[:, None]).argmin(axis=1)
            likeness = (own.phases * other.phases[nearest].conj()).mean(axis=1)
            linked &= np.abs(other.delay_s[nearest] - delay_s) < near_s
            linked &= np.abs(likeness) > _SAME_WAVE
            delay_s = other.delay_s[nearest]
            weight = linked * 10 ** (other.snr_db[nearest].astype(float) / 10)
            phases += other.phases[nearest] * (weight * np.exp(1j * np.angle(likeness)))[:, None]
            total, moment = total + weight, moment + weight * other.frequency_hz
    return phases, moment / total, total
