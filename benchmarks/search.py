"""The search, live and on recordings. Everything is simulated.

faint   sweeps found against their level, in the crowded 2 MHz band
radars  sounders beside three radars, among stations, lightning, impulses and overload
false   false sweeps in the crowded band
cost    CPU time and memory for a long recording at 2 MS/s
"""

import argparse
import math
import resource
import time
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from benchmarks import scenes
from dsp import tracks
from receiver.blanking import blanked
from receiver.settings.processing import Processing
from receiver.settings.simulation import Arcing, Fence, Overload, Radar, Simulation, SwitchingSupply
from receiver.settings.survey import Search
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.interference import Interference
from receiver.simulator.overload import overload
from receiver.stream import Block, Stream, band_of
from receiver.survey.finder import Finder
from receiver.survey.recorded import survey
from timing.mapping import TimeMapping

LIVE_RATES = Search().rates_hz_per_s
KNOWN_RATES = [82e3, 100e3, 125e3, 500008.4]
NO_BLANKING = Processing(blanking=False)


@dataclass(frozen=True)
class Sent:
    rate_hz_per_s: float
    #: When it passes the centre of the band, after the first sample.
    centre_s: float
    level_db_hz: float


class Scene:
    """The crowded band at any width. Powers are against a noise of 1 in each hertz."""

    def __init__(self, rate_hz, seconds, seed, center_hz=scenes.CENTER_HZ):
        self.rate_hz, self.center_hz = rate_hz, center_hz
        self.band_hz = band_of(center_hz, rate_hz, real=False)
        self.stream = Stream(Fraction(rate_hz), self.band_hz, np.dtype(np.float32), simulated=True)
        rng = np.random.default_rng(seed)
        band = Background(rate_hz, center_hz, draw_stations(self.band_hz, 22.5, rng), 5.0, rng)
        self.samples = np.empty(round(seconds * rate_hz), np.complex64)
        for first in range(0, len(self.samples), 200_000):
            band.fill(self.samples[first : first + 200_000], first, 1.0, rng)

    def add(self, sent):
        half_s = self.rate_hz / 2 / sent.rate_hz_per_s
        first = max(math.ceil((sent.centre_s - half_s) * self.rate_hz), 0)
        stop = min(int((sent.centre_s + half_s) * self.rate_hz), len(self.samples))
        for at in range(first, stop, 50_000):
            since_s = np.arange(at, min(at + 50_000, stop)) / self.rate_hz - sent.centre_s
            turns = sent.rate_hz_per_s / 2 * since_s**2
            radians = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
            wave = np.stack([np.cos(radians), np.sin(radians)], -1).view(np.complex64)[:, 0]
            self.samples[at : at + len(wave)] += wave * np.float32(10 ** (sent.level_db_hz / 20))

    def blocks(self, repeats=1):
        mapping = TimeMapping(0, Fraction(0), Fraction(self.rate_hz), "simulator", 0.0)
        parts, size = self.samples.view(np.float32).reshape(1, -1, 2), self.rate_hz // 10
        for index in range(0, repeats * len(self.samples), size):
            samples = parts[:, index % len(self.samples) :][:, :size]
            yield Block(samples, index, mapping, self.center_hz, self.band_hz)

    def mark(self, truth, reports):
        """Found means one report, which passes the middle of what it heard within 1 ms."""
        marks, reports = Counter(sent=len(truth)), list(reports)
        for sent in truth:
            errors_s = {report: self._error_s(sent, report) for report in reports}
            hits = [report for report in reports if errors_s[report] < tracks.SAME_SWEEP_S]
            reports = [report for report in reports if report not in hits]
            if len(hits) == 1 and errors_s[hits[0]] < 1e-3:
                # A wrong rate tilts the ionogram's traces.
                tilt_s_per_mhz = abs(1e6 / hits[0].rate_hz_per_s - 1e6 / sent.rate_hz_per_s)
                marks.update(found=1, level=int(tilt_s_per_mhz < 100e-6))
        return marks + Counter(false=len(reports))

    def _error_s(self, sent, report):
        if abs(report.rate_hz_per_s / sent.rate_hz_per_s - 1) > 0.01:
            return math.inf
        middle_hz = (report.low_hz + report.high_hz) / 2
        true_s = sent.centre_s + (middle_hz - self.center_hz) / sent.rate_hz_per_s
        return abs(float(report.chirp_time_s) + middle_hz / report.rate_hz_per_s - true_s)


def live(stream, blocks, **keys):
    """Every sweep that was announced or went into the logbook, and the radars."""
    finder, events, radars = Finder(Search(**keys), stream, []), [], []
    for block in blocks:
        events += finder.feed(block)
        radars += finder.new_radars()
    events += finder.finish()
    ended = [sweep for stage, sweep in events if stage == "ended"]
    announced = [sweep for stage, sweep in events if stage == "refined"]
    return max(ended, announced, key=len), radars + finder.new_radars()


def recorded(stream, blocks, **keys):
    found = survey(stream, blocks, Search(**keys), NO_BLANKING)
    return found.sweeps, found.radars


def anywhere(rng, rate_hz_per_s, scene, level_db_hz):
    """A sweep that is in the band for as much of the scene as it can be."""
    half_s, seconds = scene.rate_hz / 2 / rate_hz_per_s, len(scene.samples) / scene.rate_hz
    return Sent(rate_hz_per_s, rng.uniform(*sorted((half_s, seconds - half_s))), level_db_hz)


def faint(arguments):
    # The effort that a long recording gets after its first samples.
    searches = {
        "live": live,
        "known rates, recording": recorded,
        "recording": recorded,
        "... later in a long one": lambda *scene: recorded(*scene, effort_hz=0.9e6),
    }
    print(f"{'dB-Hz':>5}  {'search':24} sweeps  found  rate good  false")
    for level in arguments.levels_db_hz:
        marks = {name: Counter() for name in searches}
        for seed in range(arguments.seeds):
            rng = np.random.default_rng([seed, round(level)])
            # One rate from each eighth of the range, on a logarithmic scale.
            odd_rates = 25e3 * 40 ** ((np.arange(8) + rng.random(8)) / 8)
            trials = (LIVE_RATES, ["live"]), (2 * KNOWN_RATES, ["known rates, recording"])
            for rates, names in (*trials, (odd_rates, list(searches)[2:])):
                if names := [name for name in names if name.startswith(tuple(arguments.only))]:
                    scene = Scene(scenes.RATE_HZ, arguments.seconds, seed)
                    truth = [anywhere(rng, float(rate), scene, level) for rate in rates]
                    for sent in truth:
                        scene.add(sent)
                    for name in names:
                        sweeps, _ = searches[name](scene.stream, scene.blocks())
                        marks[name] += scene.mark(truth, sweeps)
        for name, mark in marks.items():
            if sent := mark["sent"]:
                shares = f"{mark['found'] / sent:5.0%}  {mark['level'] / sent:9.0%}"
                print(f"{level:5.0f}  {name:24} {sent:6}  {shares}  {mark['false']:5}", flush=True)


def unkind_scene(seed, seconds=12.0, rate_hz=500_000):
    """Three sounders and three radars, of which one has a sounder's rate. Also returns both."""
    rng = np.random.default_rng([seed, 12])
    scene = Scene(rate_hz, seconds, seed)
    rates = rng.choice([50e3, 100e3, 125e3, 150e3, 200e3, 250e3], 3, replace=False).tolist()
    levels = rng.uniform(30, 45), rng.uniform(30, 60), rng.uniform(60, 95)
    truth = [anywhere(rng, rate, scene, level) for rate, level in zip(rates, levels, strict=True)]
    kinds = [
        {"rate_hz_per_s": rates[0], "repeats_per_s": rates[0] / rng.choice([25e3, 50e3, 100e3])},
        {
            "rate_hz_per_s": rng.choice([-100e3, -29405.0, 50e3, 73.5e3]),
            "repeats_per_s": rng.choice([1.0, 2.0, 4.0]),
            "gate_s": rng.choice([None, 0.002, 0.0039]),
        },
        {
            "rate_hz_per_s": (repeats := rng.choice([10.0, 25.0, 50.0, 66.7]))
            * rng.choice([10e3, 20e3, -20e3]),
            "repeats_per_s": repeats,
        },
    ]
    places = rng.permutation([-0.3, 0.0, 0.3]) + rng.uniform(-0.04, 0.04, 3)
    radars = [
        Radar(
            frequency_hz=scene.center_hz + place * rate_hz,
            signal_db_hz=rng.uniform(40, 80),
            start_s=rng.random(),
            **{key: value and float(value) for key, value in kind.items()},
        )
        for place, kind in zip(places.tolist(), kinds, strict=True)
    ]
    impulses = [{"fence": [Fence()]}, {"arcing": [Arcing()]}]
    impulses += [{"switching_supply": [SwitchingSupply()]}, {}]
    for sent in truth:
        scene.add(sent)
    world = Simulation(seed=seed, radar=radars, **impulses[seed % 4])
    Interference(world, rate_hz, scene.center_hz).add_to(scene.samples, 0, math.sqrt(rate_hz))
    rms = math.sqrt(np.median(np.abs(scene.samples[::97]) ** 2) / math.log(2))
    overload(scene.samples, Overload(), rms)
    return scene, truth, radars


def beside_radars(arguments):
    marks = {live: Counter(), recorded: Counter()}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        scene, truth, radars = unkind_scene(seed)
        blocks = list(blanked(scene.stream, scene.blocks()))
        for search in marks:
            sweeps, heard = search(scene.stream, blocks)
            mark = scene.mark(truth, sweeps)
            for radar in radars:
                its = [h for h in heard if is_report_of(h, radar)]
                heard = [h for h in heard if h not in its]
                # Live, a slow radar is heard only at a listed rate.
                listed = radar.rate_hz_per_s in LIVE_RATES or radar.repeats_per_s > 14
                if listed or search is recorded:
                    mark.update(radars=1, once=int(len(its) == 1))
            marks[search] += mark + Counter(extra=len(heard))
    print("search    sounders  found  false   radars  reported once  other radars")
    for search, m in marks.items():
        sounders = f"{m['sent']:8}  {m['found']:5}  {m['false']:5}"
        print(f"{search.__name__:9} {sounders}   {m['radars']:6}  {m['once']:13}  {m['extra']:12}")


def is_report_of(heard, radar):
    return (
        heard.low_hz - 15e3 < radar.frequency_hz < heard.high_hz + 15e3
        and math.isclose(heard.rate_hz_per_s, radar.rate_hz_per_s, rel_tol=0.02)
        and math.isclose(heard.period_s * radar.repeats_per_s, 1, rel_tol=0.02)
    )


def false_sweeps(arguments):
    """Too rare to count live, so count the single peaks, and check the law with a low threshold."""
    peaks, false, loose, offline = [], 0, 0, 0
    add = tracks.Tracker.add
    for seed in range(1000, 1000 + arguments.seeds):
        scene = Scene(scenes.RATE_HZ, arguments.seconds, seed)
        tracks.Tracker.add = lambda self, sighting: peaks.append(sighting) or add(self, sighting)
        false += sum(map(len, live(scene.stream, scene.blocks())))
        tracks.Tracker.add = add
        loose += len(live(scene.stream, scene.blocks(), false_sweeps_per_hour=1000.0)[0])
        offline += sum(map(len, recorded(scene.stream, scene.blocks())))
    seconds = arguments.seeds * arguments.seconds
    per_hour = 3600 * ((len(peaks) + 2 * math.sqrt(len(peaks)) + 2) / seconds) ** 2
    per_hour *= 2 * tracks.CONFIRM_S / len(LIVE_RATES)
    print(f"No sweeps, {seconds:g} s. As a recording: {offline} false sweeps or radars.")
    print(
        f"Live: {false}, and {len(peaks)} single peaks: chance pairs below {per_hour:.3f} an hour."
    )
    print(f"Live, set to 1000 an hour: {loose * 3600 / seconds:.0f} an hour.")


def cost(arguments):
    """Twelve seconds, played over and over, in which two sounders are always in the band."""
    scene = Scene(scenes.RATE_HZ, 12, 0)
    for sent in (Sent(100e3, 6.0, 50.0), Sent(150e3, 6.5, 30.0)):
        scene.add(sent)
    scene_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    for minutes in arguments.minutes:
        began_s = time.process_time()
        found = survey(scene.stream, scene.blocks(round(5 * minutes)))
        more_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3 - scene_mb
        print(
            f"{minutes:g} min: {time.process_time() - began_s:.1f} CPU s, {more_mb:.0f} MB more, "
            f"{len(found.sweeps)} of {10 * minutes:g} sweeps"
        )


def main():
    parts = {"faint": faint, "radars": beside_radars, "false": false_sweeps, "cost": cost}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--levels-db-hz", type=float, nargs="*", default=[19, 21, 23, 25, 27, 65])
    parser.add_argument(
        "--only", nargs="+", default=[""], help="faint: the searches whose names begin so"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1, 10])
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
