"""Process many recordings and scale many ionograms afresh, on all cores or on a Dask cluster.

Run the same command again to carry on after an interruption, or to take in new files.
"""

import argparse
import logging
import os
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from receiver.archive.store import make_folder
from receiver.cli.options import add_json, add_recording_options, options_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError, OperationError
from receiver.extras import require_extra
from receiver.reprocessing.inputs import Input, find_inputs
from receiver.reprocessing.journal import Journal, fingerprint
from receiver.reprocessing.runners import on_cluster, on_cores
from receiver.reprocessing.runs import in_runs
from receiver.reprocessing.work import Plan, Result
from receiver.settings import load_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="recording, ionogram or folder"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--config", type=Path, help="needed for recordings")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="processes; default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")
    parser.add_argument("--force", action="store_true", help="also do what is done already")
    add_json(parser)
    add_recording_options(parser, start_time=False)


def run(arguments: argparse.Namespace) -> None:
    plan, items = _plan(arguments)
    make_folder(plan.out, "--out")
    with closing(Journal(plan.out)) as journal:
        marks = {item: fingerprint(plan, item) for item in items}
        earlier = {i: None if arguments.force else journal.earlier(i, marks[i]) for i in items}
        results = {item: result for item, result in earlier.items() if result}
        due = [item for item in items if item not in results]
        for item in due:
            # Its files are about to change, so the earlier line must not vouch for them.
            journal.note(item, None, Result())
        if arguments.scheduler is None:
            ending = on_cores(plan, due, arguments.jobs or _cores())
        else:
            ending = on_cluster(plan, due, arguments.scheduler)
        with closing(ending):
            for item, result in tqdm(ending, total=len(due), unit="input", disable=None):
                results[item] = result
                if not result.problems:
                    journal.remove_superseded(item, result)
                    journal.note(item, marks[item], result)
    _report(plan.out, {item: results[item] for item in items}, set(due), arguments.json)


def _plan(arguments: argparse.Namespace) -> tuple[Plan, list[Input]]:
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError("--jobs must be at least 1")
    if arguments.scheduler is not None:
        require_extra("cluster", "--scheduler", "distributed")
    options = options_from(arguments)
    settings = load_settings(arguments.config.absolute()) if arguments.config else None
    out = arguments.out.resolve()
    items = find_inputs(arguments.inputs, out, from_samples=settings is not None)
    if settings is None and (recording := next((i for i in items if i.copy is None), None)):
        raise InputError(f"{recording.path} is taken for a recording, which needs --config")
    return Plan(out, settings, options), in_runs(items, options, settings) if settings else items


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _report(out: Path, results: dict[Input, Result], fresh: set[Input], as_json: bool) -> None:
    makers: dict[str, Input] = {}
    faults = [
        text if text.startswith(tuple(map(str, item.paths))) else f"{item.path}: {text}"
        for item, result in results.items()
        for text in result.problems
    ]
    for item, result in results.items():
        for name in result.files:
            if (other := makers.setdefault(name, item)) != item:
                faults.append(f"{other.path} and {item.path} both give {name}; one is kept")
    entries = [
        {
            "input": str(item.path),
            "files": list(map(str, item.paths)),
            "state": "failed" if result.problems else "done" if item in fresh else "skipped",
            "ionograms": [str(out / name) for name in result.ionograms],
            "doppler": [str(out / name) for name in result.doppler],
            "occupancy": [str(out / name) for name in result.occupancy],
            "missed": result.missed,
            "problems": result.problems,
        }
        for item, result in results.items()
    ]
    if as_json:
        emit_json(entries)
    else:
        done, skipped, failed = (
            sum(entry["state"] == state for entry in entries)
            for state in ("done", "skipped", "failed")
        )
        emit(f"{done} done, {skipped} done before, {failed} failed.")
        emit(f"Files in {out}: {len(makers)}")
    if idle := [i.path for i, result in results.items() if result == Result()]:
        log.warning("no sweep crosses %d of the recordings, such as %s", len(idle), idle[0])
    if faults:
        theirs = all(result.input_at_fault for result in results.values())
        raise (InputError if theirs else OperationError)("\n".join(faults))
