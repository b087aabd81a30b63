"""Which channels of a Digital RF folder to read, and how they were tuned."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import digital_rf
import h5py
import numpy as np

from receiver.errors import InputError

PROPERTIES = "drf_properties.h5"
_EARLY_PROPERTIES = "metadata.h5"
#: What reading a damaged HDF5 file can raise.
DAMAGE = (OSError, KeyError, ValueError, IndexError)
#: First sample index and centre frequency.
Tuning = tuple[int, float]
Note = Callable[[str], None]
# An instant, and the centre frequency of each subchannel from then on.
_Entry = tuple[Fraction, list[float]]


@dataclass(frozen=True)
class Channel:
    folder: Path
    #: None for all of them.
    subchannel: int | None = None

    @property
    def name(self) -> str:
        return self.folder.name


def choose_channels(path: Path, wanted: list[str] | None) -> list[Channel]:
    """`path` is the top folder or a channel's, and `wanted` holds NAME or NAME:SUBCHANNEL."""
    path = path.resolve()
    inside = is_channel(path)
    top = path.parent if inside else path
    if inside and not wanted:
        return [Channel(path)]
    found = sorted(folder.name for folder in top.iterdir() if is_channel(folder))
    if not found:
        raise InputError(f"{path} is a folder, but not Digital RF: there is no {PROPERTIES}")
    channels = []
    for text in wanted or found:
        name, _, number = text.rpartition(":")
        if text in found:
            channels.append(Channel(top / text))
        elif name in found and number.isdecimal():
            channels.append(Channel(top / name, int(number)))
    if len(channels) != (len(wanted) if wanted else 1):
        raise InputError(
            f"{top} has the channels {', '.join(found)}: "
            "choose with --channel, or channels in [radio]"
        )
    return channels


def is_channel(folder: Path) -> bool:
    # `glob` passes over folders that may not be read, such as lost+found.
    return any(file.name in (PROPERTIES, _EARLY_PROPERTIES) for file in folder.glob("*.h5"))


def read_tunings(
    channels: list[Channel], rate_hz: Fraction, note: Note, since_s: Fraction | None = None
) -> list[Tuning]:
    """From the metadata that GNU Radio's writers keep. Empty if there is none.

    With `since_s`, files that end before then are not opened, unless they are the newest.
    """
    found = (_tunings(c, _entries(c.folder / "metadata", note, since_s), rate_hz) for c in channels)
    stated = [tunings for tunings in found if tunings]
    # Parts of two histories need not begin alike.
    first = 0 if since_s is None else -1
    if len({tuple(hz for _, hz in tunings[first:]) for tunings in stated}) > 1:
        raise InputError(
            f"{channels[0].folder.parent}: the channels are tuned differently, "
            "so cannot be read together: choose one"
        )
    return stated[0] if stated else []


def _tunings(channel: Channel, entries: Iterator[_Entry], rate_hz: Fraction) -> list[Tuning]:
    tunings: list[Tuning] = []
    for instant_s, centers_hz in sorted(entries):
        # A retune is recorded as one number, however many subchannels there are.
        if channel.subchannel is not None and channel.subchannel < len(centers_hz):
            centers_hz = [centers_hz[channel.subchannel]]
        if len(set(centers_hz)) > 1:
            listing = ", ".join(
                f"{channel.name}:{n} ({hz / 1e6:.9g} MHz)" for n, hz in enumerate(centers_hz)
            )
            raise InputError(
                f"{channel.folder}: its subchannels are different bands. "
                f"Choose with --channel, or channels in [radio]: {listing:.500}"
            )
        # Zero is what GNU Radio's sink writes until it is told the frequency.
        if centers_hz[0] != (tunings[-1][1] if tunings else 0):
            tunings.append((round(instant_s * rate_hz), centers_hz[0]))
    return tunings


def _entries(folder: Path, note: Note, since_s: Fraction | None) -> Iterator[_Entry]:
    """Not through the library's `read`, which deletes the files that it cannot open."""
    names = list(digital_rf.ilsdrf(str(folder), include_drf=False, include_dmd_properties=False))
    if not names:
        return
    try:
        reader = digital_rf.DigitalMetadataReader(str(folder))
        step_s = Fraction(reader.get_sample_rate_denominator(), reader.get_sample_rate_numerator())
    except (*DAMAGE, ZeroDivisionError) as error:
        note(f"its metadata cannot be read ({error})")
        return
    if since_s is not None:
        oldest_s = since_s - reader.get_file_cadence_secs()
        names[:-1] = [n for n in names[:-1] if int(Path(n).stem.rpartition("@")[2]) > oldest_s]
    for name in names:
        try:
            # Without a lock, which would make a recorder's next write fail.
            with h5py.File(name, locking=False) as file:
                for index, entry in file.items():
                    if "center_frequencies" in entry:
                        centers_hz = np.ravel(entry["center_frequencies"][()]).astype(float)
                        if not (centers_hz.size and np.isfinite(centers_hz).all()):
                            raise ValueError("center_frequencies is not a list of numbers")
                        yield int(index) * step_s, centers_hz.tolist()
        except (*DAMAGE, TypeError) as error:
            note(f"{Path(name).name} is truncated or damaged, and is left out ({error})")
