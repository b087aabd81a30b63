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
#: Beyond these the maps' straight line through two levels means nothing.
SUNSPOT_LIMITS = (-60.0, 300.0)

# The weather of two places differs by this at 1,000 km, which with waves and reading errors gives
# the 3 to 5% of published trials.
_SIGMA_AT_1000_KM = 0.03
# Places this close share their travelling waves.
_WAVE_REACH_M = 150e3
# The layer's height is unknown, which matters more the more the hops differ.
_SIGMA_PER_HOP_M = 0.05 / 3000e3
# Gradients steepen with the departure from the model, as in a storm.
_DEPARTURE_SHARE = 0.12
_FIT_WINDOW_S = 1800.0
_DRIFT_PER_ROOT_HOUR = 0.03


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
    for i, source in enumerate(sources):
        assert source.circuit is not None
        separation_m = circuit.separation_m(source.circuit)
        shared = np.exp(-((separation_m / _WAVE_REACH_M) ** 2))
        own = source.predict(origin_s, lead_s)
        mof_hz = own.mof_hz**shared * source.steady_hz(origin_s, lead_s) ** (1 - shared)
        departures[i] = np.log(mof_hz / model.muf_hz(source.circuit, origin_s + lead_s))
        variances[i] = (
            own.sigma**2
            + (1 - shared**2) * source.unrest(origin_s) ** 2
            + (_SIGMA_PER_HOP_M * (circuit.hop_m - source.circuit.hop_m)) ** 2
            + _spatial_variance(separation_m, departures[i])
        )
    # The sources' errors are much alike, so the near ones dominate and averaging earns no credit.
    weights = np.nan_to_num(variances**-2.0)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    departure, variance = (np.sum(weights * np.nan_to_num(v), 0) for v in (departures, variances))
    mof_hz = model.muf_hz(circuit, origin_s + lead_s) * np.exp(departure)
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
    departure = np.log(mof_hz / model.muf_hz(circuit, origin_s + lead_s))
    variances = [
        _spatial_variance(circuit.separation_m(source.circuit), departure)
        + (_SIGMA_PER_HOP_M * (circuit.hop_m - source.circuit.hop_m)) ** 2
        + _DRIFT_PER_ROOT_HOUR**2 * (source.age_s(origin_s) + lead_s) / 3600
        for source in sources
        if source.circuit
    ]
    return Estimate(mof_hz, np.sqrt(np.fmin.reduce(variances) + fit.error**2))


def _spatial_variance(separation_m: float, departure: Real) -> Real:
    """Grows with distance, until the two places are as unrelated as two days."""
    near = (_SIGMA_AT_1000_KM**2 + (_DEPARTURE_SHARE * departure) ** 2) * (
        separation_m / 1000e3
    ) ** 1.6
    far = 2 * MODEL_SIGMA["F"] ** 2
    return np.asarray(near * far / (near + far))
