"""The way of a sample: timed blocks -> dechirp -> columns -> ionogram.

`run`, `process` and `demo` all feed this one pipeline. It reads no clock and does no I/O.
"""

from fractions import Fraction
from typing import Any, TypeAlias

from dsp.dechirp import dechirp
from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline.agenda import Agenda
from receiver.pipeline.layout import Layout
from receiver.pipeline.reception import Reception
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream

Product: TypeAlias = Column | Ionogram | Missed


class Pipeline:
    """Raises InputError if the stream cannot serve one of the sounders."""

    def __init__(self, settings: Settings, stream: Stream) -> None:
        self._stream = stream
        self._agendas: list[Agenda] = []
        self.receptions: list[Reception] = []
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Change the station or the sounders. Sweeps under way end as they began."""
        known = {(a.layout.sounder.name, a.layout.schedule): a for a in self._agendas}
        layouts = [Layout(s, settings, self._stream) for s in settings.sounder]
        self._station, self._agendas = settings.station, []
        for layout in layouts:
            earlier = known.get((layout.sounder.name, layout.schedule))
            self._agendas.append(Agenda(layout, self._stream, earlier))

    def feed(self, item: Block | Silence, backlog: float = 0.0) -> list[Product]:
        """Take what a source delivered, and return the products that it completes."""
        if isinstance(item, Silence):
            if item.until_s is None:
                return []
            products = self._open(item.until_s, item.until_s, item.reason)
            for reception in self.receptions:
                reception.excuse = item.reason
            return products + self._advance(item.until_s)

        end_s = item.end_s
        products = self._open(item.start_s, end_s, "the sweep fell in a gap in the samples")
        heard = [(r, reference) for r in self.receptions if (reference := r.reference(item))]
        basebands = dechirp(item.samples, item.index, [reference for _, reference in heard])
        for (reception, _), (first, values) in zip(heard, basebands, strict=True):
            reception.add(item, first, values)
        return products + self._advance(end_s)

    def status(self) -> dict[str, Any]:
        return {"active_sweeps": len(self.receptions)}

    def finish(self) -> list[Product]:
        """End the sweeps under way, keeping what has been received of them."""
        ending, self.receptions = self.receptions, []
        return [product for reception in ending for product in reception.finish()]

    def _open(self, from_s: Fraction, to_s: Fraction, excuse: str) -> list[Product]:
        missed: list[Product] = []
        for agenda in self._agendas:
            for entry in agenda.due(from_s, to_s, self._station, excuse):
                if isinstance(entry, Missed):
                    missed.append(entry)
                else:
                    self.receptions.append(entry)
        return missed

    def _advance(self, until_s: Fraction) -> list[Product]:
        products: list[Product] = []
        for reception in list(self.receptions):
            if until_s >= reception.end_s:
                self.receptions.remove(reception)
                products += reception.finish()
            else:
                products += reception.columns(until_s)
        return products
