"""Files as SDR programs write them, built from their formats with none of the code under test.

`scene` gives samples. Each writer takes a folder and samples, names the file as its program
would, and returns the path. Times are seconds after `ORIGIN`.
"""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np

#: On a multiple of 300 s.
ORIGIN = datetime(2026, 9, 21, 13, 55, tzinfo=UTC)
CENTER_HZ, RATE_HZ = 14_100_000, 250_000
#: 14:01:18.437, which is 1.3 s before a sweep of 100 kHz/s at 300:240 enters the band.
START_S = 378.437
DELAY_S = 0.011
#: Of full scale, for noise of unit power.
_LEVEL = 1 / 800


def scene(
    seconds=5.0,
    start_s=START_S,
    rate_hz=RATE_HZ,
    sweep_hz_per_s=100e3,
    chirp_time_s=240,
    snr_db_hz=50,
    period_s=None,
):
    """Noise of unit power and one ray at `DELAY_S`; with `period_s`, a radar's sawtooth."""
    sent_s = start_s - DELAY_S + np.arange(round(rate_hz * seconds)) / rate_hz
    from_centre_s = sent_s - chirp_time_s - CENTER_HZ / sweep_hz_per_s
    if period_s:
        from_centre_s = sent_s % period_s - period_s / 2
    in_band = np.abs(sweep_hz_per_s * from_centre_s) < 0.49 * rate_hz
    ray = in_band * np.exp(1j * np.pi * sweep_hz_per_s * from_centre_s**2)
    noise = np.random.default_rng(7).standard_normal(2 * len(ray)).view(complex) / np.sqrt(2)
    return noise + ray * np.sqrt(10 ** (snr_db_hz / 10) / rate_hz)


def swapped(samples):
    return samples.imag + 1j * samples.real


def moment(time_s, zone_h=0):
    """What a clock `zone_h` hours ahead of UTC shows."""
    return ORIGIN + timedelta(seconds=time_s, hours=zone_h)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def pcm(samples, bits=16):
    values = np.rint(samples.view(float) * _LEVEL * 2 ** (bits - 1)).astype("<i4")
    return values.view("u1").reshape(-1, 4)[:, : bits // 8].tobytes()


def floats(samples):
    return (samples * _LEVEL).astype("<c8").tobytes()


def auxi(clock, center_hz=CENTER_HZ):
    """SpectraVue's chunk: the start and the stop as Windows' SYSTEMTIME, then the tuning."""
    date = clock.year, clock.month, clock.isoweekday() % 7, clock.day
    time = clock.hour, clock.minute, clock.second, clock.microsecond // 1000
    stamp = struct.pack("<8H", *date, *time)
    return chunk(b"auxi", (stamp + stamp + struct.pack("<I", center_hz)).ljust(164, b"\0"))


def wav(path, samples, header=b"", rate_hz=RATE_HZ, bits=16, trailer=b""):
    form = struct.pack("<HHIIHH", 1, 2, rate_hz, rate_hz * bits // 4, bits // 4, bits)
    chunks = chunk(b"fmt ", form) + header + chunk(b"data", pcm(samples, bits)) + trailer
    path.write_bytes(chunk(b"RIFF", b"WAVE" + chunks))
    return path


def stamped_wav(path, samples, start_s=START_S, rate_hz=RATE_HZ, center_hz=CENTER_HZ):
    """Under any name, with the start to a millisecond and the tuning in its header."""
    return wav(path, samples, auxi(moment(start_s), center_hz), rate_hz)


def sdr_sharp(folder, samples, start_s=START_S, rate_hz=RATE_HZ, center_hz=CENTER_HZ):
    """All that it states is in the name, and the time only to a second."""
    name = f"SDRSharp_{moment(start_s):%Y%m%d_%H%M%S}Z_{center_hz}Hz_IQ.wav"
    return wav(folder / name, samples, rate_hz=rate_hz)
