import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from receiver.advice import cache, index
from receiver.advice.cache import FILE_NAME
from receiver.archive.netcdf import write_netcdf
from receiver.archive.store import store
from tests.advice.archives import NOON_S, mode, occupy, sounding, steady


def query(root, *period_s):
    opened = index.Index([root])
    with closing(opened.cache):
        return opened.query(*period_s), opened.faults


def mofs_mhz(root):
    return [hz / 1e6 for history in query(root)[0] for hz in history.series["1F"].mof_hz]


@pytest.fixture
def opened(monkeypatch):
    """The files that the index had to read."""
    files, summarise = [], index.summarise
    monkeypatch.setattr(index, "summarise", lambda path: files.append(path) or summarise(path))
    return files


def test_it_follows_every_change_and_reads_each_file_once(tmp_path, opened):
    root = tmp_path / "archive"
    files = steady(root, 3) + steady(root, 1, NOON_S + 86400, 21e6)
    occupy(root, NOON_S, {})
    assert mofs_mhz(root) == mofs_mhz(root) == [20, 20, 20, 21] and sorted(opened) == files

    steady(root, 1, NOON_S + 300, 22e6)
    steady(root, 1, NOON_S, 23e6)
    files[0].unlink()
    shutil.rmtree(files[3].parent)
    # Written over in place, which leaves the folder's own time alone.
    shutil.copyfile(steady(tmp_path / "other", 1, NOON_S - 300, 24e6)[0], files[1])
    assert mofs_mhz(root) == [24, 23, 22] and len(opened) == 4 + 3
    with closing(sqlite3.connect(root / FILE_NAME)) as database:
        assert database.execute("SELECT folder FROM folders").fetchall() == [(b"2026-03-15",)]


def test_a_short_query_opens_no_distant_day(tmp_path, opened):
    steady(tmp_path, 1, NOON_S - 30 * 86400)
    recent = steady(tmp_path, 2)
    [history], _ = query(tmp_path, NOON_S - 100, NOON_S)
    assert list(history.time_s) == [NOON_S] and sorted(opened) == recent


@pytest.mark.parametrize("damage", [lambda _: b"not a database" * 99, lambda whole: whole[:5000]])
def test_a_damaged_index_is_rebuilt(tmp_path, opened, damage):
    steady(tmp_path, 2)
    query(tmp_path)
    (tmp_path / FILE_NAME).write_bytes(damage((tmp_path / FILE_NAME).read_bytes()))
    assert mofs_mhz(tmp_path) == mofs_mhz(tmp_path) == [20, 20] and len(opened) == 4


def test_an_index_of_another_release_is_rebuilt(tmp_path):
    steady(tmp_path, 1)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.executescript("CREATE TABLE folders (other); PRAGMA user_version = 7")
    assert mofs_mhz(tmp_path) == [20]


@pytest.mark.parametrize("indexed", [False, True])
def test_a_read_only_archive_is_answered_and_left_alone(tmp_path, monkeypatch, opened, indexed):
    steady(tmp_path, 2)
    if indexed:
        query(tmp_path)
    steady(tmp_path, 1, NOON_S + 300, 21e6)
    before = {path: path.read_bytes() for path in tmp_path.glob(".*")}
    for path in (tmp_path, *before):
        path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):
        # Permissions do not bind root, so have SQLite open the file as they would make it.
        connect = sqlite3.connect

        def read_only(file, *rest, **options):
            if str(file).startswith("/"):
                return connect(f"{file.as_uri()}?mode=ro", *rest, uri=True)
            return connect(file, *rest, **options)

        monkeypatch.setattr(sqlite3, "connect", read_only)
    assert mofs_mhz(tmp_path) == [20, 20, 21] and len(opened) == 3
    assert before == {path: path.read_bytes() for path in tmp_path.glob(".*")}
    tmp_path.chmod(0o755)


def test_an_index_that_another_process_holds_does_not_stop_a_query(tmp_path, monkeypatch):
    steady(tmp_path, 1)
    query(tmp_path)
    monkeypatch.setattr(cache, "_LOCK_TIMEOUT_S", 0.01)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert mofs_mhz(tmp_path) == [20]


def test_bad_files_are_named_and_the_rest_is_used(tmp_path):
    folder = steady(tmp_path, 1)[0].parent
    (folder / os.fsdecode(b"cut\xff.nc")).write_bytes(b"\x89HDF")
    store(tmp_path, sounding(NOON_S + 300, [{"name": "1F"}]))
    write_netcdf(folder / "undated.nc", sounding(0, [], start_time=None, chirp_time=None))
    for _ in range(2):
        [history], faults = query(tmp_path)
        assert len(history.time_s) == 1 and len(faults) == 3
        for cause in ("not a readable netCDF", "values are damaged", "no readable time"):
            assert cause in " ".join(faults)


@pytest.mark.parametrize("name", ["x_20260315_1100", "x-2026-03-15T11-00-00", f"x_{NOON_S}_100k"])
def test_a_file_without_a_time_is_dated_by_its_name(tmp_path, name):
    bare = dict.fromkeys(("start_time", "chirp_time", "sounder"))
    write_netcdf(tmp_path / f"{name}.nc", sounding(0, [mode("1F", 5e6, 9e6)], **bare))
    [history], _ = query(tmp_path)
    assert (history.sounder, list(history.time_s)) == ("x", [NOON_S])


def test_linked_folders_are_followed_once(tmp_path):
    root = tmp_path / "archive"
    steady(root, 1)
    steady(tmp_path / "disk", 1, NOON_S - 86400, 19e6)
    (root / "old").symlink_to(tmp_path / "disk")
    (root / "loop").symlink_to(root)
    assert mofs_mhz(root) == [19, 20]


def test_the_search_for_a_sounder_never_heard_stops_after_a_month(tmp_path, opened):
    for day in range(40):
        steady(tmp_path, 1, NOON_S - day * 86400)
    found = index.Index([tmp_path])
    with closing(found.cache):
        assert found.latest(lambda _: True).time_s[-1] == NOON_S and len(opened) <= 3
        assert found.latest(lambda _: False) is None and len(opened) < 35
