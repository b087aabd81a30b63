"""O and X ionograms from two crossed antennas."""

import numpy as np

from dsp.arrays import Real, power
from dsp.spectra import mean_noise
from propagation import magnetic
from propagation.arrival import along_field
from propagation.geometry import Position
from receiver.ionogram import SNR_STEP_DB, Attributes, Ionogram, Variable
from receiver.phase import RefusalError
from receiver.phase.amplitudes import Amplitudes
from receiver.settings.phase import Polarisation

# Nearer than this to the dip equator, the sense of the waves turns with their direction.
_MIN_DIP_DEG = 35.0
# Waves that run more nearly across the field than this are close to linear.
_MIN_COSINE = 0.2


def wave_variables(
    ionogram: Ionogram, amplitudes: Amplitudes, crossed: Polarisation
) -> dict[str, Variable]:
    """Raises RefusalError."""
    # Seen from above: anticlockwise, clockwise.
    turning_db = np.full((2, *ionogram.snr_db.shape), np.nan, np.float32)
    for number, (north, east) in amplitudes.columns([crossed.north_channel, crossed.east_channel]):
        cells = power(np.array([north - 1j * east, north + 1j * east]))
        # One level for both, so that their difference in dB is that of the waves.
        noise = (mean_noise(cells[0]) + mean_noise(cells[1])) / 2 + 1e-37
        turning_db[:, number] = 10 * np.log10(
            np.clip(cells[:, amplitudes.shown] / noise, 1e-9, 1e30)
        )
    turning_db = np.rint(turning_db / SNR_STEP_DB) * SNR_STEP_DB

    cosine = _along_field(ionogram, crossed)
    if np.abs(cosine).max() < _MIN_COSINE:
        raise RefusalError(
            "the rays run almost across the magnetic field, where O and X are not circular"
        )
    turning_db[:, :, np.abs(cosine) < _MIN_COSINE] = np.nan
    # X turns with the electrons: clockwise for one who looks along the field.
    waves_db = np.where(cosine > 0, turning_db, turning_db[::-1])
    return {
        name: Variable(("frequency_hz", "delay_s"), values)
        for name, values in zip(("snr_o_db", "snr_x_db"), waves_db, strict=True)
    }


def _along_field(ionogram: Ionogram, crossed: Polarisation) -> Real:
    """For each delay. Without both ends of an oblique path, rays are taken to be overhead."""
    attributes, dip_deg = ionogram.attributes, crossed.dip_deg
    receiver, transmitter = _place(attributes, "receiver"), _place(attributes, "transmitter")
    if dip_deg is None:
        if receiver is None:
            raise RefusalError(
                "which way O turns depends on the hemisphere: give the [station] position or "
                "[phase.polarisation] dip_deg"
            )
        if abs(dip_deg := magnetic.dip_deg(receiver)) < _MIN_DIP_DEG:
            raise RefusalError(
                "the station is too near the magnetic equator to tell its hemisphere: give "
                "[phase.polarisation] dip_deg"
            )
    if attributes["mode"] == "oblique" and receiver and transmitter:
        if attributes.get("delay_is_relative"):
            raise RefusalError("delays are relative, so the rays' angle to the field is unknown")
        return along_field(
            receiver, transmitter, ionogram.delay_s, dip_deg, crossed.declination_deg
        )
    return np.full(len(ionogram.delay_s), np.sin(np.radians(dip_deg)))


def _place(attributes: Attributes, role: str) -> Position | None:
    if f"{role}_latitude_deg" not in attributes:
        return None
    return float(attributes[f"{role}_latitude_deg"]), float(attributes[f"{role}_longitude_deg"])
