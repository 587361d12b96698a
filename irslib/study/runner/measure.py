"""The measurement of a point on one draw."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from irslib import solvers
from irslib.channels import draw_cell_problem, draw_problem
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution, in_numbers
from irslib.solvers.machine import interrupts
from irslib.solvers.methods import function_of
from irslib.solvers.request import answer, known_method, make_request
from irslib.study.points import Point
from irslib.study.runner import budget, printed, trials
from irslib.study.verification import Goal, verified
from irslib.units import to_db

SOLUTION_COLUMNS = ("status", "power_dbm", "gap_db", "objective", "value", "upper_bound", "value_gap")
DETAIL_COLUMNS = ("outage", "worst_margin_db", "binary")


def _now() -> float:
    """Processor time; but on Windows that ticks every 15.6 ms, longer than many solves, so there the wall clock."""
    return time.perf_counter() if sys.platform == "win32" else time.thread_time()


def _solve(problem: Problem, method: str, seed: int, options: dict[str, Any]) -> Solution:
    """One thread, since the draws are what runs in parallel."""
    options = dict(options)
    limits = options.pop("time_limit", None), options.pop("channel_error_db", None)
    defaults = {"threads": 1, "progress": False}
    return answer(problem, make_request(known_method(method), options, seed, *limits, defaults))


def _cells(scenario: Scenario, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    """With `refine`, the start is that method's tile design, and its time counts."""
    cells = draw_cell_problem(scenario, seed, options.pop("cell_model", "physical"))
    tiles = draw_problem(scenario, seed) if "refine" in options else None
    started = _now()
    if tiles is not None:
        design = _solve(tiles, options.pop("refine"), seed, {})
        if design.cell_phases_rad is None:
            return design, _now() - started
        options["start"] = design.cell_phases_rad
    return solvers.optimise_cells(cells, seed=seed, **options), _now() - started


def _far_design(scenario: Scenario, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    design, seconds = _run("optimal", draw_problem(scenario.replace(near_field=False, n_foci=0), seed), seed, options)
    return trials.on_spherical_waves(scenario, seed, design), seconds


def _far_codebook(scenario: Scenario, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    return _run("optimal", trials.far_codebook(scenario, seed), seed, options)


def _maximise(scenario: Scenario, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    problem, started = budget.draw(scenario, seed, options), _now()
    return budget.solve(problem, seed, options), _now() - started


def _alternating(scenario: Scenario, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    return _run("alternating", draw_cell_problem(scenario, seed, options.pop("cell_model", "physical")), seed, options)


# Methods that draw a problem of their own.
OWN_PROBLEM = {
    "cells": _cells,
    "alternating": _alternating,
    "far_design": _far_design,
    "far_codebook": _far_codebook,
    "maximise": _maximise,
}


def _run(method: str, problem: Problem, seed: int, options: dict[str, Any]) -> tuple[Solution, float]:
    function_of("beamform_cvxpy" if method == "cvxpy" else known_method(method))  # its import is not timed
    if method == "algorithm1" and printed.needs_optimum(options):
        problem, stages = printed.prepare(problem, options)  # finding the optimum is not Algorithm 1's work
        started = _now()
        return printed.run(problem, seed, stages), _now() - started
    started = _now()
    if method == "cvxpy":
        modes = np.random.default_rng(seed).integers(problem.n_modes, size=problem.n_tiles)
        solution = solvers.beamform(problem, modes, "clarabel")
    else:
        solution = _solve(problem, method, seed, options)
    return solution, _now() - started


def _details(solution: Solution) -> dict[str, Any]:
    """The columns that only some methods have."""
    details = solution.details
    row: dict[str, Any] = {key: value for key, value in details.items() if key in DETAIL_COLUMNS}
    if "penalties_w" in details:
        same_penalty = np.diff(details["penalties_w"]) == 0
        row["largest_rise_db"] = float(np.diff(to_db(solution.history))[same_penalty].max(initial=0.0))
    if "covariances_w" in details:
        values = np.maximum(np.linalg.eigvalsh(details["covariances_w"]), 0)
        row["beyond_rank_one"] = float(values[:, :-1].sum() / values.sum())
        row["recovery_loss_db"] = float(to_db((solution.power_w or math.nan) / details["relaxation_w"]))
    return row


def _own_method(
    method: Callable[..., object], scenario: Scenario, seed: int, options: dict[str, Any]
) -> dict[str, Any]:
    """The row of a user's function. It gets a copy of the problem, so that it cannot change its own test."""
    problem = budget.draw(scenario, seed, options)
    copy, started = problem.replace(), _now()
    design = method(copy, **options)
    seconds = _now() - started
    found = verified(problem, design, Goal(objective=None, weights=None))
    error = {"error": found["message"]} if found["status"] == "rejected" else {}
    return {"status": found["status"], "power_dbm": found["power_dbm"], "gap_db": None, "seconds": seconds, **error}


@interrupts.insisting()  # a design that Ctrl-C has cut short must not become a row
def measure(point: Point, seed: int) -> dict[str, Any]:
    """The row of one draw. `seconds` is the processor time of the method alone, on one thread."""
    solvers.warm_up()
    scenario, options, more = Scenario().replace(**point.scenario), dict(point.options), {}
    if not isinstance(point.method, str):
        return _own_method(point.method, scenario, seed, options)
    if point.method in OWN_PROBLEM:
        solution, seconds = OWN_PROBLEM[point.method](scenario, seed, options)
    else:
        problem = draw_problem(scenario, seed)
        extra_db, tested_db = options.pop("extra_power_db", 0), options.pop("tested_error_db", None)
        tests_locally = options.pop("test_locally", False)
        solution, seconds = _run(point.method, problem, seed, options)
        solution = trials.with_extra_power(solution, extra_db) if extra_db else solution
        if "penalised_w" in solution.details:
            more = printed.columns(problem, solution)
            more |= printed.local_columns(problem, solution, options["penalty_w"]) if tests_locally else {}
            more |= printed.repair_columns(problem, solution) if "assumed_efficiency" in options else {}
        more |= {} if tested_db is None else trials.error_columns(problem, solution, tested_db, seed)
    return {
        **{key: value for key, value in in_numbers(solution).items() if key in SOLUTION_COLUMNS},
        "seconds": seconds,
        "iterations": len(solution.history),
        "history_dbm": printed.in_dbm(solution.history),
        **_details(solution),
        **more,
    }
