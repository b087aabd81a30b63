from fractions import Fraction

import numpy as np
import pytest

from tests.radios.virtual import Crystal, Host
from tests.support import EPOCH_S
from timing.clock import Clock
from timing.gps import GpsReport
from timing.reference import Reference

WEEK_S = 7 * 86400


@pytest.mark.parametrize(
    ("host", "gps_error_s", "leap_seconds", "radio_error_s", "warning"),
    [
        (Host(), -1024 * WEEK_S, 18, None, "corrected for week rollover"),
        (Host(3600, None), -1024 * WEEK_S, 18, None, "corrected for week rollover"),
        (Host(), 18, None, None, "does not know the UTC offset"),
        (Host(), 2, 0, None, "does not know the UTC offset"),
        (Host(-2), 0, 18, None, "the host clock differs from gpsd by -2 s"),
        (Host(), 1, 18, 0, "gpsd differs from the host clock by +1 s"),
        (Host(), 0, 18, -1, "the radio's GPS differs from the host clock by -1 s"),
        # A Raspberry Pi that has just booted, with last month's date.
        (Host(-3e6, None), 0, 18, None, None),
    ],
)
def test_the_right_witness_wins(host, gps_error_s, leap_seconds, radio_error_s, warning):
    report = GpsReport("fix", None, 8, 9, leap_seconds, EPOCH_S + gps_error_s, 0.4)
    reference = Reference(host, lambda: report)
    if radio_error_s is not None:
        reference.hear_radio(Fraction(EPOCH_S + radio_error_s))
    coarse = reference.coarse()
    assert coarse.offset_s == EPOCH_S
    assert [warning in text for text in coarse.warnings] == [True] * bool(warning)


def test_an_unsynchronised_host_alone_vouches_for_nothing():
    coarse = Reference(Host(bound_s=None)).coarse()
    assert (coarse.uncertainty_s, coarse.warnings) == (
        None,
        ("the host clock is not synchronised",),
    )


@pytest.mark.parametrize("jitter_s", [15e-9, 300e-9])
def test_error_bars_hold_through_understated_jitter_and_an_hour_of_holdover(jitter_s):
    crystal, clock, rng = Crystal(), Clock("test", Fraction(10**6)), np.random.default_rng(3)
    covered = []
    for second in [*range(1, 150), *range(150, 3750, 100)]:
        if second < 150:
            index = Fraction(crystal.counted_s(second + rng.normal(0, jitter_s)) * 1e6)
            clock.add(1, index, Fraction(second), 20e-9)
        mapping = clock.mapping(1, second * 10**6)
        true_rate_hz = 1e6 / (crystal.true_s(second + 0.5) - crystal.true_s(second - 0.5))
        covered += [
            abs(mapping.instant_s - crystal.true_s(second)) < mapping.uncertainty_s,
            abs(mapping.rate_hz / true_rate_hz - 1) < mapping.rate_uncertainty,
        ]
    assert np.mean(covered) > 0.95
    assert mapping.uncertainty_s < 0.2
