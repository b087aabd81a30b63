"""Replay a mode's readings, and compare forecasts with what came."""

from dataclasses import dataclass, field

import numpy as np

from propagation.forecast.forecaster import Estimate, Forecaster
from propagation.layers import Real

#: A reading tests a lead if another was made that long before it, or longer by up to this share.
LEAD_TOLERANCE = 0.2

# Soundings keep to their schedule only roughly: to this share of their cadence, and these limits.
_JITTER = 0.1
_JITTER_S = (1.0, 30.0)
# The cadence is judged from so many readings on either side.
_NEIGHBOURS = 12


@dataclass(frozen=True)
class Trial:
    """Every method on the same cases."""

    origin_s: Real
    target_s: Real
    observed_hz: Real
    forecast: Estimate
    #: By method, `forecast` among them.
    predicted_hz: dict[str, Real]
    #: From the newest reading at the origin to the target.
    reading_lead_s: Real = field(default_factory=lambda: np.zeros(0))

    def errors(self, method: str) -> Real:
        return self.predicted_hz[method] / self.observed_hz - 1

    @property
    def covered(self) -> Real:
        inside = (self.forecast.low_hz <= self.observed_hz) & (
            self.observed_hz <= self.forecast.high_hz
        )
        return inside.astype(float)


def replay(forecaster: Forecaster, lead_s: float) -> Trial:
    readings = forecaster.readings
    cadence_s = _cadence_s(readings.time_s)
    jitter_s = np.clip(_JITTER * cadence_s, *_JITTER_S)
    slack_s = min(float(np.median(jitter_s)), _JITTER * lead_s)
    origin_s = readings.time_s - lead_s + slack_s
    # Where the cadence does not divide the lead, the newest reading is older, though none is lost.
    oldest_s = np.maximum(LEAD_TOLERANCE * lead_s + slack_s, cadence_s - jitter_s)
    tested = forecaster.age_s(origin_s) <= oldest_s
    origin_s, targets = origin_s[tested], readings[tested]
    forecast = forecaster.predict(origin_s, lead_s - slack_s)
    predicted_hz = {
        "forecast": forecast.mof_hz,
        "classic": forecaster.classic_hz(origin_s, lead_s - slack_s),
        "persistence": readings.mof_hz[readings.last(origin_s)],
    }
    if forecaster.model and forecaster.circuit:
        predicted_hz["model"] = forecaster.model.muf_hz(forecaster.circuit, targets.time_s)
    reading_lead_s = targets.time_s - readings.time_s[readings.last(origin_s)]
    return Trial(origin_s, targets.time_s, targets.mof_hz, forecast, predicted_hz, reading_lead_s)


def _cadence_s(time_s: Real) -> Real:
    """Around each reading: the lower quartile of the spacings, since losses lengthen some."""
    if len(time_s) < 2:
        return np.zeros(len(time_s))
    spacing_s = np.pad(np.diff(time_s), _NEIGHBOURS, "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(spacing_s, 2 * _NEIGHBOURS)
    return np.asarray(np.quantile(windows, 0.25, axis=1, method="lower"))


def rms(errors: Real) -> float:
    return float(np.sqrt(np.mean(errors**2)))
