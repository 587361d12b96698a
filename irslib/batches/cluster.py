"""Running tasks on a Dask cluster, through the death of a worker."""

import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from irslib import checks
from irslib.batches.tasks import DIED, Parcels, unpack_and_attempt

PATIENCE_S, FIRST_PATIENCE_S = 60.0, 3600.0  # for a cluster that has lost all its workers; and that has had none yet
CONNECT_S = 20.0
KEPT = "the finished draws are kept"


def _await_workers(client: Any, patience_s: float) -> int:
    """The number of threads, once there are any."""
    deadline, address = time.monotonic() + patience_s, client.scheduler.address
    if not client.nthreads():
        print(
            f"irslib: the scheduler at {address} has no worker; waiting up to {patience_s:g} s for one", file=sys.stderr
        )
    while not (threads := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise checks.expected("scheduler", "a worker", f"none at {address}: {KEPT}, so start one and rerun")
        time.sleep(0.2)
    return threads


def _on_client(client: Any, parcels: Parcels, indices: Iterable[int]) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker, wait

    queue, suspects, running = deque(indices), deque[int](), dict[Any, int]()
    _await_workers(client, FIRST_PATIENCE_S)
    while queue or suspects or running:
        # Dask counts a worker's death against every draw that was queued on it. So a blamed draw is tried again
        # at the end, alone, and only then does it fail.
        is_alone = not queue and not running
        room = 2 * _await_workers(client, PATIENCE_S) - len(running)
        for index in [suspects.popleft()] if is_alone else [queue.popleft() for _ in range(min(room, len(queue)))]:
            running[client.submit(unpack_and_attempt, parcels.packed(index), pure=False)] = index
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
                    yield index, DIED
                else:
                    suspects.append(index)


def spread(parcels: Parcels, indices: Iterable[int], address: str) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, in any order. The scheduler itself moves the tasks of a lost worker to another."""
    try:
        from distributed import Client
    except ImportError:
        raise checks.InputError("scheduler: Dask is not installed; install irslib with [cluster]") from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise checks.expected("scheduler", "the address of a running Dask scheduler", f"{address} ({error})") from None
    with client, client.as_current():
        try:
            yield from _on_client(client, parcels, indices)
        except Exception as error:
            # What Dask raises depends on the moment at which the connection broke.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise checks.InputError(
                f"scheduler: the one at {address} was lost: {KEPT}, so start one and rerun"
            ) from None
