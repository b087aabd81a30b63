"""The search of a whole recording, for `detect` and for `process` with no configuration."""

from collections.abc import Iterable
from dataclasses import dataclass

from receiver.settings.survey import Search
from receiver.stream import Block, Silence, Stream
from receiver.survey.finder import Detection, Finder
from receiver.survey.known import load_transmitters
from receiver.survey.radars import Radar


@dataclass(frozen=True)
class Survey:
    #: The sounders' sweeps, in order of chirp time.
    sweeps: list[Detection]
    radars: list[Radar]
    #: The sweeps run downwards, as they do when I and Q are exchanged.
    looks_swapped: bool
    #: A sentence that says what was searched.
    searched: str

    def advice(self) -> str:
        """For a user whose recording gave no sweep: what was searched, and what to try."""
        return f"No sounder's sweep was found. {self.searched}"


def survey(
    stream: Stream, items: Iterable[Block | Silence], search: Search | None = None
) -> Survey:
    """Read `items` to their end, once, and return what is in them."""
    search = search or Search()
    finder = Finder(search, stream, load_transmitters(search.transmitters))
    blocks = (item for item in items if isinstance(item, Block))
    events = [event for block in blocks for event in finder.feed(block)] + finder.finish()
    found = sorted((d for stage, d in events if stage == "ended"), key=lambda d: d.chirp_time_s)
    rates = ", ".join(f"{rate / 1e3:g}" for rate in search.rates_hz_per_s)
    return Survey(found, [], False, f"The rates searched were {rates} kHz/s.")
