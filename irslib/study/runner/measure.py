"""The row of one point on one channel realisation."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from irslib import checks, solvers
from irslib.problem import Problem, check_problem
from irslib.scenario import Scenario
from irslib.solution import Solution, in_numbers
from irslib.solvers.machine import interrupts
from irslib.study.points import Point
from irslib.study.runner import budget, printed
from irslib.study.runner.draw import Draw
from irslib.study.runner.recipes import recipe_of
from irslib.study.verification import Goal, verified
from irslib.units import to_db

SOLUTION_COLUMNS = ("status", "power_dbm", "gap_db", "objective", "value", "upper_bound", "value_gap")
DETAIL_COLUMNS = ("outage", "worst_margin_db", "binary")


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


def _problem(point: Point, draw: Draw, usual: Callable[..., Problem]) -> tuple[Problem, dict[str, Any]]:
    """Build the point's own problem, or else the usual one. Return it with the options that are left for the method."""
    if point.problem is None:
        keywords = list(inspect.signature(usual).parameters)[2:]
        taken = {name: value for name, value in point.options.items() if name in keywords}
        left = {name: value for name, value in point.options.items() if name not in keywords}
        return usual(draw.scenario, draw.seed, **taken), left
    if not callable(point.problem):
        raise checks.expected("problem", "a function of a scenario and a seed", f"{point.problem!r:.60}")
    return check_problem(point.problem(draw.scenario, draw.seed), "the result of a point's `problem`"), point.options


def _own_method(method: Callable[..., object], draw: Draw, problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """The row of a user's function. It gets a copy of the problem, so that it cannot change its own test."""
    copy = problem.replace()
    with draw.timed():
        design = method(copy, **options)
    found = verified(problem, design, Goal(objective=None, weights=None))
    row = {"status": found["status"], "power_dbm": found["power_dbm"], "gap_db": None, "seconds": draw.seconds}
    return row | ({"error": found["message"]} if found["status"] == "rejected" else {})


@interrupts.insisting()  # a design that Ctrl-C has cut short must not become a row
def measure(point: Point, seed: int) -> dict[str, Any]:
    """The row of one draw. `seconds` is the processor time of the method alone, summed over its threads."""
    solvers.warm_up()
    draw = Draw(Scenario().replace(**point.scenario), seed)
    if not isinstance(point.method, str):
        return _own_method(point.method, draw, *_problem(point, draw, budget.draw))
    recipe = recipe_of(point.method)
    problem, options = _problem(point, draw, recipe.draw)
    solution = recipe.solve(draw, problem, **options)
    return {
        **{key: value for key, value in in_numbers(solution).items() if key in SOLUTION_COLUMNS},
        "seconds": draw.seconds,
        "iterations": len(solution.history),
        "history_dbm": printed.in_dbm(solution.history),
        **_details(solution),
        **draw.columns,
    }
