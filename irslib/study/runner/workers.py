"""Running draws on local processes or on a Dask cluster, through the death of a worker."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from irslib import checks, processes
from irslib.study.points import Point, code_version

Measure = Callable[[Point, int], dict[str, Any]]
Task = tuple[Point, int]
Result = tuple[int, dict[str, Any]]  # the task's index, and its row

PATIENCE_S, FIRST_PATIENCE_S = 60.0, 3600.0  # for a cluster that has lost all its workers; and that has had none yet


def failure(reason: str) -> dict[str, Any]:
    return {"status": "failed", "error": reason}


def _attempt(measure: Measure, task: Task, version: str) -> dict[str, Any]:
    if version != code_version():
        return failure("the worker runs other code or library versions than the notebook")
    try:
        return measure(*task)
    except checks.InputError:
        raise  # the point itself is wrong, so every draw would fail
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")


def on_processes(measure: Measure, tasks: list[Task], workers: int) -> Iterator[Result]:
    """Every task's row, in any order. One worker means this process."""
    for index, row in processes.spread(_attempt, [(measure, task, code_version()) for task in tasks], workers):
        yield index, row or failure(processes.DIED)


def _await_workers(client: Any, patience_s: float) -> int:
    """The number of threads, once there are any."""
    deadline, address = time.monotonic() + patience_s, client.scheduler.address
    if not client.nthreads():
        print(
            f"irslib: the scheduler at {address} has no worker; waiting up to {patience_s:g} s for one", file=sys.stderr
        )
    while not (threads := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise checks.expected(
                "scheduler", "a worker", f"none at {address}: the finished draws are kept, so start one and rerun"
            )
        time.sleep(0.2)
    return threads


def _on_client(client: Any, measure: Measure, tasks: list[Task]) -> Iterator[Result]:
    from distributed import KilledWorker, wait

    queue, suspects, running = deque(range(len(tasks))), deque[int](), dict[Any, int]()
    _await_workers(client, FIRST_PATIENCE_S)
    while queue or suspects or running:
        # Dask counts a worker's death against every draw that was queued on it. So a blamed draw is tried again
        # at the end, alone, and only then does it fail.
        is_alone = not queue and not running
        room = 2 * _await_workers(client, PATIENCE_S) - len(running)
        for index in [suspects.popleft()] if is_alone else [queue.popleft() for _ in range(min(room, len(queue)))]:
            running[client.submit(_attempt, measure, tasks[index], code_version(), pure=False)] = index
        while not (done := [future for future in running if future.done()]):
            with suppress(TimeoutError):
                wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
            _await_workers(client, PATIENCE_S)
        for future in done:
            index = running.pop(future)
            try:
                yield index, future.result(timeout=2)
            except TimeoutError:  # the row was lost with its worker, and another must compute it again
                running[future] = index
                break
            except KilledWorker:
                if is_alone:
                    yield index, failure(processes.DIED)
                else:
                    suspects.append(index)


def on_cluster(measure: Measure, tasks: list[Task], address: str) -> Iterator[Result]:
    """The same on a Dask scheduler, which itself moves the tasks of a lost worker to another."""
    try:
        from distributed import Client
    except ImportError:
        raise checks.InputError("scheduler: Dask is not installed; install irslib with [cluster]") from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise checks.expected("scheduler", "the address of a running Dask scheduler", f"{address} ({error})") from None
    with client, client.as_current():
        yield from _on_client(client, measure, tasks)
