"""`linear_design`: design for linear harvesters, as earlier work does, and repair the design for the real ones."""

import math

import numpy as np
from scipy.linalg import null_space

from irslib import checks
from irslib.conclusion import conclude, without_proof
from irslib.evaluation import evaluate_on
from irslib.harvesters import LinearHarvester
from irslib.problem import HEADROOM, Problem
from irslib.solution import Details, Solution
from irslib.solvers.beams.compiled import solve_beams
from irslib.solvers.machine.clock import Clock
from irslib.solvers.optimal import optimal

REPAIRS = ("scale", "add")


def linear_design(
    problem: Problem,
    rng: np.random.Generator,
    clock: Clock,
    *,
    repair: str = "scale",
    efficiency: float = 0.5,
    threads: int | None = None,
    progress: bool = True,
) -> Solution:
    """Find the optimum for linear harvesters of this efficiency, and repair it if it misses a real target."""
    checks.known_names("repair", [repair], REPAIRS)
    assumed = problem.replace(harvesters=LinearHarvester(efficiency))
    design = optimal(assumed, rng, clock, threads=threads, progress=progress)
    return repaired(problem, design, repair)


def repaired(problem: Problem, design: Solution, repair: str) -> Solution:
    """Put a design that was made for other harvesters to the problem's own, and repair it if it misses a target."""
    if design.power_w is None:
        return without_proof(design)

    channel, beams = problem.channel(design.setting), design.beams
    before = evaluate_on(problem, channel, beams)
    if not before.feasible and repair == "scale":
        beams = _scaled(problem, beams, before.received_w)
    elif not before.feasible:
        beams = _with_energy_beams(problem, channel, beams)
    details: Details = {
        "outage": not before.feasible,
        "unrepaired_w": design.power_w,
        "worst_margin_db": float(before.margins_db[problem.n_info :].min(initial=math.inf)),
    }
    return conclude(problem, design.modes, beams, details=details)


def _scaled(problem: Problem, beams: np.ndarray, received_w: np.ndarray) -> np.ndarray:
    """Raise all beams together until the ER that is worst off is served. This can only improve the SINRs."""
    thresholds_w = problem.floor_w[problem.n_info :]
    return beams * math.sqrt(np.max(thresholds_w / received_w) * (1 + HEADROOM))


def _with_energy_beams(problem: Problem, channel: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Keep the information beams, and add the cheapest energy beams that no IR hears."""
    k = problem.n_info
    from_info_beams_w = np.sum(np.abs(channel[k:] @ beams[:k].T) ** 2, axis=1)
    missing_w = problem.floor_w[k:] - from_info_beams_w
    short = np.flatnonzero(missing_w > 0)  # the ERs that need more
    unheard = null_space(channel[:k] / np.linalg.norm(channel[:k], axis=1, keepdims=True))  # (N, N - K)

    mended = np.vstack([beams[:k], np.zeros_like(beams[k:])])
    if unheard.size:
        no_sinr_targets = np.empty(0)
        added = solve_beams(channel[k + short] @ unheard, no_sinr_targets, missing_w[short]).beams
        mended[k + short] = added @ unheard.T
    return mended
