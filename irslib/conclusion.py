"""The last step of every method: its design is verified, and its status follows from what has been shown.

A method never states its own status. It hands over a setting of the surface, beams, and perhaps a lower bound on the
power of all designs. `conclude` evaluates C1 and C2 from those beams, and only then builds the `Solution`.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from irslib.evaluation import Evaluation, evaluate_on, transmit_power_w
from irslib.harvesters import LogisticHarvester
from irslib.problem import SLACK, Problem
from irslib.solution import Details, Solution, Status
from irslib.units import to_db, to_dbm

# "optimal" means that the lower bound is at most this far below the power. No plot or link budget resolves less.
OPTIMAL_DB = 0.001


def within_cap(problem: Problem, power_w: float) -> bool:
    """Whether a power is finite and meets the power cap. Half of the slack is kept back for rounding."""
    return power_w < math.inf and power_w <= problem.max_power_w * (1 + SLACK / 2)


def cap_cutoff_w(problem: Problem) -> float:
    """The lower bound that proves that the power cap cannot be met.

    It lies a little below the limit of `within_cap`. A solved power and its lower bound differ by less than that, so
    a power near the cap is always either accepted or proven too high.
    """
    return problem.max_power_w * (1 + SLACK / 10)


def conclude(
    problem: Problem,
    setting: np.ndarray | None,
    beams: np.ndarray | None,
    *,
    bound_w: float | None = None,
    error: float = 0.0,
    message: str = "",
    history: Sequence[float] = (),
    details: Details | None = None,
) -> Solution:
    """Verify a method's best design, and build its Solution.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    setting : ndarray of shape (T,), or None
        The modes, or the phases if those are free. None leaves the surface out.
    beams : ndarray of shape (K+J, N), or None
        The beams in √W, or None if the method found no design.
    bound_w : float, optional
        A proven lower bound on the power of every design, in watts. Infinity means that there is no design.
    error : float
        The relative channel error ε that the design must survive.
    message : str
        Why the method stopped.
    history : sequence of float
        The method's objective in watts, step by step.
    details : dict, optional
        Whatever else the method reports.

    Returns
    -------
    Solution
    """
    fields: dict[str, Any] = {"history": tuple(history), "details": details or {}}
    power_w = transmit_power_w(beams)
    if bound_w is not None and bound_w > power_w * (1 + SLACK):
        report_false_bound(f"a lower bound of {bound_w:.7g} W exceeds a design's {power_w:.7g} W")
        bound_w = None
        message = "the lower bound was false and is dropped"

    if beams is not None and within_cap(problem, power_w):
        channel = problem.direct if setting is None else problem.channel(setting)
        found = evaluate_on(problem, channel, beams, error)
        if found.feasible:
            is_proven = bound_w is not None and power_w <= bound_w * 10 ** (OPTIMAL_DB / 10)
            fields["lower_bound_w"] = None if bound_w is None else min(float(bound_w), power_w)
            fields |= design_fields(problem, setting, beams, found, error)
            return Solution(status="optimal" if is_proven else "feasible", message=message, **fields)

    # There is no design. Only a lower bound can show that none exists, and without a cap only an infinite one.
    bound_w = bound_w or 0.0
    status: Status = "infeasible" if bound_w >= cap_cutoff_w(problem) else "unknown"
    if status == "infeasible":
        message = _why_infeasible(problem, bound_w, error)
    else:
        message = _why_no_design(problem, power_w) + (f": {message}" if message else "")
    lower_bound_w = bound_w if 0 < bound_w < math.inf else None
    return Solution(status=status, message=message, lower_bound_w=lower_bound_w, **fields)


def design_fields(
    problem: Problem, setting: np.ndarray | None, beams: np.ndarray, found: Evaluation, error: float
) -> dict[str, Any]:
    """Return the fields in which a Solution holds a design, and what that design was `found` to achieve."""
    fields: dict[str, Any] = {} if setting is None else problem.setting_fields(setting)
    return fields | {
        "power_w": found.power_w,
        "info_beams": beams[: problem.n_info],
        "energy_beams": beams[problem.n_info :],
        "achieved_db": np.concatenate([to_db(found.sinr), to_dbm(found.harvested_w)]),
        "required_db": np.concatenate([problem.sinr_db, problem.harvest_dbm]),
        "channel_error_db": round(2 * float(to_db(error)), 10) if error else None,  # rounded to the value given
    }


def without_proof(solution: Solution) -> Solution:
    """Drop the bound and the verdict of a solution that was found for a narrower problem than the one in question."""
    if solution.power_w is not None:
        return dataclasses.replace(solution, status="feasible", lower_bound_w=None)
    message = f"for the modes tried, {solution.message}"
    return dataclasses.replace(solution, status="unknown", lower_bound_w=None, message=message)


def report_false_bound(finding: str) -> None:
    """Warn that a design has beaten a bound that was supposed to hold for all designs."""
    advice = "This is a fault in irslib: please report it with the problem"
    warnings.warn(f"{finding}, so it was dropped. {advice}", RuntimeWarning, 3)


def _why_no_design(problem: Problem, power_w: float) -> str:
    if power_w == math.inf:
        return "no design was found, and none was ruled out"
    if not within_cap(problem, power_w):
        return f"the best design found needs more than max_power_dbm = {problem.max_power_dbm:g}"
    return "the beams that were found do not meet C1 and C2"


def _why_infeasible(problem: Problem, bound_w: float, error: float) -> str:
    if bound_w < math.inf:
        return f"the targets need more than max_power_dbm = {problem.max_power_dbm:g}"
    k = problem.n_info
    for j, harvester in enumerate(problem.harvesters):
        if problem.floor_w[k + j] == math.inf:
            why = f"is never reached by its harvester, {type(harvester).__name__}, at any input"
            if type(harvester) is LogisticHarvester:
                why = f"is at or above its harvester's saturation, {to_dbm(harvester.saturation_w):.2f} dBm"
            return f"harvest_dbm: the target of energy receiver {j}, {problem.harvest_dbm[j]:.2f} dBm, {why}"
    if not problem.is_reached.all():
        i = int(problem.is_reached.argmin())
        name = f"information receiver {i}" if i < k else f"energy receiver {i - k}"
        return f"{name} has no channel: row {i}, counted from 0, is all zero"
    if error:
        return "channel_error_db: no beams meet the targets under every channel error of that size"
    reason = "the information receivers' channels cannot be told apart at these SINR targets"
    return reason + (", or no modes reach every receiver at once" if problem.n_modes > 1 else "")
