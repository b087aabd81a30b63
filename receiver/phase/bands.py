"""Each ray's response over the chosen bands of one sweep."""

import math
from typing import Any

import numpy as np

from dsp.arrays import Complex, power
from dsp.excision import excise
from dsp.phase.fading import scintillation_index
from dsp.phase.rays import MIN_SAMPLES, Ray, coherence_bandwidth_hz, deskew, separate
from dsp.phase.response import points_needed, respond
from receiver.dechirped import Dechirped, Stretch
from receiver.ionogram import Attributes, Ionogram, Variable
from receiver.phase import RefusalError, need_channels
from receiver.phase.amplitudes import samples_of
from receiver.settings.phase import Band, Phase

_MIN_VALID_FRACTION = 0.75
_MIN_POINTS, _MAX_POINTS = 128, 16384


def bands_for(phase: Phase, attributes: Attributes) -> list[Band]:
    low_hz, high_hz = float(attributes["start_hz"]), float(attributes["stop_hz"])
    return [
        band
        for band in phase.band
        if band.sounder == attributes["sounder"]
        or (band.sounder is None and band.start_hz < high_hz and band.stop_hz > low_hz)
    ]


def measure_band(ionogram: Ionogram, band: Band, phase: Phase, excision: bool) -> list[Ray]:
    """Their delays count from the reference sweep's. Raises RefusalError."""
    dechirped = samples_of(ionogram)
    need_channels([phase.channel], len(dechirped.stretch.samples))
    rate_hz, first_hz = dechirped.sample_rate_hz, dechirped.first_frequency_hz
    step_hz = dechirped.rate_hz_per_s / rate_hz
    first = math.ceil((band.start_hz - first_hz) / step_hz)
    count = math.floor((band.stop_hz - first_hz) / step_hz) - first + 1
    if count < MIN_SAMPLES:
        raise RefusalError(f"the band must be at least {MIN_SAMPLES * step_hz / 1e3:.3g} kHz wide")
    inside = dechirped.stretch.cut(first, count)
    if len(inside.coherent) > 1:
        break_hz = first_hz + step_hz * (first + inside.coherent[1].start)
        raise RefusalError(
            f"phase was broken at {break_hz / 1e6:.3f} MHz, by retuning or a step of the clock"
        )
    if (share := float(inside.presence.mean())) < _MIN_VALID_FRACTION:
        raise RefusalError(f"only {share:.0%} of the band was received")

    # Deskewing reaches this far; a break in the margin spoils no more than that.
    margin = math.ceil(rate_hz / step_hz / 2) + 16
    wider = dechirped.stretch.cut(first - margin, count + 2 * margin)
    samples = wider.samples[phase.channel]
    if excision:
        window = round(float(ionogram.attributes["window_s"]) * rate_hz)
        samples = _excised(wider, phase.channel, max(window // 2, MIN_SAMPLES // 2))
    transfer = deskew(samples, rate_hz, dechirped.rate_hz_per_s)[margin:-margin]
    frequency_hz = first_hz + step_hz * (first + np.arange(count))
    rays = separate(frequency_hz, transfer, inside.presence, phase.gate_s, phase.max_rays)
    if not rays:
        raise RefusalError("no ray stands out of the noise")
    return rays


def _excised(stretch: Stretch, channel: int, hop: int) -> Complex:
    """Excised window by window, like the columns, and blended."""
    samples, count = stretch.samples[channel], len(stretch.presence)
    total, shares = np.zeros(count, complex), np.zeros(count)
    last = max(count - 2 * hop, 0)
    for start in [*range(0, last, hop), last]:
        part = slice(start, start + 2 * hop)
        piece = samples[part]
        if found := excise(piece[None], stretch.presence[part]):
            piece = found.rays[0] + found.weights * (piece - found.rays[0])
        share = np.hanning(len(piece) + 2)[1:-1]
        total[part] += share * piece
        shares[part] += share
    return np.asarray(total / shares)


def ray_variables(rays: list[Ray], dechirped: Dechirped) -> dict[str, Variable]:
    points = min(max(_MIN_POINTS, *map(points_needed, rays)), _MAX_POINTS)
    numbers, spectra, pulses = zip(
        *(_described(ray, points, dechirped.reference_delay_s) for ray in rays), strict=True
    )
    variables = {}
    for entries, further in ((numbers, ()), (spectra, ("ray_point",)), (pulses, ("ray_lag",))):
        for name in entries[0]:
            values = np.array([entry[name] for entry in entries])
            parts = {"": values}
            if np.iscomplexobj(values):
                parts = {"_real": values.real.astype("f4"), "_imag": values.imag.astype("f4")}
            for suffix, part in parts.items():
                variables[f"ray_{name}{suffix}"] = Variable(("ray", *further), part)
    return variables


def _described(ray: Ray, points: int, reference_s: float) -> tuple[dict[str, Any], ...]:
    response = respond(ray, points)
    delay_s = reference_s + float(ray.delay_s(ray.center_frequency_hz))
    numbers = {
        "start_hz": ray.frequency_hz[0],
        "stop_hz": ray.frequency_hz[-1],
        "delay_s": delay_s,
        "slope_s_per_hz": ray.slope_s_per_hz,
        "slope_error_s_per_hz": ray.slope_error_s_per_hz,
        "coherence_bandwidth_hz": coherence_bandwidth_hz(ray.slope_s_per_hz),
        "level_db": 10 * math.log10(np.nanmean(power(ray.envelope))),
        "snr_db": 10 * math.log10(response.compensated.peak**2 / ray.mean_noise),
        "peak_db": 20 * math.log10(response.received.peak),
        "width_s": response.received.width_s,
        "compensated_peak_db": 20 * math.log10(response.compensated.peak),
        "compensated_width_s": response.compensated.width_s,
        "scintillation_index": scintillation_index(power(ray.envelope), ray.noise),
    }
    # The reference sweep's own delay has turned the carrier by this much.
    carrier = np.exp(-2j * np.pi * (ray.center_frequency_hz * reference_s % 1))
    spectra = {
        "frequency_hz": response.frequency_hz,
        "group_delay_s": reference_s + ray.delay_s(response.frequency_hz),
        "transfer": response.transfer * carrier,
    }
    pulses = {
        "lag_s": response.lag_s,
        "impulse": response.received.values * carrier,
        "compensated": response.compensated.values * carrier,
    }
    return numbers, spectra, pulses
