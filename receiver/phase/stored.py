"""The phase products as they are stored and published. Nothing here loads their maths."""

import logging
from dataclasses import dataclass, field

from receiver.ionogram import Attributes, Ionogram, Variable
from receiver.network.frames import Frame

log = logging.getLogger(__name__)

#: Each may leave an attribute NAME_refusal. The values are for people.
MEASUREMENTS = {
    "ray": "ray responses",
    "direction": "directions",
    "polarisation": "O and X ionograms",
    "doppler": "Doppler spectra",
    "dimension": "correlation dimension",
}
_PREFIXES = ("ray_", "echo_", "snr_o_db", "snr_x_db")


@dataclass(frozen=True)
class DopplerReport:
    attributes: Attributes
    #: Empty if the train was refused; `doppler_refusal` then says why.
    variables: dict[str, Variable] = field(repr=False)

    def frame(self) -> Frame:
        return Frame({**self.attributes, "kind": "doppler"}, self.variables)


def refusals_of(attributes: Attributes) -> list[str]:
    sweep = f"{attributes.get('sounder')} at {attributes.get('start_time')}"
    return [
        f"no {what} for {sweep}: {attributes[f'{name}_refusal']}"
        for name, what in MEASUREMENTS.items()
        if f"{name}_refusal" in attributes
    ]


def log_refusals(attributes: Attributes) -> None:
    for refusal in refusals_of(attributes):
        log.warning("%s", refusal)


def phase_frame(ionogram: Ionogram) -> Frame | None:
    """None if nothing was asked of this sweep."""
    variables = {k: v for k, v in ionogram.variables.items() if k.startswith(_PREFIXES)}
    if not variables and not refusals_of(ionogram.attributes):
        return None
    if "snr_o_db" in variables:
        variables |= {name: ionogram.variables[name] for name in ("frequency_hz", "delay_s")}
    attributes = {k: v for k, v in ionogram.attributes.items() if k != "scaled"}
    return Frame({**attributes, "kind": "phase"}, variables)
