"""What is added to an ionogram between the end of its sweep and the archive."""

from dataclasses import replace

from receiver.ionogram import Ionogram
from receiver.scaling.stored import with_values
from receiver.settings import Settings


def finish(settings: Settings, ionogram: Ionogram) -> Ionogram:
    """Picklable, for the daemon's worker. A step that fails says so in the attributes."""
    if settings.phase:
        # Imported late for the same reason as the scaler, which uses its O and X ionograms.
        from receiver.phase.sweep import add_phase

        ionogram = add_phase(settings, ionogram)
    if settings.scaling.enabled:
        # Imported here, so that the daemon's own process never loads the scaler.
        from receiver.scaling.reading import scale

        try:
            ionogram = with_values(ionogram, scale(ionogram))
        except Exception as error:  # noqa: BLE001 (the ionogram matters more; see `fault_of`)
            fault = f"{type(error).__name__}: {error}"
            ionogram = replace(ionogram, attributes={**ionogram.attributes, "scaling_error": fault})
    return ionogram


def fault_of(ionogram: Ionogram) -> str | None:
    """For the log."""
    attributes = ionogram.attributes
    if "scaling_error" not in attributes:
        return None
    sweep = f"{attributes['sounder']} at {attributes['chirp_time']}"
    return f"could not scale {sweep}: {attributes['scaling_error']}"
