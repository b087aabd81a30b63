from fractions import Fraction

import pytest

from timing.instants import exact, format_instant, parse_instant
from timing.schedule import Schedule

# date -u -d 2009-02-13T23:31:30 +%s
KNOWN_S = 1_234_567_890


@pytest.mark.parametrize(
    "text",
    [
        "2009-02-13T23:31:30.000000001Z",
        "2009-02-13 23:31:30,000000001",
        "2009-02-14T01:31:30.000000001+02:00",
        " 2009-02-13t23:31:30.000000001 utc",
        "20090213T233130.000000001Z",
    ],
)
def test_every_spelling_keeps_its_nanosecond(text):
    assert parse_instant(text) == KNOWN_S + Fraction(1, 10**9)


@pytest.mark.parametrize("text", ["", "2009-02-13", "02/03/2009 10:00", "2009-13-01T00:00:00Z"])
def test_what_is_not_an_instant_is_refused(text):
    with pytest.raises(ValueError, match="ISO 8601"):
        parse_instant(text)


def test_rounding_carries_into_the_second():
    assert format_instant(KNOWN_S - Fraction(1, 10**10)) == "2009-02-13T23:31:30.000000000Z"


def test_floats_mean_what_was_typed():
    assert exact(1e7 / 3) == Fraction(10**7, 3)
    assert exact(500008.4) == Fraction(5000084, 10)
    assert exact(17.0486) == Fraction(170486, 10000)


def test_a_sweep_longer_than_its_period_overlaps_the_next():
    schedule = Schedule(Fraction(60), Fraction(0), Fraction(100_000), 2e6, 12e6)
    on_air = schedule.sweeps_between(Fraction(630), Fraction(631))
    assert [sweep.chirp_time_s for sweep in on_air] == [540, 600]
