"""Solving in one call: per-cell channels as they are, and many realisations."""

from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from typing import Any

import numpy as np

from irslib import checks, solvers
from irslib.io.loading import Options, cell_batch
from irslib.model.scenario import Scenario
from irslib.problem import Problem, Solution
from irslib.solvers.machine.clock import INTERRUPTED

WORTH_WORKERS_S = 8.0  # of work that is left; starting the workers takes a few seconds
BAR = "{n}/{total} realisations |{bar:20}| [{elapsed}<{remaining}]"


def solve_any(problem: Problem, method: str, seed: int, time_limit: float | None, options: dict[str, Any]) -> Solution:
    """`optimise_cells` if the phases are free, and else `solve`."""
    if not problem.has_free_phases:
        return solvers.solve(problem, method, seed, time_limit, **options)
    if method != "optimal" or options.keys() - {"threads", "progress", "channel_error_db"}:
        raise checks.expected(
            "free phases", "no method and no options, which are for modes", ", ".join([method, *options])
        )
    error_db = options.get("channel_error_db")
    return solvers.optimise_cells(problem, seed=seed, time_limit=time_limit, channel_error_db=error_db)


def _failed(reason: object) -> Solution:
    return Solution(status="unknown", message=f"not solved: {reason}", details={"error": str(reason)})


def _attempt(problem: Problem, *settings: Any) -> Solution:
    try:
        return solve_any(problem, *settings)
    except Exception as error:
        return _failed(error if isinstance(error, checks.InputError) else f"{type(error).__name__}: {error}")


def _results(tasks: list[tuple], workers: int) -> Generator[tuple[int, Solution], None, None]:
    """Here at first, which also compiles the solvers once; on workers as soon as the rest looks long."""
    from irslib import processes

    spent_s = 0.0
    for done, task in enumerate(tasks):
        if workers > 1 and done and spent_s / done * (len(tasks) - done - 1) > WORTH_WORKERS_S:
            for index, solution in processes.spread(_attempt, tasks[done:], min(workers, len(tasks) - done)):
                yield done + index, solution or _failed(processes.DIED)
            return
        solution = _attempt(*task)
        spent_s += solution.seconds
        yield done, solution


def solve_many(
    problems: Iterable[Problem | checks.InputError],
    method: str = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    *,
    workers: int = 0,
    progress: bool = True,
    channel_error_db: float | None = None,
    **options: Any,
) -> list[Solution]:
    """A solution for each problem, in order, on `workers` processes (0: all cores). Limits hold for each by itself.

    One that cannot be solved has the status `unknown` and its reason in `details["error"]`. After Ctrl-C the finished
    ones are returned, and the others have the message "interrupted".
    """
    import joblib
    from tqdm import tqdm

    listed, allowed = list(problems), solvers.options_of(method)
    solvers.check_settings(method, channel_error_db, options)
    options["channel_error_db"] = channel_error_db
    workers = checks.integer("workers", workers) or joblib.cpu_count()
    settings = method, seed, time_limit, options | ({"progress": False} if "progress" in allowed else {})
    waiting = Solution(status="unknown", message=INTERRUPTED)
    solutions = [_failed(one) if isinstance(one, checks.InputError) else waiting for one in listed]
    places = [place for place, one in enumerate(solutions) if one is waiting]
    bar = tqdm(
        total=len(listed),
        initial=len(listed) - len(places),
        bar_format=BAR,
        disable=not progress,
        delay=1,
        mininterval=0.5,
    )
    with (
        bar,
        suppress(KeyboardInterrupt),
        closing(_results([(listed[place], *settings) for place in places], workers)) as results,
    ):
        for index, solution in results:
            solutions[places[index]] = solution
            if solution.message == INTERRUPTED:
                break
            bar.update()
    return solutions


def solve_cells(
    station_to_surface: Any,
    surface_to_receivers: Any,
    direct: Any = None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    channel_error_db: float | None = None,
    **options: Any,
) -> Solution | list[Solution]:
    """The cells' phases and the beams for per-cell channels G, Hr and Hd; a list if they hold many realisations.

    Keywords are those of `load_problems`, such as `bits`, `n_tiles`, `conjugate` and `sinr_db`. Targets that are not
    given are those of Scenario().
    """
    given = {"G": station_to_surface, "Hr": surface_to_receivers, "Hd": direct}
    arrays = {key: _array_or_list(value) for key, value in given.items() if value is not None}
    defaults = {key: getattr(Scenario, key) for key in ("sinr_db", "noise_dbm", "harvest_dbm")}
    batch, _ = cell_batch(arrays | defaults, Options.of(options), [])
    if len(batch) == 1 and isinstance(batch[0], Problem):
        return solve_any(batch[0], "optimal", seed, time_limit, {"channel_error_db": channel_error_db})
    return solve_many(batch, "optimal", seed, time_limit, channel_error_db=channel_error_db)


def _array_or_list(value: Any) -> Any:
    """A list of matrices is a list of realisations."""
    is_many = (
        isinstance(value, list | tuple)
        and len(value)
        and all(isinstance(one, np.ndarray) and one.ndim == 2 for one in value)
    )
    return list(value) if is_many else np.asarray(value)
