"""The search of a whole recording, for `detect` and for `process`."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from dsp.search.drift import Template, template_at, templates
from dsp.search.joining import settle
from receiver.blanking import Blanker
from receiver.settings.processing import Processing
from receiver.settings.survey import Search
from receiver.stream import Block, Silence, Stream
from receiver.survey.finder import Detection, detection_of
from receiver.survey.known import load_transmitters
from receiver.survey.looks import THOROUGH_SAMPLES, Looks
from receiver.survey.radars import Radar, radar_table
from receiver.survey.scanner import Scanner
from timing.instants import format_instant

#: The rates that are promised, and those searched so that the promised ones are not at an edge.
EVERY_RATE_HZ_PER_S, _SEARCHED_HZ_PER_S = (25e3, 1e6), (19e3, 1.02e6)
# The cost goes by spectrograms times the band. This much is spent, and more on the first samples.
_SPECTROGRAMS_HZ, _THOROUGH_FACTOR, _MOST_SPECTROGRAMS = 2.1e6, 3, 6
# On the first samples the known transmitters' rates get spectrograms of their own too.
_MOST_KNOWN_RATES = 4
# Unless the user says, a wider band than this is searched for part of the time, but at least this.
_EFFORT_HZ, _LEAST_DUTY = 0.9e6, 0.45
# Sweeps that run downwards are radars, or show that I and Q are exchanged. Where every spectrogram
# counts, one look in this many is enough for those.
_DOWNWARD_EVERY = 4
# A sweep is of a listed rate if it is within this share of it.
_LISTED_WITHIN = 1e-3


@dataclass(frozen=True)
class Survey:
    #: The sounders' sweeps, in order of chirp time.
    sweeps: list[Detection]
    radars: list[Radar]
    #: The sweeps run downwards, as they do when I and Q are exchanged.
    looks_swapped: bool
    #: A sentence that says what was searched.
    searched: str
    #: What to try if there is no sweep, the likeliest first.
    remedies: tuple[str, ...] = ()

    def advice(self) -> str:
        """For a user whose recording gave no sweep: what was searched, and what to try."""
        lines = [f"No sounder's sweep was found. {self.searched}"]
        return "\n".join(lines + [f"  - {remedy}" for remedy in self.remedies])

    def radar_lines(self) -> list[str]:
        return radar_table(self.radars)


def survey(
    stream: Stream,
    items: Iterable[Block | Silence],
    search: Search | None = None,
    processing: Processing | None = None,
) -> Survey:
    """Read `items` to their end, once. Every rate is tried, unless `search` was given a list."""
    search = search or Search()
    known = load_transmitters(search.transmitters)
    listed = [] if search.tries_every_rate else search.rates_hz_per_s
    band_hz = float(stream.sample_rate_hz) / (2 if stream.real else 1)
    if "effort_hz" in search.model_fields_set:
        duty = min(search.effort_hz / band_hz, 1)
        looks = Looks(stream, duty, THOROUGH_SAMPLES if duty == 1 else 0)
    else:
        looks = Looks(stream, min(max(_EFFORT_HZ / band_hz, _LEAST_DUTY), 1), THOROUGH_SAMPLES)
    scanner = Scanner(search.false_sweeps_per_hour / 3600)
    blanker = Blanker(stream, processing or Processing())
    known_rates = list(dict.fromkeys(sender.rate_hz_per_s for sender in known))[:_MOST_KNOWN_RATES]
    # BLAS's own threads would only spin on the core that the scan needs.
    with threadpool_limits(1), ThreadPoolExecutor(1, "search") as thread:
        scanning = thread.submit(lambda: None)
        for number, (look, placing) in enumerate(looks.of(items, blanker)):
            chosen = _templates(look.width_hz, band_hz, bool(listed), looks.is_thorough, number)
            own = listed or (known_rates if looks.is_thorough else [])
            chosen = [template_at(look.width_hz, rate) for rate in own] + chosen
            scanning.result()
            if looks.is_thinned:
                # A brief look is small enough to copy, and is scanned while the next is read.
                scanning = thread.submit(scanner.scan, deepcopy(look), placing, chosen)
            else:
                scanner.scan(look, placing, chosen)
        scanning.result()

    usual = [*listed, *(sender.rate_hz_per_s for sender in known), *Search().rates_hz_per_s]
    heard = [
        detection_of(
            settle(arcs, usual),
            looks.origin_s,
            known,
            scanner.placing_at(arcs[0].line.time_s).time_uncertainty_s,
        )
        for arcs in scanner.sweeps()
    ]
    heard.sort(key=lambda sweep: sweep.chirp_time_s)
    sweeps = [sweep for sweep in heard if _is_wanted(sweep.rate_hz_per_s, listed)]
    others = [sweep for sweep in heard if sweep not in sweeps]
    # Real samples cannot have been exchanged.
    swapped = not stream.real and _snr_db(others, -1) > _snr_db(heard, 1)
    seconds = looks.samples / float(stream.sample_rate_hz)
    duty = 1 - looks.skipped / max(looks.samples, 1)
    radars = [Radar.of(radar, looks.origin_s) for radar in scanner.radars()]
    return Survey(
        sweeps,
        sorted(radars, key=lambda radar: radar.low_hz),
        swapped,
        _describe(stream, looks, listed, seconds, duty),
        tuple(_remedies(stream, others, swapped, bool(listed), seconds, duty)),
    )


def _templates(
    width_hz: float, band_hz: float, listed: bool, thorough: bool, number: int
) -> list[Template]:
    """The spectrograms that cover every rate, for the look of this number."""
    allowed = int(_SPECTROGRAMS_HZ * (_THOROUGH_FACTOR if thorough else 1) / band_hz)
    # Beside a list, the other rates are searched only to explain what is heard.
    count = 1 if listed else min(max(allowed, 1 + thorough), _MOST_SPECTROGRAMS)
    chosen = templates(width_hz, _SEARCHED_HZ_PER_S, count, 1)
    if thorough or allowed > 2 or number % _DOWNWARD_EVERY == 0:
        chosen += templates(width_hz, _SEARCHED_HZ_PER_S, max(count // 2, 1), -1)
    return chosen


def _is_wanted(rate_hz_per_s: float, listed: Sequence[float]) -> bool:
    if not listed:
        return rate_hz_per_s > 0
    return any(math.isclose(rate_hz_per_s, rate, rel_tol=_LISTED_WITHIN) for rate in listed)


def _snr_db(sweeps: Iterable[Detection], direction: int) -> float:
    """Of the strongest sweep in that direction."""
    return max((s.snr_db for s in sweeps if s.rate_hz_per_s * direction > 0), default=-math.inf)


def _describe(
    stream: Stream, looks: Looks, listed: Sequence[float], seconds: float, duty: float
) -> str:
    if not looks.samples:
        return "The recording holds no samples."
    slowest, fastest = (rate / 1e3 for rate in EVERY_RATE_HZ_PER_S)
    rates = ", ".join(f"{rate / 1e3:.10g}" for rate in listed)
    rates = f"{rates} kHz/s" if listed else f"every rate from {slowest:g} to {fastest:g} kHz/s"
    low_mhz, high_mhz = (hz / 1e6 for hz in stream.coverage_hz)
    share = f"{duty:.0%} of " if duty < 0.995 else ""
    return (
        f"Searched {share}{seconds:.1f} s from {format_instant(looks.origin_s)[:19]}Z, "
        f"{low_mhz:.3f} to {high_mhz:.3f} MHz, at {rates}."
    )


def _remedies(
    stream: Stream,
    others: list[Detection],
    swapped: bool,
    listed: bool,
    seconds: float,
    duty: float,
) -> Iterable[str]:
    rates = [sweep.rate_hz_per_s for sweep in sorted(others, key=lambda sweep: -sweep.snr_db)]
    if swapped:
        yield (
            f"A sweep runs downwards, at {-min(rates, key=lambda r: r > 0) / 1e3:g} kHz/s, so I "
            "and Q are probably exchanged: add --swap-iq, or drop it if it was given."
        )
        return
    if rates:
        heard = ", ".join(dict.fromkeys(f"{rate:.10g}" for rate in rates[:8]))
        yield f"There are sweeps at other rates: try --rates-hz-per-s {heard.replace(',', '')}"
        return
    if listed:
        yield "Give no rates, here or in [search], to try them all."
    else:
        yield "If you know the rate, give --rates-hz-per-s, which hears fainter sweeps."
    if duty < 0.995:
        yield f"Search every sample with --effort-hz {float(stream.sample_rate_hz):.0f}."
    if seconds < 720:
        yield "Record for 12 minutes or more: most sounders pass once in 5 to 12 minutes."
    if stream.coverage_hz[0] > 35e6 or stream.coverage_hz[1] < 2e6:
        yield "Sounders use 2 to 30 MHz. If the band above is wrong, give --center-frequency-hz."
    else:
        yield "Choose a band that is open: about 12 to 20 MHz by day, and 6 to 10 MHz by night."
    yield "Record I and Q, not audio, and check the file's sample rate with `ionosonde info`."
