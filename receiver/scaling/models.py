"""The scaler's fitted numbers, which are installed beside this file."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from propagation.scaling.parameters import Model

FOLDER = Path(__file__).parent
CALIBRATION = FOLDER / "calibration.json"


@cache
def load_model(mode: str) -> Model:
    with np.load(FOLDER / f"{mode}.npz") as arrays:
        weights = {name: arrays[name].astype(np.float32) for name in arrays}
    return Model(weights, **json.loads(CALIBRATION.read_text("utf-8"))[mode])
