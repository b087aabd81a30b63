"""What each channel adds to a signal, measured on sweeps from a known direction."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real, power
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.ionogram import Ionogram
from receiver.phase import RefusalError
from receiver.phase.amplitudes import Amplitudes
from receiver.phase.directions import positions_m
from receiver.settings.phase import Antenna, Phase

_MIN_COLUMNS = 8
_MAX_DELAY_S = 5e-6
# Beyond this, one phase and one delay do not describe the channel.
_MAX_SCATTER_DEG = 20.0


@dataclass(frozen=True)
class Calibration:
    antenna: Antenna
    #: Of single columns about the fit.
    scatter_deg: float


def calibrate(
    sweeps: Iterable[Ionogram], phase: Phase, excision: bool, source: Real | None
) -> list[Calibration]:
    """Against the first antenna. `source` is a unit vector, or None for a splitter."""
    plain = phase.model_copy(update={"antenna": []})
    channels = [antenna.channel for antenna in phase.antenna]
    frequencies_hz, echoes = [], []
    for ionogram in sweeps:
        amplitudes = Amplitudes(ionogram, plain, excision)
        for number, values in amplitudes.columns(channels):
            if (snr_db := ionogram.snr_db[number]).max() >= phase.min_snr_db:
                frequencies_hz.append(ionogram.frequency_hz[number])
                echoes.append(values[:, amplitudes.shown][:, snr_db.argmax()])
    if len(set(frequencies_hz)) < _MIN_COLUMNS:
        raise RefusalError(
            f"calibration needs an echo over [phase] min_snr_db at {_MIN_COLUMNS} frequencies, "
            f"and there are {len(set(frequencies_hz))}"
        )
    frequency_hz, heard = np.array(frequencies_hz), np.array(echoes, complex).T
    if source is not None:
        leads_s = positions_m(phase.antenna) @ source / SPEED_OF_LIGHT_M_PER_S
        heard *= np.exp(-2j * np.pi * np.outer(leads_s, frequency_hz))
    return [
        _fit(antenna, frequency_hz, values, heard[0])
        for antenna, values in zip(phase.antenna, heard, strict=True)
    ]


def _fit(antenna: Antenna, frequency_hz: Real, values: Complex, reference: Complex) -> Calibration:
    products = values * reference.conj()
    # Delays that differ by one over the columns' spacing cannot be told apart.
    limit_s = min(_MAX_DELAY_S, 0.5 / float(np.median(np.diff(np.unique(frequency_hz)))))
    trials_s = np.linspace(-limit_s, limit_s, 2 * math.ceil(4 * limit_s * np.ptp(frequency_hz)) + 1)
    sums = np.array([products @ np.exp(2j * np.pi * frequency_hz * trial) for trial in trials_s])
    best = int(power(sums).argmax())
    left = np.angle(products * np.exp(2j * np.pi * frequency_hz * trials_s[best]) / sums[best])
    slope, offset = np.polyfit(frequency_hz, left, 1, w=np.abs(products) ** 0.5)
    squares = np.average((left - offset - slope * frequency_hz) ** 2, weights=np.abs(products))
    if (scatter_deg := math.degrees(math.sqrt(squares))) > _MAX_SCATTER_DEG:
        raise RefusalError(
            f"the phase of channel {antenna.channel} scatters by {scatter_deg:.0f} degrees: the "
            "channels are not coherent, or the signal does not come from the one direction"
        )
    phase_deg = (math.degrees(np.angle(sums[best]) + offset) + 180) % 360 - 180
    measured = {
        "gain_db": round(10 * math.log10(power(values).sum() / power(reference).sum()), 2) + 0.0,
        "phase_deg": round(phase_deg, 2) + 0.0,
        "delay_s": round(float(trials_s[best] - slope / (2 * np.pi)), 12) + 0.0,
    }
    return Calibration(antenna.model_copy(update=measured), scatter_deg)
