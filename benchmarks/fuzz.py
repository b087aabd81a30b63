"""Feed damaged files to every parser, under a cap on memory and time.

Each case must end in a result or in InputError, within the time, and reading a recording must give
no NumPy warning. The damage is seeded, so a failing case can be run again from its number. With
--swell, a piece of each file is repeated instead, to find parsers that are slower than linear.
"""

import argparse
import contextlib
import json
import logging
import random
import re
import resource
import signal
import tempfile
import traceback
import warnings
import zlib
from pathlib import Path

import numpy as np

from receiver import FrameError, InputError, read_ionogram
from receiver.advice.channels import read_bands
from receiver.advice.indices import read_index_file
from receiver.archive.dechirped import read_dechirped
from receiver.archive.journal import last_recorded
from receiver.archive.netcdf import write_netcdf
from receiver.chirpsounder2.importing import import_config
from receiver.network.frames import decode
from receiver.pipeline import Pipeline
from receiver.pipeline.reanalysis import reanalyse
from receiver.radios import expected_stream
from receiver.recordings import open_recording
from receiver.scaling.reading import scale
from receiver.settings import load_settings
from receiver.settings.radio import RecordingOptions
from receiver.survey.logbook import read_logbook
from receiver.survey.schedules import learn
from tests import recorders
from tests.advice import test_lists
from tests.radios.test_timed_recordings import kiwi_file
from tests.receiver.test_chirpsounder2 import INI
from tests.test_compatibility import ARCHIVE, IONOGRAM, V1

MEMORY_BYTES, CPU_S = 3 * 2**30, 10
HEADER_BYTES, SWOLLEN_BYTES = 120, 400_000
TOKEN = re.compile(rb'"[^"\n]*"|-?[0-9][0-9.e+-]*|\w+')
NASTY = [
    *re.split(b" ", b"0 -1 1 2 3 0.5 1e-9 1e-300 1e9 1e18 1e308 -1e308 1e999 nan NaN inf"),
    *(b"true", b"null", b"[]", b"{}", b"[[]]"),
    *b'"" "x" "../x" "\\u0000" "\\ud800" "9999-12-31T23:59:59Z" "0001-01-01T00:00:00Z"'.split(),
    b"9" * 30,
    b"9" * 5000,
    b"[" * 3000,
]
SIGMF = {
    "global": {
        "core:datatype": "ci16_le",
        "core:sample_rate": 1e4,
        "core:num_channels": 1,
        "core:offset": 0,
        "core:trailing_bytes": 0,
        "core:version": "1.2.0",
    },
    "captures": [
        {
            "core:sample_start": n,
            "core:global_index": 2 * n,
            "core:header_bytes": 0,
            "core:frequency": 12e6,
            "core:datetime": f"2026-12-20T12:00:00.{2 * n:04d}Z",
        }
        for n in (0, 1000)
    ],
}
WRITERS = [
    getattr(recorders, name)
    for name in (
        "gqrx",
        "hdsdr",
        "pcmrecord",
        "perseus",
        "satdump",
        "sdr_console",
        "sdr_sharp",
        "sdrangel",
        "sdrconnect",
        "sdriq",
        "sdrpp",
    )
]


class Dice(random.Random):
    swells = False


def swell(data, rng):
    """Repeats a few bytes, a few lines or a JSON object, with or without a count in each copy."""
    marks = rng.choice([rb"\n", rb"\n\[|\Z", rb"(?<=}), |(?<=\[)", rb"\b", rb"(?s:.)"])
    edges = [match.start() for match in re.finditer(marks, data[:4000])] or [0]
    at = rng.randrange(len(edges))
    start, stop = edges[at], [*edges, len(data)][min(at + rng.choice([1, 1, 2, 3]), len(edges))]
    piece = data[start:stop][:1000] or b" "
    copies = range(SWOLLEN_BYTES // (len(piece) + 4))
    if rng.random() < 0.5 and (words := list(re.finditer(rb"\w+", piece))):
        cut = rng.choice(words).end()
        return (
            data[:stop]
            + b"".join(b"%s%d%s" % (piece[:cut], n, piece[cut:]) for n in copies)
            + data[stop:]
        )
    return data[:stop] + piece * len(copies) + data[stop:]


def damage(data, rng, binary=False):
    if rng.swells:
        return swell(data, rng)
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, chance = (
            rng.randrange(min(len(data), HEADER_BYTES) if binary else len(data)),
            rng.random(),
        )
        if binary and chance < 0.8:
            data[at : at + 4] = rng.choice([bytes(4), b"\xff" * 4, b"\1\0\0\0", rng.randbytes(4)])
        elif chance < 0.8 and (tokens := list(TOKEN.finditer(bytes(data)))):
            values = [t for t in tokens if data[t.end() : t.end() + 2].strip()[:1] not in b":="]
            start, stop = rng.choice(values or tokens).span()
            data[start:stop] = rng.choice(NASTY)
        elif chance < 0.95:
            data[at : at + rng.randrange(12)] = rng.randbytes(rng.randrange(3))
        else:
            del data[at + 1 :]
        data = data or bytearray(b" ")
    return bytes(data)


def put(path, data, rng, binary=False):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(damage(data.encode() if isinstance(data, str) else data, rng, binary))
    return path


def read_through(path, **options):
    options = RecordingOptions(**options)
    with (
        warnings.catch_warnings(action="error"),
        contextlib.closing(open_recording(path, options)) as recording,
    ):
        json.dumps(recording.describe(), allow_nan=False)
        buffer, end_index = recording.stream.new_buffer(), 0
        while block := recording.read(buffer):
            assert block.index >= end_index and np.isfinite(block.samples).all()
            end_index = block.end_index


def settings(folder, rng):
    loaded = load_settings(put(folder / "s.toml", (V1 / "station.toml").read_bytes(), rng))
    loaded.in_force()
    if stream := expected_stream(loaded):
        Pipeline(loaded, stream)


def sigmf(folder, rng):
    (folder / "r.sigmf-data").write_bytes(bytes(8000))
    read_through(put(folder / "r.sigmf-meta", json.dumps(SIGMF), rng))


def wav(folder, rng):
    path = kiwi_file(folder, range(12))
    read_through(put(path, path.read_bytes(), rng, binary=True))


def written(folder, rng, writer=None, start_s=recorders.START_S):
    return (writer or rng.choice(WRITERS))(folder, recorders.scene(0.005), start_s)


def header(folder, rng):
    """What desktop programs write, with damage anywhere before the samples."""
    data = (path := written(folder, rng)).read_bytes()
    at = rng.randrange(max(data.find(b"data"), 1)) if rng.random() < 0.5 else 0
    data = data[:at] + damage(data[at:], rng, binary=True)
    if path.suffix == ".sdriq" and rng.random() < 0.8:
        # Else the checksum would keep all damage from the rest of the reader.
        at = 4 * rng.randrange(7)
        fields = data[:at] + rng.choice([bytes(4), rng.randbytes(4)]) + data[at + 4 : 28]
        data = fields + zlib.crc32(fields).to_bytes(4, "little") + data[32:]
    path.write_bytes(data)
    read_through(path, swap_iq=rng.random() < 0.3)


def file_name(folder, rng):
    path = written(folder, rng)
    digits = rng.choice(list(re.finditer(r"\d+", path.stem)))
    others = "".join(
        rng.choices(
            rng.choice(["0", "9", "0123456789", "٣.,-_ "]), k=rng.choice([len(digits[0]), 1, 12])
        )
    )
    name = path.name[: digits.start()] + others + path.name[digits.end() :]
    zone = rng.choice([None, "Europe/Oslo", "UTC-12"])
    read_through(path.rename(folder / name), time_zone=zone)


def several_files(folder, rng):
    """Files that meet, overlap or lie far apart, one of which may be damaged."""
    writer, paths = rng.choice([*WRITERS, None]), []
    for _ in range(rng.randrange(2, 6)):
        start_s = recorders.START_S + rng.choice([0.001, 0.005, 0.04, 1, 1e8]) * rng.randrange(4)
        paths.append(written(folder, rng, writer, start_s))
    if rng.random() < 0.3:
        put(paths[0], paths[0].read_bytes(), rng, binary=True)
    read_through(
        paths,
        start_time=rng.choice([None, None, "2026-01-01T00:00:00.5", "9999-12-31T23:59:59Z"]),
        time_uncertainty_s=rng.choice([None, 0.0, 2.0]),
    )


def dechirped(folder, rng):
    (folder / "d.sigmf-data").write_bytes(IONOGRAM.with_suffix(".sigmf-data").read_bytes())
    path = put(folder / "d.sigmf-meta", IONOGRAM.with_suffix(".sigmf-meta").read_bytes(), rng)
    reanalyse(*read_dechirped(path)[:2], load_settings(V1 / "station.toml"))


def frame(folder, rng):
    parts = [path.read_bytes() for path in sorted((V1 / "frame").iterdir())]
    decode([parts[0], damage(parts[1], rng), *parts[2:]]).ionogram()


def ionogram(folder, rng):
    """A sound netCDF file with unsound contents."""
    found = read_ionogram(IONOGRAM)
    for name in rng.sample(sorted(found.attributes), 3):
        found.attributes[name] = rng.choice(
            ["", "x", "vertical", "backscatter", 0, -1, 1e300, np.nan]
        )
    values = rng.choice(list(found.variables.values())).values
    with np.errstate(all="ignore"):
        values[rng.choice([slice(None), slice(1)])] *= rng.choice(
            [1, 1, 0, 1e-6, 1e-3, 1e3, 1e6, np.inf]
        )
    write_netcdf(folder / "i.nc", found)
    scale(read_ionogram(folder / "i.nc"))


def logbook(folder, rng):
    values = json.loads((ARCHIVE / "detections.json").read_text())
    entry = values["detections"][0]
    values["detections"] = [{**entry, "chirp_time": f"2026-12-20T12:0{n}:00Z"} for n in range(4)]
    put(folder / "detections.json", json.dumps(values), rng)
    learn(read_logbook(folder).detections, [])


def journal(folder, rng):
    (path,) = ARCHIVE.glob("*/*.jsonl")
    put(folder / path.relative_to(ARCHIVE), path.read_bytes(), rng)
    last_recorded(folder, "Tromsø")


def ini(folder, rng):
    import_config(put(folder / "c.ini", INI, rng))


def channels(folder, rng):
    name, text = rng.choice([("c.csv", test_lists.CLEAN), ("c.toml", test_lists.TOML)])
    read_bands(put(folder / name, text, rng), 3000)


def indices(folder, rng):
    head, line = rng.choice(
        [("", test_lists.GFZ), ("", test_lists.CSSI), (test_lists.CSV_HEAD, test_lists.CSV)]
    )
    read_index_file(put(folder / "i.txt", head + line.format(1, 90) + line.format(2, 95), rng))


PARSERS = [
    settings,
    sigmf,
    wav,
    header,
    file_name,
    several_files,
    dechirped,
    frame,
    ionogram,
    logbook,
    journal,
    ini,
    channels,
    indices,
]


def out_of_time(*_):
    raise KeyboardInterrupt(f"over {CPU_S} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000, help="for each parser")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=[p.__name__ for p in PARSERS])
    parser.add_argument("--swell", action="store_true", help="repeat pieces instead")
    arguments = parser.parse_args()
    Dice.swells = arguments.swell
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, out_of_time)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    faults = {}
    for parse in (p for p in PARSERS if p.__name__ in (arguments.only or [p.__name__])):
        refused = 0
        for case in range(arguments.first, arguments.first + arguments.cases):
            signal.setitimer(signal.ITIMER_VIRTUAL, CPU_S)
            try:
                with tempfile.TemporaryDirectory() as folder:
                    parse(Path(folder), Dice(case))
            except (InputError, FrameError):
                refused += 1
            except (Exception, KeyboardInterrupt) as error:  # noqa: BLE001 (the finding)
                stack = traceback.extract_tb(error.__traceback__)
                place = [
                    f
                    for f in stack
                    if "site-packages" not in f.filename and "/lib/" not in f.filename
                ][-1]
                faults.setdefault(
                    f"{Path(place.filename).name}:{place.lineno}",
                    f"{parse.__name__} {case}: {error!r:.120}",
                )
        print(f"{parse.__name__}: {refused} of {arguments.cases} refused", flush=True)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    for place, fault in faults.items():
        print(f"FAULT at {place}, {fault}")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
