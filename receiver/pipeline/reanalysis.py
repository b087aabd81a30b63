"""Make a new ionogram from a sweep's saved dechirped samples."""

import math
from dataclasses import asdict, replace

import numpy as np

from receiver.dechirped import Dechirped
from receiver.errors import InputError
from receiver.ionogram import Attributes, Column, Ionogram, Missed
from receiver.pipeline.assembly import Assembly
from receiver.pipeline.centring import centred
from receiver.pipeline.columns import measure
from receiver.pipeline.layout import Layout, band_is_narrow
from receiver.presets import columns_for_band_hz
from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.stream import Stream
from receiver.survey.known import same_rate
from timing.instants import exact


def reanalyse(
    dechirped: Dechirped, attributes: Attributes, settings: Settings
) -> Ionogram | Missed:
    """With the window, step and delays of the matching [[sounder]]; its timing is not used."""
    sounder = _matching(dechirped, attributes, settings)
    rate_hz, ends_hz = dechirped.sample_rate_hz, dechirped.frequency_hz[[0, -1]]
    if "scheduled_chirp_time" in attributes:
        listed = sounder.analysis(settings.station.position)
        sounder = centred(sounder, listed.max_delay_s - listed.min_delay_s)
    # Only a complete sweep shows how wide the radio's band was.
    if attributes.get("complete") and band_is_narrow(sounder, (ends_hz[0], ends_hz[1])):
        window_hz, step_hz = columns_for_band_hz(sounder.mode, float(ends_hz[1] - ends_hz[0]))
        window_s, step_hz = window_hz / sounder.rate_hz_per_s, sounder.step_hz or step_hz
        sounder = sounder.model_copy(update={"window_s": window_s, "step_hz": step_hz})
    stream = Stream(exact(rate_hz), (ends_hz[0], ends_hz[1]), np.dtype(np.float32))
    layout = Layout(sounder, settings, stream, dechirped.reference_delay_s)
    reach_s = rate_hz / 4 / dechirped.rate_hz_per_s
    if np.abs(layout.delay_s - dechirped.reference_delay_s).max() > reach_s * 1.001:
        raise InputError(
            f"[[sounder]] {sounder.name!r}: min_delay_s to max_delay_s must lie within the "
            f"{dechirped.reference_delay_s - reach_s:.5f} to "
            f"{dechirped.reference_delay_s + reach_s:.5f} s that were saved"
        )
    attributes = {**attributes, **asdict(layout.analysis)}
    # Saved samples keep only the worst uncertainty of their sweep.
    stated = attributes.get("time_uncertainty_s")
    uncertainty_s = stated if isinstance(stated, int | float) else math.nan
    transform, excision = layout.transform(rate_hz), settings.processing.excision
    assembly = Assembly()
    for frequency_hz in layout.frequency_hz.tolist():
        middle = round((frequency_hz - ends_hz[0]) / dechirped.rate_hz_per_s * rate_hz)
        stretch = dechirped.stretch.cut(middle - layout.half_window, 2 * layout.half_window + 1)
        numbers = measure(stretch, transform, layout.shown, rate_hz, excision, uncertainty_s)
        assembly.add([Column(attributes, frequency_hz, layout.delay_s, *numbers)])
    if not assembly.measured:
        return Missed(attributes, "too few samples were saved for any column")
    return replace(assembly.ionogram(layout.delay_s, attributes), dechirped=dechirped)


def _matching(dechirped: Dechirped, attributes: Attributes, settings: Settings) -> Sounder:
    alike = [s for s in settings.sounder if same_rate(s.rate_hz_per_s, dechirped.rate_hz_per_s)]
    if not alike:
        raise InputError(
            f"no [[sounder]] has the saved sweep's rate_hz_per_s, {dechirped.rate_hz_per_s:g}"
        )
    named = [sounder for sounder in alike if sounder.name == attributes.get("sounder")]
    if not named and len(alike) > 1:
        raise InputError(
            f"no [[sounder]] has the saved sweep's name, {attributes.get('sounder')!r}"
        )
    return (named or alike)[0].model_copy(update={"rate_hz_per_s": dechirped.rate_hz_per_s})
