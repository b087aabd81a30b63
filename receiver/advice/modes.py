"""The future of each mode of a path, from its own soundings, from others', or from the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from propagation.advice.ranking import Course
from propagation.forecast.circuits import Circuit
from propagation.forecast.extrapolation import SunspotFit, by_model, by_ratio, by_sunspots
from propagation.forecast.forecaster import Estimate, Forecaster, Readings
from propagation.forecast.model import Model
from propagation.layers import Real
from timing.instants import to_datetime

LEADS_S = (0, 900, 1800, 2700, 3600)

# How fast a MOF that is known only by a bound may move, per root hour.
_BOUND_DRIFT = 0.06


@dataclass(frozen=True)
class ModeFuture:
    series: str
    #: Each takes the lead in seconds.
    ahead: Callable[[float], Estimate]
    others: dict[str, Callable[[float], Estimate]] = field(default_factory=dict)
    last: Readings | None = None

    def course(self, from_s: float, hold_s: float) -> Course:
        estimates = [self.ahead(from_s + lead_s) for lead_s in np.linspace(0, hold_s, 5)]
        mof_hz = [float(estimate.mof_hz[0]) for estimate in estimates]
        safe_hz = min(float(estimate.low_hz[0]) for estimate in estimates)
        return Course(mof_hz[0], min(mof_hz), max(mof_hz), safe_hz)

    def as_json(self, now_s: float) -> dict[str, Any]:
        is_bound = bool(self.last and self.last.is_bound[0])
        points = []
        for lead_s in LEADS_S:
            estimate = self.ahead(lead_s)
            point = {"lead_s": lead_s, "time": instant(now_s + lead_s)}
            point |= {key: _whole(getattr(estimate, key)) for key in ("mof_hz", "low_hz")}
            point |= {"high_hz": None if is_bound else _whole(estimate.high_hz), "model_hz": None}
            points.append(point | {k: _whole(f(lead_s).mof_hz) for k, f in self.others.items()})
        return {
            **mode_json(self.series),
            "observed_mof_hz": _whole(self.last.mof_hz) if self.last else None,
            "observed_time": instant(self.last.time_s[0]) if self.last else None,
            "is_lower_bound": is_bound,
            "points": points,
        }


def sounded(
    series: str,
    readings: Readings,
    forecaster: Forecaster | None,
    model: Model | None,
    circuit: Circuit | None,
    now_s: float,
) -> ModeFuture:
    last, origin_s = readings[-1:], np.array([now_s])

    def ahead(lead_s: float) -> Estimate:
        estimate = forecaster.predict(origin_s, lead_s) if forecaster else None
        if estimate and not last.is_bound[0]:
            return estimate
        floor_hz = last.mof_hz
        if model and circuit:
            # The MOF may be far above the bound, so only a fall can be carried over.
            trend = model.muf_hz(circuit, origin_s + lead_s) / model.muf_hz(circuit, last.time_s)
            floor_hz = floor_hz * np.minimum(trend, 1)
        if estimate and estimate.mof_hz[0] > floor_hz[0]:
            return estimate
        return Estimate(floor_hz, _BOUND_DRIFT * np.sqrt((now_s - last.time_s + lead_s) / 3600))

    others = modelled(series, model, circuit, now_s).others if model and circuit else {}
    return ModeFuture(series, ahead, others, last)


def modelled(series: str, model: Model, circuit: Circuit, now_s: float) -> ModeFuture:
    def ahead(lead_s: float) -> Estimate:
        return by_model(model, circuit, np.array([now_s + lead_s]))

    return ModeFuture(series, ahead, {"model_hz": ahead})


def extrapolated(
    series: str,
    model: Model,
    circuit: Circuit,
    now_s: float,
    sources: Sequence[Forecaster],
    fit: SunspotFit,
    method: str,
) -> ModeFuture:
    origin_s = np.array([now_s])
    others: dict[str, Callable[[float], Estimate]] = {
        **modelled(series, model, circuit, now_s).others,
        "by_ratio_hz": lambda lead_s: by_ratio(model, sources, circuit, origin_s, lead_s)[0],
        "by_sunspot_hz": partial(by_sunspots, model, sources, circuit, origin_s, fit=fit),
    }
    return ModeFuture(series, others[f"by_{method}_hz"], others)


def mode_json(series: str) -> dict[str, Any]:
    return {"name": series.removesuffix("s"), "sporadic": series.endswith("s")}


def instant(time_s: float) -> str:
    """To the second, which is all that a forecast knows."""
    return f"{to_datetime(round(time_s)):%Y-%m-%dT%H:%M:%SZ}"


def _whole(values_hz: Real) -> int | None:
    return round(float(values_hz[0]), None) if np.isfinite(values_hz[0]) else None
