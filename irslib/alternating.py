"""The paper's per-element benchmark: alternating optimisation (AO) of the beams and of every cell's phase.

The paper only cites the method that it uses for this, so ours is a reading of it. Both take turns between the beams and
the phases. The cited method lifts the phases to a matrix with as many rows as there are cells, and penalises its rank.
Ours does not: it keeps the vector of reflection coefficients, and solves one second-order cone program for it. That is
far cheaper, so its run time and its number of iterations say little of the cited method's.
"""

import functools
import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from irslib import checks
from irslib.beamforming import Beamformer, best_beams
from irslib.conclusion import conclude
from irslib.convex_solver import Solver, choose_solver, solve_program
from irslib.evaluation import transmit_power_w
from irslib.problem import Problem, check_problem
from irslib.solution import Solution

TOLERANCE = 1e-3  # the ε of the paper's Table I
MAX_ITERATIONS = 200  # only a safeguard; 480 cells take about 15
START_TRIES = 20  # random phases in the search for a feasible start; nearly always the first will do


def alternating(
    cells: Problem,
    seed: checks.Seed = 0,
    *,
    tolerance: float = TOLERANCE,
    solver: str | Solver = "clarabel",
    reason_to_stop: Callable[[], str] = lambda: "",
    beamformer: Beamformer | None = None,
) -> Solution:
    """Choose every cell's phase and the beams in turn, from random phases. It needs only NumPy, SciPy and CVXPY.

    Parameters
    ----------
    cells : Problem
        Cells with free phases, as from `draw_cell_problem` or `problem_from_cells`.
    seed : int or numpy.random.Generator
        The source of the first phases.
    tolerance : float
        The run ends once an iteration lowers the power by no more than this share.
    solver : str or CVXPY solver
        "clarabel", "mosek", or "cvxpy" for MOSEK where it is licensed.
    reason_to_stop : callable
        It is called before each iteration. If it returns some text, the run ends with that as its message.
    beamformer : callable, optional
        Another solver for the beams on a fixed channel, in place of `best_beams`.

    Returns
    -------
    Solution
        Its `history` holds the power in watts at the start and after each iteration. Each entry is that of a real
        design, and none is above the one before.

    Examples
    --------
    >>> import irslib
    >>> cells = irslib.draw_cell_problem(irslib.Scenario(cells=(4, 4), n_antennas=4), seed=0, cell_model="unit")
    >>> end = alternating(cells)
    >>> end.status, end.cell_phases_rad.shape, end.history[-1] < end.history[0]
    ('feasible', (4, 4), True)
    """
    if not check_problem(cells, "cells").has_free_phases:
        wanted = "cells with free phases, as from draw_cell_problem or problem_from_cells without bits"
        raise checks.expected("method 'alternating'", wanted, f"{cells.n_modes} modes for each tile")
    solver, rng = choose_solver(solver), checks.generator(seed)
    tolerance = checks.positive("tolerance", tolerance)
    beamformer = beamformer or functools.partial(best_beams, solver=solver)

    for _ in range(START_TRIES):
        phases_rad = rng.uniform(0, 2 * np.pi, cells.n_tiles)
        beams = beamformer(cells, cells.channel_at(phases_rad))
        if beams is not None or reason_to_stop():
            break
    if beams is None or len(beams) == 0:
        return conclude(cells, phases_rad, beams, message=reason_to_stop())

    history_w = [transmit_power_w(beams)]
    message = "stopped at the iteration limit"
    for _ in range(MAX_ITERATIONS):
        if reason := reason_to_stop():
            message = reason
            break
        new_phases_rad = _better_phases(cells, phases_rad, beams, solver)
        if new_phases_rad is None:
            message = reason_to_stop() or "the convex solver failed on the phases"
            break
        new_beams = beamformer(cells, cells.channel_at(new_phases_rad))
        # The step to unit modulus can undo the gain. The old design is then kept, and the run has converged.
        if new_beams is not None and transmit_power_w(new_beams) < history_w[-1]:
            phases_rad, beams = new_phases_rad, new_beams
        history_w.append(transmit_power_w(beams))
        if history_w[-2] - history_w[-1] <= tolerance * history_w[-1]:
            message = reason_to_stop() or "converged"
            break
    return conclude(cells, phases_rad, beams, message=message, history=history_w)


def _better_phases(
    cells: Problem, phases_rad: np.ndarray, beams: np.ndarray, solver: str | Solver
) -> np.ndarray | None:
    """For fixed beams, find the reflection coefficients x that give all receivers the largest common margin.

    A margin t in amplitude would let all beams be scaled down by t. The condition |x| = 1 is relaxed to |x| ≤ 1, and
    only the phases of the result are kept. None means that the solver has failed.
    """
    x, margin = cp.Variable(cells.n_tiles, complex=True), cp.Variable()
    now = cells.channel_at(phases_rad) @ beams.T  # the amplitude that each receiver gets from each beam
    constraints = [cp.abs(x) <= 1]
    for i, floor_w in enumerate(cells.floor_w):
        unit = np.linalg.norm(now[i])  # a solver needs numbers near 1
        amplitudes = (beams @ cells.direct[i] + (beams @ cells.tiles[:, 0, i].T) @ x) / unit
        floor = margin * math.sqrt(floor_w) / unit
        if i < cells.n_info:
            # C1 is a second-order cone, once the signal is measured along its present phase.
            signal = cp.real(amplitudes[i] * np.exp(-1j * np.angle(now[i, i])))
            others = [amplitudes[beam] for beam in range(len(beams)) if beam != i]
            constraints.append(signal / math.sqrt(cells.sinr[i]) >= cp.norm(cp.hstack([*others, floor])))
        else:
            # C2 asks for a large norm, which is not convex. Its tangent at the present amplitudes lies below it.
            constraints.append(cp.real(now[i].conj() / unit @ amplitudes) >= floor)
    if not solve_program(cp.Problem(cp.Maximize(margin), constraints), solver, retry=True):
        return None
    return np.angle(np.asarray(x.value))
