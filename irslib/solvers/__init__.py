"""The entry points: `beamform`, `solve` and `optimise_cells`. Each method has a module of its own."""

import dataclasses
import functools
import inspect
import pkgutil
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from irslib import checks
from irslib.problem import Problem, Solution
from irslib.solvers.machine.clock import Clock
from irslib.worst_case import error_ratio

# Method → its module and function. Each is imported when first used, since Numba and CVXPY take a second to load.
METHODS = {
    "optimal": "irslib.solvers.optimal:optimal",
    "search": "irslib.solvers.search:search",
    "sca": "irslib.solvers.paper.sca:sca",
    "algorithm1": "irslib.solvers.paper.algorithm1:algorithm1",
    "exhaustive": "irslib.solvers.exhaustive:exhaustive",
    "random_modes": "irslib.solvers.paper.baselines:random_modes",
    "random_mrt": "irslib.solvers.paper.baselines:random_mrt",
    "no_surface": "irslib.solvers.paper.baselines:no_surface",
    "linear_design": "irslib.solvers.paper.linear_design:linear_design",
}
UNDER_ERROR = ("optimal", "search", "exhaustive")  # the methods that take channel_error_db
NO_CHOICE = "each tile has one mode, so only the beams were chosen: `optimise_cells` or --bits chooses the phases"


@functools.cache
def _method(name: str) -> Callable[..., Solution]:
    checks.known_names("method", [name], METHODS)
    return pkgutil.resolve_name(METHODS[name])


@functools.cache
def options_of(method: str) -> tuple[str, ...]:
    """The keyword options that a method takes."""
    parameters = inspect.signature(_method(method)).parameters.values()
    return tuple(one.name for one in parameters if one.kind is one.KEYWORD_ONLY)


@functools.cache
def _load_kernels() -> None:
    from irslib.solvers.warming import load_basics

    load_basics()


@functools.cache
def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that no timing includes that."""
    from irslib.solvers.warming import load_all

    load_all()


def check_settings(method: str, channel_error_db: float | None, options: dict[str, Any]) -> float:
    """Refuses what the method does not take, and returns the channel error ε."""
    checks.known_names("method", [method], METHODS)
    allowed, error = options_of(method), error_ratio(channel_error_db)
    if options and not allowed:
        raise checks.expected(f"method '{method}'", "no options", ", ".join(options))
    checks.known_names(f"option of method '{method}':", options, allowed)
    if error and method not in UNDER_ERROR:
        wanted = f"the method {', '.join(UNDER_ERROR)}, or `beamform` on another's modes"
        raise checks.expected("channel_error_db", wanted, f"'{method}', which assumes a perfect channel")
    return error


def _clock(time_limit: float | None) -> Clock:
    return Clock(None if time_limit is None else checks.number("time_limit", time_limit, 0))


def _finish(problem: Problem, solution: Solution, clock: Clock) -> Solution:
    phases = None if solution.modes is None else problem.cell_phases(solution.modes)
    return dataclasses.replace(solution, cell_phases_rad=phases, seconds=clock.seconds)


def beamform(problem: Problem, modes: Any, solver: str = "compiled", channel_error_db: float | None = None) -> Solution:
    """The best beams for fixed `modes` (T integers from 0). Status and bound speak of these modes alone.

    `solver` is "compiled", or for the CVXPY reference "clarabel", "mosek" or "cvxpy" (MOSEK if licensed).
    With `channel_error_db` = 20 log10 ε the beams meet every target when each row h is off by up to ε ‖h‖; Clarabel
    finds those.
    """
    from irslib.solvers.beams.solutions import beamform_rows

    clock, modes = Clock(), problem.check_modes(modes)
    rows = problem.channel(modes)
    if error := error_ratio(channel_error_db):
        from irslib.solvers.beams.robust import conclude_robust, solve_robust

        if str(solver).lower() not in ("compiled", "clarabel", "cvxpy"):
            raise checks.expected("solver", "'clarabel' or the default, with channel_error_db", repr(solver))
        found = solve_robust(problem, rows, error)
        solution = conclude_robust(problem, rows, found, error, modes=modes, history=(found.power_w,))
        return _finish(problem, solution, clock)
    if solver == "compiled":
        return _finish(problem, beamform_rows(problem, rows, modes=modes), clock)
    from irslib.solvers.beams.reference import beamform_cvxpy

    return _finish(problem, beamform_cvxpy(problem, rows, solver, modes=modes), clock)


def solve(
    problem: Problem,
    method: str = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    *,
    channel_error_db: float | None = None,
    **options: Any,
) -> Solution:
    """Choose modes and beams. docs/methods.md lists the methods and their options.

    `time_limit` is in seconds. The one-off compilation after an install leaves the method at least half of it.
    `channel_error_db` is as for `beamform`; the lower bound then holds for the problem with that error.
    """
    from irslib.solvers.machine.blas import one_blas_thread
    from irslib.solvers.proof.bounds.infeasibility import settle

    if not isinstance(problem, Problem):
        raise checks.expected("problem", "a Problem, as from draw_problem or load_problem", type(problem).__name__)
    error = check_settings(method, channel_error_db, options)
    rng = np.random.default_rng(checks.integer("seed", seed))
    clock = _clock(time_limit)
    if method in ("optimal", "search", "linear_design"):
        _load_kernels()
    with one_blas_thread():
        exact_clock = clock.part(1 / 2) if error else clock
        solution = settle(problem) or _method(method)(problem, rng, exact_clock, **options)
        if error:
            from irslib.solvers.under_error import under_error

            solution = under_error(problem, solution, error, rng, clock, method == "exhaustive")
    solution = _finish(problem, solution, clock)
    if problem.has_free_phases and method != "no_surface":
        warnings.warn(NO_CHOICE, checks.InputWarning, 2)
        return dataclasses.replace(solution, message=NO_CHOICE)
    return solution


def optimise_cells(
    cells: Problem,
    *,
    seed: int = 0,
    start: Any = None,
    starts: int = 8,
    bits: int | None = None,
    tolerance: float = 1e-3,
    time_limit: float | None = None,
    channel_error_db: float | None = None,
) -> Solution:
    """Optimise a free phase per cell of a problem from `draw_cell_problem` (T cells, S = 1).

    It takes the best of `starts` random starts, or refines the phases `start`, such as a tile design's
    `cell_phases_rad`. A start ends when five iterations gain less than `tolerance`, relatively.
    `bits` restricts the phases to 2^bits levels. The answer is in `cell_phases_rad`; it has no modes.
    `lower_bound_w` holds for free phases, and so for any `bits`. The starts get half of `time_limit`, and the bound
    the rest: it tightens with time until it has converged.
    With `channel_error_db` the phases are those for the exact channel, and the beams and the bound allow for the error.
    """
    from irslib.solvers.per_cell import optimise

    return optimise(cells, seed, start, starts, bits, tolerance, _clock(time_limit), error_ratio(channel_error_db))
