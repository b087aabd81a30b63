"""Where to tune a radio that is narrower than the sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.stream import Band
from timing.instants import exact
from timing.schedule import Sweep

# Tunings are whole kilohertz, which nearly every synthesiser makes exactly.
_GRID_HZ = 1000


@dataclass(frozen=True)
class Tuning:
    center_frequency_hz: float
    #: When to ask again.
    until_s: Fraction
    #: Why other sweeps go unheard.
    engagement: str | None


@dataclass(frozen=True)
class _Pass:
    sounder: Sounder
    #: As received at the earliest delay, and only the part that the radio can reach.
    sweep: Sweep
    #: How much later the last delay comes.
    spread_s: Fraction

    @property
    def start_s(self) -> Fraction:
        return self.sweep.instant_at(self.sweep.start_hz)

    @property
    def end_s(self) -> Fraction:
        return self.sweep.instant_at(self.sweep.stop_hz) + self.spread_s


class Follower:
    """Stays with a sweep until it ends or one of higher priority begins.

    `lead_s` is how long a retune takes, with room for the error of the clock. A tuning is kept
    for `dwell_s`, unless a sweep needs the radio sooner.
    """

    def __init__(
        self, settings: Settings, centers_hz: Band, width_hz: float, lead_s: float, dwell_s: float
    ) -> None:
        self._centers_hz, self._half_hz, self._lead_s = centers_hz, width_hz / 2, exact(lead_s)
        self._dwell_s, self._tuned_s = exact(dwell_s), Fraction(0)
        self._followed: _Pass | None = None
        self._center_hz: float | None = None
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        position = settings.station.position
        self._sounders = [(s, s.schedule(), s.analysis(position)) for s in settings.sounder]

    def tuning(self, now_s: Fraction) -> Tuning:
        passes = self._passes(now_s)
        if not passes:
            return Tuning(self._center_hz or self._centers_hz[0], now_s + 1, None)
        chosen = self._followed = self._choose(passes, now_s)
        free_s = min(self._tuned_s + self._dwell_s, chosen.start_s - self._lead_s)
        if self._center_hz is not None and self._tuned_s <= now_s < free_s:
            return Tuning(self._center_hz, min(free_s, now_s + 1), None)
        sweep = chosen.sweep
        margin_hz = min(float(sweep.rate_hz_per_s * self._lead_s), self._half_hz / 4)
        low_hz = max(float(sweep.frequency_at(now_s - chosen.spread_s)), sweep.start_hz)
        high_hz = min(max(float(sweep.frequency_at(now_s)), low_hz) + margin_hz, sweep.stop_hz)
        center_hz = self._center_hz
        # The hertz of slack keeps a retune that is due from being put off by rounding.
        if center_hz is None or not (
            center_hz - self._half_hz <= low_hz and high_hz + 1 < center_hz + self._half_hz
        ):
            center_hz = min(low_hz - margin_hz / 2 + self._half_hz, (low_hz + sweep.stop_hz) / 2)
            center_hz = center_hz // _GRID_HZ * _GRID_HZ
            center_hz = min(max(center_hz, self._centers_hz[0]), self._centers_hz[1])
        if center_hz != self._center_hz:
            self._center_hz, self._tuned_s = center_hz, now_s

        top_hz = center_hz + self._half_hz
        events_s = [chosen.end_s, now_s + 1, *(p.start_s - self._lead_s for p in passes)]
        if top_hz <= sweep.stop_hz + 1:
            events_s.append(sweep.instant_at(top_hz - margin_hz))
        until_s = min(instant_s for instant_s in events_s if instant_s > now_s)
        sounder = chosen.sounder
        engagement = f"the radio was following {sounder.name}, of priority {sounder.priority}"
        return Tuning(center_hz, until_s, engagement)

    def _choose(self, passes: Sequence[_Pass], now_s: Fraction) -> _Pass:
        on_air = [p for p in passes if p.start_s - self._lead_s <= now_s]
        if not on_air:
            return min(passes, key=lambda p: (p.start_s, -p.sounder.priority))
        # Among equals, the newest sweep has most left to give.
        return max(on_air, key=lambda p: (p.sounder.priority, p == self._followed, p.start_s))

    def _passes(self, now_s: Fraction) -> list[_Pass]:
        """Those under way, and each sounder's next."""
        passes = []
        for sounder, schedule, analysis in self._sounders:
            low_hz = max(sounder.start_hz, self._centers_hz[0] - self._half_hz)
            high_hz = min(sounder.stop_hz, self._centers_hz[1] + self._half_hz)
            if low_hz >= high_hz:
                continue
            lag_s = exact(sounder.offset_s) + exact(analysis.min_delay_s)
            spread_s = exact(analysis.max_delay_s - analysis.min_delay_s)
            heard = replace(
                schedule,
                chirp_time_s=schedule.chirp_time_s + lag_s,
                start_hz=low_hz,
                stop_hz=high_hz,
            )
            numbers = (
                heard.next_to_pass(high_hz, now_s - spread_s),
                heard.next_to_pass(low_hz, now_s),
            )
            for number in range(numbers[0], numbers[1] + 1):
                passes.append(_Pass(sounder, heard.sweep(number), spread_s))
        return passes
