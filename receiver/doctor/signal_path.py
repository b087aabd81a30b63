"""Checks of the radio, of its time, and of the processor's room for its samples."""

import time
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from receiver.daemon.acquisition import Acquisition
from receiver.doctor.finding import Finding, Verdict
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stream import Block, Silence, Source, Stream
from timing.instants import exact
from timing.mapping import TimeMapping

_START_PATIENCE_S = 15.0
# Retunes and blanked pulses cost less than this share of the samples.
_MOST_MISSING = 0.15
_KM_PER_S = 299_792.458
# Worse than this, 30 km of path, heights and distances cannot be read off an ionogram.
_GOOD_TIME_S = 100e-6


def _listen(source: Source, listen_s: float) -> Iterator[Block]:
    """Through the daemon's own acquisition thread, so that what overflows here would there."""
    acquisition = Acquisition(source)
    acquisition.start()
    deadline_s, heard_s = time.monotonic() + listen_s + _START_PATIENCE_S, 0.0
    try:
        while heard_s < listen_s and time.monotonic() < deadline_s and not acquisition.ended:
            with acquisition.take(0.1) as raw:
                for item in source.refine(raw):
                    if not isinstance(item, Silence):
                        heard_s += item.count / source.stream.sample_rate_hz
                        yield item
    finally:
        acquisition.stop()
        if acquisition.join(5):
            source.close()


def check_radio(source: Source, listen_s: float) -> Generator[Finding, None, Block | None]:
    first = last = None
    delivered = 0
    for last in _listen(source, listen_s):
        first = first or last
        delivered += last.count - last.missing
    radio, stream = source.status().get("radio", {}), source.stream
    if first is None or last is None or not delivered:
        yield Finding("radio", "failed", radio.get("fault") or "no usable samples came")
        return None
    lost = 1 - delivered / (last.end_index - first.index)
    faults = [*source.problems(), *filter(None, [radio.get("fault")])]
    if radio.get("overflows") or radio.get("reopenings") or radio.get("silent_losses"):
        faults.append("samples were lost: lower sample_rate_hz, or try another port or cable")
    message = (
        f"{radio.get('name', 'the source')} gives {float(stream.sample_rate_hz) / 1e6:g} MS/s at "
        f"{last.center_frequency_hz / 1e6:g} MHz, with {lost:.2%} missing or blanked"
    )
    verdict: Verdict = "failed" if faults else "ok"
    if not faults and (radio.get("recounts") or lost > _MOST_MISSING):
        verdict, faults = "warning", ["samples came late or not at all: is the host busy?"]
    yield Finding("radio", verdict, "; ".join([message, *faults]))
    if (level_db := radio.get("level_db")) is not None:
        advice = ""
        if radio["clipped_samples"] > 1e-4 * delivered:
            advice = f"; {radio['clipped_samples']} samples clipped: lower the gain"
        elif stream.dtype.kind == "i" and stream.full_scale * 10 ** (level_db / 20) < 2:
            advice = "; that is under two steps of the converter: raise the gain, check the antenna"
        yield Finding("level", "warning" if advice else "ok", f"{level_db:.0f} dBFS{advice}")
    return last


def check_time(mapping: TimeMapping) -> Finding:
    bound_s = mapping.uncertainty_s
    message = f"from {mapping.source}, with no bound on its error"
    if bound_s is not None:
        message = (
            f"from {mapping.source}, within {bound_s * 1e6:,.1f} us so far "
            f"({bound_s * _KM_PER_S:,.1f} km of path)"
        )
    notes = list(mapping.warnings)
    if mapping.source == "host":
        notes.append("for true delays, couple a GPS pulse into the antenna")
    good = bound_s is not None and bound_s < _GOOD_TIME_S and not notes
    return Finding("time", "ok" if good else "warning", "; ".join([message, *notes]))


def check_processor(
    settings: Settings, stream: Stream, block: Block, reading_load: float = 0.0
) -> Finding:
    """The cost of the pipeline with every sounder in the band at once, on noise.

    `reading_load` is the share of a core that taking the samples and finding their pulse took.
    """
    Pipeline(settings, stream)
    low_hz, high_hz = block.band_hz
    sounders = []
    for sounder in settings.sounder:
        span_hz = sounder.stop_hz - sounder.start_hz
        moved = {"start_hz": low_hz, "stop_hz": low_hz + span_hz, "start_time_s": 0.0}
        sounders.append(sounder.model_copy(update={**moved, "chirp_time_s": None}))
    pipeline = Pipeline(settings.model_copy(update={"sounder": sounders}), stream)
    count = stream.block_samples
    samples = np.random.default_rng(0).integers(
        -99, 99, (stream.channels, count, stream.parts), np.int8
    )
    mapping = TimeMapping(0, exact(0), stream.sample_rate_hz, "none")
    trial = Block(
        samples.astype(stream.dtype), 0, mapping, block.center_frequency_hz, block.band_hz
    )
    # For as long as the fastest sweep stays in the band.
    fastest = max((sounder.rate_hz_per_s for sounder in sounders), default=1.0)
    length_s = min((high_hz - low_hz) / fastest, 3.0)
    blocks = max(round(length_s * stream.sample_rate_hz / count), 2)
    pipeline.feed(trial)
    began_s = time.process_time()
    for number in range(1, blocks):
        pipeline.feed(replace(trial, index=number * count))
    load = (time.process_time() - began_s) / float((blocks - 1) * count / stream.sample_rate_hz)
    load += reading_load
    message = f"{load:.0%} of a core with all {len(sounders)} sounders in the band at once"
    if load < 0.7:
        return Finding("cpu", "ok", message)
    return Finding("cpu", "warning", f"{message}: lower sample_rate_hz, or drop sounders")
