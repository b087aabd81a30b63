"""A station's settings: one TOML file, checked in full before anything starts."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from receiver.settings.advice import Advice
from receiver.settings.base import Section
from receiver.settings.gps import Gps
from receiver.settings.loading import load_toml
from receiver.settings.outputs import Archive, Publish
from receiver.settings.phase import Phase
from receiver.settings.processing import Processing
from receiver.settings.radio import Radio
from receiver.settings.scaling import Scaling
from receiver.settings.simulation import Simulation
from receiver.settings.sounder import Sounder
from receiver.settings.station import Station
from receiver.settings.survey import Occupancy, Search
from receiver.settings.timing import Timing
from receiver.settings.uplink import Uplink
from receiver.settings.web import Web

MAX_SOUNDERS = 1000


class Settings(Section):
    station: Station
    radio: Radio | None = None
    timing: Timing = Timing()
    sounder: list[Sounder] = Field(default=[], max_length=MAX_SOUNDERS)
    processing: Processing = Processing()
    publish: Publish = Publish()
    # Validated like a written section, so that its default path too starts at the file.
    archive: Archive = Field(default={}, validate_default=True)
    search: Search | None = None
    occupancy: Occupancy | None = None
    gps: Gps | None = None
    scaling: Scaling = Scaling()
    phase: Phase | None = None
    advice: Advice | None = None
    web: Web | None = None
    uplink: Uplink | None = None
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _sounders_fit(self) -> Self:
        if not (self.sounder or self.search or self.occupancy):
            raise ValueError("there is no [[sounder]], [search] or [occupancy], so nothing to do")
        seen = set()
        for sounder in self.sounder:
            try:
                sounder.analysis(self.station.position)
                # One transmitter may have several timings, but twins would share their files.
                if (identity := (sounder.name.casefold(), sounder.schedule())) in seen:
                    raise ValueError("an earlier entry has the same name and schedule")
            except ValueError as error:
                raise ValueError(f"[[sounder]] {sounder.name!r}: {error}") from error
            seen.add(identity)
        return self

    def in_force(self) -> dict[str, Any]:
        """Every setting as it will be used, defaults included."""
        values = self.model_dump(mode="json")
        for sounder, entry in zip(self.sounder, values["sounder"], strict=True):
            entry.update(asdict(sounder.analysis(self.station.position)))
            entry["chirp_time_s"] = float(sounder.schedule().chirp_time_s)
        return values


def load_settings(path: Path) -> Settings:
    return load_toml(path, Settings)
