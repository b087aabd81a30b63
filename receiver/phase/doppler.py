"""From a train of short sweeps to its scattering function, and each ray's Doppler and fading."""

import math

import numpy as np

from dsp.arrays import power
from dsp.phase import fading
from dsp.phase.scattering import DopplerRay, Scattering
from receiver.ionogram import SNR_STEP_DB, Attributes, Variable
from receiver.phase.stored import DopplerReport
from receiver.phase.train_layout import MIN_SWEEPS
from receiver.phase.trains import Train
from receiver.settings.phase import Doppler, Phase

_MIN_VALID_FRACTION = 0.5
_COMPANION_MARGIN = 2.5


def analyse_train(phase: Phase, train: Train) -> DopplerReport:
    """Picklable, for a worker."""
    settings, whole = phase.doppler or Doppler(), train.sweeps.whole
    attributes = dict(train.attributes)
    if train.cut_short:
        attributes["cut_short"] = train.cut_short
    if reason := _refusal(train):
        return DopplerReport({**attributes, "doppler_refusal": reason}, {})

    scattering = Scattering(train.sweeps, train.delay_s - train.reference_delay_s)
    attributes |= {
        "sweeps": int(scattering.used.sum()),
        "valid_fraction": float(whole.mean()),
        "excised_fraction": float((whole & ~scattering.used).mean()),
        "cell_noise_db": 10 * math.log10(scattering.noise),
    }
    kept = np.abs(scattering.doppler_hz) <= settings.max_doppler_hz
    snr_db = 10 * np.log10(np.maximum(scattering.power[kept] / scattering.noise, 1e-9))
    variables = {
        "doppler_hz": Variable(("doppler_hz",), scattering.doppler_hz[kept]),
        "delay_s": Variable(("delay_s",), train.delay_s),
        "scattering_db": Variable(
            ("doppler_hz", "delay_s"), np.rint(snr_db / SNR_STEP_DB) * SNR_STEP_DB
        ),
    }
    blanked = float(attributes.get("blanked_fraction", 0.0))
    if rays := _without_companions(scattering.rays(phase.max_rays), blanked):
        variables |= _ray_variables(rays, train)
        if settings.correlation_dimension:
            variables |= _dimension_variables(rays, attributes)
    return DopplerReport(attributes, variables)


def _refusal(train: Train) -> str | None:
    whole = train.sweeps.whole
    if whole.sum() < MIN_SWEEPS:
        reason = f"only {whole.sum()} whole sweeps came in one phase, and {MIN_SWEEPS} are needed"
        return f"{reason}: {train.cut_short}" if train.cut_short else reason
    if whole.mean() < _MIN_VALID_FRACTION:
        return f"only {whole.mean():.0%} of the sweeps were received whole"
    return None if train.sweeps.rows.any() else "the channel is silent"


def _without_companions(rays: list[DopplerRay], blanked_fraction: float) -> list[DopplerRay]:
    """Holes that follow the mains give each ray companions, about as strong as their share."""
    if not rays or not blanked_fraction:
        return rays
    levels = [float(np.nanmean(power(ray.series))) - ray.noise for ray in rays]
    least = min(max(levels) * (_COMPANION_MARGIN * blanked_fraction) ** 2, max(levels))
    return [ray for ray, level in zip(rays, levels, strict=True) if level >= least]


def _ray_variables(rays: list[DopplerRay], train: Train) -> dict[str, Variable]:
    series = np.array([ray.series for ray in rays], np.complex64)
    noise = rays[0].noise
    level = np.maximum(np.nanmean(power(series), axis=1, dtype=float) - noise, 1e-3 * noise)
    numbers = {
        "delay_s": [train.reference_delay_s + ray.lag_s for ray in rays],
        "doppler_hz": [ray.shift_hz for ray in rays],
        "spread_hz": [ray.spread_hz for ray in rays],
        "level_db": 10 * np.log10(level),
        "snr_db": 10 * np.log10(level / noise),
        "scintillation_index": [fading.scintillation_index(power(s), noise) for s in series],
    }
    return {
        **{f"ray_{name}": Variable(("ray",), np.array(v)) for name, v in numbers.items()},
        "time_s": Variable(("time_s",), train.sweeps.period_s * np.arange(series.shape[1])),
        "ray_amplitude_real": Variable(("ray", "time_s"), series.real),
        "ray_amplitude_imag": Variable(("ray", "time_s"), series.imag),
    }


def _dimension_variables(rays: list[DopplerRay], attributes: Attributes) -> dict[str, Variable]:
    """Refusals are added to `attributes`."""
    integral = np.full((len(rays), len(fading.EMBEDDINGS), len(fading.RADII)), np.nan)
    slopes, dimension = integral[:, :, 0].copy(), integral[:, 0, 0].copy()
    refused: dict[str, list[str]] = {}
    for number, ray in enumerate(rays):
        try:
            found = fading.correlation(np.abs(ray.series))
        except fading.TooShortError as error:
            refused.setdefault(str(error), []).append(str(number))
        else:
            integral[number], slopes[number] = found.integral, found.slopes
            dimension[number] = found.dimension
    if refused:
        reasons = (f"ray {', '.join(numbers)}: {why}" for why, numbers in refused.items())
        attributes["dimension_refusal"] = "; ".join(reasons)
    return {
        "embedding": Variable(("embedding",), fading.EMBEDDINGS.astype(np.int32)),
        "radius": Variable(("radius",), fading.RADII),
        "ray_correlation_integral": Variable(("ray", "embedding", "radius"), integral),
        "ray_correlation_slope": Variable(("ray", "embedding"), slopes),
        "ray_correlation_dimension": Variable(("ray",), dimension),
    }
