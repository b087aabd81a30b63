"""What a radio that is driven too hard does to its samples."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.settings.simulation import Overload

#: Of the radio frequency. They arise before the mixer, so they are simulated as further sweeps.
HARMONICS = (2, 3)


def overload(samples: NDArray[Any], radio: Overload, rms: float) -> None:
    """Clip, distort and mirror contiguous `samples` in place. `rms` is the band's usual amplitude.

    I and Q each pass through the same cubic. Real samples have no mirror image.
    """
    parts = samples.view(samples.real.dtype)
    limit = rms * 10 ** (radio.clip_db / 20)
    np.clip(parts, -limit, limit, out=parts)
    if radio.distortion_db is not None:
        product = 10 ** (radio.distortion_db / 20)
        square, cube = 2 * math.sqrt(2) * product / rms, 4 * product / rms**2
        # Beyond this the cubic would turn back, where an amplifier saturates.
        saturated = 1 / math.sqrt(3 * cube)
        np.clip(parts, -saturated, saturated, out=parts)
        parts *= 1 + parts * (square - cube * parts)
    if radio.image_db is not None and np.iscomplexobj(samples):
        samples += 10 ** (radio.image_db / 20) * samples.conj()
