"""The forecaster's fitted parameters. `python -m benchmarks.forecast_fit` finds them again.

They were fitted to measured foF2: docs/forecast-accuracy.md says to which stations and days.
Sizes are standard deviations of the logarithm of frequency, so 0.05 is about 5%.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimeParameters:
    """How a frequency departs from its usual course, and returns to it."""

    #: The daily pattern: its smoothing in time of day, the age at which a day counts 1/e, and the
    #: days of readings that count as much as the model's own shape.
    pattern_smoothing_h: float = 0.36
    pattern_memory_days: float = 5.8
    pattern_prior_days: float = 0.76
    #: The departure that lasts from day to day, as after a storm.
    lasting_sigma: float = 0.041
    lasting_life_h: float = 13.0
    #: The smooth departure that winds and electric fields drive.
    smooth_sigma: float = 0.11
    smooth_life_h: float = 0.97
    #: The rough departure, of waves too short to follow.
    rough_sigma: float = 0.051
    rough_life_h: float = 1.1
    reading_sigma: float = 0.014
    #: While the usual frequency rises, the smooth and rough departures fall as this power of it.
    #: It would be 2 if new plasma were simply added to the old.
    dilution: float = 2.4
    #: The scatter at a time of day follows that of earlier days to this power.
    unrest_power: float = 0.58
    #: How long a filter's record counts.
    memory_h: float = 0.94
    #: The share of the usual change that may fail to come, as when sunrise is late.
    trend_doubt: float = 0.13


IN_TIME = TimeParameters()


@dataclass(frozen=True)
class PlaceParameters:
    """How much of the model's error two places share, and how large it is.

    A reach is where nothing is shared any more; at a quarter of it, the correlation is 0.63. Each
    is given in distance, and in magnetic dip, which orders the ionosphere from north to south.
    """

    #: The model's mean error over a week.
    level_reach_m: float = 5900e3
    level_reach_deg: float = 89.0
    level_sigma: float = 0.049
    #: Its error by time of day.
    pattern_reach_m: float = 16000e3
    pattern_reach_deg: float = 64.0
    pattern_sigma: float = 0.052
    #: The departure of the hour, by day at middle latitudes.
    weather_reach_m: float = 6000e3
    weather_reach_deg: float = 40.0
    weather_sigma: float = 0.099
    #: Pattern and weather are larger by these factors at night, and at the equatorial anomaly.
    night_factor: float = 1.5
    anomaly_factor: float = 1.4
    #: They also follow the scatter at the sources, to this power.
    scatter_power: float = 0.24


IN_PLACE = PlaceParameters()
