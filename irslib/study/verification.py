"""What a user's method has achieved. Nothing that its answer says of itself is believed."""

from typing import Any, NamedTuple

import numpy as np

from irslib import checks, solvers
from irslib.evaluation import evaluate
from irslib.objectives import OBJECTIVES
from irslib.problem import SLACK, Problem, read_setting
from irslib.solution import Solution, in_numbers
from irslib.units import from_db, to_db, to_dbm


class Goal(NamedTuple):
    """The least power if there is no objective; else the objective, under the problem's cap."""

    objective: str | None
    weights: Any


def _setting(problem: Problem, given: Any) -> np.ndarray:
    setting, levels = read_setting(problem, given), problem.tile_phases_rad
    values = checks.as_array(given)
    are_states = levels is not None and levels[0, 0].size == 1 and not problem.has_free_phases
    if are_states and values.dtype.kind == "f" and np.all(values == 1):
        wanted = "integers for modes, or complex numbers for reflection coefficients"
        raise checks.expected("modes", wanted, "1.0 for every cell, which could be either")
    return setting


def _with_own_beams(problem: Problem, setting: np.ndarray, beams: np.ndarray, goal: Goal) -> dict[str, Any]:
    found, kind = evaluate(problem, setting, beams), OBJECTIVES.get(goal.objective or "")
    if found.power_w > problem.max_power_w * (1 + SLACK):
        excess = f"{to_db(found.power_w / problem.max_power_w):.3g} dB"
        raise checks.InputError(f"the power {'cap' if kind is None else 'budget'} is exceeded, by {excess}")
    margins_db = found.margins_db if kind is None else np.where(kind.keeps_target(problem), found.margins_db, 0)
    if not np.all(from_db(margins_db) >= 1 - SLACK):
        raise checks.InputError(f"receiver {margins_db.argmin()} is {-margins_db.min():.3g} dB short of its target")
    row = {"status": "feasible", "power_dbm": float(to_dbm(found.power_w)), "message": ""}
    return row if kind is None else row | {"value": kind.value(found, kind.weights(problem, goal.weights))}


def _with_best_beams(problem: Problem, setting: np.ndarray, goal: Goal) -> dict[str, Any]:
    if goal.objective is None:
        solution = solvers.beamform(problem, setting)
    else:
        solution = solvers.maximise(problem.fixed(setting), goal.objective, weights=goal.weights, bound=False)
    return in_numbers(solution) | {"status": "unknown" if solution.power_w is None else "feasible"}


def verified(problem: Problem, answer: Any, goal: Goal) -> dict[str, Any]:
    """Judge a method's answer: a setting, alone or with beams; a Solution; or None. A wrong one is "rejected"."""
    try:
        if isinstance(answer, Solution):
            has_design = answer.power_w is not None
            answer = (answer.setting if problem.has_surface else [0], answer.beams) if has_design else None
        if answer is None:
            return {"status": "unknown", "power_dbm": None, "message": "the method returned no design"}
        has_beams = isinstance(answer, tuple | list) and len(answer) in (2, 3) and checks.as_array(answer[1]).ndim == 2
        if has_beams:
            beams = np.concatenate([checks.as_array(part) for part in answer[1:]])
            return _with_own_beams(problem, _setting(problem, answer[0]), beams, goal)
        return _with_best_beams(problem, _setting(problem, answer), goal)
    except ValueError as error:
        return {"status": "rejected", "power_dbm": None, "message": str(error)}
