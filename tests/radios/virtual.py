"""A radio and a host in simulated time, for runs too long to wait for. Benchmarks use it too.

The signals are closed-form, and use none of the code under test.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from receiver.ionogram import Ionogram
from receiver.pipeline import Pipeline
from receiver.radios.device import Device, Format, Overflow, PpsInput, RadioFault
from receiver.radios.radio import Radio
from receiver.stream import Block
from tests.support import EPOCH_S, settings_for
from timing.host import Discipline, HostClock
from timing.reference import Reference


@dataclass
class Host(HostClock):
    """The monotonic clock is true time since EPOCH_S; the wall clock is off by `error_s`."""

    error_s: float = 0.0
    bound_s: float | None = 0.01
    now_s: float = 0.37
    leap_announced: bool = False
    epoch_s: int = EPOCH_S

    def monotonic_s(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s

    def offset_s(self):
        return self.epoch_s + Fraction(self.error_s)

    def discipline(self):
        return Discipline(self.bound_s, self.leap_announced)


@dataclass
class Crystal:
    """Off by 20 ppm, warming steadily, and swinging with a thermostat and with draughts."""

    error: float = 20e-6
    drift_per_s: float = 1e-9
    #: Amplitude and period of each swing.
    swings: tuple = ((5e-8, 600), (1e-9, 70))

    def true_s(self, counted_s):
        gained_s = self.error * counted_s + self.drift_per_s * counted_s**2 / 2
        for amplitude, period_s in self.swings:
            turn = 2 * np.pi / period_s
            gained_s = gained_s + amplitude / turn * (1 - np.cos(turn * counted_s))
        return counted_s - gained_s

    def counted_s(self, true_s):
        counted_s = true_s
        for _ in range(3):
            counted_s += true_s - self.true_s(counted_s)
        return counted_s


@dataclass
class World:
    """What the radio hears and suffers. Amplitudes are in units of the noise's."""

    rate_hz: float = 1e6
    host: Host = field(default_factory=Host)
    crystal: Crystal = field(default_factory=Crystal)
    #: (sounder, delay_s) of each ray.
    rays: list = field(default_factory=list)
    ray_amplitude: float = 0.3
    #: "pps", "counter" or None.
    stamps: str | None = None
    pps_jitter_s: float = 15e-9
    pps_shift_s: float = 0.0
    pulsing: bool = True
    #: (seconds after each second, amplitude) of the injected pulse's edges.
    edges: tuple = ()
    pulse_channel: int = 0
    channels: int = 1
    lightning_per_s: float = 0.0
    #: Until then after a retune the radio gives garbage.
    settling_s: float = 0.02
    #: Samples that each retune loses without a word, as an Airspy HF+ does.
    lost_on_tuning: int = 0
    converter_hz: float = 0.0
    #: How much faster than it reports the radio samples, and its clock counts.
    rate_factor: float = 1.0
    clock_factor: float = 1.0
    gain: float = 30.0
    #: Each strikes once: "overflow", "stall", "jump", or a number of samples to lose silently.
    faults: list = field(default_factory=list)
    unplugged: bool = False
    openings: list = field(default_factory=list)
    seed: int = 0


class VirtualRadio(Device, PpsInput):
    name, range_hz = "virtual", (0.0, 200e6)

    def __init__(self, world):
        world.openings.append(world.host.now_s)
        if world.unplugged:
            raise RadioFault("unplugged")
        self.world, self.rng = world, np.random.default_rng([world.seed, len(world.openings)])
        self.format = Format(Fraction(world.rate_hz), np.dtype(np.float32), 32768.0)
        self.stamps, self.pps = bool(world.stamps), self if world.stamps == "pps" else None
        self.noise = self.rng.standard_normal(2**19, np.float32).view(np.complex64) * 0.5**0.5
        self.tunings, self.stalled, self.next = [], False, 0
        self.loses_on_tuning = bool(world.lost_on_tuning)
        self.zero_ns, self.setting, self.pulse_ns = 0, None, 0

    def _clock_ns(self, counted_s):
        return round(counted_s * 1e9 * self.world.clock_factor) + self.zero_ns

    def _edge_s(self, second):
        jitter_s = np.random.default_rng([self.world.seed, second]).normal(
            0, self.world.pps_jitter_s
        )
        # The counter ticks at 100 MHz.
        return round(self.world.crystal.counted_s(second + jitter_s + self.world.pps_shift_s), 8)

    def now_ns(self):
        return self._clock_ns(self.world.crystal.counted_s(self.world.host.now_s))

    def last_pulse_ns(self):
        second = math.floor(self.world.host.now_s)
        if self.setting and second >= self.setting[0]:
            self.zero_ns += self.setting[1] - self._clock_ns(self._edge_s(self.setting[0]))
            self.setting = None
        if self.world.pulsing:
            self.pulse_ns = self._clock_ns(self._edge_s(second))
        return self.pulse_ns

    def set_at_next_pulse(self, time_ns):
        self.setting = math.floor(self.world.host.now_s) + 1, time_ns

    def sense(self, name):
        raise KeyError(name)

    def _sample_now(self):
        world = self.world
        return math.ceil(
            world.crystal.counted_s(world.host.now_s) * world.rate_hz * world.rate_factor
        )

    def _tune(self, frequency_hz):
        self.tunings = [*self.tunings[-1:], (self._sample_now(), frequency_hz, self.rng.random())]
        self.world.host.sleep(0.002)
        self.next += self.world.lost_on_tuning
        return frequency_hz

    def start(self):
        self.next = self._sample_now()

    def read(self, samples):
        world = self.world
        fault = world.faults.pop(0) if world.faults else 0
        self.stalled |= fault == "stall"
        if world.unplugged:
            raise RadioFault("unplugged")
        if fault in ("overflow", "stall"):
            self.next += 12345
            raise Overflow
        if self.stalled:
            world.host.sleep(0.25)
            return 0, None
        self.zero_ns += 10**9 * (fault == "jump")
        self.next += fault if isinstance(fault, int) else 0
        first, count = self.next, min(samples.shape[1], 32768)
        self.next += count
        for channel, parts in enumerate(samples):
            parts[:count].view(np.complex64)[:, 0] = world.gain * self._heard(first, count, channel)
        # Through the radio's filters and USB, then a wait for the scheduler.
        ready_s = world.crystal.true_s(self.next / world.rate_hz / world.rate_factor) + 0.003
        world.host.now_s = max(world.host.now_s, ready_s + self.rng.exponential(0.002))
        return count, self._clock_ns(first / world.rate_hz) if self.stamps else None

    def _heard(self, first, count, channel):
        world, at = self.world, self.rng.integers(len(self.noise) - count)
        wave = self.noise[at : at + count].copy()
        counted_s = np.arange(first, first + count) / world.rate_hz
        ends_s = world.crystal.true_s(counted_s[[0, -1]])
        true_s = np.linspace(*ends_s, count)
        for since, center_hz, turn in self.tunings:
            part = slice(max(since - first, 0), count)
            wave[part] = self.noise[at : at + count][part]
            for sounder, delay_s in world.rays if channel == 0 else ():
                tuning_turns = (
                    center_hz * counted_s[part] - world.converter_hz * true_s[part] + turn
                )
                heard_hz = center_hz - world.converter_hz
                wave[part] += _ray(sounder, true_s[part] - delay_s, heard_hz, tuning_turns, world)
            wave[part.start : max(since - first + round(world.settling_s * world.rate_hz), 0)] = 300
        for after_s, amplitude in world.edges if channel == world.pulse_channel else ():
            x = (true_s[0] - after_s - round(true_s.mean() - after_s)) * world.rate_hz
            if -count - 24 < x < 24:
                x = (true_s - after_s - round(true_s.mean() - after_s)) * world.rate_hz
                wave += amplitude * 1j * np.sinc(0.9 * x) * (abs(x) < 24) * np.cos(np.pi * x / 48)
        for _ in range(self.rng.poisson(world.lightning_per_s * count / world.rate_hz)):
            crash = wave[self.rng.integers(count) :][: round(0.005 * world.rate_hz)]
            decay = np.exp(-np.arange(len(crash)) / (0.0005 * world.rate_hz))
            crash += 10 ** self.rng.uniform(0.5, 2.3) * decay * self.noise[: len(crash)]
        return wave

    def close(self):
        pass


def _ray(sounder, sent_s, center_hz, tuning_turns, world):
    rate, period_s = sounder["rate_hz_per_s"], sounder["period_s"]
    begins_s = sounder["start_hz"] / rate
    sent_s = sent_s + EPOCH_S % period_s - sounder["chirp_time_s"] - begins_s
    since_s = sent_s - period_s * np.floor(sent_s / period_s) + begins_s
    inside = (abs(rate * since_s - center_hz) < world.rate_hz / 2) & (
        rate * since_s < sounder["stop_hz"]
    )
    turns = rate * since_s**2 / 2 - tuning_turns
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.float32(world.ray_amplitude) * inside * (np.cos(radians) + 1j * np.sin(radians))


class Run:
    """The real Radio and Pipeline, driven as the daemon drives them."""

    def __init__(
        self, world, sounders, radio=None, timing=None, gps=None, device=VirtualRadio, **more
    ):
        radio = {
            "driver": "soapy",
            "device": "driver=virtual",
            "sample_rate_hz": world.rate_hz,
            "channels": list(range(world.channels)),
            **(radio or {}),
        }
        self.world = world
        self.settings = settings_for(*sounders, radio=radio, timing=timing or {}, **more)
        self.radio = Radio(self.settings, lambda: device(world), Reference(world.host, gps))
        self.pipeline = Pipeline(self.settings, self.radio.stream)
        self.buffer = self.radio.stream.new_buffer()
        #: Their samples are no longer valid.
        self.blocks, self.products = [], []

    def until(self, time_s):
        while self.world.host.now_s < time_s:
            self._feed(self.radio.read(self.buffer))
        return self

    def finish(self):
        self._feed(None)
        self.products += self.pipeline.finish()
        return self

    def _feed(self, raw):
        for item in self.radio.refine(raw):
            self.products += self.pipeline.feed(item)
            if isinstance(item, Block):
                self.blocks.append(item)

    @property
    def mapping(self):
        return self.blocks[-1].mapping

    @property
    def ionograms(self):
        return [product for product in self.products if isinstance(product, Ionogram)]
