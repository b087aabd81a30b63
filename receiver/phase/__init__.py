"""Products that use the phase: ray responses, directions, O and X, Doppler and fading.

`sweep.add_phase` works on one finished sweep. `trains` and `doppler` work on many short ones.
"""

from receiver.errors import InputError


class RefusalError(InputError):
    """The data cannot support a measurement. The message says why."""


def need_channels(wanted: list[int], held: int) -> None:
    if max(wanted) >= held:
        raise RefusalError(
            f"it needs channel {max(wanted)}, counting from 0, but the samples have "
            + ("only one channel" if held == 1 else f"only {held} channels")
        )
