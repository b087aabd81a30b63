"""One opening of a radio: its samples, placed in the stream and timed."""

import math
from dataclasses import replace
from fractions import Fraction

from dsp.arrays import Raw
from receiver.radios.counting import Counter
from receiver.radios.device import Device, RadioFault
from receiver.radios.latch import Latch
from receiver.settings.hardware import HardwareRadio
from receiver.settings.timing import Timing
from timing.arrivals import Arrivals, CountError
from timing.clock import CRYSTAL, DISCIPLINED, Oscillator
from timing.instants import exact
from timing.mapping import TimeMapping
from timing.pps import PpsClock
from timing.reference import Reference

# The first samples serve only to find a prompt arrival, while the radio's filters fill.
_WARM_UP_S = 0.3
# The same after a retune that lost samples, and the most that is read at a time meanwhile.
_RECOUNT_S, _RECOUNT_READ_S = 0.04, 0.01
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
        self._latch: Latch | None = None
        self._base: int | None = None
        self._promptest = 0, math.inf
        self._first_s: float | None = None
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
        """Samples are being lost just here, so those to come are placed and timed afresh."""
        self._earlier_base, self._base = self._base, None
        self._first_s, self._promptest = None, (0, math.inf)

    def start(self) -> None:
        if self.device.pps and self._timing.source in ("auto", "hardware_pps"):
            jitter_s = self._timing.pps_jitter_s
            self._latch = Latch(self.device.pps, self._clocks.pps, self._reference, jitter_s)
        self.device.start()

    def close(self) -> None:
        if self._latch is None or self._latch.sensors.close():
            self.device.close()

    def read(self, samples: Raw, wanted: int) -> tuple[int, int]:
        """Returns the first sample's index and the count, which is 0 until the time is known."""
        if self._base is None and self._earlier_base is not None:
            # The block in which the count is found is dropped whole.
            wanted = min(wanted, math.ceil(_RECOUNT_READ_S * self._rate_hz))
        first, count = self._counter.fill(samples, wanted)
        if (base := self._base) is None or first + base < self._valid_from:
            return 0, 0
        if self._latch and self._counter.stamped:
            self._latch.poll(lambda time_ns: base + self._counter.count_at(time_ns))
            waited_s = (first + base - self._valid_from) / self._rate_hz
            if self._latch.expected and waited_s < _PPS_PATIENCE_S:
                return 0, 0
        return base + first, count

    def _arrived(self, count: int, now_s: float) -> None:
        clocks = self._clocks
        if self._base is not None:
            clocks.newest = self._base + count
            try:
                clocks.arrivals.note(self._base + count, now_s)
            except CountError as error:
                raise RadioFault(str(error)) from error
            return
        if now_s - self._promptest[1] < (count - self._promptest[0]) / self._rate_hz:
            self._promptest = count, now_s
        self._first_s = now_s if self._first_s is None else self._first_s
        if now_s - self._first_s < (_WARM_UP_S if self._earlier_base is None else _RECOUNT_S):
            return
        prompt, prompt_s = self._promptest
        self._base = 0
        if clocks.newest is not None:
            nearest = clocks.arrivals.on_monotonic(clocks.newest).index_at(Fraction(prompt_s))
            least = clocks.newest if self._earlier_base is None else self._earlier_base
            self._base = max(round(nearest) - prompt, least)
        self._valid_from = self._base + count
        clocks.epoch += 1
        clocks.newest = self._valid_from
        blind_s = max(self._radio.latency_s, 0.01)
        tolerance_s = _STAMPED_TOLERANCE_S if self._counter.stamped else blind_s
        clocks.arrivals.begin(self._base + prompt, prompt_s, tolerance_s)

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
