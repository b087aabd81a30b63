"""An archive with its settings and its model, opened for questions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from propagation.forecast.forecaster import Forecaster
from propagation.forecast.model import Model
from receiver.advice.giro import is_export
from receiver.advice.index import History, Index, is_named
from receiver.advice.indices import ASSUMED_SUNSPOT_NUMBER, Indices
from receiver.advice.ionosondes import Ionosondes, exports_in
from receiver.advice.iri import MISSING, long_term_model
from receiver.advice.paths import Request, circuit_of
from receiver.errors import InputError
from receiver.settings import Settings
from receiver.settings.advice import Advice

# Bounds the cost of a forecast for a sounder that sweeps every few seconds.
_MAX_FOLLOWED = 1000


@dataclass(frozen=True)
class Study:
    index: Index
    advice: Advice
    settings: Settings | None
    indices: Indices
    model: Model | None
    ionosondes: Ionosondes = field(default_factory=Ionosondes)

    @property
    def faults(self) -> list[str]:
        """Why files of the last query were left out."""
        return [*self.index.faults, *self.ionosondes.faults]

    def query(self, since_s: float, until_s: float) -> list[History]:
        own = [self.placed(history) for history in self.index.query(since_s, until_s)]
        return own + self.ionosondes.query(since_s, until_s)

    def latest(self, request: Request, until_s: float = np.inf) -> list[History]:
        """The ends of the histories that the request may mean, however old they are."""
        own = self.index.latest(request.matches, until_s)
        found = [*([self.placed(own)] if own else []), *self.ionosondes.query(until_s=until_s)]
        return request.among(found, self.settings)

    def nothing_found(self, what: str) -> InputError:
        causes = [*self.faults, *self.ionosondes.notes]
        return InputError(". ".join([what, *causes[:1]]))

    def placed(self, history: History) -> History:
        """With the positions that the settings know and the files do not."""
        if self.settings is None or not is_named(
            self.settings.station.name, history.station or None
        ):
            return history
        places = (s.position for s in self.settings.sounder if is_named(s.name, history.sounder))
        return replace(
            history,
            transmitter=history.transmitter or next(places, None),
            receiver=history.receiver or self.settings.station.position,
        )

    def forecaster(
        self, history: History, series: str, since_s: float = -np.inf
    ) -> Forecaster | None:
        """None if the series has nothing but bounds since then."""
        readings = history.series[series]
        if not np.any(~readings.is_bound & (readings.time_s >= since_s)):
            return None
        if np.isfinite(since_s):
            since_s = max(since_s, readings.time_s[~readings.is_bound][-_MAX_FOLLOWED:][0])
        return Forecaster(readings, self.model, circuit_of(history, series, self.advice), since_s)

    def notes(self, time_s: float) -> list[str]:
        """What any answer should admit."""
        notes = list(self.ionosondes.notes)
        if faults := self.faults:
            count = "1 file was" if len(faults) == 1 else f"{len(faults)} files were"
            notes.append(f"{count} left out. The first: {faults[0]}")
        if self.model is None:
            notes.append(f"There is no modelled trend. {MISSING}")
        elif self.indices.at(time_s)["source"] == "assumed":
            file = self.advice.index_file
            why = f"{file} does not reach this date" if file else "No solar index is given"
            notes.append(f"{why}: the model assumes sunspot number {ASSUMED_SUNSPOT_NUMBER:g}.")
        if last := self.indices.stale_since(time_s):
            notes.append(
                f"The index file is stale: {self.advice.index_file} ends on {last}. Fetch it again."
            )
        return notes


@contextmanager
def open_study(
    paths: Sequence[Path], advice: Advice, settings: Settings | None = None
) -> Iterator[Study]:
    """`paths` is an archive folder or ionogram files, and may have GIRO's exports besides."""
    exports = [p for p in paths if (exports_in(p) if p.is_dir() else is_export(p))]
    ionosondes = Ionosondes([*advice.giro, *exports], advice.giro_min_confidence)
    # A folder of exports may be the archive too, unless something else is.
    others = [path for path in paths if path not in exports]
    indices, index = Indices(advice), Index(others or [p for p in exports if p.is_dir()][:1])
    try:
        model = long_term_model(indices, index.cache)
        yield Study(index, advice, settings, indices, model, ionosondes)
    finally:
        index.cache.close()
