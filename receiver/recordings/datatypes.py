"""Sample formats, by their SigMF names, and a check that the bytes look like their label."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sigmf.sigmffile import dtype_info

from dsp.arrays import Raw
from receiver.errors import InputError
from receiver.stream import blank

# Larger values would overflow float32 once squared, and no radio makes them.
_MAX_FLOAT = 1e15


@dataclass(frozen=True)
class Datatype:
    #: Of one part, as stored.
    stored: np.dtype[Any]
    real: bool
    #: That a full-scale integer takes, if fewer than it is stored in.
    bits: int | None = None
    #: Whether the file holds only the upper three bytes of each `stored`.
    packed: bool = False

    @classmethod
    def parse(cls, name: str) -> "Datatype":
        # SigMF has no name for these, but WAV files hold them.
        if name in ("ci24_le", "ri24_le"):
            return cls(np.dtype("<i4"), name[0] == "r", packed=True)
        if not re.fullmatch(r"[cr]([iu]8(_[lb]e)?|([iu]16|[iuf]32|f64)_[lb]e)", name):
            raise InputError(
                f"datatype {name[:40]!r} is unknown. Use a SigMF name such as ci8, cu8, ci16_le, "
                "cf32_le or ri16_le"
            )
        facts = dtype_info(name)
        return cls(facts["component_dtype"], not facts["is_complex"])

    @property
    def working(self) -> np.dtype[Any]:
        """What blocks hold: the same numbers where the kernels can read them, else float32."""
        if self.stored.kind == "i" or self.stored == np.float32:
            return self.stored.newbyteorder("=")
        return np.dtype(np.float32)

    @property
    def sample_bytes(self) -> int:
        return (3 if self.packed else self.stored.itemsize) * (1 if self.real else 2)

    @property
    def full_scale(self) -> float:
        bits = self.bits or 8 * self.stored.itemsize
        return 1.0 if self.stored.kind == "f" else float(2 ** (bits - 1))

    def values(self, raw: NDArray[np.uint8]) -> Raw:
        """The parts in some of the file's bytes, as `stored`."""
        if not self.packed:
            return raw.view(self.stored)
        # Overlapping words, three bytes apart. The shift drops the byte that is the next part's.
        padded = np.append(raw, np.uint8(0))
        words = np.ndarray(len(raw) // 3, self.stored, padded.data, strides=3)
        return np.asarray(words << 8, self.stored)

    def convert(self, stored: Raw, out: Raw) -> None:
        # Unsigned converters have their zero half-way between two codes.
        with np.errstate(over="ignore", invalid="ignore"):
            out[...] = stored - (self.full_scale - 0.5) if self.stored.kind == "u" else stored


def exchange_parts(samples: Raw) -> None:
    """Exchange I and Q in place, which mirrors the spectrum about its centre."""
    in_phase = samples[..., 0].copy()
    samples[..., 0] = samples[..., 1]
    samples[..., 1] = in_phase


def blank_unusable(samples: Raw) -> NDArray[np.intp]:
    """Turn float samples that are not finite, or absurdly large, into gaps."""
    if samples.dtype.kind != "f" or -_MAX_FLOAT < samples.min() <= samples.max() < _MAX_FLOAT:
        return np.empty((0, 2), np.intp)
    return blank(samples, ~np.asarray((np.abs(samples) < _MAX_FLOAT).all(axis=(0, 2))))


def suspicion(head: bytes, datatype: Datatype) -> str | None:
    """What the first bytes of a recording look like, if not like `datatype`."""
    raw = np.frombuffer(head[: len(head) // 16 * 16], np.uint8)
    if len(raw) < 4096 or not raw.any() or datatype.packed:
        return None
    stored = datatype.stored
    values = raw.view(stored)
    if stored.kind == "f":
        return None if _like_floats(values) else "integers, or floats of another size or order"
    floats = raw.view("<f4")
    # Random mantissas under steady exponents are the mark of floats.
    if _like_floats(floats) and _spread(raw[0::4]) > 50 and _spread(raw[3::4] & 127) < 2:
        return "32-bit floats"
    if stored.itemsize == 1:
        if _spread(raw[0::2].view("i1")) > 50 and _spread(raw[1::2].view("i1")) < 16:
            return "16-bit integers"
        other = raw.view("i1" if stored.kind == "u" else "u1")
        if _spread(values) > 2 * _spread(other):
            return "signed integers" if stored.kind == "u" else "unsigned integers"
    else:
        # Eight-bit data stored in the upper byte is also small when swapped, but never negative.
        swapped = values.byteswap()
        if _spread(values) > 3 * _spread(swapped) and len(np.unique(values % 256)) > 1:
            return "integers in the other byte order"
    return None


def _spread(values: NDArray[Any]) -> float:
    return float(values.std(dtype=np.float64))


def _like_floats(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        size = np.abs(values)
        odd = (size > _MAX_FLOAT) | ((size < 1 / _MAX_FLOAT**2) & (size > 0))
    return bool(odd.mean() < 0.02)
