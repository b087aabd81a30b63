"""Carry what is sounded on some paths over to one that is not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from propagation.forecast.circuits import Circuit
from propagation.forecast.forecaster import MAX_AGE_S, Estimate, Forecaster
from propagation.forecast.model import LEVELS, Model
from propagation.layers import Real

#: Day-to-day scatter of the logarithm of the MUF about the model's median.
MODEL_SIGMA = {"E": 0.08, "F": 0.18}
#: A storm takes the number far below zero. Beyond these, the maps' straight line means nothing.
SUNSPOT_LIMITS = (-150.0, 300.0)

# Places this close share their travelling waves.
_WAVE_REACH_M = 100e3
# Another place differs about as much as this one will when a large disturbance could be there.
_WEATHER_M_PER_S = 700.0
_MAX_WEATHER_S = 2 * 3600.0
# A model that has the shape of the day wrong has the gradients wrong too, over this distance.
_CLIMATE_M = 3500e3
# The layer's height is unknown, which matters more the more the hops differ.
_SIGMA_PER_HOP_M = 0.05 / 3000e3
_FIT_WINDOW_S = 1800.0


@dataclass(frozen=True)
class SunspotFit:
    """At each origin; NaN without recent readings."""

    number: Real
    #: RMS relative error of the model with that number, over the last half hour of readings.
    error: Real
    refits: int


def by_ratio(
    model: Model, sources: Sequence[Forecaster], circuit: Circuit, origin_s: Real, lead_s: float
) -> tuple[Estimate, Real]:
    """Each source's forecast times the modelled ratio of the MUFs. Also the sources' weights."""
    departures, variances = np.full((2, len(sources), len(origin_s)), np.nan)
    target_s = origin_s + lead_s
    for i, source in enumerate(sources):
        assert source.circuit is not None
        shared = np.exp(-((circuit.separation_m(source.circuit) / _WAVE_REACH_M) ** 2))
        mof_hz = source.predict(origin_s, lead_s).mof_hz ** shared
        mof_hz *= source.steady_hz(origin_s, lead_s) ** (1 - shared)
        departures[i] = np.log(mof_hz / model.muf_hz(source.circuit, target_s))
        # What the model gets wrong every day, such as the time of sunrise, goes by local time.
        local_s = target_s + circuit.local_lead_s(source.circuit)
        departures[i] += source.daily_error(local_s) - source.daily_error(target_s)
        variances[i] = _variance(source, circuit, origin_s, lead_s)
    # The sources' errors are much alike, so the near ones dominate and averaging earns no credit.
    weights = np.nan_to_num(variances**-2.0)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    departure, variance = (np.sum(weights * np.nan_to_num(v), 0) for v in (departures, variances))
    mof_hz = model.muf_hz(circuit, target_s) * np.exp(departure)
    return Estimate(mof_hz, np.sqrt(variance)), weights


def fit_sunspots(
    model: Model, sources: Sequence[Forecaster], origin_s: Real, limit: float
) -> SunspotFit:
    """Go through the readings, and fit the number anew whenever the error passes `limit`."""
    time_s = np.concatenate([source.readings.time_s for source in sources])
    order = np.argsort(time_s, kind="stable")
    time_s = time_s[order]
    low, high = np.concatenate(
        [
            model.at_levels_hz(source.circuit, source.readings.time_s) / source.readings.mof_hz
            for source in sources
            if source.circuit
        ],
        axis=1,
    )[:, order]
    # A reading's relative error is offset + slope * number.
    offset, slope = low - 1, (high - low) / LEVELS[1]
    sums = np.cumsum(np.pad([offset**2, offset * slope, slope**2], ((0, 0), (1, 0))), axis=1)
    first, end = (np.searchsorted(time_s, time_s - s, "right") for s in (_FIT_WINDOW_S, 0))
    numbers, errors = np.zeros((2, len(time_s)))
    number, refits = np.nan, 0
    for i, (a, b, c) in enumerate(((sums[:, end] - sums[:, first]) / (end - first)).T.tolist()):
        if not a + 2 * b * number + c * number**2 <= limit**2:
            number = min(max(-b / max(c, 1e-12), SUNSPOT_LIMITS[0]), SUNSPOT_LIMITS[1])
            refits += 1
        numbers[i], errors[i] = number, max(a + 2 * b * number + c * number**2, 0) ** 0.5
    last = np.searchsorted(time_s, origin_s, "right") - 1
    usable = (last >= 0) & (origin_s - time_s[last] <= MAX_AGE_S)
    numbers, errors = (np.where(usable, values[last], np.nan) for values in (numbers, errors))
    return SunspotFit(numbers, errors, refits)


def by_sunspots(
    model: Model,
    sources: Sequence[Forecaster],
    circuit: Circuit,
    origin_s: Real,
    lead_s: float,
    fit: SunspotFit,
) -> Estimate:
    """The model with the fitted number. The nearest source sets the uncertainty."""
    mof_hz = model.muf_hz(circuit, origin_s + lead_s, fit.number)
    variances = [_variance(source, circuit, origin_s, lead_s) for source in sources]
    return Estimate(mof_hz, np.sqrt(np.fmin.reduce(variances) + fit.error**2))


def _variance(source: Forecaster, circuit: Circuit, origin_s: Real, lead_s: float) -> Real:
    """Grows with distance, at a rate that the source's own recent errors set."""
    assert source.circuit is not None
    separation_m = circuit.separation_m(source.circuit)
    weather = source.predict(
        origin_s, lead_s + min(separation_m / _WEATHER_M_PER_S, _MAX_WEATHER_S)
    )
    # In the end the two places are as unrelated as two days.
    near, far = (
        (source.misfit(origin_s) * separation_m / _CLIMATE_M) ** 2,
        2 * MODEL_SIGMA["F"] ** 2,
    )
    height = _SIGMA_PER_HOP_M * (circuit.hop_m - source.circuit.hop_m)
    return np.asarray(weather.sigma**2 + near * far / (near + far) + height**2)
