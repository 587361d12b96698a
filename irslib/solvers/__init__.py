"""The entry points: `beamform`, `solve` and `optimise_cells`. Each method has a module of its own."""

import dataclasses
import functools
import importlib
import inspect
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from irslib import checks
from irslib.problem import Problem, Solution
from irslib.solvers.machine.clock import Clock
from irslib.worst_case import error_ratio

# Method → module. All compiled code is imported when first used, since Numba and CVXPY take a second each to load.
METHODS = {
    "optimal": "proof.walks.schedule",
    "search": "search",
    "sca": "paper.sca",
    "algorithm1": "paper.algorithm1",
    "exhaustive": "exhaustive",
    "random_modes": "paper.baselines",
    "random_mrt": "paper.baselines",
    "no_surface": "paper.baselines",
    "linear_design": "paper.linear_design",
}
UNDER_ERROR = ("optimal", "search", "exhaustive")  # the methods that take channel_error_db
NO_CHOICE = "each tile has one mode, so only the beams were chosen: `optimise_cells` or --bits chooses the phases"


@functools.cache
def _method(name: str) -> Callable[..., Solution]:
    checks.known_names("method", [name], METHODS)
    return getattr(importlib.import_module(f"irslib.solvers.{METHODS[name]}"), name)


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
        with clock.halved() if error else nullcontext():
            solution = settle(problem) or _method(method)(problem, rng, clock, **options)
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
    `lower_bound_w` holds for free phases, and so for any `bits`. No new start begins after `time_limit`.
    With `channel_error_db` the phases are those for the exact channel, and the beams and the bound allow for the error.
    """
    from irslib.solvers.per_cell import optimise

    return optimise(cells, seed, start, starts, bits, tolerance, _clock(time_limit), error_ratio(channel_error_db))
