"""Running draws on local processes or on a Dask cluster, through the death of a worker."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import joblib

from irslib import checks
from irslib.study.points import Point, code_version

Measure = Callable[[Point, int], dict[str, Any]]
Task = tuple[Point, int]
Result = tuple[int, dict[str, Any]]  # the task's index, and its row

SOLO_TRIES = 2


def failure(reason: str) -> dict[str, Any]:
    return {"status": "failed", "error": reason}


def _attempt(measure: Measure, index: int, task: Task, version: str) -> Result:
    if version != code_version():
        return index, failure("the worker runs other code or library versions than the notebook")
    try:
        return index, measure(*task)
    except checks.InputError:
        raise  # the point itself is wrong, so every draw would fail
    except Exception as error:
        return index, failure(f"{type(error).__name__}: {error}")


def _exit_with_parent(parent: int) -> None:
    """A worker whose run was killed would otherwise linger, holding its memory."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_processes(measure: Measure, tasks: list[Task], workers: int) -> Iterator[Result]:
    """Every task's row, in any order. One worker means this process."""
    pending = dict.fromkeys(range(len(tasks)))

    def run(indices: list[int]) -> Iterator[Result]:
        start = {"initializer": _exit_with_parent, "initargs": (os.getpid(),)}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        calls = (joblib.delayed(_attempt)(measure, i, tasks[i], code_version()) for i in indices)
        for index, row in parallel(calls):
            del pending[index]
            yield index, row

    def alone(index: int) -> Iterator[Result]:
        for _ in range(SOLO_TRIES):
            try:
                yield from run([index])
                return
            except BrokenProcessPool:
                continue
        del pending[index]
        yield index, failure("the worker died on this draw, each time it was tried")

    while pending:
        try:
            yield from run(list(pending))
        except BrokenProcessPool:
            # A draw that kills its worker is among the oldest unfinished: find it by running each alone.
            for index in list(itertools.islice(pending, 2 * workers)):
                yield from alone(index)


def on_cluster(measure: Measure, tasks: list[Task], address: str) -> Iterator[Result]:
    """The same on a Dask scheduler, which itself moves the tasks of a lost worker to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise checks.InputError("scheduler: Dask is not installed; install irslib with [cluster]") from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise checks.expected("scheduler", "the address of a running Dask scheduler", f"{address} ({error})") from None
    with client:
        client.wait_for_workers(1)
        queue, running = enumerate(tasks), as_completed(loop=client.loop)
        indices: dict[Any, int] = {}

        def submit() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - len(indices)
            for index, task in itertools.islice(queue, max(room, 0)):
                future = client.submit(_attempt, measure, index, task, code_version(), pure=False)
                indices[future.key] = index
                running.add(future)

        submit()
        for future in running:
            index = indices.pop(future.key)
            try:
                yield future.result()
            except KilledWorker:
                yield index, failure("the worker died on this draw, each time it was tried")
            submit()
