"""One opening of a radio: its samples, placed in the stream and timed."""

import logging
import math
from dataclasses import replace
from fractions import Fraction

from dsp.arrays import Raw
from receiver.radios.counting import Counter
from receiver.radios.device import Device, Overflow, RadioFault
from receiver.radios.latch import Latch
from receiver.settings.hardware import HardwareRadio
from receiver.settings.timing import Timing
from timing.arrivals import Arrivals, CountError, CountStep, Promptest
from timing.clock import CRYSTAL, DISCIPLINED, Oscillator
from timing.instants import exact
from timing.mapping import TimeMapping
from timing.pps import PpsClock
from timing.reference import Reference

log = logging.getLogger(__name__)

# The first samples serve only to find a prompt arrival, while the radio's filters fill.
_WARM_UP_S = 0.3
# The same after a loss, once any queue is empty, and the most that is read at a time meanwhile.
_RECOUNT_S, _RECOUNT_READ_S = 0.04, 0.01
_LONGEST_RECOUNT_S = 1.0
# So many losses with no time between them for a recount leave nothing to receive.
_MOST_LOSSES_IN_A_ROW = 50
# Timestamps apart, no smaller step in the arrivals can be told from the host's own delays.
_LEAST_TOLERANCE_S = 0.01
# A step in the arrivals takes 3 s to show, so a pulse this recent came after it.
_CHECKED_WITHIN_S = 2.0
_PPS_PATIENCE_S = 6.0
# A GPS receiver's own error, with a few metres of cable that nobody measured.
_PPS_BIAS_S = 100e-9
# How far arrivals may stray where timestamps count the samples, and so only the clock is in doubt.
_STAMPED_TOLERANCE_S = 0.25


def oscillator_of(timing: Timing) -> Oscillator:
    return DISCIPLINED if timing.oscillator == "disciplined" else CRYSTAL


class Clocks:
    """What outlasts a session: the count, and all that was learnt about the crystal."""

    def __init__(self, radio: HardwareRadio, timing: Timing, rate_hz: Fraction) -> None:
        self.arrivals = Arrivals(rate_hz, oscillator_of(timing), radio.latency_s)
        late_s = exact(timing.pps_delay_s) - exact(timing.receiver_delay_s)
        self.pps = PpsClock("hardware_pps", rate_hz, oscillator_of(timing), late_s, _PPS_BIAS_S)
        #: The index after the newest sample.
        self.newest: int | None = None
        self.epoch = 0
        #: As in `Block`.
        self.recount_error_s: float | None = None
        #: Those that a retune did not cause.
        self.recounts = 0
        #: Injected pulses have checked the count up to this index, and would mend any loss in it.
        self.checked_until = -math.inf


class Session:
    """Raises RadioFault, from any method, once the radio must be opened again."""

    def __init__(
        self,
        device: Device,
        radio: HardwareRadio,
        timing: Timing,
        reference: Reference,
        clocks: Clocks,
    ) -> None:
        self.device = device
        self._radio, self._timing, self._reference, self._clocks = radio, timing, reference, clocks
        self._rate_hz = float(device.format.sample_rate_hz)
        self._blind_s = max(radio.latency_s, _LEAST_TOLERANCE_S)
        self._latch: Latch | None = None
        self._base: int | None = None
        self._promptest = Promptest(self._rate_hz)
        self._listen_from_s = -math.inf
        # Why the count is in doubt, until it has been found again.
        self._upset: RadioFault | CountStep | None = None
        self._losses_in_a_row = 0
        self._last_arrival = 0, math.inf
        self._valid_from = 0
        # The index of count 0 before the last `recount`, which a loss can only raise.
        self._earlier_base: int | None = None
        self._counter = Counter(device, reference.host, self._arrived)

    @property
    def overflows(self) -> int:
        return self._counter.overflows

    @property
    def restarts(self) -> int:
        return self._counter.restarts

    def recount(self) -> None:
        """A retune has just lost samples, so those to come are placed and timed afresh."""
        self._forget_count()
        # Until then, samples from before the loss may still arrive.
        self._listen_from_s = self._reference.host.monotonic_s() + self._radio.latency_s

    def _forget_count(self) -> None:
        if self._base is not None:
            self._earlier_base, self._base = self._base, None
        self._promptest = Promptest(self._rate_hz)

    def start(self) -> None:
        if self.device.pps and self._timing.source in ("auto", "hardware_pps"):
            jitter_s = self._timing.pps_jitter_s
            self._latch = Latch(self.device.pps, self._clocks.pps, self._reference, jitter_s)
        self.device.start()

    def close(self) -> None:
        if self._latch is None or self._latch.sensors.close():
            self.device.close()
        else:
            self.device.abandon()

    def read(self, samples: Raw, wanted: int) -> tuple[int, int]:
        """Returns the first sample's index and the count, which is 0 until the time is known."""
        if self._base is None and self._earlier_base is not None:
            # The block in which the count is found is dropped whole.
            wanted = min(wanted, math.ceil(_RECOUNT_READ_S * self._rate_hz))
        overflows = self.overflows
        first, count = self._counter.fill(samples, wanted)
        base = self._base
        if self.overflows > overflows and not self._counter.stamped:
            self._upset = self._upset or Overflow()
            self._start_again()
        elif self._upset and base is not None:
            self._forget_count()
        if base is None or first + base < self._valid_from:
            return 0, 0
        if self._latch and self._counter.stamped:
            self._latch.poll(lambda time_ns: base + self._counter.count_at(time_ns))
            waited_s = (first + base - self._valid_from) / self._rate_hz
            if self._latch.expected and waited_s < _PPS_PATIENCE_S:
                return 0, 0
        return base + first, count

    def _start_again(self) -> None:
        """After a loss. Arrivals from before it would pass for prompter than any after it."""
        self._forget_count()
        self._losses_in_a_row += 1
        if self._losses_in_a_row >= _MOST_LOSSES_IN_A_ROW:
            raise RadioFault("this host cannot keep up with the radio: lower sample_rate_hz")

    def _arrived(self, count: int, now_s: float) -> None:
        (before, before_s), self._last_arrival = self._last_arrival, (count, now_s)
        late_s = now_s - before_s - (count - before) / self._rate_hz
        if late_s > self.device.queue_s and not self._counter.stamped:
            if self._base is None:
                self._start_again()
            else:
                self._upset = RadioFault(f"samples came {late_s * 1e3:.0f} ms late")
                self._counter.interrupt()
        if self._base is not None:
            self._check_arrival(self._base + count, now_s)
        elif now_s >= self._listen_from_s:
            promptest = self._promptest
            promptest.note(count, now_s)
            due_s = promptest.first_s + _WARM_UP_S
            if self._earlier_base is not None:
                due_s = promptest.bettered_s + _RECOUNT_S
            if now_s >= min(due_s, promptest.first_s + _LONGEST_RECOUNT_S):
                self._begin_count(count)

    def _check_arrival(self, index: int, now_s: float) -> None:
        self._clocks.newest = index
        try:
            self._clocks.arrivals.note(index, now_s)
        except CountStep as step:
            if self._counter.stamped:
                # Timestamps show that late samples are no more than late.
                if step.late_s < 0:
                    raise RadioFault(f"the radio's clock jumped: {step}") from step
            elif index - self._clocks.checked_until < _CHECKED_WITHIN_S * self._rate_hz:
                self._clocks.arrivals.follow(step)
            else:
                self._upset = step
        except CountError as error:
            raise RadioFault(str(error)) from error

    def _begin_count(self, count: int) -> None:
        """Place the samples after `count` in the stream, by when the promptest of them came."""
        clocks, prompt, prompt_s = self._clocks, self._promptest.count, self._promptest.monotonic_s
        self._base, clocks.recount_error_s = 0, None
        if clocks.newest is not None:
            nearest = clocks.arrivals.on_monotonic(clocks.newest).index_at(Fraction(prompt_s))
            self._base = max(round(nearest) - prompt, clocks.newest)
            if self._earlier_base is not None:
                late = round(nearest) - prompt - self._earlier_base
                lost, clocks.recount_error_s = self._estimate_loss(late, prompt_s)
                self._base = self._earlier_base + lost
                if self._upset:
                    clocks.recounts += 1
                    gap_ms = 1e3 * (self._base + count - clocks.newest) / self._rate_hz
                    log.warning("%s; counted afresh after a gap of %.0f ms", self._upset, gap_ms)
        self._upset, self._losses_in_a_row = None, 0
        clocks.newest = self._valid_from = self._base + count
        clocks.epoch += 1
        tolerance_s = _STAMPED_TOLERANCE_S if self._counter.stamped else self._blind_s
        clocks.arrivals.begin(self._base + prompt, prompt_s, tolerance_s)

    def _estimate_loss(self, late: int, now_s: float) -> tuple[int, float]:
        """From how many samples later they now arrive: the number lost, and its bound in time."""
        # Whole transfers, where the arrivals come close to that: the count is then exact.
        size = self.device.transfer_samples or 1
        whole = round(late / size) * size
        close = abs(late - whole) <= min(size / 3, self._blind_s * self._rate_hz / 2)
        lost = max(whole if close else late, 0)
        error_s = self._blind_s + abs(late - lost) / self._rate_hz

        # An overflow explains any delay, but a retune loses little, and no loss makes them early.
        overflowed = isinstance(self._upset, RadioFault) and late >= 0
        slight = self._upset is None and abs(late) <= self._blind_s * self._rate_hz
        if overflowed or slight:
            return lost, error_s + self._clocks.arrivals.astray_s
        self._clocks.arrivals.stepped(late / self._rate_hz, now_s)
        return lost, error_s + lost / self._rate_hz

    def index_sampled_now(self) -> int:
        """No sample taken before this moment has a higher index."""
        assert self._clocks.newest is not None
        now_s = self._reference.host.monotonic_s() + self._radio.latency_s
        arrivals = self._clocks.arrivals.on_monotonic(self._clocks.newest)
        return math.ceil(arrivals.index_at(Fraction(now_s)))

    def mapping(self, index: int, count: int) -> TimeMapping:
        """By the pulse, until so long a holdover that the host knows better."""
        coarse = self._reference.coarse()
        host = self._clocks.arrivals.mapping(index, coarse)
        host = replace(host, instant_s=host.instant_s - exact(self._timing.receiver_delay_s))
        if self._latch is None:
            return host
        if self._timing.oscillator == "auto" and self.device.pps and self.device.pps.has_gpsdo:
            locked = all(self._latch.sensors.locks.values())
            self._clocks.pps.clock.oscillator = DISCIPLINED if locked else CRYSTAL
        latched = self._latch.mapping(index, count)
        if latched and (latched.uncertainty_s or 0) < (host.uncertainty_s or math.inf):
            return latched.warned(*host.warnings, *self._latch.warnings())
        if self._timing.source == "hardware_pps" or latched:
            host = host.warned("no valid PPS reaches the radio")
        return host.warned(*self._latch.warnings())
