"""The GNSS stamps in a KiwiSDR's IQ WAV file: one for the first sample of each data chunk."""

import struct
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from timing.instants import NS_PER_S, exact
from timing.mapping import TimeMapping

#: A chunk's index in the stream, its mapping and its coherence.
Place: TypeAlias = tuple[int, TimeMapping, int]

_WEEK_S = 7 * 86400
_GPS_EPOCH_S = 315_964_800
# The last leap second came at the start of 2017; the first KiwiSDR, after the one before.
_LAST_LEAP_S = 1_483_228_800
_NO_FIX_FROM = 254
# Stamps that step by more than this many samples have a loss between them, or are wrong.
_STEP_SAMPLES = 2
_SHORTEST_RUN = 3
# The crystal wanders, so the offset is fitted afresh after this many stamps.
_PIECE = 256
# Seconds since the last GNSS solution, beyond which the stamps are only extrapolated.
_OLD_FIX_S = 60


def place(
    stamps: Sequence[bytes | None],
    counts: Sequence[int],
    roughly_s: Fraction,
    header_rate_hz: Fraction,
    problems: list[str],
) -> tuple[Fraction, list[Place]] | None:
    """The measured rate and each chunk's place, or None if too few stamps are valid.

    A KiwiSDR corrects its oscillator from GNSS but not its sample rate, so the measured rate is
    given as the nominal one too, and nothing is corrected twice.
    """
    fields = {
        number: struct.unpack_from("<BxII", stamp)
        for number, stamp in enumerate(stamps)
        if stamp and len(stamp) >= 10 and any(stamp) and stamp[0] < _NO_FIX_FROM
    }
    if len(fields) < _SHORTEST_RUN:
        return None
    numbers, (ages_s, seconds, ns) = np.array(list(fields)), np.array(list(fields.values())).T
    starts = np.cumsum([0, *counts])
    at = starts[numbers]
    # Seconds after `base_s`, in the week that puts the stamp nearest to where it should be.
    base_s = int(roughly_s)
    base_of_week_s = base_s - _GPS_EPOCH_S + (18 if base_s >= _LAST_LEAP_S else 17)
    nominal_s = at / float(header_rate_hz)
    times_s = seconds - base_of_week_s % _WEEK_S + ns / NS_PER_S
    times_s -= _WEEK_S * np.rint((times_s - nominal_s) / _WEEK_S)

    steps = np.abs(np.diff(times_s - nominal_s) * float(header_rate_hz))
    # The header's rate is rounded, which shows over a long stretch without a fix.
    breaks = np.flatnonzero(steps > _STEP_SAMPLES + 2e-4 * np.diff(at)) + 1
    runs = [r for r in np.split(np.arange(len(at)), breaks) if len(r) >= _SHORTEST_RUN]
    if not runs or not any(np.ptp(at[run]) for run in runs):
        return None
    x, y = (np.concatenate([v[run] - v[run].mean() for run in runs]) for v in (at, times_s))
    rate_hz = exact(round(float(x @ x / (x @ y)), 7))
    offsets_s = times_s - at / float(rate_hz)
    if abs(off_s := float(offsets_s[runs[0][0]])) > 600:
        problems.append(f"its stamps are {off_s:+.0f} s from its stated start: check the week")

    places: list[Place] = []
    pieces = [
        (coherence, piece)
        for coherence, run in enumerate(runs)
        for piece in np.array_split(run, -(-len(run) // _PIECE))
    ]
    ends = [*(numbers[piece[0]] for _, piece in pieces[1:]), len(counts)]
    lost, last_s, last_coherence = 0, 0.0, 0
    for (coherence, piece), end in zip(pieces, ends, strict=True):
        offset_s = float(offsets_s[piece].mean())
        if coherence != last_coherence:
            if (step := round((offset_s - last_s) * rate_hz)) < 0:
                problems.append(
                    f"its stamps go back by {-step / float(rate_hz):.6f} s; read no further"
                )
                break
            lost += step
        last_s, last_coherence = offset_s, coherence
        # The delay of the KiwiSDR's own filters is known to about a sample.
        bound_s = float(np.abs(offsets_s[piece] - offset_s).max() + 1 / rate_hz)
        old = ("the KiwiSDR's GNSS fix is old",) * bool(ages_s[piece].max() > _OLD_FIX_S)
        start_s = base_s + Fraction(round(offset_s * NS_PER_S), NS_PER_S)
        mapping = TimeMapping(lost, start_s, rate_hz, "kiwi_gnss", bound_s, old)
        places += [(int(starts[n]) + lost, mapping, coherence) for n in range(len(places), end)]
    return rate_hz, places
