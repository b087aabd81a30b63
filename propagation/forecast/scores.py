"""Replay a mode's readings, and compare forecasts with what came."""

from dataclasses import dataclass

import numpy as np

from propagation.forecast.forecaster import Estimate, Forecaster
from propagation.layers import Real

# A reading tests a lead if another was made that long before it, give or take this share.
_LEAD_TOLERANCE = 0.2


@dataclass(frozen=True)
class Trial:
    """Every method on the same cases."""

    origin_s: Real
    target_s: Real
    observed_hz: Real
    forecast: Estimate
    #: By method, `forecast` among them.
    predicted_hz: dict[str, Real]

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
    # Sweeps found by the search keep time only to a fraction of a second.
    origin_s = readings.time_s - lead_s + 1
    tested = forecaster.age_s(origin_s) <= _LEAD_TOLERANCE * lead_s + 1
    origin_s, targets = origin_s[tested], readings[tested]
    forecast = forecaster.predict(origin_s, lead_s - 1)
    predicted_hz = {
        "forecast": forecast.mof_hz,
        "classic": forecaster.classic_hz(origin_s, lead_s - 1),
        "persistence": readings.mof_hz[readings.last(origin_s)],
    }
    if forecaster.model and forecaster.circuit:
        predicted_hz["model"] = forecaster.model.muf_hz(forecaster.circuit, targets.time_s)
    return Trial(origin_s, targets.time_s, targets.mof_hz, forecast, predicted_hz)


def rms(errors: Real) -> float:
    return float(np.sqrt(np.mean(errors**2)))
