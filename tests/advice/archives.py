"""Archives with stored values that are written out here, so that no scaler comes into it."""

import json

import numpy as np

from receiver.archive.occupancy import store_occupancy
from receiver.archive.store import store
from receiver.ionogram import Ionogram, Variable
from receiver.survey.findings import OccupancyReport
from tests.support import sounder, write_toml
from timing.instants import format_instant

#: 2026-03-15T11:00:00Z: the model's own day of the month, and noon on the path.
NOON_S = 1_773_572_400
TRANSMITTER, MIDDLE, RECEIVER = (36.0, 15.0), (45.0, 15.0), (54.0, 15.0)


def mode(name, low_hz, high_hz, snr_db=50.0, delay_s=7e-3, bound=False, sporadic=False):
    frequency_hz = np.linspace(low_hz, high_hz, 60).tolist()
    trace = {"ray": "low", "polarisation": None, "frequency_hz": frequency_hz}
    trace |= {"delay_s": [delay_s] * 60, "snr_db": [snr_db] * 60, "spread_s": [0.0] * 60}
    return {
        "name": name,
        "sporadic": sporadic,
        "mof_hz": None if bound else high_hz,
        "quality": {"mof_hz": {"uncertainty": 25e3, "at_least": high_hz if bound else None}},
        "traces": [trace],
    }


def sounding(time_s, modes, values=None, **attributes):
    values = {
        "scaler_version": 1,
        "mode": "oblique",
        "quality": {},
        "modes": modes,
        **(values or {}),
    }
    attributes = {
        "station": "home",
        "sounder": "south",
        "mode": values["mode"],
        "simulated": 1,
        "start_time": format_instant(time_s),
        "chirp_time": format_instant(time_s - 30),
        "rate_hz_per_s": 100e3,
        "transmitter_latitude_deg": TRANSMITTER[0],
        "transmitter_longitude_deg": TRANSMITTER[1],
        "receiver_latitude_deg": RECEIVER[0],
        "receiver_longitude_deg": RECEIVER[1],
        "scaled": json.dumps(values),
        **attributes,
    }
    along = {"frequency_hz": [3e6, 30e6], "noise_db": [-120.0] * 2, "noise_bandwidth_hz": [3.0] * 2}
    variables = {name: Variable(("frequency_hz",), np.array(v)) for name, v in along.items()}
    variables["delay_s"] = Variable(("delay_s",), np.array([6e-3, 9e-3]))
    variables["snr_db"] = Variable(("frequency_hz", "delay_s"), np.zeros((2, 2), np.float32))
    return Ionogram({k: v for k, v in attributes.items() if v is not None}, variables)


def steady(root, count=6, end_s=NOON_S, mof_hz=20e6, **attributes):
    """1F up to `mof_hz`, and a 2F as strong, 1 ms later, up to 12 MHz."""
    modes = [mode("1F", 8e6, mof_hz), mode("2F", 6e6, 12e6, delay_s=8e-3)]
    times_s = range(end_s - 300 * (count - 1), end_s + 1, 300)
    return [store(root, sounding(time_s, modes, **attributes)) for time_s in times_s]


def occupy(root, start_s, loud, station="home"):
    """`loud` maps frequencies to dB over the noise."""
    frequency_hz = 3e3 * (np.arange(1000, 10_000) + 0.5)
    over_db = np.zeros(len(frequency_hz))
    for at_hz, level_db in loud.items():
        over_db[np.abs(frequency_hz - at_hz) < 6e3] = level_db
    arrays = {
        "frequency_hz": frequency_hz,
        "noise_db": 0 * over_db - 120,
        "level_db": over_db - 120,
    }
    arrays |= {"busy_fraction": 1.0 * (over_db > 6), "frames": np.ones(len(over_db), int)}
    attributes = {"station": station, "start_time": format_instant(start_s), "duration_s": 60.0}
    variables = {name: Variable(("frequency_hz",), values) for name, values in arrays.items()}
    return store_occupancy(root, OccupancyReport({**attributes, "simulated": 1}, variables))


def configure(root, **advice):
    (root.parent / "list.csv").write_text(
        "Name;MHz\nlow;10,0\nbest;16,0\njammed;15,0\nedge;19,9\nover;25\n"
    )
    return write_toml(
        root.parent / "station.toml",
        station={"name": "home", "latitude_deg": RECEIVER[0], "longitude_deg": RECEIVER[1]},
        sounder=[sounder(name="south", latitude_deg=36.0, longitude_deg=15.0)],
        archive={"path": root.name},
        advice={"channels": "list.csv", "sunspot_number": 80, **advice},
        **{"advice.path": [{"name": "club", "latitude_deg": 36.1, "longitude_deg": 15.0}]},
    )


def first_point(answer):
    return next(m for m in answer["forecast"] if m["name"] == "1F")["points"][0]
