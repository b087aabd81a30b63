"""Which recordings go together, so that a sweep that spans several files gives one ionogram.

A run of files is one piece of work: one core does it, and does all of it again if a file is added.
So runs are kept as short as the sweeps allow.
"""

import logging
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from tqdm import tqdm

from receiver.errors import InputError
from receiver.recordings import open_recording
from receiver.recordings.joined import Joined
from receiver.recordings.parts import Part, order_in_time, place
from receiver.reprocessing.inputs import Input
from receiver.settings import Settings
from receiver.settings.radio import RecordingOptions
from receiver.settings.sounder import Sounder

log = logging.getLogger(__name__)

Run: TypeAlias = list[Part]

# Allows for a computer's clock, the rounding of a name and the longest delay window.
_MARGIN_S = 5
# A run this long ends at the next file that no sweep leads into.
_LONG_S = 600
_LONGEST_SWEEP_S = 3600
_SLOWEST_SEARCHED_HZ_PER_S = 25e3
# More receivers than this do not write into one archive at once.
_MAX_SIDE_BY_SIDE = 256
# A file looks for its forerunner among its likes first, as other receivers may have run beside it.
_LIKENESSES: tuple[Callable[[Part], Hashable], ...] = (
    lambda part: (part.center_frequency_hz, part.path.parent),
    lambda part: part.center_frequency_hz,
    lambda part: None,
)


def in_runs(items: list[Input], options: RecordingOptions, settings: Settings) -> list[Input]:
    """Each run takes the place of its first file. What was assumed in reading them is logged."""
    parts = []
    for item in tqdm([i for i in items if not i.copy], "listing", disable=None, leave=False):
        # Saved sweeps stay on their own, and so do faulty files, which their worker reports.
        with suppress(Exception):
            parts.append(Part.of(item.path, options, open_recording))
    runs = [[part] for part in sorted(parts, key=order_in_time)]
    for likeness in _LIKENESSES:
        runs = _chained(runs, likeness, settings)
    _log_remarks(runs)
    following = {run[0].path: tuple(part.path for part in run[1:]) for run in runs}
    taken = {path for paths in following.values() for path in paths}
    return [
        Input(item.path, item.copy, following.get(item.path, ()))
        for item in items
        if item.path not in taken
    ]


def _chained(
    runs: list[Run], likeness: Callable[[Part], Hashable], settings: Settings
) -> list[Run]:
    chained: list[Run] = []
    # For each kind of last file, its runs; the one that grew last comes last.
    growing: dict[Hashable, dict[int, Run]] = {}
    for run in runs:
        alike = growing.setdefault(likeness(run[0]), {})
        recent = islice(reversed(alike.values()), _MAX_SIDE_BY_SIDE)
        if earlier := next((r for r in recent if _leads_into(r, run[0], settings)), None):
            del alike[id(earlier)]
            earlier += run
        else:
            chained.append(earlier := run)
        growing.setdefault(likeness(earlier[-1]), {})[id(earlier)] = earlier
    return chained


def _leads_into(run: Run, part: Part, settings: Settings) -> bool:
    last = run[-1]
    pause_s = part.start_s - last.end_s
    if pause_s > _LONGEST_SWEEP_S or run[0].difference_from(part) or not _follows(last, part):
        return False
    if any(_spans(sounder, last, part) for sounder in settings.sounder):
        return True
    if pause_s > _MARGIN_S:
        low_hz, high_hz = last.stream.coverage_hz[0], part.stream.coverage_hz[1]
        return bool(settings.search) and pause_s < (high_hz - low_hz) / _SLOWEST_SEARCHED_HZ_PER_S
    # These work on all samples, so every place is a bad one to cut.
    continuous = settings.search or settings.occupancy or settings.phase
    return bool(continuous) or last.end_s - run[0].start_s < _LONG_S


def _follows(last: Part, part: Part) -> bool:
    """Files that hold mostly the same time are different recordings, or copies."""
    placed = list(place([last, part]))[-1]
    same_band = last.center_frequency_hz == part.center_frequency_hz
    return not placed.overlap_s or (same_band and 2 * placed.overlap_s < part.end_s - part.start_s)


def _spans(sounder: Sounder, last: Part, part: Part) -> bool:
    """Whether one sweep may be in the band both before the first ends and after the next begins."""
    low_hz = max(sounder.start_hz, last.stream.coverage_hz[0])
    high_hz = min(sounder.stop_hz, part.stream.coverage_hz[1])
    margin_s = _MARGIN_S + Fraction(abs(sounder.offset_s) + (part.options.time_uncertainty_s or 0))
    schedule = sounder.schedule()
    sweep = schedule.sweep(schedule.next_to_pass(high_hz, part.start_s - margin_s))
    return low_hz < high_hz and sweep.instant_at(low_hz) < last.end_s + margin_s


def _log_remarks(runs: Iterable[Run]) -> None:
    paths: dict[str, list[Path]] = {}
    for run in runs:
        with suppress(InputError):
            for remark in Joined(run, open_recording).remarks:
                paths.setdefault(remark, []).append(run[0].path)
    for remark, (first, *others) in paths.items():
        log.warning("%s%s: %s", first, f" and {len(others)} more" if others else "", remark)
