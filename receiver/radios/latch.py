"""hardware_pps: the radio notes its own clock at each pulse."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from fractions import Fraction

from receiver.radios.device import PpsInput, RadioFault
from timing.instants import NS_PER_S
from timing.mapping import TimeMapping
from timing.pps import MAX_RATE_ERROR, PpsClock, Train
from timing.reference import Reference

log = logging.getLogger(__name__)

_EDGE_PATIENCE_S = 1.3
_POLL_S = 0.09
# A pulse that misses its place by more has stepped, or is a glitch.
_STEP_S = 2e-6
_GPS_TIME_EVERY_S = 10.0


def _last_edge(pps: PpsInput, reference: Reference) -> tuple[int, float, float]:
    """The radio's time at the last pulse, the host's monotonic time then, and the pulse's age."""
    edge_ns = pps.last_pulse_ns()
    before_s = reference.host.monotonic_s()
    age_s = (pps.now_ns() - edge_ns) / NS_PER_S
    return edge_ns, (before_s + reference.host.monotonic_s()) / 2 - age_s, age_s


class Sensors:
    """Reads the radio's locks and its GPS time on a thread, since either can block for seconds."""

    def __init__(self, pps: PpsInput, reference: Reference) -> None:
        self._pps, self._reference = pps, reference
        #: None until read.
        self.locks: dict[str, bool | None] = dict.fromkeys(sorted(pps.sensors - {"gps_time"}))
        #: Each sensor has been tried once.
        self.settled = not pps.sensors
        self._offsets: deque[Fraction] = deque(maxlen=3)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="radio sensors", daemon=True)
        if pps.sensors:
            self._thread.start()

    def close(self) -> bool:
        """False if a reading hangs, in which case the device must not be freed."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(4)
        return not self._thread.is_alive()

    def _run(self) -> None:
        due_s = 0.0
        while not self._closing.is_set():
            for name in self.locks:
                self.locks[name] = self._sense(name) == "true"
            now_s = self._reference.host.monotonic_s()
            if "gps_time" in self._pps.sensors and self.locks.get("gps_locked") and now_s > due_s:
                self._read_gps_time()
                due_s = now_s + _GPS_TIME_EVERY_S * (len(self._offsets) == 3)
            self.settled = True
            self._closing.wait(1)

    def _sense(self, name: str) -> str:
        try:
            return self._pps.sense(name)
        except RadioFault as fault:
            log.warning("the radio's %s sensor: %s", name, fault)
            return ""

    def _read_gps_time(self) -> None:
        # The reading waits for the next message, so it names the pulse before its *return*.
        second = self._sense("gps_time")
        try:
            _, edge_s, age_s = _last_edge(self._pps, self._reference)
        except RadioFault as fault:
            log.warning("the radio's clock: %s", fault)
            return
        if second.isdecimal() and 0.01 < age_s < 0.95:
            self._offsets.append(int(second) - Fraction(edge_s))
            self._reference.hear_radio(sorted(self._offsets)[len(self._offsets) // 2])


class Latch:
    """One opening of the radio. Seconds are numbered on the host, whatever the radio was set to."""

    def __init__(
        self, pps: PpsInput, clock: PpsClock, reference: Reference, sigma_s: float
    ) -> None:
        self._pps, self._clock, self._reference, self._sigma_s = pps, clock, reference, sigma_s
        self._train: Train | None = None
        self._polled_s = 0.0
        # A pulse that has yet to be confirmed, by the radio's clock and the host's.
        self._doubted = self._set_clock()
        self._edge_ns = pps.last_pulse_ns()
        self._pulsing = self._just_set = self._doubted is not None
        self.sensors = Sensors(pps, reference)

    def _set_clock(self) -> tuple[int, float] | None:
        """Returns what both clocks should have read at the last pulse; None if none came."""
        if not self._await_edge():
            return None
        edge_s = _last_edge(self._pps, self._reference)[1]
        next_ns = (round(self._reference.coarse().instant_of(edge_s)) + 1) * NS_PER_S
        self._pps.set_at_next_pulse(next_ns)
        if not self._await_edge():
            # The order stands, so a later pulse would step the clock under the stream.
            raise RadioFault("the PPS stopped while the radio's clock was being set")
        return next_ns, edge_s + 1

    def _await_edge(self) -> bool:
        host, last_ns = self._reference.host, self._pps.last_pulse_ns()
        deadline_s = host.monotonic_s() + _EDGE_PATIENCE_S
        while self._pps.last_pulse_ns() == last_ns and host.monotonic_s() < deadline_s:
            host.sleep(0.02)
        return self._pps.last_pulse_ns() != last_ns

    @property
    def expected(self) -> bool:
        """Whether time from the pulse is only moments away."""
        unlocked = self.sensors.locks.get("gps_locked") is False
        valid = self._reference.coarse().pulses_valid
        return self._train is None and self._pulsing and valid and not unlocked

    def poll(self, index_of: Callable[[int], Fraction]) -> None:
        """Look for a new pulse. `index_of` turns the radio's time into a place in the stream."""
        now_s = self._reference.host.monotonic_s()
        if now_s - self._polled_s < _POLL_S:
            return
        self._polled_s = now_s
        if not self.sensors.settled or self._pps.last_pulse_ns() == self._edge_ns:
            return
        self._edge_ns, edge_s, _ = _last_edge(self._pps, self._reference)
        coarse = self._reference.coarse()
        # A GPS without a fix goes on pulsing, but not on the second.
        if not self.sensors.locks.get("gps_locked", coarse.pulses_valid):
            return
        index = index_of(self._edge_ns)
        surprise = self._train and self._clock.surprise_s(self._train, index)
        if not surprise or abs(surprise[0]) > surprise[1] + _STEP_S + 6 * self._sigma_s:
            if not self._confirmed(edge_s):
                return
            self._train = self._clock.begin(index)
        assert self._train is not None
        self._doubted = None
        instant_s = coarse.instant_of(edge_s)
        self._clock.add(self._train, index, self._sigma_s, instant_s, coarse.uncertainty_s)

    def _confirmed(self, edge_s: float) -> bool:
        """A train begins with a pulse that came whole seconds after another, by both clocks."""
        earlier, self._doubted = self._doubted, (self._edge_ns, edge_s)
        just_set, self._just_set = self._just_set, False
        if earlier is None:
            return False
        since_s, host_s = (self._edge_ns - earlier[0]) / NS_PER_S, edge_s - earlier[1]
        whole = abs(since_s - round(since_s)) < MAX_RATE_ERROR * round(since_s)
        if whole and abs(since_s - host_s) < 0.25:
            return True
        if just_set:
            log.warning("the radio's clock did not take its time from the PPS as it was told to")
        return False

    def mapping(self, index: int, count: int) -> TimeMapping | None:
        return self._clock.mapping(self._train, index, count) if self._train else None

    def warnings(self) -> tuple[str, ...]:
        names = {"gps_locked": "GPS", "ref_locked": "frequency reference"}
        return tuple(
            f"the radio's {names[name]} is not locked"
            for name, locked in self.sensors.locks.items()
            if locked is False
        )
