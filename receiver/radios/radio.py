"""A real radio as a source: opened, tuned along the sweeps, timed, and reopened when it fails."""

import logging
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.radios.accounting import Accounts
from receiver.radios.device import Device, Format, RadioFault
from receiver.radios.following import Follower, Tuning
from receiver.radios.frontend import Converter, Levels
from receiver.radios.holdback import Holdback
from receiver.radios.injected import InjectedPps, without_pps_channel
from receiver.radios.look_ahead import LookAhead
from receiver.radios.session import Clocks, Session
from receiver.settings import Settings
from receiver.settings.hardware import HardwareRadio
from receiver.stream import Band, Block, Buffer, Silence, Source, Stream
from timing.reference import Reference

log = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0
# A radio that has worked for this long starts again from the first pause.
_RECOVERED_AFTER_S = 30.0
# Added to the time that a retune takes, for a late thread and an imperfect clock.
_SPARE_S = 0.1
# Once the count is lost, it takes two injected pulses to time the samples again.
_TWO_PULSES_S = 2.3


def stream_of(radio: HardwareRadio, form: Format, centers_hz: Band) -> Stream:
    """With all its channels. `centers_hz` is what the radio can be tuned to, at the antenna."""
    half_hz = radio.usable_fraction * float(form.sample_rate_hz) / 2
    if radio.center_frequency_hz is not None:
        centers_hz = radio.center_frequency_hz, radio.center_frequency_hz
    coverage_hz = max(centers_hz[0] - half_hz, 0.0), min(centers_hz[1] + half_hz, 1e11)
    channels = len(radio.channels)
    return Stream(
        form.sample_rate_hz, coverage_hz, form.dtype, channels, False, form.full_scale, live=True
    )


class Radio(Source):
    """A fault at the first opening is raised, since nothing is known about the stream before it."""

    def __init__(
        self, settings: Settings, open_device: Callable[[], Device], reference: Reference
    ) -> None:
        assert isinstance(settings.radio, HardwareRadio)
        self._radio, self._timing = radio, timing = settings.radio, settings.timing
        self._open_device, self._reference, self._host = open_device, reference, reference.host
        self._converter = Converter(radio)
        self._accounts = Accounts(settings)
        self._session: Session | None = None
        self._fault: str | None = None
        self._pause_s, self._retry_s, self._opened_s = _FIRST_PAUSE_S, 0.0, 0.0
        self._reopenings = self._overflows = self._retunes = self._pulses = self._settled_from = 0
        # What an injected pulse has shown the acquisition thread's time to lack.
        self._correction_s = Fraction(0)

        device = open_device()
        try:
            self._name, self._format = device.name, device.format
            centers_hz = self._converter.reach(device.range_hz)
            self._whole = stream_of(radio, device.format, centers_hz)
            self.stream = without_pps_channel(self._whole, timing)
            if timing.source == "hardware_pps" and device.pps is None:
                raise InputError(
                    f"[timing] source: {device.name} cannot latch its clock on a PPS. "
                    'Use "injected_pps" or "host"'
                )
            self._width_hz = radio.usable_fraction * float(self.stream.sample_rate_hz)
            self._follower: Follower | None = None
            if radio.center_frequency_hz is None:
                lead_s = radio.settling_s + radio.latency_s + _SPARE_S
                dwell_s = _TWO_PULSES_S * device.loses_on_tuning
                self._follower = Follower(settings, centers_hz, self._width_hz, lead_s, dwell_s)
            self._clocks = Clocks(radio, timing, self.stream.sample_rate_hz)
            self._look_ahead = LookAhead(self._clocks.pps, self._whole, timing.look_ahead_s)
            self._levels = Levels(self.stream.full_scale)
            self._holdback = Holdback(InjectedPps(self._whole, timing))
            self._tuning = self._plan(reference.now_s())
            self._center_hz = self._tune(device)
        except BaseException:
            device.close()
            raise
        # Started by the first read, so that no samples pile up while the daemon gets ready.
        self._idle: Device | None = device

    def configure(self, settings: Settings) -> None:
        self._accounts.configure(settings)
        if self._follower:
            self._follower.configure(settings)

    def read(self, buffer: Buffer) -> Block | Silence:
        try:
            if self._session is not None:
                return self._read(self._session, buffer)
            if self._host.monotonic_s() < self._retry_s:
                self._host.sleep(0.1)
            else:
                self._open()
        # A setting that is refused now was taken before, so it is the radio that has changed.
        except (RadioFault, InputError) as fault:
            self._give_up(str(fault))
        if self._fault is None:
            return Silence()
        return Silence(self._reference.now_s() + self._correction_s - 1, self._fault)

    def _open(self) -> None:
        device, self._idle = self._idle or self._open_device(), None
        self._session = Session(device, self._radio, self._timing, self._reference, self._clocks)
        self._opened_s = self._host.monotonic_s()
        if device.format != self._format:
            raise RadioFault("the radio came back with another sample rate or format")
        self._tuning = self._plan(self._reference.now_s() + self._correction_s)
        self._center_hz = self._tune(device)
        self._session.start()

    def _give_up(self, fault: str) -> None:
        if self._session and self._host.monotonic_s() - self._opened_s > _RECOVERED_AFTER_S:
            self._pause_s = _FIRST_PAUSE_S
        log.warning("radio: %s; opening it again in %g s", fault, self._pause_s)
        self._fault = fault
        self.close()
        self._retry_s = self._host.monotonic_s() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _plan(self, now_s: Fraction) -> Tuning:
        if self._follower:
            return self._follower.tuning(now_s)
        return Tuning(self._radio.center_frequency_hz or 0.0, now_s + 10**9, None)

    def _tune(self, device: Device) -> float:
        wanted_hz = self._converter.at_radio(self._tuning.center_frequency_hz)
        return self._converter.at_antenna(device.tune(wanted_hz))

    def _read(self, session: Session, buffer: Buffer) -> Block | Silence:
        stream = self._whole
        samples = stream.view(buffer, stream.block_samples)
        # A block ends when the next retune is due.
        left_s = self._tuning.until_s - self._reference.now_s() - self._correction_s
        wanted = max(math.ceil(left_s * stream.sample_rate_hz), stream.block_samples // 10)
        index, count = session.read(samples, min(wanted, stream.block_samples))
        if not count:
            return Silence()
        if self._fault is not None:
            log.info("radio: samples are coming again")
            self._fault, self._reopenings = None, self._reopenings + 1

        unsettled = min(max(self._settled_from - index, 0), count)
        samples[:, :unsettled] = 0
        block = Block(
            samples[:, :count],
            index,
            session.mapping(index, count),
            self._center_hz,
            (max(self._center_hz - self._width_hz / 2, 0), self._center_hz + self._width_hz / 2),
            self._retunes + session.restarts,
            np.array([[0, unsettled]] if unsettled else [], np.intp).reshape(-1, 2),
            self._tuning.engagement,
            self._clocks.epoch,
            recount_error_s=self._clocks.recount_error_s,
        )
        if self._follower:
            self._follow(session)
        return block

    def _follow(self, session: Session) -> None:
        now_s = self._reference.now_s() + self._correction_s
        # Also when the clock has been set back.
        if self._tuning.until_s - 1 <= now_s < self._tuning.until_s:
            return
        before, self._tuning = self._tuning, self._plan(now_s)
        if self._tuning.center_frequency_hz != before.center_frequency_hz:
            self._center_hz = self._tune(session.device)
            self._retunes += 1
            # Samples still on their way were taken at the old frequency, and go with the settling.
            settling = math.ceil(self._radio.settling_s * self.stream.sample_rate_hz)
            self._settled_from = session.index_sampled_now() + settling
            if session.device.loses_on_tuning:
                session.recount()

    def refine(self, item: Block | Silence | None) -> list[Block | Silence]:
        if isinstance(item, Block):
            item = self._levels.watch(item)
        seek = self._timing.source in ("auto", "injected_pps")
        seek = seek and self._reference.coarse().pulses_valid
        items = [i for late in self._look_ahead.push(item) for i in self._holdback.push(late, seek)]
        self._correction_s = self._holdback.pulses.correction_s
        self._note_pulses(item)
        return [
            self._accounts.settle(*self._converter.undo(entry, self.stream))
            if isinstance(entry, Block)
            else entry
            for entry in items
        ]

    def _note_pulses(self, item: Block | Silence | None) -> None:
        pulses = self._holdback.pulses.status()["pulses"]
        if isinstance(item, Block) and pulses > self._pulses:
            self._pulses, self._clocks.checked_until = pulses, item.index

    def status(self) -> dict[str, Any]:
        session = self._session
        return {
            "radio": {
                "name": self._name,
                "fault": self._fault,
                "reopenings": self._reopenings,
                "overflows": self._overflows + (session.overflows if session else 0),
                "recounts": self._clocks.recounts,
                "retunes": self._retunes,
                **self._levels.status(),
                **self._holdback.pulses.status(),
            }
        }

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            self._overflows += session.overflows
            session.close()
        if self._idle is not None:
            self._idle.close()
            self._idle = None
