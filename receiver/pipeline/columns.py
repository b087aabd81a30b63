"""From a window of baseband to the numbers of one column."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.excision import Mending, excise
from dsp.spectra import ZoomTransform, analyse
from receiver.dechirped import Stretch
from receiver.ionogram import SNR_STEP_DB

#: A column with less than this share of its window, in one phase, is left unmeasured.
MIN_VALID_FRACTION = 0.1
_MAX_SNR_DB = 300.0
_MOST_BLANKED = 0.5


def measure(
    stretch: Stretch,
    transform: ZoomTransform,
    shown: slice,
    baseband_rate_hz: float,
    excision: bool,
    time_uncertainty_s: float = math.nan,
) -> tuple[Real, dict[str, float], Complex | None]:
    """A column's `snr_db`, `measures` and `amplitude`."""
    measures = {
        "noise_db": math.nan,
        "noise_bandwidth_hz": math.nan,
        "excised_fraction": 0.0,
        "blanked_fraction": 0.0 if stretch.blanked is None else float(stretch.blanked.mean()),
        "valid_fraction": round(float(stretch.presence.mean(dtype=float)), 6),
        "time_uncertainty_s": time_uncertainty_s,
    }
    unmeasured = np.full(shown.stop - shown.start, np.nan, np.float32), measures, None
    # An unknown phase step looks like a shift in delay, so only one side of a break is used.
    span = max(stretch.coherent, key=lambda s: stretch.presence[s].sum(), default=slice(0, 0))
    if stretch.presence[span].sum() < max(MIN_VALID_FRACTION * transform.length, 4):
        return unmeasured
    rays = weights = found = None
    samples, presence = stretch.samples, stretch.presence
    blanked = None if stretch.blanked is None else stretch.blanked[span]
    if excision and (found := excise(samples[:, span], presence[span], blanked)):
        rays, weights = found.rays, found.weights
        measures["excised_fraction"] = (
            float((1 - weights) @ stretch.presence[span]) / transform.length
        )
        if isinstance(found, Mending):
            samples, presence = samples.copy(), presence * np.float32(found.kept)
            samples[:, span] -= found.remains
    spectrum = analyse(samples, presence, span, transform, rays, weights)
    if not spectrum.noise.any():
        return unmeasured
    bandwidth_hz = spectrum.bandwidth * baseband_rate_hz
    measures["noise_bandwidth_hz"] = bandwidth_hz
    if blanked is not None:
        # Blanked samples hold no noise. For the holes that were fitted, `kept` allows for that.
        share = blanked.mean(axis=1)
        empty = np.median(share) if isinstance(found, Mending) else share.mean()
        bandwidth_hz *= 1 - min(float(empty), _MOST_BLANKED)
    measures["noise_db"] = 10 * math.log10(float(spectrum.noise.mean()) / bandwidth_hz)
    snr_db = 10 * np.log10(np.clip(spectrum.snr()[shown], 1e-30, 10 ** (_MAX_SNR_DB / 10)))
    return np.rint(snr_db / SNR_STEP_DB) * SNR_STEP_DB, measures, spectrum.values[:, shown]
