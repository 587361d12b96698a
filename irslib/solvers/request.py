"""The one path that every request takes, whichever function or command it came through.

    check the options → check the problem → choose the method → set the limits, the threads and Ctrl-C → run the method

Every method ends in `irslib.conclusion`, which verifies its design and builds the Solution.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from irslib import checks
from irslib.conclusion import without_proof
from irslib.objectives import OBJECTIVES, known_objective
from irslib.problem import Problem, check_problem
from irslib.solution import Solution
from irslib.solvers import methods
from irslib.solvers.machine import interrupts
from irslib.solvers.machine.blas import one_blas_thread
from irslib.solvers.machine.clock import INTERRUPTED, Clock
from irslib.solvers.methods import ALL_METHODS, METHODS
from irslib.worst_case import error_ratio

NO_CHOICE = "this method chooses modes, and each cell has one: its phases were left at zero. 'optimal' chooses them"


@dataclass(frozen=True)
class Request:
    """A method with checked options. It holds no problem, so one request serves a whole batch."""

    method: str  # one of the METHODS of `solve`, or the method behind another entrance
    seed: int
    time_limit_s: float  # infinite if there is none
    work_budget: float | None
    error: float  # the relative channel error ε
    options: Mapping[str, Any]  # the method's own keywords


def make_request(
    method: str,
    options: Mapping[str, Any],
    seed: int = 0,
    time_limit: float | None = None,
    channel_error_db: float | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Request:
    """Check all that can be checked without a problem.

    An option that the method does not take is refused. `defaults` are options that are used only if it takes them.
    """
    entry = ALL_METHODS[method]
    if options and not entry.options:
        raise checks.expected(f"method '{method}'", "no options", ", ".join(options))
    owner = f"method '{method}'" if method in METHODS else method
    checks.known_names(f"option of {owner}:", options, entry.options)
    own = {name: value for name, value in (defaults or {}).items() if name in entry.options} | dict(options)

    error = error_ratio(channel_error_db)
    if error and not entry.allows_error:
        able = ", ".join(name for name, other in METHODS.items() if other.allows_error)
        wanted = f"the method {able}, or `beamform` on another's modes"
        raise checks.expected("channel_error_db", wanted, f"'{method}', which assumes a perfect channel")
    if "threads" in own:
        own["threads"] = _check_threads(own["threads"])
    if "objective" in own:
        own["objective"] = known_objective(own["objective"])
    work_budget = own.pop("work_budget", None)
    return Request(
        method=method,
        seed=checks.integer("seed", seed),
        time_limit_s=math.inf if time_limit is None else checks.number("time_limit", time_limit, 0),
        work_budget=None if work_budget is None else checks.number("work_budget", work_budget, 0),
        error=error,
        options=own,
    )


def known_method(name: str) -> str:
    """Check the name of a method of `solve`."""
    checks.known_names("method", [name], METHODS)
    return name


def _check_threads(threads: object) -> int | None:
    """Return a number of threads, or None for the default. The number changes no result, so a bad one only warns."""
    if threads is None or threads is False:
        return None
    try:
        count = checks.integer("threads", threads, -math.inf)
    except checks.InputError as error:
        warnings.warn(f"{error}; the default of all cores is used", checks.InputWarning, 4)
        return None
    return count if count > 0 else None


def prepare(problem: Problem, request: Request) -> tuple[Problem, Request]:
    """Check a problem against a request, and choose the method. Return both as that method will get them."""
    check_problem(problem, "cells" if request.method == "optimise_cells" else "problem")
    if request.method == "maximise":
        return _with_power_budget(problem, request)
    if request.method in ("optimal", "search") and problem.has_free_phases:
        return problem, dataclasses.replace(request, method="optimise_cells", options={})
    if request.method == "beamform" and request.options["solver"] != "compiled" and not request.error:
        return problem, dataclasses.replace(request, method="beamform_cvxpy")
    return problem, request


def _with_power_budget(problem: Problem, request: Request) -> tuple[Problem, Request]:
    """Refuse what `maximise` cannot answer, and make the power budget the problem's cap."""
    options = dict(request.options)
    objective = OBJECTIVES[options["objective"]]
    budget_dbm = options.pop("max_power_dbm", None)
    if budget_dbm is None and problem.max_power_dbm is None:
        raise checks.expected("max_power_dbm", "the power budget (--max-power-dbm)", "none, here or in the problem")
    weights = objective.weights(problem, options.get("weights"))
    if request.error and objective.is_rate and np.count_nonzero(weights) > 1:
        raise checks.expected("channel_error_db", "min_sinr, min_harvest, or one user's rate", "sum_rate for several")
    if budget_dbm is not None:
        problem = problem.replace(max_power_dbm=budget_dbm)
    return problem, dataclasses.replace(request, options=options)


def answer(problem: Problem, request: Request) -> Solution:
    """Solve one problem as requested."""
    problem, request = prepare(problem, request)
    entry = ALL_METHODS[request.method]
    methods.function_of(request.method)  # its import is no part of the solve's time

    work_budget = request.work_budget
    if work_budget is None:
        work_budget = methods.DEFAULT_WORK if entry.proves and request.time_limit_s == math.inf else math.inf
    clock = Clock(request.time_limit_s, work_budget)
    methods.load_kernels(entry.kernels)  # there is no design to lose yet, so Ctrl-C may still raise here

    with one_blas_thread(), interrupts.deferred(), interrupts.under_time_limit(clock.seconds_late):
        solution = _run(problem, request, clock)
        is_cut_short = interrupts.has_stopped_solver() and solution.status != "infeasible"
    return dataclasses.replace(
        solution, seconds=clock.seconds, message=INTERRUPTED if is_cut_short else solution.message
    )


def _run(problem: Problem, request: Request, clock: Clock) -> Solution:
    method, options = request.method, request.options
    rng = np.random.default_rng(request.seed)
    if method not in METHODS:
        error = {"error": request.error} if ALL_METHODS[method].allows_error else {}
        return methods.function_of(method)(problem, rng, clock, **error, **options)
    if not problem.has_free_phases or not METHODS[method].chooses_modes:
        return methods.least_power(problem, method, rng, clock, request.error, **options)

    # This method can only choose modes. It gets the cells at the phase zero, so its bound says nothing of other phases.
    warnings.warn(NO_CHOICE, checks.InputWarning, 4)
    solution = methods.least_power(problem.replace(free_phases=False), method, rng, clock, request.error, **options)
    return dataclasses.replace(without_proof(solution), message=NO_CHOICE)
