"""Trials of the printed Algorithm 1 that take the optimum as known, and the columns that describe its runs."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from irslib import checks, solvers
from irslib.algorithm1 import TOLERANCE
from irslib.convex_solver import solve_program
from irslib.harvesters import LinearHarvester
from irslib.lifting import Lifted
from irslib.problem import Problem
from irslib.solution import Solution
from irslib.solvers.beams.compiled import solve_beams
from irslib.solvers.linear_design import REPAIRS, repaired
from irslib.study.runner.draw import Draw
from irslib.units import to_db, to_dbm

MAX_RANKED = 10_000  # assignments
TIE = 1e-4  # powers this close, relatively, are equal
RADIUS = 0.01  # by how much a weight may fall within the neighbourhood in which a fractional limit is examined
# The error that is allowed for in a program's value, in units of χ. Both are well above Clarabel's tolerances.
ALLOWANCE = {cp.OPTIMAL: 1e-6, cp.OPTIMAL_INACCURATE: 1e-3}


def solve(
    draw: Draw,
    problem: Problem,
    /,
    *,
    test_locally: bool = False,
    assumed_efficiency: float | None = None,
    **options: Any,
) -> Solution:
    """Run Algorithm 1, and describe the run in the draw's columns.

    With `assumed_efficiency` it runs for linear harvesters, and its design is repaired in each way for the real ones.
    """
    assumed = problem if assumed_efficiency is None else problem.replace(harvesters=LinearHarvester(assumed_efficiency))
    end = _run(draw, assumed, **options)
    if "penalised_w" not in end.details:
        return end
    draw.columns |= columns(assumed, end)
    if test_locally:
        draw.columns |= local_columns(assumed, end, options["penalty_w"])
    if assumed_efficiency is not None:
        draw.columns |= {f"{repair}_dbm": repaired(problem, end, repair).power_dbm for repair in REPAIRS}
    return end


def _run(
    draw: Draw, problem: Problem, /, *, penalty_ratio: Any = None, big_m_ratio: float | None = None, **options: Any
) -> Solution:
    """Take the options that only a study can give, since they take the optimum as known. Finding it is not timed.

    They are `start="optimum"`, and χ and Pmax as multiples of the optimum's power. A list of penalty ratios is a run
    for each, started where the one before ended.
    """
    starts_at_optimum = isinstance(options.get("start"), str) and options["start"] == "optimum"
    if not starts_at_optimum and penalty_ratio is None and big_m_ratio is None:
        return draw.solve(problem, "algorithm1", **options)
    is_small = problem.n_modes**problem.n_tiles <= MAX_RANKED
    best = solvers.solve(problem, "exhaustive") if is_small else solvers.solve(problem, threads=1, progress=False)
    if best.power_w is None:
        return best
    if starts_at_optimum:
        options["start"] = best.modes
    if big_m_ratio is not None:
        options["big_m_w"] = checks.positive("big_m_ratio", big_m_ratio) * best.power_w
    if penalty_ratio is None:
        return draw.solve(problem, "algorithm1", **options)
    stages: list[Solution] = []
    for ratio in checks.numbers("penalty_ratio", penalty_ratio).ravel():
        stages.append(draw.solve(problem, "algorithm1", penalty_w=ratio * best.power_w, **options))
        if not stages[-1].details:
            return stages[-1]
        options["start"] = stages[-1].details["weights"]
    details = stages[-1].details | {"first_weights": stages[0].details["first_weights"]}
    return dataclasses.replace(stages[-1], details=details)


def local_columns(problem: Problem, solution: Solution, penalty_w: float) -> dict[str, Any]:
    """Whether a run has ended at a local optimum of the penalised problem. The columns are in dB below its objective.

    `descent_db` is what one more step gains. The step's program lies above the objective and is convex, so a gain
    means that there are better points arbitrarily near.

    `nearby_db` is the most that any b within ½ of a binary end can gain. There the penalty Σ b (1 - b) is at least half
    its tangent, so the step's program with χ / 2 lies below the objective. `restarted_nearby_db` is the same for the
    end of a second run from this one's.

    A run without the stopping rule gets the columns of `limit_columns` instead.
    """
    if "fixed point" in solution.message:
        return limit_columns(problem, solution, penalty_w)

    def restart(end: Solution, chi_w: float) -> Solution:
        start, big_m_w = end.details["weights"], end.details["big_m_w"]
        return solvers.solve(problem, "algorithm1", penalty_w=chi_w, start=start, big_m_w=big_m_w)

    def first_gain_db(end: Solution, again: Solution) -> float:
        return float(to_db(end.details["penalised_w"][-1] / again.history[0])) if again.history else math.nan

    def nearby_db(end: Solution) -> float:
        return first_gain_db(end, restart(end, penalty_w / 2)) if end.details.get("binary") else math.nan

    again = restart(solution, penalty_w)
    columns = {"descent_db": first_gain_db(solution, again), "nearby_db": nearby_db(solution)}
    has_moved = columns["descent_db"] > to_db(1 + TIE)
    return columns | {"restarted_nearby_db": nearby_db(again) if has_moved else columns["nearby_db"]}


def limit_columns(problem: Problem, solution: Solution, penalty_w: float) -> dict[str, Any]:
    """Return the columns that say whether a run without the stopping rule has reached a local optimum.

    `fixed_point` says whether b came to rest. If so, a binary b gets `nearby_db`, as in `local_columns`. Where that
    does not settle the matter, `examine_rim` gives `enclosed` and `saddle`.

    `stopped_descent_db` is what the next step gained, after the iteration at which the printed rule would have stopped.
    """
    details, history_w = solution.details, np.array(solution.history)
    stops = 1 + np.flatnonzero(-np.diff(history_w[:-1]) <= TOLERANCE * history_w[1:-1])
    stopped_db = float(to_db(details["penalised_w"][stops[0]] / history_w[stops[0] + 1])) if len(stops) else 0.0
    row = {"fixed_point": solution.message.startswith("converged"), "stopped_descent_db": stopped_db}
    if not row["fixed_point"]:
        return row
    b, big_m_w = details["weights"], details["big_m_w"]
    if details["binary"]:
        options: dict[str, Any] = {"penalty_w": penalty_w / 2, "start": b, "big_m_w": big_m_w, "tolerance": None}
        half = solvers.solve(problem, "algorithm1", **options)
        row["nearby_db"] = float(to_db(details["penalised_w"][-1] / half.history[0])) if half.history else math.nan
        if row["nearby_db"] < to_db(1 + TIE):
            return row
    return row | examine_rim(Lifted(problem, big_m_w), b, details["penalised_w"][-1] / penalty_w, penalty_w / big_m_w)


def examine_rim(lifted: Lifted, b: np.ndarray, objective: float, chi: float) -> dict[str, bool]:
    """Compare a fixed point b with the rim of its neighbourhood, in which no weight is more than `RADIUS` below b's.

    `objective` is b's penalised objective in units of χ, and `chi` is χ in units of Pmax. The rim has one face for
    each weight that can fall that far, and each face takes one convex program.

    `enclosed` says that the whole rim is worse than b, so that a local optimum lies inside it. For each tile the
    neighbourhood is a simplex, on which the concave penalty lies above the plane through its values at the corners.
    With that plane in the penalty's place, the program bounds the objective on a face from below.

    `saddle` says that some point of the rim is as good as b in the algorithm's own step, which has the penalty's
    tangent at b. That program is convex, so the same holds all the way there. The penalty lies strictly below its
    tangent, so there are better points arbitrarily near b.
    """
    least = np.maximum(b - RADIUS, 0)
    offset = np.sum((1 - least.sum(axis=1)) ** 2) - np.sum(least**2)
    lifted.slope.value = chi * (1 - 2 * least)  # the plane is Σ (1 - 2 least) b - offset
    enclosed, saddle = True, False
    weights, faces = cp.vec(lifted.b, order="C"), np.flatnonzero(least)
    for face in faces:
        limits = [weights[i] <= least.flat[i] if i == face else weights[i] >= least.flat[i] for i in faces]
        program = cp.Problem(lifted.program.objective, lifted.program.constraints + limits)
        if not solve_program(program, retry=True, canon_backend="SCIPY"):
            enclosed &= program.status == cp.INFEASIBLE
            continue
        error = ALLOWANCE.get(program.status, math.inf)
        enclosed &= bool(program.value / chi - offset - error > objective)
        there = np.asarray(lifted.b.value)
        step = float(np.asarray(lifted.power.value)) / chi + np.sum(there - 2 * there * b + b**2)
        saddle |= program.status == cp.OPTIMAL and bool(step <= objective + error)
    return {"enclosed": enclosed, "saddle": saddle}


def in_dbm(powers_w: Sequence[float]) -> str:
    """Write a power for each iteration as one cell of a row."""
    return " ".join(f"{value:.2f}" for value in to_dbm(np.array(powers_w)))


def _power_w(problem: Problem, modes: np.ndarray) -> float:
    return solve_beams(problem.channel(modes), problem.sinr, problem.floor_w).power_w


def _standing(problem: Problem, modes: np.ndarray) -> dict[str, Any]:
    """The share of all assignments that need less power, and whether one of them differs in a single tile."""
    every = np.array(list(itertools.product(range(problem.n_modes), repeat=problem.n_tiles)))
    powers_w = np.array([_power_w(problem, one) for one in every])
    changed = (every != modes).sum(axis=1)
    better = powers_w < powers_w[changed == 0] * (1 - TIE)
    return {"better_percent": 100 * float(better.mean()), "improvable": bool(better[changed == 1].any())}


def columns(problem: Problem, solution: Solution) -> dict[str, Any]:
    """What a row says of a run of Algorithm 1."""
    details = solution.details
    modes, first = details["weights"].argmax(axis=1), details["first_weights"]
    row = {
        "penalised_dbm": float(to_dbm(details["penalised_w"][-1])),
        "largest_rise_db": float(np.diff(to_db(details["penalised_w"])).max(initial=0.0)),
        "relaxed_dbm": float(to_dbm(details["relaxation_w"])),
        "iteration_work": details["iteration_work"],
        "moved_tiles": int((first[np.arange(len(modes)), modes] < first.max(axis=1)).sum()),
        "has_changed_mode": bool((details["leading_modes"] != first.argmax(axis=1)).any()),
        "first_objective_w": solution.history[0],
        "largest_duality_gap": max(details["duality_gaps"], default=None),
        "relaxed_history_dbm": in_dbm(details["relaxations_w"]),
        "design_history_dbm": in_dbm([_power_w(problem, one) for one in details["leading_modes"]]),
    }
    return row | (_standing(problem, modes) if problem.n_modes**problem.n_tiles <= MAX_RANKED else {})
