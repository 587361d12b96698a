"""Solving many problems in one call, and solving per-cell channels just as they come."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from irslib import batches, checks
from irslib.io.axes import PART, SURFACE
from irslib.io.loading import LoadKeywords, Options, cell_batch
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers.entrances import MethodOptions
from irslib.solvers.machine.clock import INTERRUPTED
from irslib.solvers.request import Request, answer, known_method, make_request


class BatchOptions(MethodOptions, total=False):
    """The keywords of the methods of `solve`, and those of `maximise`."""

    max_power_dbm: float | None
    weights: ArrayLike | None
    bound: bool


def solve_many(
    problems: Iterable[Problem | checks.InputError],
    method: str = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    *,
    maximise: str | None = None,
    workers: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
    channel_error_db: float | None = None,
    **options: Unpack[BatchOptions],
) -> list[Solution]:
    """Solve many problems in the same way, on several processes or on a cluster.

    Parameters
    ----------
    problems : iterable of Problem
        The problems. An InputError among them, which stands for a bad realisation, is reported in its place.
    method : str
        A method of `solve`.
    seed : int
        The seed of the method's random choices, which is the same for every problem.
    time_limit : float, optional
        In seconds, for each problem by itself.
    maximise : str, optional
        An objective of `irslib.maximise`, to seek in place of the least power.
    workers : int
        The number of processes. 1 is this process, and 0 or -1 is all cores as soon as the rest looks long.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then does the work.
    progress : bool
        Whether to show a progress bar.
    channel_error_db : float, optional
        As for `solve`.
    **options
        The method's own keywords, as for `solve`. With `maximise` they are `max_power_dbm`, `weights`, `bound`,
        `work_budget` and `threads`.

    Returns
    -------
    list of Solution
        One for each problem, in order. A problem that could not be solved has the status "unknown", and the reason in
        ``details["error"]``. After Ctrl-C the unfinished ones have that status and the message "interrupted".

    Examples
    --------
    >>> import irslib
    >>> problems = [irslib.draw_problem(irslib.Scenario(), seed) for seed in range(3)]
    >>> [solution.status for solution in irslib.solve_many(problems, progress=False)]
    ['optimal', 'optimal', 'optimal']
    """
    request = batch_request(method, maximise, options, seed, time_limit, channel_error_db, progress=False)
    return answer_all(list(problems), request, workers, scheduler, progress)


def batch_request(
    method: str,
    objective: str | None,
    options: Mapping[str, Any],
    seed: int,
    time_limit: float | None,
    channel_error_db: float | None,
    *,
    progress: bool,
) -> Request:
    """Make the request of `solve`, or with an objective that of `maximise`. `progress` is that of each single solve."""
    if objective is None:
        return make_request(known_method(method), options, seed, time_limit, channel_error_db, {"progress": progress})
    if method != "optimal":
        raise checks.expected("method", "none when maximising", f"'{method}', which seeks the least power")
    return make_request("maximise", {"objective": objective, **options}, seed, time_limit, channel_error_db)


def answer_all(
    problems: Sequence[Problem | checks.InputError],
    request: Request,
    workers: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Solution]:
    """Answer one request for each problem, and keep what is finished after Ctrl-C or the loss of a cluster."""
    unfinished = Solution(status="unknown", message=INTERRUPTED)
    solutions = [_failed(problem) if isinstance(problem, checks.InputError) else unfinished for problem in problems]
    places = [place for place, solution in enumerate(solutions) if solution is unfinished]
    tasks = [(problems[place], request) for place in places]
    label = "realisations" if progress else None
    n_bad = len(problems) - len(tasks)
    has_user_code = any(_holds_own_class(problem) for problem, _ in tasks)
    results = batches.run(
        answer, tasks, workers=workers, scheduler=scheduler, label=label, done=n_bad, has_user_code=has_user_code
    )
    try:
        with closing(results):
            for index, result in results:
                solutions[places[index]] = _failed(result.reason) if isinstance(result, batches.Failure) else result
    except KeyboardInterrupt:
        pass
    except checks.InputError as lost_cluster:
        if all(solutions[place] is unfinished for place in places):
            raise
        return [_failed(lost_cluster) if solution is unfinished else solution for solution in solutions]
    return solutions


def _holds_own_class(problem: object) -> bool:
    """Return whether a problem, or one of its harvesters, is of a class that the user has derived from irslib's."""
    return any(map(checks.has_own_class, (problem, *getattr(problem, "harvesters", ()))))


def _failed(reason: object) -> Solution:
    return Solution(status="unknown", message=f"not solved: {reason}", details={"error": str(reason)})


def solve_cells(
    station_to_surface: ArrayLike | None = None,
    surface_to_receivers: ArrayLike | None = None,
    direct: ArrayLike | None = None,
    *,
    cascade: ArrayLike | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    channel_error_db: float | None = None,
    **options: Unpack[LoadKeywords],
) -> Solution | list[Solution]:
    """Find the cells' phases and the beams for per-cell channels, which may hold many realisations.

    The receivers see Hd + Hr diag(exp(j phases)) G. Realisations may lie on a first or last axis, or in a list.

    Parameters
    ----------
    station_to_surface : array_like, shape (cells, N)
        G, from the base station's antennas to the cells.
    surface_to_receivers : array_like, shape (K+J, cells)
        Hr, from the cells to the receivers, with the information receivers first.
    direct : array_like of shape (K+J, N), optional
        Hd, the direct link. None means that it is blocked.
    cascade : array_like of shape (cells, K+J, N), optional
        Each cell's product of Hr and G, in place of those two.
    seed : int
        The seed of the solver's random choices.
    time_limit : float, optional
        In seconds, for each realisation by itself.
    channel_error_db : float, optional
        As for `solve`.
    **options
        The keywords of `load_problems`, such as `bits`, `states`, `axes`, `sinr_db` and `maximise`. Targets that are
        not given are those of ``Scenario()``.

    Returns
    -------
    Solution or list of Solution
        It is a list if the channels hold several realisations.

    Examples
    --------
    >>> import irslib
    >>> G, Hr, Hd = irslib.rician_channels(n_cells=8, n_receivers=2, n_antennas=4)
    >>> irslib.solve_cells(G, Hr, Hd, bits=1, sinr_db=10).status
    'optimal'
    """
    given = {"G": station_to_surface, "Hr": surface_to_receivers, "cascade": cascade, "Hd": direct}
    arrays = {key: _array_or_list(value) for key, value in given.items() if value is not None}
    default_targets = {key: getattr(Scenario, key) for key in ("sinr_db", "noise_dbm", "harvest_dbm")}
    reading = Options.of(options)

    # A list holds realisations, unless its index is named as parts or surfaces. Only a cell array may hold receivers.
    last_names = {names[-1:] for key, names in reading.axes.items() if isinstance(arrays.get(key), list)}
    if last_names and not last_names & {(PART,), (SURFACE,)}:
        reading = dataclasses.replace(reading, realisations=reading.realisations or "last")
    problems, _ = cell_batch(arrays | default_targets, reading, [])
    is_single = len(problems) == 1
    request = batch_request("optimal", reading.maximise, {}, seed, time_limit, channel_error_db, progress=is_single)
    if is_single and isinstance(problems[0], Problem):
        return answer(problems[0], request)
    return answer_all(problems, request)


def _array_or_list(value: ArrayLike) -> np.ndarray | list:
    """A list of matrices stays a list, of realisations. Anything else is one array."""
    if isinstance(value, list | tuple) and value and all(getattr(item, "ndim", 0) == 2 for item in value):
        return [checks.as_array(item) for item in value]
    return checks.as_array(value)
