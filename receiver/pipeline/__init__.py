"""The way of a sample: timed blocks -> blank -> dechirp -> excise -> columns -> ionogram.

`run`, `process` and `demo` all feed this one pipeline. It reads no clock and writes nothing. The
search sees the blanked blocks too, and the occupancy analyser sees them as they came.
"""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from dsp.dechirp import dechirp
from receiver.blanking import Blanker
from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline.agenda import Calendar
from receiver.pipeline.centring import Centring
from receiver.pipeline.discovery import Discovery
from receiver.pipeline.reception import Reception
from receiver.pipeline.sought import Sought
from receiver.pipeline.surveyed import Appointments, Surveyed
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream
from receiver.survey.findings import Finding
from receiver.survey.logbook import Logbook
from receiver.survey.occupancy import Analyser

Product: TypeAlias = Column | Ionogram | Missed

# Shares of the ring buffer that are waiting when the survey, and then sweeps, are given up.
_SHED_SURVEY, _SHED_SWEEPS = 0.25, 0.6


@dataclass(frozen=True)
class Memory:
    """What the station knew when it last ran."""

    logbook: Logbook = field(default_factory=Logbook)
    #: For each sounder, by its `safe_name`: when the latest sweep on record began.
    last_starts_s: dict[str, Fraction] = field(default_factory=dict)


class Pipeline:
    """Raises InputError if the stream cannot serve the settings.

    `surveyed` is what a first pass over a recording found. It takes the place of the live search.
    """

    def __init__(
        self,
        settings: Settings,
        stream: Stream,
        memory: Memory | None = None,
        surveyed: Surveyed | None = None,
    ) -> None:
        memory = memory or Memory()
        self._calendar = Calendar(settings, stream, memory.last_starts_s)
        self._blanker = Blanker(stream, settings.processing)
        self._receptions: list[Reception] = []
        self._findings: list[Finding] = []
        self._centring = Centring(settings, stream, surveyed.sweeps if surveyed else None)
        self._discovery = self._analyser = self._appointments = None
        if settings.search:
            self._discovery = Discovery(settings.search, settings, stream, memory.logbook)
            self._appointments = Appointments(surveyed, settings, stream) if surveyed else None
        if settings.occupancy:
            self._analyser = Analyser(settings.occupancy, settings.station.name, stream)
        self._shed: Counter[str] = Counter()
        self._backlog = 0.0

    def configure(self, settings: Settings) -> None:
        """Change the station or the sounders. Sweeps under way end as they began."""
        self._calendar.configure(settings)
        self._centring.configure(settings)
        if self._discovery:
            self._discovery.settings = settings

    def feed(self, item: Block | Silence, backlog: float = 0.0) -> list[Product]:
        """Take what a source delivered, and return the products that it completes."""
        if isinstance(item, Silence):
            if item.until_s is None:
                return []
            products = self._take(self._blanker.flush(), backlog)
            products += self._open(item.until_s, item.until_s, item.reason)
            for reception in self._receptions:
                reception.excuse = item.reason
            return products + self._advance(float(item.until_s))

        self._centring.uncertainty_s = item.mapping.uncertainty_s
        products = self._open(item.start_s, item.end_s, "the sweep fell in a gap in the samples")
        products += self._centre()
        products += self._lighten(backlog)
        if self._analyser and backlog <= _SHED_SURVEY:
            self._findings += self._analyser.feed(item)
        wanted = bool(self._receptions or (self._discovery and not self._appointments))
        return products + self._take(self._blanker.feed(item, backlog, wanted), backlog)

    def finish(self) -> list[Product]:
        """End what is under way, keeping what has been received."""
        products = self._take(self._blanker.flush(), 0.0)
        self._centring.finish()
        products += self._centre()
        ending, self._receptions = self._receptions, []
        if self._discovery:
            events = self._discovery.finder.finish()
            events += self._appointments.events(None) if self._appointments else []
            self._findings += self._discovery.act(events, None, ending)
        if self._analyser:
            self._findings += self._analyser.finish()
        return products + [p for reception in ending for p in self._centring.close(reception)]

    def findings(self) -> list[Finding]:
        """What the search and the occupancy analyser have to report since the last call."""
        findings, self._findings = self._findings, []
        return findings

    def status(self) -> dict[str, Any]:
        postponed = self._discovery.finder.postponed_samples if self._discovery else 0
        return {
            "upcoming": self._calendar.upcoming(),
            "active_sweeps": len(self._receptions),
            "blanker": self._blanker.state,
            "blanked_fraction": round(self._blanker.blanked_fraction, 4),
            "shed_sweeps": self._shed["sweeps"],
            "shed_survey_samples": self._shed["survey"] + postponed,
            "detections": self._discovery.detections if self._discovery else None,
        }

    def _take(self, blocks: list[Block], backlog: float) -> list[Product]:
        """Blocks that have been through the blanker."""
        products: list[Product] = []
        for block in blocks:
            _receive(block, self._receptions)
            self._survey(block, backlog)
            if self._centring.search(block, self._receptions, overloaded=backlog > _SHED_SURVEY):
                products += self._centre()
            products += self._advance(float(block.end_s))
        return products

    def _open(self, from_s: Fraction, to_s: Fraction, excuse: str) -> list[Product]:
        self._centring.observe(from_s, to_s)
        if self._appointments:
            self._receptions += self._appointments.due(to_s, self._receptions)
        if self._discovery:
            self._calendar.expect(self._discovery.expected(from_s))
        entries = list(self._calendar.due(from_s, to_s, excuse, self._centring.uncertainty_s))
        for entry in entries:
            if isinstance(entry, Reception) and not entry.duplicates(self._receptions):
                self._receptions.append(self._centring.aimed(entry, fresh=True))
        return [entry for entry in entries if isinstance(entry, Missed)]

    def _centre(self) -> list[Product]:
        """Begin again the listed sweeps that have proved to be at another delay."""
        products: list[Product] = []
        for reception in list(self._receptions):
            if (better := self._centring.aimed(reception)) is not reception:
                products += self._centring.abandon(reception)
                # The search for unknown sweeps may have taken it up already.
                others = [r for r in self._receptions if r is not reception]
                self._receptions = [*(r for r in others if not r.duplicates([better])), better]
                for block in self._centring.history:
                    _receive(block, [better])
        return products

    def _advance(self, until_s: float) -> list[Product]:
        products: list[Product] = []
        for reception in list(self._receptions):
            if until_s >= reception.end_s:
                self._receptions.remove(reception)
                products += self._centring.close(reception)
            else:
                products += reception.columns(until_s)
        return products

    def _survey(self, block: Block, backlog: float) -> None:
        if backlog > _SHED_SURVEY:
            self._shed["survey"] += block.count if self._discovery or self._analyser else 0
            return
        if self._discovery:
            if self._appointments:
                events = self._appointments.events(block.end_s)
            else:
                events = self._discovery.finder.feed(block)
            self._findings += self._discovery.act(events, block, self._receptions)
            if events:
                sought: list[Reception] = [r for r in self._receptions if isinstance(r, Sought)]
                self._receptions = [r for r in self._receptions if not r.duplicates(sought)]

    def _lighten(self, backlog: float) -> list[Product]:
        """While the backlog is high and not falling, give up the least important sweep."""
        falling, self._backlog = backlog < self._backlog, backlog
        if backlog <= _SHED_SWEEPS or falling or len(self._receptions) < 2:
            return []
        least = min(reversed(self._receptions), key=lambda r: r.layout.sounder.priority)
        self._receptions.remove(least)
        self._shed["sweeps"] += 1
        return list(self._centring.close(least, "shed because the processor could not keep up"))


def _receive(block: Block, receptions: list[Reception]) -> None:
    rough_s = float(block.start_s)
    heard = [(r, found) for r in receptions if (found := r.reference(block, rough_s))]
    basebands = dechirp(block.samples, block.index, [reference for _, reference in heard])
    for (reception, _), (first, values) in zip(heard, basebands, strict=True):
        reception.add(block, first, values)
