"""Files as SDR programs write them, built from their formats with none of the code under test.

`scene` gives samples. Each writer takes a folder and samples, names the file as its program
would, and returns the path. Times are seconds after `ORIGIN`.
"""

import struct
import zlib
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


def hdsdr(folder, samples, start_s=START_S, program="HDSDR", tail="_RF"):
    """The name has whole seconds and kHz, and the header the rest. SDRuno does likewise."""
    name = f"{program}_{moment(start_s):%Y%m%d_%H%M%S}Z_{CENTER_HZ // 1000}kHz{tail}.wav"
    return stamped_wav(folder / name, samples, start_s)


def sdruno(folder, samples, start_s=START_S):
    return hdsdr(folder, samples, start_s, "SDRuno", "")


def sdrconnect(folder, samples, start_s=START_S, zone_h=0):
    name = f"SDRconnect_IQ_{moment(start_s, zone_h):%Y%m%d_%H%M%S}_{CENTER_HZ}HZ.wav"
    return wav(folder / name, samples, chunk(b"JUNK", bytes(28)))


def sdrpp(folder, samples, start_s=START_S, zone_h=0):
    name = f"baseband_{CENTER_HZ}Hz_{moment(start_s, zone_h):%H-%M-%S_%d-%m-%Y}.wav"
    return wav(folder / name, samples)


def _sdrangel_time(start_s):
    return f"{moment(start_s):%Y-%m-%dT%H_%M_%S_%f}"[:-3]


def sdrangel(folder, samples, start_s=START_S, zone_h=2):
    """UTC in the name, and local time in the header."""
    header = auxi(moment(start_s, zone_h))
    return wav(folder / f"rec_{_sdrangel_time(start_s)}.wav", samples, header)


def sdriq(folder, samples, start_s=START_S, bits=16, ticks_per_s=1000):
    """Parts of 24 bits lie in the low end of 32."""
    start = int(round(moment(start_s).timestamp() * 1000) * ticks_per_s // 1000)
    header = struct.pack("<IQQII", RATE_HZ, CENTER_HZ, start, bits, 0)
    values = np.rint(samples.view(float) * _LEVEL * 2 ** (bits - 1))
    data = values.astype("<i2" if bits == 16 else "<i4").tobytes()
    path = folder / f"rec.{_sdrangel_time(start_s)}.sdriq"
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data)
    return path


def sdr_console(folder, samples, start_s=START_S, zone_h=2, encoding="utf-16-le"):
    """Local time to a millisecond in the name, and whole seconds of UTC late in a long header."""
    name = f"{moment(start_s, zone_h):%d-%b-%Y %H%M%S.%f}"[:-3] + f" {CENTER_HZ / 1e6:.3f}MHz.wav"
    xml = (
        f'<?xml version="1.0"?>\r\n<SDR-XML-Root><Definition Filename="{name}" '
        f'TimeZoneInfo="{"A" * 232}" RadioCenterFreq="{CENTER_HZ}" SampleRate="{RATE_HZ}" '
        f'UTCSeconds="{int(moment(start_s).timestamp())}"></Definition></SDR-XML-Root>\r\n\0'
    )
    header, trailer = chunk(b"auxi", xml.encode(encoding)), chunk(b"LIST", b"INFO")
    return wav(folder / name, samples, header, trailer=trailer)


def perseus(folder, samples, start_s=START_S, bits=24):
    rcvr = struct.pack("<III", CENTER_HZ, 1, int(moment(start_s).timestamp())).ljust(34, b"\0")
    return wav(folder / f"perseus_{int(start_s)}.wav", samples, chunk(b"rcvr", rcvr), bits=bits)


def pcmrecord(folder, samples, start_s=START_S):
    """Tenths in the name. The header keeps only the last digit of the milliseconds."""
    start = moment(start_s)
    path = folder / (f"{CENTER_HZ // 1000}k" + f"{start:%Y-%m-%dT%H:%M:%S.%f}"[:-5] + "Z.wav")
    form = struct.pack("<HHIIHHH", 3, 2, RATE_HZ, 8 * RATE_HZ, 8, 32, 22).ljust(40, b"\0")
    header = auxi(start.replace(microsecond=start.microsecond // 1000 % 10 * 1000))
    chunks = chunk(b"fmt ", form) + chunk(b"fact", struct.pack("<I", len(samples))) + header
    path.write_bytes(chunk(b"RIFF", b"WAVE" + chunks + chunk(b"data", floats(samples))))
    return path


def gqrx(folder, samples, start_s=START_S):
    path = folder / f"gqrx_{moment(start_s):%Y%m%d_%H%M%S}_{CENTER_HZ}_{RATE_HZ}_fc.raw"
    path.write_bytes(floats(samples))
    return path


def satdump(folder, samples, start_s=START_S, suffix="cs16", milliseconds=False):
    time = f"{moment(start_s):%Y-%m-%d_%H-%M-%S-%f}"[: -3 if milliseconds else -7]
    path = folder / f"{time}_{RATE_HZ}SPS_{CENTER_HZ}Hz.{suffix}"
    if suffix == "wav":
        return wav(path, samples)
    path.write_bytes(floats(samples) if "f" in suffix else pcm(samples, int(suffix[-2:])))
    return path
