import os
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from receiver.archive.catalogue import Catalogue
from receiver.archive.reading import ionogram_files
from receiver.archive.retention import Retention
from receiver.settings.outputs import Archive

DAY_S = 86400


def put(root, pattern, age_days, size_bytes=0, written_days_ago=None):
    now_s = time.time() // 60 * 60
    moment = datetime.fromtimestamp(now_s - age_days * DAY_S, UTC)
    path = root / pattern.format(day=f"{moment:%Y-%m-%d}", time=f"{moment:%Y%m%dT%H%M%S}.000Z")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size_bytes))
    written_s = now_s - (age_days if written_days_ago is None else written_days_ago) * DAY_S
    os.utime(path, (written_s, written_s))
    return path


def enforce(root, **limits):
    return Retention(Catalogue(root), Archive(path=root, **limits), "rx").enforce()


def files_under(root):
    return {path for path in root.rglob("*") if path.is_file()}


OURS = (
    "{day}/rx_tx_{time}_5000kHz.nc",
    "{day}/rx_a%2Fb_{time}_5000kHz_simulated.nc",
    "{day}/rx_tx_{time}_5000kHz.sigmf-meta",
    "{day}/rx_tx_{time}.sigmf-data",
    "occupancy/{day}/rx_occupancy_{time}.nc",
)
NOT_OURS = (
    "{day}/other_tx_{time}_5000kHz.nc",
    "{day}/rx_tx_{time}_5000kHz_keep.nc",
    "{day}/rx_tx_{time}_5000kHz.png",
    "{day}/best/rx_tx_{time}_5000kHz.nc",
    "1999-01-01/rx_tx_{time}_5000kHz.nc",
    "favourites/{day}/rx_tx_{time}_5000kHz.nc",
    "state.json",
)


@pytest.mark.parametrize("limit", [{"max_age_s": 30 * DAY_S}, {"max_size_bytes": 1e6}])
def test_only_the_daemons_own_files_go(tmp_path, limit):
    root = tmp_path / "archive"
    for pattern in OURS:
        put(root, pattern, 40, 10)
    kept = {put(root, pattern, 40, 10**6) for pattern in NOT_OURS}
    kept |= {put(root, pattern, 1, 200_000) for pattern in OURS}
    elsewhere = put(tmp_path / "elsewhere", OURS[0], 50, 10)
    (root / elsewhere.parent.name).symlink_to(elsewhere.parent)
    status = enforce(root, **limit)
    assert files_under(root) - {root / elsewhere.parent.name / elsewhere.name} == kept
    assert elsewhere.exists()
    assert (status["removed_files"], status["archive_bytes"], status["error"]) == (5, 10**6, None)
    assert len(list((root / "occupancy").iterdir())) == 1


def test_neither_a_replay_nor_an_unset_clock_makes_a_file_old(tmp_path):
    kept = {
        put(tmp_path, OURS[0], 400, written_days_ago=0),
        put(tmp_path, OURS[0], 0, written_days_ago=400),
    }
    put(tmp_path, OURS[0], 2)
    enforce(tmp_path, max_age_s=DAY_S)
    assert files_under(tmp_path) == kept


def test_the_oldest_make_room_and_a_sigmf_pair_goes_together(tmp_path):
    put(tmp_path, OURS[4], 4, 100_000)
    put(tmp_path, "{day}/rx_tx_{time}.sigmf-data", 3, 400_000)
    put(tmp_path, "{day}/rx_tx_{time}.sigmf-meta", 3, 100)
    kept = {put(tmp_path, OURS[0], age, 400_000) for age in (1, 2)}
    assert enforce(tmp_path)["archive_bytes"] == 1_300_100
    assert enforce(tmp_path, max_size_bytes=1e6)["archive_bytes"] == 800_000
    assert files_under(tmp_path) == kept


def test_a_full_disk_is_reported(tmp_path, monkeypatch):
    usage = SimpleNamespace(total=10**9, free=4096)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    assert enforce(tmp_path)["error"] == "the disk is full"


def test_occupancy_is_not_listed_among_ionograms(tmp_path):
    put(tmp_path, OURS[4], 1)
    ionogram = put(tmp_path, OURS[0], 1)
    assert ionogram_files([tmp_path]) == [ionogram]
