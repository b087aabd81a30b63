"""Carry what is sounded on some paths over to one that is not.

A source departs from the model by an error of the solar index, which the whole Earth shares, and by
a level, a daily pattern, weather and waves, which reach ever less far. Each is carried by how much
of it the two places share. So far from every source, the answer is the model's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from propagation.forecast.circuits import Circuit
from propagation.forecast.forecaster import MAX_AGE_S, Estimate, Forecaster
from propagation.forecast.model import DAY_S, LEVELS, Model
from propagation.forecast.parameters import IN_PLACE, PlaceParameters
from propagation.forecast.pattern import spans_s, window_sums
from propagation.forecast.places import correlation, krige, relative_scatter
from propagation.layers import Real

#: Day-to-day scatter of the logarithm of the MUF about the model's median. The F layer's is only
#: typical: `by_model` gives it for a place and time.
MODEL_SIGMA = {"E": 0.08, "F": 0.18}
#: A storm takes the number far below zero. Beyond these, the maps' straight line means nothing.
SUNSPOT_LIMITS = (-150.0, 300.0)

# Places this close share their travelling waves, which are about this large.
_WAVE_REACH_M = 100e3
_WAVE_SIGMA = 0.02
# The layer's height is unknown, which matters more the more the hops differ.
_SIGMA_PER_HOP_M = 0.09 / 3000e3
_FIT_WINDOW_S = 1800.0
# No correction of the index takes more off the model than the model itself allows.
_LEAST_GAIN = 0.25
# A source's level and scatter are those of this long, in which the weather changes this often.
_LEVEL_WINDOW_S = 7 * DAY_S
_WEATHER_S = 6 * 3600.0
# Samples of weather that count as much as the expected level and scatter.
_PRIOR_SAMPLES = 3.0
# One region's index differs from the whole Earth's by about this much.
_REGIONAL_INDEX_SIGMA = 10.0
# An index that is known this well stands until the sources put it so many standard errors out.
_TRUSTED_INDEX_SIGMA = 30.0
_CONTRADICTION_SIGMAS = 2.3
# The daily pattern is known only this far ahead, so a place further east takes the day before's.
_MAX_LOCAL_LEAD_S = 2.5 * 3600.0


@dataclass(frozen=True)
class SunspotFit:
    """At each origin; NaN without recent readings."""

    number: Real
    #: RMS relative error of the model with that number, over the last half hour of readings.
    error: Real
    refits: int


@dataclass(frozen=True)
class Evidence:
    """What the sources say. Arrays are (source, origin), and NaN where one has no reading."""

    circuits: list[Circuit]
    target_s: Real
    #: (origin): the index that suits the whole Earth, and its variance.
    index: Real
    index_variance: Real
    #: The parts of the logarithm of each source's forecast over the model with that index.
    level: Real
    pattern: Real
    weather: Real
    waves: Real
    #: Of each source's own forecast.
    variance: Real
    #: Of its readings about the model's shape, and how many samples of weather that rests on.
    scatter: Real
    samples: Real
    #: From 0 to 1.
    storm: Real


def by_model(
    model: Model, circuit: Circuit, time_s: Real, parameters: PlaceParameters = IN_PLACE
) -> Estimate:
    """The model alone."""
    p = parameters
    variance = (model.sensitivity(circuit, time_s) * model.index_sigma(time_s)) ** 2
    if circuit.layer == "E":
        variance += MODEL_SIGMA["E"] ** 2
    else:
        variance += p.level_sigma**2 + _expected_scatter(circuit, time_s, p) ** 2
        variance += (_SIGMA_PER_HOP_M * circuit.hop_m) ** 2
    return Estimate(model.muf_hz(circuit, time_s), np.sqrt(variance))


def by_ratio(
    model: Model, sources: Sequence[Forecaster], circuit: Circuit, origin_s: Real, lead_s: float
) -> tuple[Estimate, Real]:
    """The model, times what it shares of each source's ratio to it. Also the sources' shares."""
    return carry(model, gather(model, sources, circuit, origin_s, lead_s), circuit)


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
    """The model with the fitted number, which gives way with distance to the whole Earth's."""
    evidence = gather(model, sources, circuit, origin_s, lead_s)
    reach = IN_PLACE.weather_reach_m, IN_PLACE.weather_reach_deg
    share = krige(circuit, evidence.circuits, reach, 0 * evidence.variance)[0].sum(axis=0)
    number = evidence.index + np.clip(share, 0, 1) * (fit.number - evidence.index)
    mof_hz = model.muf_hz(circuit, evidence.target_s, number)
    # It knows less than the ratio does, so it errs by that one's error and their difference.
    ratio = carry(model, evidence, circuit)[0]
    return Estimate(mof_hz, np.hypot(ratio.sigma, np.log(mof_hz / ratio.mof_hz)))


def gather(
    model: Model, sources: Sequence[Forecaster], circuit: Circuit, origin_s: Real, lead_s: float
) -> Evidence:
    target_s = origin_s + lead_s
    circuits = [source.circuit for source in sources if source.circuit]
    weeks = [_Week.of(model, source, origin_s) for source in sources]
    correction, index_variance = _index_correction(weeks, model.index_sigma(target_s))
    index = np.clip(model.ig_index(target_s) + correction, *SUNSPOT_LIMITS)
    parts = []
    for source, there, week in zip(sources, circuits, weeks, strict=True):
        # What the model gets wrong every day, such as the time of sunrise, goes by local time.
        east_s = circuit.local_lead_s(there)
        local_s = target_s + east_s - DAY_S * (east_s > _MAX_LOCAL_LEAD_S)
        mean_gain = np.log(np.maximum(1 + week.sensitivity * correction, _LEAST_GAIN))
        level = (week.departure - mean_gain) * week.samples / (week.samples + _PRIOR_SAMPLES)
        now, local = (
            _pattern(model, source, at_s, index, mean_gain) for at_s in (target_s, local_s)
        )
        forecast, steady_hz = source.predict(origin_s, lead_s), source.steady_hz(origin_s, lead_s)
        weather = np.log(steady_hz / model.muf_hz(there, target_s, index)) - level - now
        waves = np.log(forecast.mof_hz / steady_hz)
        rest = forecast.sigma**2, week.scatter, week.samples, source.storm(origin_s)
        parts.append([level, local, weather, waves, *rest])
    return Evidence(circuits, target_s, index, index_variance, *np.swapaxes(parts, 0, 1))


def carry(
    model: Model, evidence: Evidence, circuit: Circuit, parameters: PlaceParameters = IN_PLACE
) -> tuple[Estimate, Real]:
    """The estimate on the circuit, and each source's share in it."""
    e, p = evidence, parameters
    separation_m = np.array([[circuit.separation_m(there)] for there in e.circuits])
    hop_m = np.array([[there.hop_m] for there in e.circuits])
    own = e.variance + (_SIGMA_PER_HOP_M * (circuit.hop_m - hop_m)) ** 2
    # A forecast has discounted its own noise already, so only being worse than another costs it.
    weather_reach = p.weather_reach_m, p.weather_reach_deg
    unshared = np.array([[1 - correlation(circuit, c, *weather_reach) ** 2] for c in e.circuits])
    own_share = own / p.weather_sigma**2
    noise = np.maximum(own_share - np.fmin.reduce(own_share + unshared), 0)
    (level, by_level), (pattern, by_pattern), (weather, by_weather) = (
        krige(circuit, e.circuits, reach, noise)
        for reach in (
            (p.level_reach_m, p.level_reach_deg),
            (p.pattern_reach_m, p.pattern_reach_deg),
            weather_reach,
        )
    )
    # Where nothing is shared, the nearest source still counts most towards the scatter.
    shares = np.maximum(level + weather, 0) + np.isfinite(own) / (1 + separation_m)
    with np.errstate(invalid="ignore"):
        shares /= shares.sum(axis=0)

    def mean(values: Real) -> Real:
        return np.asarray(np.sum(shares * np.nan_to_num(values), axis=0))

    waves = np.exp(-((separation_m / _WAVE_REACH_M) ** 2))
    scatter = relative_scatter(circuit, e.target_s, p)
    # The same weather moves the layer more by night than by day.
    gain = scatter / np.array([relative_scatter(there, e.target_s, p) for there in e.circuits])
    departure = level * e.level + pattern * e.pattern + weather * gain * e.weather
    departure = np.nansum(departure, axis=0) + mean(waves * e.waves)

    # A quiet or a restless week at the sources is likely to be so here too.
    day_s = e.target_s + np.linspace(0, DAY_S, 12, endpoint=False)[:, None]
    usual = np.array([_expected_scatter(there, day_s, p).mean(axis=0) for there in e.circuits])
    trust = e.samples / (e.samples + _PRIOR_SAMPLES)
    unrest = mean(1 + trust * ((e.scatter / usual) ** 2 - 1))
    local = scatter**2 * unrest**p.scatter_power
    by_index = model.sensitivity(circuit, e.target_s, e.index) ** 2 * e.index_variance
    variance = (p.level_sigma**2 + by_index) * (1 - by_level)
    variance += local * (
        p.pattern_sigma**2 * (1 - by_pattern) + p.weather_sigma**2 * (1 - by_weather)
    )
    # A storm at a source may well cover this place too, however far it is.
    variance += (1 - by_weather) * mean(e.storm * e.weather**2) / 2
    variance += (1 - by_weather) * (_SIGMA_PER_HOP_M * circuit.hop_m) ** 2
    variance += by_weather * mean(own + _WAVE_SIGMA**2 * (1 - waves**2))
    mof_hz = model.muf_hz(circuit, e.target_s, e.index) * np.exp(departure)
    return Estimate(mof_hz, np.sqrt(variance)), shares


@dataclass(frozen=True)
class _Week:
    """A source against the model, over the week before each origin."""

    #: The correction of the index that would suit it best, and the variance of that as the Earth's.
    correction: Real
    variance: Real
    #: The mean and the standard deviation of the logarithm of its readings over the model.
    departure: Real
    scatter: Real
    sensitivity: Real
    samples: Real

    @classmethod
    def of(cls, model: Model, source: Forecaster, origin_s: Real) -> "_Week":
        assert source.circuit is not None
        time_s, mof_hz = source.history.time_s, source.history.mof_hz
        ratio = model.muf_hz(source.circuit, time_s) / mof_hz
        sensitivity = model.sensitivity(source.circuit, time_s)
        # A reading's relative error is ratio - 1 + slope * correction.
        slope, departure = sensitivity * ratio, -np.log(ratio)
        terms = [ratio**0, (1 - ratio) * slope, slope**2, departure, departure**2, sensitivity]
        sums = window_sums(time_s, spans_s(time_s) * np.array(terms), origin_s, _LEVEL_WINDOW_S)
        span_s = np.where(np.isnan(source.age_s(origin_s)), np.nan, sums[0])
        products, slopes, mean, squares, sensitivity = sums[1:] / span_s
        slopes, samples = np.maximum(slopes, 1e-12), span_s / _WEATHER_S
        variance = MODEL_SIGMA["F"] ** 2 / slopes / (1 + samples) + _REGIONAL_INDEX_SIGMA**2
        scatter = np.sqrt(np.maximum(squares - mean**2, 0))
        return cls(products / slopes, variance, mean, scatter, sensitivity, samples)


def _index_correction(weeks: Sequence[_Week], index_sigma: Real) -> tuple[Real, Real]:
    """As much of the sources' correction as their regions cannot explain, and its variance."""
    corrections, variances = np.swapaxes([(week.correction, week.variance) for week in weeks], 0, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.nansum(corrections / variances, axis=0) / np.nansum(1 / variances, axis=0)
        # Sources may be neighbours, so their number earns no credit.
        variance = np.fmin.reduce(variances)
        share = np.where(
            index_sigma <= _TRUSTED_INDEX_SIGMA,
            np.maximum(1 - variance * (_CONTRADICTION_SIGMAS / found) ** 2, 0),
            index_sigma**2 / (index_sigma**2 + variance),
        )
    # The target's region has an index of its own too. An index left as it was is not contradicted.
    corrected, left = variance + _REGIONAL_INDEX_SIGMA**2, 1 / (1 / variance + 1 / index_sigma**2)
    return share * found, share * corrected + (1 - share) * left


def _pattern(model: Model, source: Forecaster, time_s: Real, index: Real, mean_gain: Real) -> Real:
    """The source's daily pattern, less what the corrected index accounts for."""
    assert source.circuit is not None
    gain = np.log(
        model.muf_hz(source.circuit, time_s, index) / model.muf_hz(source.circuit, time_s)
    )
    return np.asarray(source.daily_error(time_s) - source.learnt(time_s) * (gain - mean_gain))


def _expected_scatter(circuit: Circuit, time_s: Real, parameters: PlaceParameters) -> Real:
    sigma = np.hypot(parameters.pattern_sigma, parameters.weather_sigma)
    return np.asarray(sigma * relative_scatter(circuit, time_s, parameters))
