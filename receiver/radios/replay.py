"""[timing] applied to a recording: its injected pulses, or else the receiver's fixed delay."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from receiver.errors import InputError
from receiver.radios.accounting import Accounts
from receiver.radios.holdback import Holdback
from receiver.radios.injected import InjectedPps, without_pps_channel
from receiver.recordings import Recording, open_recording
from receiver.recordings.base import Extent
from receiver.settings import Settings
from receiver.settings.radio import RecordingOptions
from receiver.stream import Block, Buffer, Silence
from timing.instants import exact
from timing.mapping import TimeMapping

# Pulses after a block fix its rate as well as those before it.
_LOOK_AHEAD_S = 40
# How far into a recording the first pulses are sought: by `auto`, and when they are promised.
_PROBE_S, _SEARCH_S = 8.2, 60
# `auto` gives up sooner if no edge has come a second after another.
_GLANCE_S = 3.1
# How fast a recording's stated time may stray, by the error of the recorder's crystal.
_STRAYING = 100e-6
# A start that a program cut to a whole second is up to a second early, or a little late.
_TRUNCATION_S = Fraction(9, 20)
# Stamps this good cannot be bettered by a pulse.
_GOOD_ENOUGH_S = 10e-6


def open_timed(
    path: Path | Sequence[Path], options: RecordingOptions, settings: Settings, follow: bool = False
) -> Recording:
    timing = settings.timing
    with ExitStack() as held:
        recording = held.enter_context(closing(open_recording(path, options, follow)))
        scout = None
        # A ring buffer's writer has usually timed it, so `auto` leaves it alone.
        if not follow and timing.source in ("auto", "injected_pps"):
            ahead = held.enter_context(closing(open_recording(path, options)))
            scout = _Scout(ahead, options, settings)
            if not scout.finds_pulses():
                scout.recording.close()
                scout = None
        plain = scout is None and not (follow and timing.source == "injected_pps")
        if not plain or timing.receiver_delay_s or timing.pps_channel is not None:
            recording = Replay(recording, settings, scout, follow)
        held.pop_all()
        return recording


class _Scout:
    """A second reader of the file, which goes ahead to find the pulses."""

    def __init__(self, recording: Recording, options: RecordingOptions, settings: Settings) -> None:
        self.recording, self._timing = recording, settings.timing
        precision = recording.precision
        self._truncated = precision.host_clock and precision.resolution_s == 1
        self._truncated &= not options.start_time
        without_pps_channel(recording.stream, settings.timing)
        self.pulses = InjectedPps(recording.stream, settings.timing, patient=True)
        self._buffer = recording.stream.new_buffer()
        self._newest: Block | None = None
        self._read_s = Fraction(0)

    def finds_pulses(self) -> bool:
        promised = self._timing.source == "injected_pps"
        while not self.pulses.found and self._read_s < (_SEARCH_S if promised else _PROBE_S):
            if not self._step():
                break
            stated_s = self._newest.mapping.uncertainty_s if self._newest else None
            good_enough = stated_s is not None and stated_s <= _GOOD_ENOUGH_S
            hopeless = self._read_s > _GLANCE_S and not self.pulses.hopeful
            if not promised and (good_enough or hopeless):
                return False
        if promised and not self.pulses.found:
            raise InputError(
                f"{self.recording.path}: no injected pulse per second is found in the first "
                f"{float(self._read_s):.0f} s. It takes four pulses, about 25 dB over the noise "
                'floor. To use the recording\'s own time, set [timing] source = "auto"'
            )
        return self.pulses.found

    def overtake(self, block: Block) -> None:
        goal = block.end_index + _LOOK_AHEAD_S * self.recording.stream.sample_rate_hz
        while self._newest and self._newest.end_index < goal and self._step():
            pass

    def _step(self) -> bool:
        item = self.recording.read(self._buffer)
        if isinstance(item, Block):
            self._newest = item
            self._read_s += item.count / self.recording.stream.sample_rate_hz
            self.pulses.observe(replace(item, mapping=self._coarse(item.mapping)))
        elif item is None:
            self.pulses.close()
        return item is not None

    def _coarse(self, stated: TimeMapping) -> TimeMapping:
        """Whoever gave the start time is trusted for the second, unless they say otherwise."""
        bound_s = stated.uncertainty_s
        if bound_s is not None and bound_s < 0.5:
            return replace(stated, uncertainty_s=bound_s + _STRAYING * float(self._read_s))
        if self._truncated:
            stated = replace(stated, instant_s=stated.instant_s + _TRUNCATION_S)
        return replace(stated, uncertainty_s=bound_s or 0.49)


class Replay(Recording):
    def __init__(
        self, recording: Recording, settings: Settings, scout: _Scout | None, follow: bool
    ) -> None:
        super().__init__(recording.path)
        self.format_name, self.remarks = recording.format_name, recording.remarks
        self.stream = without_pps_channel(recording.stream, settings.timing)
        self._recording, self._scout = recording, scout
        self._delay_s = exact(settings.timing.receiver_delay_s)
        self._pulses = scout.pulses if scout else InjectedPps(recording.stream, settings.timing)
        promised = settings.timing.source == "injected_pps"
        self._holdback = Holdback(self._pulses) if follow and promised else None
        self._accounts = Accounts(settings)

    def configure(self, settings: Settings) -> None:
        self._accounts.configure(settings)

    def extents(self) -> Iterator[Extent]:
        return self._recording.extents()

    def read(self, buffer: Buffer) -> Block | Silence | None:
        item = self._recording.read(buffer)
        self.progress = self._recording.progress
        if not isinstance(item, Block):
            return item
        mapping = replace(item.mapping, instant_s=item.mapping.instant_s - self._delay_s)
        item = replace(item, mapping=mapping)
        if self._holdback:
            return item
        if self._scout:
            self._scout.overtake(item)
        stamped = self._pulses.stamp(item)
        return self._accounts.settle(stamped) if stamped else Silence()

    def refine(self, item: Block | Silence | None) -> list[Block | Silence]:
        if self._holdback is None:
            return super().refine(item)
        items = self._holdback.push(item)
        return [self._accounts.settle(i) if isinstance(i, Block) else i for i in items]

    def problems(self) -> list[str]:
        return self._recording.problems()

    def close(self) -> None:
        self._recording.close()
        if self._scout:
            self._scout.recording.close()
