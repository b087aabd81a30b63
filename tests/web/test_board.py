"""What the page keeps, and when it calls it old."""

import base64
import pickle
from fractions import Fraction

import numpy as np
import pytest

from receiver.ionogram import Ionogram, Variable
from receiver.network.frames import Frame, frame_of
from receiver.web import health, views
from receiver.web.board import Board
from receiver.web.pictures import Picture
from tests.support import EPOCH_S
from tests.web.bench import SOUNDER, STATION, column, sounding, status


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def board():
    return Board(Clock())


def path_of(board):
    return views.overview(board, STATION)["station"]["paths"][0]


def test_a_station_that_runs_but_makes_nothing_is_unhealthy(board):
    board.take(status())
    board.take(frame_of(sounding(EPOCH_S)))
    # The next two sweeps of 150 s have ended by 750 s.
    board.take(status(EPOCH_S + 740))
    assert (health.feed_faults(board), path_of(board)["stale"]) == ([], False)
    board.take(status(EPOCH_S + 800))
    assert "no ionogram" in health.feed_faults(board)[0]
    assert path_of(board)["stale"]
    board.take(frame_of(sounding(EPOCH_S + 600)))
    assert health.feed_faults(board) == []


def test_ages_run_on_when_the_station_falls_silent_and_its_hub_is_not_blamed(board):
    board.take(status())
    board.take(frame_of(sounding(EPOCH_S)))
    board.take(column(EPOCH_S + 1, 6e6, 0))
    assert path_of(board)["live"]
    board.clock.now_s += 1000
    assert health.feed_faults(board) == ["no status for 1000 s"]
    assert (path_of(board)["stale"], path_of(board)["live"]) == (True, None)
    board.take(Frame({"kind": "hub", "station": "hub"}))
    assert (health.feed_faults(board), len(health.faults(board, STATION))) == ([], 1)


def test_one_strong_cell_survives_shrinking_and_gaps_stay_gaps():
    frequency_hz, delay_s = 2e6 + 5e3 * np.arange(3000), 5e-6 * np.arange(2100)
    snr_db = np.zeros((3000, 2100), np.float32)
    snr_db[1234, 777], snr_db[:30] = 41.5, np.nan
    arrays = {"frequency_hz": frequency_hz, "delay_s": delay_s, "snr_db": snr_db}
    variables = {name: Variable((), values) for name, values in arrays.items()}
    view = Picture.of(Ionogram(sounding(EPOCH_S).attributes, variables)).view()
    cells = np.frombuffer(base64.b64decode(view["cells"]), np.uint8).reshape(1000, 700)
    i, k = np.unravel_index(cells.argmax(), cells.shape)
    assert view["lowest_db"] + view["step_db"] * cells[i, k] == 41.5
    assert view["frequency_hz"][i] == pytest.approx(frequency_hz[1234], abs=5.1e3)
    assert view["delay_s"][k] == pytest.approx(delay_s[777], abs=5.1e-6)
    assert not cells[:10].any() and cells[10:].all()


def test_a_sweep_is_one_point_whether_it_comes_live_or_scaled(board):
    ionogram = sounding(EPOCH_S + Fraction(1, 3))
    board.take(column(EPOCH_S + Fraction(1, 3), 6e6, 0))
    board.take(frame_of(ionogram))
    assert list(board.paths[STATION, SOUNDER].points) == [EPOCH_S + 0.333]
    assert not board.live()


def test_memory_stops_growing_however_many_names_and_sweeps_come(monkeypatch):
    for name in ("MAX_STATIONS", "MAX_PATHS", "MAX_LIVE", "MAX_FINISHED"):
        monkeypatch.setattr(f"receiver.web.board.{name}", 10)
    board = Board(Clock())

    def bytes_after(numbers):
        for n in numbers:
            board.take(status(station=f"rx{n}", problems=["x" * 10**4] * 100))
            board.take(column(EPOCH_S + n, 6e6, 0, sounder=f"tx{n}"))
            board.take(frame_of(sounding(EPOCH_S + n)))
            board.take(frame_of(sounding(EPOCH_S + n, station=f"rx{n}")))
            board.take(Frame({"kind": "detection", "station": STATION, "snr_db": n}))
        return len(pickle.dumps({**vars(board), "lock": None}))

    before = bytes_after(range(100, 130))
    # Even one more number kept for each round would take nine bytes.
    assert bytes_after(range(130, 190)) - before < 9 * 60
