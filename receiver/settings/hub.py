"""A hub's settings, which have a file of their own."""

from typing import Self

from pydantic import Field, model_validator

from receiver.settings.base import Name, Section
from receiver.settings.outputs import Archive, Bytes, Endpoint, Listener, PublicKey, Publish

MAX_STATIONS = 1000


class Gate(Listener):
    """[hub]: where the stations connect."""

    name: Name = "hub"
    bind: Endpoint = "tcp://127.0.0.1:5700"
    max_frame_bytes: Bytes = Field(default=64e6, le=256e6)


class Member(Section):
    name: Name
    key: PublicKey


class Feed(Publish):
    # Not a station's port, since one machine may run both.
    bind: Endpoint = "tcp://127.0.0.1:5701"


class HubSettings(Section):
    hub: Gate = Gate()
    station: list[Member] = Field(default=[], max_length=MAX_STATIONS)
    publish: Feed = Feed()
    archive: Archive = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _one_key_each(self) -> Self:
        if bool(self.hub.key_file) != bool(self.station):
            raise ValueError("give both [hub] key_file and at least one [[station]], or neither")
        seen: set[str] = set()
        for member in self.station:
            if seen & (marks := {member.name.casefold(), member.key}):
                raise ValueError(f"[[station]] {member.name!r} repeats an earlier name or key")
            seen |= marks
        return self
