"""A day of earlier ionograms, so that the demo's page has a history from the start.

Receiving them would take an hour, so they are drawn from the simulator's rays, and then scaled like
any other. Raising every plasma frequency by a factor stretches an ionogram by that factor along
frequency, so the rays are traced only once.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from receiver.ionogram import FORMAT_VERSION, SNR_STEP_DB, Attributes, Ionogram, Variable
from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.simulator.channel import Channel, Trace
from timing.instants import format_instant

_DAY_S = 86400
# Before the present, newest first: a minute, every 20 minutes for two hours, and then hourly.
_AGES_S = (60, *range(1200, 7200, 1200), *range(7200, _DAY_S, 3600))
_DELAY_CELL_S = 10e-6
_PEAK_HOUR, _NIGHT_SHARE = 13.5, 0.5


def past_ionograms(settings: Settings, now_s: Fraction) -> Iterator[Ionogram]:
    rng = np.random.default_rng(settings.simulation.seed)
    rays: dict[str, list[Trace]] = {}
    for age_s in _AGES_S:
        time_s = now_s - age_s
        stretch = _density(time_s) / _density(now_s) * rng.normal(1, 0.01)
        for sounder in settings.sounder:
            if sounder.name not in rays:
                distance_m = sounder.distance_m(settings.station.position) or 0.0
                channel = Channel(settings.simulation, sounder.mode, distance_m)
                rays[sounder.name] = channel.traces((0.9 * sounder.start_hz, sounder.stop_hz))
            variables = _draw(settings, sounder, rays[sounder.name], stretch, rng)
            yield Ionogram(_describe(settings, sounder, time_s), variables)


def _density(time_s: Fraction) -> float:
    """foF2 as a share of the day's highest."""
    daylight = (1 + math.cos(2 * math.pi * (time_s % _DAY_S / 3600 - _PEAK_HOUR) / 24)) / 2
    return _NIGHT_SHARE + (1 - _NIGHT_SHARE) * daylight


def _draw(
    settings: Settings,
    sounder: Sounder,
    traces: list[Trace],
    stretch: float,
    rng: np.random.Generator,
) -> dict[str, Variable]:
    analysis = sounder.analysis(settings.station.position)
    frequency_hz = np.arange(sounder.start_hz, sounder.stop_hz, analysis.step_hz)
    delay_s = np.arange(analysis.min_delay_s, analysis.max_delay_s, _DELAY_CELL_S)
    power = rng.exponential(size=(len(frequency_hz), len(delay_s)))
    for trace in traces:
        along_hz = trace.frequency_hz * stretch
        heard = (frequency_hz >= along_hz[0]) & (frequency_hz <= along_hz[-1])
        middle_s = np.interp(frequency_hz[heard], along_hz, trace.delay_s)
        snr = 10 ** (np.interp(frequency_hz[heard], along_hz, trace.snr_db_hz) / 10)
        snr *= analysis.window_s / 2 * rng.gamma(3, 1 / 3, len(snr))
        power[heard] += snr[:, None] * np.exp(
            -(((delay_s - middle_s[:, None]) / _DELAY_CELL_S) ** 2)
        )
    snr_db = np.round(10 * np.log10(power) / SNR_STEP_DB) * SNR_STEP_DB
    return {
        "frequency_hz": Variable(("frequency_hz",), frequency_hz),
        "delay_s": Variable(("delay_s",), delay_s),
        "snr_db": Variable(("frequency_hz", "delay_s"), snr_db.astype(np.float32)),
    }


def _describe(settings: Settings, sounder: Sounder, time_s: Fraction) -> Attributes:
    schedule = sounder.schedule()
    sweep = schedule.sweep(schedule.next_to_pass(sounder.start_hz, time_s))
    attributes: Attributes = {
        "format_version": FORMAT_VERSION,
        "station": settings.station.name,
        "sounder": sounder.name,
        "mode": sounder.mode,
        "chirp_time": format_instant(sweep.chirp_time_s),
        "start_time": format_instant(sweep.instant_at(sounder.start_hz)),
        "rate_hz_per_s": sounder.rate_hz_per_s,
        "time_source": "simulator",
        "time_uncertainty_s": 0.0,
        "simulated": 1,
    }
    for role, site in (("receiver", settings.station), ("transmitter", sounder)):
        if site.position is not None:
            attributes[f"{role}_latitude_deg"], attributes[f"{role}_longitude_deg"] = site.position
    return attributes
