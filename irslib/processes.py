"""Running tasks on local processes, through the death of a worker."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import joblib

SOLO_TRIES = 2
DIED = "the worker died on this draw, each time it was tried"


def _exit_with_parent(parent: int) -> None:
    """A worker whose run was killed would otherwise linger, holding its memory."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _numbered(function: Callable[..., Any], index: int, task: tuple) -> tuple[int, Any]:
    return index, function(*task)


def spread(function: Callable[..., Any], tasks: list[tuple], workers: int) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, in any order; None for one that kills its worker. One worker means this process."""
    pending = dict.fromkeys(range(len(tasks)))

    def run(indices: list[int]) -> Iterator[tuple[int, Any]]:
        start = {"initializer": _exit_with_parent, "initargs": (os.getpid(),)}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        calls = (joblib.delayed(_numbered)(function, i, tasks[i]) for i in indices)
        for index, result in parallel(calls):
            del pending[index]
            yield index, result

    def alone(index: int) -> Iterator[tuple[int, Any]]:
        for _ in range(SOLO_TRIES):
            try:
                yield from run([index])
                return
            except BrokenProcessPool:
                continue
        del pending[index]
        yield index, None

    while pending:
        try:
            yield from run(list(pending))
        except BrokenProcessPool:
            # A draw that kills its worker is among the oldest unfinished: find it by running each alone.
            for index in list(itertools.islice(pending, 2 * workers)):
                yield from alone(index)
