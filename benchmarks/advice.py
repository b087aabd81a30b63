"""How often the advised channel would have worked: python -m benchmarks.advice [CLIMATE [FOLDER]]

A quiet day and a storm's are drawn as ionograms with noise and fading, scaled and archived, with
occupancy reports. Every 20 minutes a channel is chosen from the archive, and then judged by the
true rays after 0, 5, 10 and 15 minutes. It takes some minutes. FOLDER keeps the archive.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.forecast import SUNSPOT_NUMBER
from benchmarks.weather import DAY_S, GYROFREQUENCY_HZ, SEASONS_S, SOUNDED, Weather, profile
from propagation.advice.ranking import Band
from propagation.rays import home, trace_fan
from receiver.advice import review, text
from receiver.advice.choices import advise
from receiver.advice.paths import Request
from receiver.advice.situation import Situation
from receiver.advice.study import open_study
from receiver.archive.occupancy import store_occupancy
from receiver.archive.store import store
from receiver.ionogram import Ionogram, Variable
from receiver.scaling.reading import scale
from receiver.scaling.stored import with_values
from receiver.settings.advice import Advice
from receiver.survey.findings import OccupancyReport
from timing.instants import format_instant

WIDTH_HZ = 3e3
CHANNELS_HZ = WIDTH_HZ * (np.round(np.geomspace(3.5e6, 28e6, 24) / WIDTH_HZ) + 0.5)
#: What a 2,400 bit/s modem needs, with the sounder's power.
REQUIRED_SIR_DB = 10.0
MAX_SPREAD_S = 0.25e-3
# The sweep reaches the top of the band this long after its start.
SWEEP_S = 280
COLUMNS_HZ = np.arange(3e6, 36e6, 125e3)
DELAYS_S = np.arange(8.4e-3, 12e-3, 15e-6)


def rays(weather, time_s, frequency_hz):
    """Delays, and powers over the noise in 1 Hz, of the rays at each frequency."""
    fof2_hz, hmf2_m, foe_hz = weather.layers(SOUNDED.point(0.5), time_s)
    layers = profile(fof2_hz, hmf2_m, foe_hz)
    for at_hz in frequency_hz:
        fan = trace_fan(layers, at_hz, GYROFREQUENCY_HZ) if at_hz < 4.5 * fof2_hz else None
        found = [ray for hops in (1, 2, 3) if fan for ray in home(fan, SOUNDED.distance_m, hops)]
        found = [ray for ray in found if ray.elevation_deg > 1.5]
        loss_db = [
            ray.hops * (3 + 9 * (foe_hz / 1e6) ** 3 / (at_hz / 1e6 + 1) ** 2 / sine(ray))
            - ray.spreading_db
            for ray in found
        ]
        yield np.array([ray.delay_s for ray in found]), 10 ** (19.3 - np.array(loss_db) / 10)


def sine(ray):
    """Of the elevation in the D region."""
    return np.sqrt(1 - (0.986 * np.cos(np.radians(ray.elevation_deg))) ** 2)


def ionogram(weather, time_s):
    rng = weather.rng
    power = rng.exponential(size=(len(COLUMNS_HZ), len(DELAYS_S)))
    for column, (delays_s, powers) in zip(power, rays(weather, time_s, COLUMNS_HZ), strict=True):
        shapes = np.exp(-(((DELAYS_S - delays_s[:, None]) / 12e-6) ** 2))
        # The sounder's columns are short: 20 Hz of noise in a cell.
        column += (powers / 20 * rng.gamma(2, 0.5, len(powers))) @ shapes
    attributes = {"station": "bench", "sounder": "south", "mode": "oblique", "simulated": 1}
    attributes["chirp_time"] = format_instant(int(time_s))
    for role in ("transmitter", "receiver"):
        for axis, angle in zip(("latitude", "longitude"), getattr(SOUNDED, role), strict=True):
            attributes[f"{role}_{axis}_deg"] = angle
    along = {"frequency_hz": COLUMNS_HZ, "noise_db": 0 * COLUMNS_HZ - 120}
    along["noise_bandwidth_hz"] = 0 * COLUMNS_HZ + 20
    variables = {name: Variable(("frequency_hz",), values) for name, values in along.items()}
    variables["delay_s"] = Variable(("delay_s",), DELAYS_S)
    variables["snr_db"] = Variable(("frequency_hz", "delay_s"), np.float32(10 * np.log10(power)))
    return Ionogram(attributes, variables)


def stations(rng, minutes):
    """(minute, channel) in dB over the noise: on for 40 minutes and off for 160, on average."""
    level_db = np.zeros((minutes + 1, len(CHANNELS_HZ)))
    for before, now in pairwise(level_db):
        change = rng.random(len(now)) < np.where(before > 0, 1 / 40, 1 / 160)
        now[:] = np.where(change, (before == 0) * rng.uniform(10, 40, len(now)), before)
    return level_db


def occupancy(start_s, level_db):
    frequency_hz = WIDTH_HZ * (np.arange(1000, 9500) + 0.5)
    level = np.zeros(len(frequency_hz), np.float32)
    level[np.searchsorted(frequency_hz, CHANNELS_HZ)] = level_db
    arrays = {"frequency_hz": frequency_hz, "noise_db": 0 * level - 120, "level_db": level - 120}
    arrays |= {"busy_fraction": np.float32(level > 0), "frames": np.full(len(level), 600)}
    return OccupancyReport(
        {
            "station": "bench",
            "start_time": format_instant(start_s),
            "duration_s": 60,
            "simulated": 1,
        },
        {name: Variable(("frequency_hz",), values) for name, values in arrays.items()},
    )


def judge(weather, time_s, frequency_hz, interference_db):
    """Whether a ray arrives, whether it is strong enough, and whether it is clean as well."""
    delays_s, powers = next(rays(weather, time_s, [frequency_hz]))
    if not powers.size:
        return False, False, False
    strong = 10 * np.log10(powers.sum() / WIDTH_HZ) - interference_db >= REQUIRED_SIR_DB
    spread_s = np.sqrt(np.cov(delays_s, aweights=powers, ddof=0))
    return True, strong, strong and spread_s <= MAX_SPREAD_S


def picks(study, now_s):
    bands = [Band(str(i), f - 1.5e3, f + 1.5e3, WIDTH_HZ) for i, f in enumerate(CHANNELS_HZ)]
    situation = Situation(study, Request(), now_s)
    yield "advised", int(advise(situation, bands)["choices"][0]["name"])
    muf_hz = study.model.muf_hz(SOUNDED.circuit(1, "F"), np.array([now_s]))[0]
    yield "85% of the model's MUF", max(np.searchsorted(CHANNELS_HZ, 0.85 * muf_hz) - 1, 0)
    situation.histories = []
    situation.subject = replace(situation.subject, history=None)
    situation.from_afar()
    yield "model and occupancy, ranked", int(advise(situation, bands)["choices"][0]["name"])


def run(climate, root):
    start_s = SEASONS_S[0]
    weather = Weather(climate, 7, start_s, 2, start_s + DAY_S)
    level_db = stations(np.random.default_rng(7), 2 * 1440 + 30)
    moments_s = range(start_s + 3600 + SWEEP_S, start_s + 2 * DAY_S, 1200)
    if not (root / "occupancy").exists():
        for time_s in weather.sounding_times_s():
            picture = ionogram(weather, time_s)
            store(root, with_values(picture, scale(picture)))
        for minute in ((s - start_s) // 60 - back for s in moments_s for back in (1, 2, 3)):
            store_occupancy(root, occupancy(start_s + 60 * minute, level_db[minute]))

    outcomes = defaultdict(list)
    advice = Advice(sunspot_number=SUNSPOT_NUMBER, required_sir_db=REQUIRED_SIR_DB)
    with open_study([root], advice) as study:
        for now_s in moments_s:
            period = "quiet" if now_s < start_s + DAY_S else "storm"
            for method, channel in picks(study, now_s):
                for time_s in range(now_s, now_s + 901, 300):
                    others_db = level_db[(time_s - start_s) // 60, channel]
                    outcome = judge(weather, time_s, CHANNELS_HZ[channel], others_db)
                    outcomes[period, method].append(outcome)
        histories = study.index.query()
        print(
            text.scores_text(review.scores_json(study, histories, review.trials(study, histories)))
        )
    print(f"\n{'Share of the time':36}  open  strong enough  and clean")
    for (period, method), rows in outcomes.items():
        opened, strong, clean = np.mean(rows, axis=0)
        print(f"{period + ', ' + method:36}{opened:6.0%}{strong:15.0%}{clean:11.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        climate, folder = [*sys.argv[1:], *["ursi", scratch][len(sys.argv) - 1 :]]
        run(climate, Path(folder))
