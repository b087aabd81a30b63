"""The list of known transmitters."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated

from pydantic import Field

from receiver.settings.base import Section, SweepRate
from receiver.settings.loading import load_toml
from receiver.settings.station import Site
from timing.instants import exact

# A sweep arrives between a little early (a transmitter's offset) and half-way round the Earth.
_ARRIVAL_S = (-0.002, 0.075)
_RATE_TOLERANCE = 1e-4
# Sounders start on whole seconds, and most are on no list. A time that could fit two successive
# seconds therefore cannot tell a listed one from its neighbour.
NAMING_LIMIT_S = (1 - (_ARRIVAL_S[1] - _ARRIVAL_S[0])) / 2


class Transmitter(Site):
    rate_hz_per_s: SweepRate
    period_s: Annotated[float, Field(ge=1, le=86400)]
    chirp_times_s: list[float] = Field(default=[], max_length=1000)
    #: The chirp times were measured somewhere, so they include an unknown delay.
    includes_delay: bool = False
    source: str = ""


class _List(Section):
    transmitter: list[Transmitter] = Field(default=[], max_length=2000)


def load_transmitters(extra: Path | None = None) -> list[Transmitter]:
    """The user's come first, so they win."""
    paths = [*filter(None, [extra]), Path(__file__).with_name("transmitters.toml")]
    return [entry for path in paths for entry in load_toml(path, _List).transmitter]


def same_rate(a_hz_per_s: float, b_hz_per_s: float) -> bool:
    return abs(a_hz_per_s / b_hz_per_s - 1) < _RATE_TOLERANCE


def departure_s(
    arrival_s: Fraction,
    period_s: Fraction,
    chirp_time_s: Fraction,
    includes_delay: bool,
    uncertainty_s: float = 0.0,
) -> Fraction | None:
    """The chirp time of that schedule's sweep which would be heard at `arrival_s`, if one would."""
    earliest_s = exact((-_ARRIVAL_S[1] if includes_delay else _ARRIVAL_S[0]) - uncertainty_s)
    late_s = (arrival_s - chirp_time_s - earliest_s) % period_s + earliest_s
    return arrival_s - late_s if late_s <= _ARRIVAL_S[1] + uncertainty_s else None


def identify(
    known: list[Transmitter],
    rate_hz_per_s: float,
    chirp_time_s: Fraction,
    at_hz: float,
    uncertainty_s: float | None = None,
) -> tuple[Transmitter, Fraction] | None:
    """Who sent a sweep that was heard at `at_hz`, and its chirp time by that sender's schedule.

    A time that nothing vouches for is believed only if it fits a schedule as it stands, which a
    clock that is seconds out seldom does.
    """
    slack_s = uncertainty_s or 0.0
    if slack_s > NAMING_LIMIT_S:
        return None
    fits = []
    for sender in known:
        if same_rate(sender.rate_hz_per_s, rate_hz_per_s):
            arrival_s = at_rate(chirp_time_s, rate_hz_per_s, sender.rate_hz_per_s, at_hz)
            for listed_s in sender.chirp_times_s:
                schedule = exact(sender.period_s), exact(listed_s), sender.includes_delay
                if (sent_s := departure_s(arrival_s, *schedule, slack_s)) is not None:
                    fits.append((sender, sent_s))
    if not fits:
        return None
    # Entries for the same instant are one transmitter under two names, and the first one wins.
    first_s = fits[0][1]
    return fits[0] if all(abs(s - first_s) <= _ARRIVAL_S[1] for _, s in fits) else None


def at_rate(chirp_time_s: Fraction, rate: float, other_rate: float, at_hz: float) -> Fraction:
    """The chirp time of a sweep of `other_rate` that passes `at_hz` at the same instant."""
    return chirp_time_s + exact(round(at_hz / rate - at_hz / other_rate, 9))
