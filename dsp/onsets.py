"""Find where a narrow signal suddenly begins: a step, a keyed carrier, a slow or ringing edge.

To `dsp.pulses` such a signal looks much like a station. Here it is sought in the samples as they
are, so it must stand over all else in the band.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.arrays import Raw

#: Cells before an onset that must be quiet, and cells after it that are examined.
LEAD_CELLS, TAIL_CELLS = 5, 3
# Noise's largest value in one cell seldom exceeds that in the four before by this much.
_CONTRAST = 1.7
_SPAN, _UPSAMPLING = 64, 16


@dataclass(frozen=True)
class Onset:
    #: Where the envelope passes half its height, in samples.
    rise: float
    height: float
    #: Amplitude of the noise before it, over its own.
    noise: float
    #: Of magnitude 1; for real samples, 1 or -1.
    sign: complex
    #: How well each sample foretells the next: near 0 for an impulse or a crash, 1 for a tone.
    narrowness: float
    #: Whether it is over within two cells, as a signal that is merely switched on is not.
    brief: bool


def find_onsets(samples: Raw, cell: int, most: int) -> list[Onset]:
    """The `most` sharpest in (sample, part). `cell`, at least 64, is the grain of the search.

    The samples are read twice, in their own type. A crash of lightning gives one onset, not many.
    """
    cells = samples[: len(samples) // cell * cell].reshape(-1, cell * samples.shape[1])
    if len(cells) <= LEAD_CELLS + TAIL_CELLS:
        return []
    level = np.maximum(cells.max(axis=1).astype(float), -cells.min(axis=1).astype(float))
    # The cell just before is left out, since the pulse may begin there.
    count = len(level) - LEAD_CELLS - TAIL_CELLS
    before = np.max([level[back : back + count] for back in range(LEAD_CELLS - 1)], axis=0)
    here = level[LEAD_CELLS : LEAD_CELLS + count]
    contrast = here / (before + 1e-6 * level.max() + 1e-30)
    # Of two cells that see one onset, the first to hold half its height stands for it.
    earlier, later = (level[LEAD_CELLS + step :][:count] for step in (-1, 1))
    contrast[(here < later / 2) | ((earlier >= here / 2) & (earlier > _CONTRAST * before))] = 0
    found = np.flatnonzero(contrast > _CONTRAST)
    found = np.sort(found[np.argsort(-contrast[found])[:most]])
    return [_measure(samples, int(at + LEAD_CELLS) * cell, cell) for at in found]


def _measure(samples: Raw, start: int, cell: int) -> Onset:
    origin = start - 3 * cell
    parts = samples[origin : start + 3 * cell].astype(np.float32)
    parts -= parts[: 2 * cell].mean(axis=0)
    size = np.linalg.norm(parts, axis=1)
    quiet, near = size[: 2 * cell], size[2 * cell : 5 * cell]
    # The first of two close edges, such as the ends of a short pulse.
    threshold = min(max(near.max() / 2, 1.3 * quiet.max()), near.max())
    first = 2 * cell + int(np.argmax(near >= threshold))

    piece = parts[first - _SPAN // 2 : first + _SPAN // 2]
    real = piece.shape[1] == 1
    spectrum = fft.fft(piece[:, 0] if real else piece[:, 0] + 1j * piece[:, 1])
    # A shift in frequency leaves the envelope as it is. Real samples hold half the band.
    band = spectrum[: _SPAN // 2] if real else fft.fftshift(spectrum)
    fine = fft.ifft(band, _SPAN * _UPSAMPLING) * _UPSAMPLING
    envelope, middle = np.abs(fine), _SPAN // 2 * _UPSAMPLING
    low = middle - _UPSAMPLING
    top = low + int(np.argmax(envelope[low : middle + 3 * _UPSAMPLING]))
    height = max(float(envelope[top]), 1e-30)
    foot = int(np.flatnonzero(envelope[:top] < height / 2).max(initial=0))
    rise = foot + float(np.interp(height / 2, envelope[foot : foot + 2], [0, 1]))
    values = fine[middle - 2 * _UPSAMPLING :: _UPSAMPLING * (1 + real)]
    strongest = parts[first + int(np.argmax(size[first : first + 3]))]
    return Onset(
        origin + first - _SPAN // 2 + rise / _UPSAMPLING,
        height * (1 + real),
        float(np.sqrt(np.mean(quiet**2))) / height,
        complex(np.exp(1j * np.angle(complex(*strongest)))),
        float(abs(np.vdot(values[:-1], values[1:])) / (np.vdot(values, values).real + 1e-30)),
        bool(np.sqrt(np.mean(size[5 * cell :] ** 2)) < height / 3),
    )
