"""Add to one sweep's ionogram whatever [phase] asks for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from receiver.ionogram import Ionogram, Variable
from receiver.phase import RefusalError
from receiver.phase.amplitudes import Amplitudes
from receiver.phase.bands import bands_for, measure_band, ray_variables
from receiver.phase.directions import direction_variables
from receiver.phase.waves import wave_variables
from receiver.settings import Settings


def add_phase(settings: Settings, ionogram: Ionogram) -> Ionogram:
    """Picklable, for the daemon's worker. What cannot be measured leaves NAME_refusal instead."""
    if (phase := settings.phase) is None:
        return ionogram
    attributes, variables = dict(ionogram.attributes), dict(ionogram.variables)
    excision = settings.processing.excision
    amplitudes = cache(lambda: Amplitudes(ionogram, phase, excision))

    def refuse(name: str, reason: str) -> None:
        earlier = attributes.get(f"{name}_refusal")
        attributes[f"{name}_refusal"] = f"{earlier}; {reason}" if earlier else reason

    def attempt(name: str, step: Callable[[], dict[str, Variable]]) -> None:
        try:
            variables.update(step())
        except RefusalError as error:
            refuse(name, str(error))
        except Exception as error:  # noqa: BLE001 (the ionogram matters more; see `log_refusals`)
            refuse(name, f"it failed with {type(error).__name__}: {error}")

    def responses() -> dict[str, Variable]:
        rays = []
        for band in bands_for(phase, ionogram.attributes):
            try:
                rays += measure_band(ionogram, band, phase, excision)
            except RefusalError as error:
                refuse("ray", f"{band.start_hz / 1e6:g} to {band.stop_hz / 1e6:g} MHz: {error}")
        return ray_variables(rays, ionogram.dechirped) if rays and ionogram.dechirped else {}

    attempt("ray", responses)
    if phase.array:
        attempt("direction", lambda: direction_variables(ionogram, amplitudes(), phase))
    if crossed := phase.polarisation:
        attempt("polarisation", lambda: wave_variables(ionogram, amplitudes(), crossed))
    return replace(ionogram, attributes=attributes, variables=variables)
