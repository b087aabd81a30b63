import shutil

import numpy as np
import pytest

from propagation.forecast.circuits import Circuit
from receiver.advice.cache import FILE_NAME
from receiver.advice.study import open_study
from receiver.settings.advice import Advice
from tests.advice.archives import (
    MIDDLE,
    NOON_S,
    RECEIVER,
)


@pytest.fixture(scope="session")
def modelled(tmp_path_factory):
    """An index that already holds the model of the path."""
    pytest.importorskip("PyIRI")
    root = tmp_path_factory.mktemp("modelled")
    with open_study([root], Advice()) as study:
        for point in (MIDDLE, (40.5, 15.0), (49.5, 15.0), RECEIVER):
            study.model.muf_hz(Circuit((point,), 0.0), np.array([NOON_S, NOON_S - 86400.0]))
    return root / FILE_NAME


@pytest.fixture
def root(tmp_path, modelled):
    (tmp_path / "archive").mkdir()
    shutil.copy(modelled, tmp_path / "archive")
    return tmp_path / "archive"
