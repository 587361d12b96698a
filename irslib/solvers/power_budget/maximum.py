"""The method behind `maximise`: a first design within the power budget, a search, a proof, and the verified answer."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.conclusion import design_fields, report_false_bound
from irslib.evaluation import evaluate_on
from irslib.objectives import OBJECTIVES
from irslib.problem import SLACK, Problem
from irslib.solution import Solution
from irslib.solvers.machine.clock import Clock
from irslib.solvers.power_budget import rate_design, rate_proof, rate_search
from irslib.solvers.power_budget.budget_problem import BudgetProblem, Design, Targets, better
from irslib.solvers.power_budget.levels import Levels
from irslib.units import from_db, to_dbm

EFFORT = 3  # multiplies the starts of a search that a bound will follow, since the bound takes longer anyway
ROUNDING = 1e-6  # by which rounding may lift a value above its bound, in dB or in per cent


class _NoDesign(Exception):
    """The power budget does not cover the targets that still hold. The argument is the Solution that says so."""


def maximise(
    problem: Problem,
    rng: np.random.Generator,
    clock: Clock,
    *,
    error: float,
    objective: str,
    weights: ArrayLike | None = None,
    bound: bool = True,
    threads: int | None = None,
) -> Solution:
    """Maximise an objective, with the problem's cap as the power budget. `irslib.maximise` describes the options."""
    bound = checks.flag("bound", bound)
    budget_problem = BudgetProblem(problem, OBJECTIVES[objective].weights(problem, weights), error, rng, clock, threads)
    try:
        if objective == "sum_rate":
            design, upper_bound = _best_sum_rate(budget_problem, bound)
        else:
            design, upper_bound = _best_level(budget_problem, objective == "min_harvest", bound)
        solution = verified(budget_problem, objective, design, upper_bound)
    except _NoDesign as no_design:
        (solution,) = no_design.args
    return dataclasses.replace(solution, objective=objective)


def _best_level(budget_problem: BudgetProblem, of_harvest: bool, bound: bool) -> tuple[Design, float | None]:
    """Maximise the least SINR or the least harvest. Return the design, and the upper bound if one is wanted."""
    levels = Levels(budget_problem, of_harvest)
    first = levels.design(_first_setting(budget_problem, levels.targets(levels.bottom)))
    if first is None:  # Ctrl-C has cut the solve for its beams short
        raise _NoDesign(Solution(status="unknown"))
    best, upper_bound = levels.by_quick_proofs(first) if bound else (first, None)
    if upper_bound is None:
        best = levels.search(best)
        if bound:
            best, upper_bound = levels.prove(best)
    return levels.use_spare_time(best, upper_bound), upper_bound


def _best_sum_rate(budget_problem: BudgetProblem, bound: bool) -> tuple[Design, float | None]:
    """Maximise the weighted sum rate. Return the design, and the upper bound if one is wanted."""
    problem = budget_problem.problem
    uplink = rate_search.Uplink(budget_problem)
    if len(uplink.users) == 1:  # a single user's rate rises with its SINR
        best, upper_db = _best_level(uplink.alone(0), False, bound)
        return best, None if upper_db is None else float(uplink.weights[0] * np.log1p(from_db(upper_db)) / np.log(2))

    only_energy = Targets(np.zeros(problem.n_info))
    setting = _first_setting(budget_problem, only_energy)
    first = Design(0.0, setting, budget_problem.beams_for(problem.channel(setting), only_energy).beams, only_energy)
    if len(uplink.users) == 0:
        return first, 0.0
    best = rate_design.best_design(uplink, first, EFFORT if bound else 1)
    for user in range(len(uplink.users)):
        if budget_problem.clock.left_s > 0 and uplink.may_exceed_alone(user, best.value):
            best = better(best, _search_single_user(uplink.alone(user)))
    return rate_proof.prove(uplink, best) if bound else (best, None)


def _search_single_user(alone: BudgetProblem) -> Design | None:
    """Search as `_best_level` does for the only IR that has a weight. The design's value is its weighted rate."""
    # With less than the whole work budget, the design could fall behind that of a call for this user.
    alone = dataclasses.replace(alone, clock=alone.clock.part(1, alone.clock.work_limit))
    levels = Levels(alone, of_harvest=False)
    try:
        first = levels.design(_first_setting(alone, levels.targets(levels.bottom)))
    except _NoDesign:  # the ERs leave no power for this user
        return None
    if first is None:
        return None
    best = levels.search(first)
    return best._replace(value=rate_search.sum_rate(alone, best.targets.sinr))


def _first_setting(budget_problem: BudgetProblem, targets: Targets) -> np.ndarray:
    """Find any setting that meets some targets within the power budget: by luck, by a search, or else by a proof."""
    problem = budget_problem.problem

    def fits(setting: np.ndarray) -> bool:
        return budget_problem.beams_for(problem.channel(setting), targets).power_w <= problem.max_power_w

    setting = np.zeros(problem.n_tiles, np.int64)
    if fits(setting):
        return setting
    setting = budget_problem.search_setting(targets, setting)
    if fits(setting):
        return setting
    least = budget_problem.prove(budget_problem.with_targets(targets, is_capped=False), 1 / 2)
    if least.power_w is None:
        raise _NoDesign(least)
    if fits(least.setting):
        return least.setting

    is_proven = (least.lower_bound_w or 0.0) > problem.max_power_w
    enough_dbm = math.ceil(to_dbm(least.power_w) * 1e3) / 1e3  # rounded up, so that the printed number will do
    # A harvester may need much input before it gives anything.
    also = "" if targets.input_w is None else ", and for some output from each harvester"
    message = (
        f"max_power_dbm = {problem.max_power_dbm:g} {'is' if is_proven else 'may be'} too little for the targets that "
        f"still hold{also}: {enough_dbm:.3f} dBm would do"
    )
    raise _NoDesign(
        Solution(
            status="infeasible" if is_proven else "unknown",
            lower_bound_w=least.lower_bound_w,
            message=message,
            details={"least_power_w": least.power_w},
        )
    )


def verified(budget_problem: BudgetProblem, objective: str, design: Design, upper_bound: float | None) -> Solution:
    """Do for a maximum what `conclude` does for a least power: recompute the value from the beams, and set the status.

    The beams are first scaled to the whole power budget, which harms no receiver.
    """
    problem, kind, clock = budget_problem.problem, OBJECTIVES[objective], budget_problem.clock
    beams = design.beams * math.sqrt(problem.max_power_w) / (np.linalg.norm(design.beams) or 1.0)
    found = evaluate_on(problem, problem.channel(design.setting), beams, budget_problem.error)
    keeps_target = kind.keeps_target(problem)
    if np.any(from_db(found.margins_db[keeps_target]) < 1 - SLACK):
        return Solution(status="unknown", message="no beams that meet the targets that still hold")

    value = kind.value(found, budget_problem.weights)
    message = clock.reason if clock.expired else "the best of several searches"
    if upper_bound is not None and kind.gap(upper_bound, value) < -ROUNDING:
        report_false_bound(f"an upper bound of {upper_bound:.7g} lies below a design's {value:.7g}")
        upper_bound = None
        message = "the upper bound was false and is dropped"
    is_proven = upper_bound is not None and kind.gap(upper_bound, value) <= kind.tolerance

    fields = design_fields(problem, design.setting, beams, found, budget_problem.error)
    fields["required_db"] = np.where(keeps_target, fields["required_db"], -np.inf)
    return Solution(
        status="optimal" if is_proven else "feasible",
        message="every better value is ruled out" if is_proven else message,
        value=value,
        upper_bound=None if upper_bound is None else max(upper_bound, value),
        **fields,
    )
