"""`reprocess`: in one process, on several, and on a real Dask cluster."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from receiver import read_ionogram
from receiver.archive.netcdf import write_netcdf
from receiver.reprocessing.inputs import Input, find_inputs
from receiver.reprocessing.runners import on_cores
from receiver.reprocessing.work import Plan
from receiver.scaling.stored import stored_values
from receiver.settings.radio import RecordingOptions
from tests.network_support import ionogram_at
from tests.support import EPOCH_S, chirp, noise, peak, sounder, write_sigmf, write_toml
from timing.instants import format_instant

DELAYS_S = (0.005, 0.006, 0.007)


@pytest.fixture
def job(tmp_path):
    """Three recordings, each with a ray at its own delay, and an ionogram that was never scaled."""
    folder = tmp_path / "in"
    (folder / "deep").mkdir(parents=True)
    for n, delay_s in enumerate(DELAYS_S):
        wave = chirp(100_000, 100e3, 10e6, 100e3, 99.5, [(delay_s, 0.01)])
        wave += noise(100_000, 100e3, 1e-8, n)
        start = format_instant(EPOCH_S + 3600 * n + 99).replace(".0", ".5")
        capture = {"sample_start": 0, "frequency": 10e6, "datetime": start}
        write_sigmf(folder / f"night{n}", wave.astype("<c8"), "cf32_le", 100e3, [capture])
    write_netcdf(folder / "deep/old.nc", ionogram_at(EPOCH_S, scaling_error="it once failed"))
    return folder, "--config", configure(tmp_path, window_s=0.2)


def configure(folder, **keys):
    return write_toml(folder / "station.toml", station={"name": "rx"}, sounder=[sounder(**keys)])


def contents(out):
    """Every attribute and every array of every file, to the last bit."""
    found = {}
    for path in out.rglob("*.nc"):
        ionogram, name = read_ionogram(path), str(path.relative_to(out))
        found |= {(name, key): repr(value) for key, value in ionogram.attributes.items()}
        found |= {(name, key): v.values.tobytes() for key, v in ionogram.variables.items()}
    return found


def states(outcome):
    return [entry["state"] for entry in outcome.json]


def test_all_cores_and_a_real_cluster_give_what_one_process_does(ionosonde, job, tmp_path):
    from distributed import LocalCluster

    one = ionosonde("reprocess", *job, "--out", tmp_path / "one", "--jobs", 1, "--json")
    assert (one.status, states(one)) == (0, ["done"] * 4)
    for entry, delay_s in zip(one.json, DELAYS_S, strict=False):
        ionogram = read_ionogram(*entry["ionograms"])
        assert peak(ionogram, len(ionogram.frequency_hz) // 2)[0] == pytest.approx(
            delay_s, abs=1e-5
        )
    old = read_ionogram(tmp_path / "one/deep/old.nc")
    assert stored_values(old)["modes"] == [] and "scaling_error" not in old.attributes
    expected = contents(tmp_path / "one")

    ionosonde("process", job[0] / "night0", *job[1:], "--out", tmp_path / "process")
    first = {key: value for key, value in expected.items() if "T140020" in key[0]}
    assert first and contents(tmp_path / "process") == first

    assert ionosonde("reprocess", *job, "--out", tmp_path / "cores", "--jobs", 2).status == 0
    assert contents(tmp_path / "cores") == expected

    # Even with no dashboard the scheduler serves HTTP, by default on port 8787.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
        local_directory=str(tmp_path),
    ) as cluster:
        words = "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address
        assert ionosonde("reprocess", *job, *words).status == 0
        assert cluster.scheduler.n_tasks == 4
    assert contents(tmp_path / "dask") == expected


def test_a_run_carries_on_and_redoes_only_what_changed(ionosonde, job, tmp_path, monkeypatch):
    from receiver.reprocessing.work import work

    out = job[0] / "out"

    def run(*more):
        return ionosonde("reprocess", *job, "--out", out, "--jobs", 1, "--json", *more)

    def interrupted(plan, item):
        if item.path.stem == "night2":
            raise KeyboardInterrupt
        return work(plan, item)

    with monkeypatch.context() as patch:
        patch.setattr("receiver.reprocessing.runners.work", interrupted)
        assert run().status == 1
    with (out / "reprocessed.jsonl").open("a") as journal:
        journal.write('{"input": "cut sh')
    assert states(run()) == ["skipped", "skipped", "done", "done"]
    last = run()
    assert states(last) == ["skipped"] * 4

    Path(last.json[0]["ionograms"][0]).unlink()
    os.utime(job[0] / "night1.sigmf-data", (0, 2 * EPOCH_S))
    assert states(run()) == ["done", "done", "skipped", "skipped"]
    configure(tmp_path, window_s=0.25)
    assert states(run()) == ["done", "done", "done", "skipped"]
    assert states(run("--force")) == ["done"] * 4


def test_bad_inputs_are_named_and_the_rest_are_done(ionosonde, job, tmp_path):
    (job[0] / "broken.nc").write_text("not netCDF")
    for suffix in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(job[0] / f"night0{suffix}", job[0] / f"twin{suffix}")
    for others in ("done", "skipped"):
        outcome = ionosonde("reprocess", *job, "--out", tmp_path / "out", "--jobs", 1, "--json")
        assert (outcome.status, states(outcome)) == (2, [others] * 4 + ["failed", others])
        assert "broken.nc" in outcome.err and "twin.sigmf-meta both give" in outcome.err


def test_a_sweep_with_saved_samples_counts_once(ionosonde, job, tmp_path):
    sections = {"station": {"name": "rx"}, "sounder": [sounder(window_s=0.2)]}
    config = write_toml(tmp_path / "saving.toml", processing={"save_dechirped": True}, **sections)
    ionosonde("process", job[0] / "night0", "--config", config, "--out", tmp_path / "archive")
    for words, suffix in ((job[1:], ".sigmf-meta"), ((), ".nc")):
        outcome = ionosonde(
            "reprocess",
            tmp_path / "archive",
            *words,
            "--out",
            tmp_path / "out",
            "--jobs",
            1,
            "--json",
        )
        assert (outcome.status, [Path(e["input"]).suffix for e in outcome.json]) == (0, [suffix])


def test_refusals(ionosonde, job, tmp_path):
    folder, out = job[0], ("--out", tmp_path / "out")
    shutil.copy(folder / "deep/old.nc", folder / "old.nc")
    for words, cause in (
        ((folder, *out), "needs --config"),
        ((*job, "--out", tmp_path), "could be overwritten"),
        ((tmp_path / "absent", *out), "no such file"),
        ((folder / "old.nc", folder / "deep", *out), "would both become"),
        ((*job, *out, "--jobs", 0), "at least 1"),
        ((*job, *out, "--scheduler", "nonsense://127.0.0.1:1"), "not an address"),
    ):
        outcome = ionosonde("reprocess", *words)
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err


def test_a_digital_rf_folder_is_one_recording(tmp_path):
    for channel in ("a/north", "a/east", "b/north"):
        (tmp_path / channel).mkdir(parents=True)
        (tmp_path / channel / "drf_properties.h5").touch()
    assert find_inputs([tmp_path], tmp_path / "out") == [Input(tmp_path / n) for n in "ab"]


class Fatal(Input):
    """Ends the process that unpacks it, as the kernel does one that takes too much memory."""

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


def test_a_process_that_dies_fails_only_its_own_input(job, tmp_path):
    good, fatal = Input(job[0] / "deep/old.nc", Path("old.nc")), Fatal(tmp_path)
    results = dict(on_cores(Plan(tmp_path, None, RecordingOptions()), [fatal, good], 2))
    assert (results[good].ionograms, results[good].problems) == (["old.nc"], [])
    assert "died" in results[fatal].problems[0]
