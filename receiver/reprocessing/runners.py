"""Share inputs out among this machine's cores, or a Dask cluster's. Results come as they end."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, TypeAlias

from receiver.errors import InputError, OperationError
from receiver.logs import set_up_logging
from receiver.reprocessing.inputs import Input
from receiver.reprocessing.work import Plan, Result, failure, work

log = logging.getLogger(__name__)

Results: TypeAlias = Generator[tuple[Input, Result], None, None]

_CONNECT_S = 20.0
# Enough to keep a large cluster busy, and few enough to spare its scheduler.
_MAX_SUBMITTED = 4096


def on_cores(plan: Plan, items: list[Input], jobs: int) -> Results:
    if jobs == 1:
        yield from ((item, work(plan, item)) for item in items)
        return
    waiting = deque(items)
    while waiting:
        # A process that dies takes its pool along. Only a try on its own shows who was the cause.
        for suspect in (yield from _pool(plan, waiting, min(jobs, len(waiting)))):
            if (yield from _pool(plan, deque([suspect]), 1)):
                yield suspect, failure("its process died, perhaps for lack of memory")


def _pool(
    plan: Plan, waiting: deque[Input], jobs: int
) -> Generator[tuple[Input, Result], None, list[Input]]:
    """Returns the inputs that were under way if the pool broke."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    running: dict[Future[Result], Input] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * jobs:
                future = pool.submit(work, plan, waiting[0])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running[future], future.result()
                del running[future]
    except BrokenProcessPool:
        pass
    finally:
        # The pool would wait for a recording of hours.
        for process in set(multiprocessing.active_children()) - others if running else ():
            process.kill()
        pool.shutdown(cancel_futures=True)
    return list(running.values())


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    set_up_logging()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def on_cluster(plan: Plan, items: list[Input], scheduler: str) -> Results:
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"--scheduler: {scheduler!r} is not an address such as tcp://127.0.0.1:8786 ({error})"
        ) from error
    except OSError as error:
        raise OperationError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for some")
        waiting, running, ending = iter(items), {}, as_completed(loop=client.loop)

        def submit(some: Iterable[Input]) -> None:
            for item in some:
                running[future := client.submit(work, plan, item, pure=False)] = item
                ending.add(future)

        submit(islice(waiting, _MAX_SUBMITTED))
        for future in ending:
            yield running.pop(future), _result_of(future)
            if client.status != "running":
                raise OperationError(f"lost the scheduler at {scheduler}; run again to carry on")
            submit(islice(waiting, 1))


def _result_of(future: Any) -> Result:
    try:
        result: Result = future.result()
    except Exception as error:  # noqa: BLE001 (Dask has many, such as for a worker that died)
        return failure(f"the cluster gave up: {type(error).__name__}: {error}")
    return result
