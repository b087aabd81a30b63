"""The scaler on third-party ionograms, against their labels and against altered copies of them."""

import csv
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from benchmarks.scaling.pictures import ionogram_of
from propagation.scaling.noise import is_echo_list
from receiver.archive.reading import read_ionogram
from receiver.scaling.reading import scale

# A model read these labels off plots, to about this.
_LABEL_ERROR_HZ = 0.1e6


@dataclass(frozen=True)
class Label:
    path: object
    #: A key of the scaled values, after a mode's name if it is that mode's.
    quantity: str
    expected: float | None
    by: str
    #: Not looked at while the simulator was made, and not used by the calibration.
    held_out: bool

    @property
    def slack(self):
        return _LABEL_ERROR_HZ * (self.by == "model-labelled")

    def read(self, values=None):
        """The value and its uncertainty; None and None if there is no reading."""
        values = values or scaled(self.path)
        *mode, key = self.quantity.split()
        if mode:
            values = next((m for m in values["modes"] if m["name"] == mode[0]), {})
        if values.get(key) is None:
            return None, None
        return values[key], values["quality"][key]["uncertainty"]

    def miss(self):
        found, _ = self.read()
        return np.inf if found is None else abs(found - self.expected)

    def is_covered(self):
        return self.miss() <= 2 * (self.read()[1] or 0) + self.slack


@cache
def scaled(path):
    return scale(read_ionogram(path))


def labels(folder):
    """Every second file of an instrument, by name, is held out."""
    paths = sorted(folder.glob("*.nc"))

    def instrument(path):
        return path.stem if path.stem.startswith("chirp") else path.stem.split("_")[0]

    held = {p for p in paths if [q for q in paths if instrument(q) == instrument(p)].index(p) % 2}
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        return [
            Label(
                path := folder / row["file"],
                row["quantity"],
                None if row["value"] == "null" else float(row["value"]),
                row["labelled_by"],
                path in held,
            )
            for row in csv.DictReader(file)
        ]


def halved(ionogram, rng):
    """At half the resolution both ways."""
    columns, rows = (size // 2 for size in ionogram.snr_db.shape)
    cells = ionogram.snr_db[: 2 * columns, : 2 * rows].reshape(columns, 2, rows, 2)
    if is_echo_list(ionogram.snr_db):
        snr_db = np.fmax.reduce(cells, axis=(1, 3))
    else:
        snr_db = 10 * np.log10(np.mean(10 ** (cells / 10), axis=(1, 3)))
    frequency_hz = ionogram.frequency_hz[: 2 * columns].reshape(-1, 2).mean(axis=1)
    delay_s = ionogram.delay_s[: 2 * rows].reshape(-1, 2).mean(axis=1)
    return ionogram_of(frequency_hz, delay_s, snr_db, **ionogram.attributes)


def noisier(ionogram, rng):
    """With as much noise again; or a list with a tenth of its echoes lost, and some false ones."""
    snr_db = ionogram.snr_db
    if is_echo_list(snr_db):
        lot = rng.random(snr_db.shape)
        snr_db = np.where(lot < 2e-4, np.nanmin(snr_db), np.where(lot > 0.9, np.nan, snr_db))
    else:
        noise = ndimage.uniform_filter1d(rng.normal(0, 1, (2, *snr_db.shape)), 2)
        signal = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random(snr_db.shape))
        snr_db = 10 * np.log10(np.abs(signal + noise[0] + 1j * noise[1]) ** 2 / 2)
    return ionogram_of(ionogram.frequency_hz, ionogram.delay_s, snr_db, **ionogram.attributes)


def holds(chosen, alter):
    """For each label that has a reading: whether the altered picture's agrees, within twice the
    uncertainty of their difference."""
    rng, altered, agrees = np.random.default_rng(0), {}, []
    for label in chosen:
        if label.path not in altered:
            altered[label.path] = scale(alter(read_ionogram(label.path), rng))
        (first, error), (again, other) = label.read(), label.read(altered[label.path])
        if first is not None:
            agrees.append(again is not None and abs(again - first) <= 2 * np.hypot(error, other))
    return agrees
