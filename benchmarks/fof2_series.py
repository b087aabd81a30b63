"""The measured foF2 series, and which parts of them the forecaster's parameters may be fitted to.

They are in the folder `series` of IONOSONDE_TEST_DATA, and reach the forecaster as a user's would:
as GIRO exports.
"""

import os
import re
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from propagation.forecast.model import DAY_S
from receiver.advice.study import open_study
from receiver.settings.advice import Advice
from tests.advice.exports import export_text
from timing.instants import parse_instant

#: Never fitted to, on any day: one near the equator and one at middle latitudes.
HELD_OUT_STATIONS = ("ARG", "EG931")
#: Sunrise is from an hour before the Sun is on the horizon to two hours after.
SUNRISE_S = (-3600, 7200)


@dataclass(frozen=True)
class Campaign:
    prefix: str
    #: About the mean of the months around it.
    f107_sfu: float
    #: No station is fitted to from here on, which is the last third.
    held_out_from: str
    #: Days with a geomagnetic storm.
    storms: tuple[str, ...]

    def is_held_out(self, time_s, *codes):
        whole = any(code in HELD_OUT_STATIONS for code in codes)
        return whole | (time_s >= _midnight_s(self.held_out_from))

    def is_stormy(self, time_s):
        return np.isin(time_s // DAY_S * DAY_S, [_midnight_s(day) for day in self.storms])


CAMPAIGNS = (
    Campaign("brazil2017", 78.0, "2017-08-22", ("2017-08-19", "2017-08-22", "2017-08-31")),
    Campaign("giro2019", 72.0, "2019-05-13", ("2019-05-11", "2019-05-14")),
)


@contextmanager
def opened(campaign, folder=None, **advice):
    """A study of the campaign's stations. `folder` keeps the long-term model between runs."""
    if not (data := os.environ.get("IONOSONDE_TEST_DATA")):
        sys.exit("IONOSONDE_TEST_DATA must name the folder of third-party measurements")
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(Path(data, "series").glob(f"{campaign.prefix}_*.csv")):
            code = file.stem.partition("_")[2]
            Path(scratch, f"{code}.txt").write_text(as_export(file, code))
        advice = Advice(giro=[Path(scratch)], **{"f107_sfu": campaign.f107_sfu, **advice})
        with open_study([Path(folder)] if folder else [], advice) as study:
            yield study


def as_export(file, code):
    place, _, *lines = file.read_text().splitlines()
    position = [float(degrees) for degrees in re.findall(r"=(\S+)", place)]
    rows = [line.split(",") for line in lines]
    rows = [
        (int(parse_instant(time)), score, f"{int(hz) / 1e6:.3f} //") for time, hz, score in rows
    ]
    return export_text(code, position, rows)


def is_sunrise(position, time_s):
    declination = np.radians(-23.44 * np.cos(2 * np.pi * (time_s / DAY_S + 10) / 365.25))
    cosine = np.clip(-np.tan(np.radians(position[0])) * np.tan(declination), -1, 1)
    rise_s = DAY_S * (0.5 - np.arccos(cosine) / (2 * np.pi) - position[1] / 360)
    return (time_s - rise_s - SUNRISE_S[0]) % DAY_S < SUNRISE_S[1] - SUNRISE_S[0]


def _midnight_s(day):
    return float(parse_instant(f"{day}T00:00"))
