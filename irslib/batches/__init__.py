"""The one way to run many tasks: in this process, on local ones, or on a Dask cluster.

The study, `solve_many`, `irslib solve` and `compare` all use it.
"""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from irslib import checks, solvers
from irslib.batches.tasks import Failure, Parcels, Unsent, attempt
from irslib.solvers.machine.clock import Clock

WORTH_WORKERS_S = 8.0  # of work that is left; starting the workers takes a few seconds
BAR = "{desc}: {n}/{total} |{bar:20}| [{elapsed}<{remaining}]"


def _sent(parcels: Parcels, indices: range, workers: int, scheduler: str) -> Iterator[tuple[int, Any]]:
    """Tasks that cannot reach a worker are run here."""
    from irslib.batches import cluster, processes

    if scheduler:
        results = cluster.spread(parcels, indices, scheduler)
    else:
        solvers.warm_up()  # compile once, not once per worker
        results = processes.spread(parcels, indices, workers)
    has_warned = False
    for index, result in results:
        if isinstance(result, Unsent):
            if not has_warned:
                message = f"the work cannot be sent to a worker ({result.reason}), so it runs in this process"
                warnings.warn(message, checks.InputWarning, 2)
            has_warned = True
            result = attempt(parcels.function, parcels.tasks[index])
        yield index, result


def _results(parcels: Parcels, workers: int, scheduler: str) -> Iterator[tuple]:
    import joblib

    function, tasks = parcels.function, parcels.tasks
    cores, done, clock = workers or joblib.cpu_count(), 0, Clock()
    while done < len(tasks):
        is_long = done > 0 and clock.seconds / done * (len(tasks) - done - 1) > WORTH_WORKERS_S
        if scheduler or (cores > 1 and (workers or is_long)):
            yield from _sent(parcels, range(done, len(tasks)), cores, scheduler)
            return
        yield done, attempt(function, tasks[done])
        done += 1


def check_workers(workers: object) -> int:
    """Return a number of processes. Both 0 and -1 mean all cores, and are returned as 0."""
    return max(checks.integer("workers", workers, -1), 0)


def run(
    function: Callable[..., Any],
    tasks: Sequence[tuple],
    *,
    workers: int,
    scheduler: str | None,
    label: str | None,
    done: int = 0,
    has_user_code: bool = True,
) -> Generator[tuple[int, Any | Failure], None, None]:
    """Each task's index and `function(*task)`, in any order; or a Failure, if that raised or killed its worker.

    `workers` is a number of processes: 1 is this one, and 0 is all cores as soon as the rest looks long. `scheduler` is
    a Dask address. A progress bar with the `label`, if any, shows after a second, and starts at `done`.
    Tasks that may have user code carry it with them, and get new local workers, which import the rest of it afresh.
    Ctrl-C raises KeyboardInterrupt, and a lost cluster InputError, once the finished results have been yielded.
    """
    from tqdm import tqdm

    results = _results(Parcels(function, tasks, has_user_code), check_workers(workers), str(scheduler or ""))
    settings: dict[str, Any] = {"bar_format": BAR, "delay": 1, "mininterval": 0.5}
    if label is None:  # otherwise TQDM_DISABLE in the environment decides
        settings["disable"] = True
    with tqdm(desc=label, total=done + len(tasks), initial=done, **settings) as bar:
        for result in results:
            yield result
            bar.update()
