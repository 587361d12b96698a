"""Alternating optimisation of the beams and of every cell's phase.

The beams are solved exactly for the current phases; their dual solution gives the gradient of the
power in the phases, which take a quasi-Newton step. The result is a local optimum, with a bound on the global one.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from irslib import checks
from irslib.problem import Problem, Solution
from irslib.solvers.beams import robust
from irslib.solvers.beams.compiled import power_gradient, solve_rows, step_cost
from irslib.solvers.beams.solutions import conclude_rows
from irslib.solvers.machine.blas import one_blas_thread
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof.bounds.free_phases import free_phase_bound_w
from irslib.solvers.proof.bounds.infeasibility import settle

LOCAL = "a local optimum of the phases"
MAX_ITERATIONS = 500
STARTS, TOLERANCE = 4, 1e-3  # where the phases only lead to levels
SAME_LEVEL = 1e-14  # relative; the bound's margin covers this much
ITERATION_WORK = 10_000  # in SciPy and Python, in the unit of `work_budget`
OFFSETS = 8  # common phase shifts tried before rounding


def _power_and_pull(problem: Problem, phases: np.ndarray) -> tuple[float, np.ndarray]:
    """The power, and per cell the p with d(power) = Re Σ p · d(exp(j phase))."""
    rows = problem.channel_at(phases)
    power_w, _, beams, dual, _ = solve_rows(rows, problem.sinr, problem.floor_w)
    gradient = power_gradient(rows, problem.sinr, beams, dual)
    return power_w, problem.tiles.reshape(problem.n_tiles, -1) @ gradient.ravel()


def _descend(problem: Problem, start: np.ndarray, tolerance: float, clock: Clock) -> tuple[np.ndarray, list[float]]:
    history = [_power_and_pull(problem, start)[0]]
    if not 0 < history[0] < math.inf:
        return start, history

    def log_power(phases: np.ndarray) -> tuple[float, np.ndarray]:
        power_w, pull = _power_and_pull(problem, phases)
        if power_w == math.inf:
            return 1e3, np.zeros_like(phases)
        return math.log(power_w / history[0]), -(pull * np.exp(1j * phases)).imag / power_w

    def record(intermediate_result: Any) -> None:
        history.append(history[0] * math.exp(intermediate_result.fun))
        clock.spend(ITERATION_WORK + 30 * step_cost(problem) + problem.tiles.size // 4)
        if clock.expired or (len(history) > 5 and history[-6] - history[-1] <= tolerance * history[-1]):
            raise StopIteration

    options = {"maxiter": MAX_ITERATIONS, "ftol": 0, "gtol": 1e-12}
    return minimize(log_power, start, jac=True, method="L-BFGS-B", callback=record, options=options).x, history


def local_optimum(cells: Problem, starts: np.ndarray, tolerance: float, clock: Clock) -> tuple[np.ndarray, list[float]]:
    """The best phases reached from the starts (start, cell), and the powers on the way there."""
    runs = [_descend(cells, starts[0], tolerance, clock)]
    runs += [_descend(cells, start, tolerance, clock) for start in starts[1:] if not clock.expired]
    return min(runs, key=lambda run: run[1][-1])


def quantise(problem: Problem, phases: np.ndarray, levels: int) -> tuple[np.ndarray, float]:
    """Round to evenly spaced levels, then move the cells that the gradient favours while the power falls."""
    step = 2 * np.pi / levels
    rounded = [step * np.round(phases / step + offset / OFFSETS) for offset in range(OFFSETS)]
    phases = min(rounded, key=lambda one: _power_and_pull(problem, one)[0])
    power_w, pull = _power_and_pull(problem, phases)
    count = max(1, len(phases) // 16)
    for _ in range(MAX_ITERATIONS):
        favoured = step * np.round(np.angle(-pull.conj()) / step)
        movers = np.argsort((pull * (np.exp(1j * favoured) - np.exp(1j * phases))).real, kind="stable")[:count]
        trial = phases.copy()
        trial[movers] = favoured[movers]
        trial_w, trial_pull = _power_and_pull(problem, trial)
        if trial_w < power_w * (1 - 1e-6):
            phases, power_w, pull = trial, trial_w, trial_pull
        elif (count := count // 2) == 0:
            break
    return phases, power_w


def for_levels(problem: Problem, rng: np.random.Generator, clock: Clock) -> tuple[np.ndarray, float] | None:
    """Modes and a lower bound from free phases, if each tile's modes are its first at evenly spaced phases."""
    levels = np.exp(2j * np.pi * np.arange(problem.n_modes) / problem.n_modes)[:, None, None]
    if clock.expired or not np.allclose(problem.tiles, problem.tiles[:, :1] * levels, rtol=SAME_LEVEL, atol=0):
        return None
    cells = problem.replace(tiles=problem.tiles[:, :1], mode_phases_rad=None, tile_grid=None)
    free, _ = local_optimum(cells, rng.uniform(0, 2 * np.pi, (STARTS, cells.n_tiles)), TOLERANCE, clock)
    phases, _ = quantise(cells, free, problem.n_modes)
    dual = solve_rows(cells.channel_at(free), cells.sinr, cells.floor_w).dual
    modes = np.round(phases * problem.n_modes / (2 * np.pi)).astype(np.int64) % problem.n_modes
    return modes, free_phase_bound_w(cells, dual, clock)


def optimise(
    cells: Problem, seed: int, start: Any, starts: int, bits: int | None, tolerance: float, clock: Clock, error: float
) -> Solution:
    """The work of `optimise_cells`."""
    if cells.n_modes != 1:
        raise checks.expected("cells", "a problem with one mode per cell", f"S = {cells.n_modes}")
    if start is None:
        rng = np.random.default_rng(checks.integer("seed", seed))
        initial = rng.uniform(0, 2 * np.pi, (checks.integer("starts", starts, 1), cells.n_tiles))
    else:
        initial = checks.numbers("start", start).reshape(1, -1)
        if initial.size != cells.n_tiles:
            raise checks.expected("start", f"{cells.n_tiles} phases, one per cell", initial.size)
    with one_blas_thread():
        phases, history = local_optimum(cells, initial, checks.positive("tolerance", tolerance), clock.part(1 / 2))
        if bits is not None:
            phases, power_w = quantise(cells, phases, 2 ** checks.integer("bits", bits, 1, 16))
            history.append(power_w)
        rows = cells.channel_at(phases)
        solved = solve_rows(rows, cells.sinr, cells.floor_w)
        bound_w = free_phase_bound_w(cells, solved.dual, clock) if 0 < solved.power_w < math.inf else 0.0
    shaped = (phases % (2 * np.pi)).reshape(cells.tile_grid or -1)
    solution = settle(cells) if solved.power_w == math.inf else None
    fields = {"history": tuple(history), "cell_phases_rad": shaped}
    if error and solution is None:
        found = robust.solve_robust(cells, rows, error)
        bound_w = robust.bound_under_error_w(cells, bound_w, error)
        solution = robust.conclude_robust(cells, rows, found._replace(bound_w=bound_w), error, message=LOCAL, **fields)
    solution = solution or conclude_rows(cells, rows, bound_w, LOCAL, **fields)
    return dataclasses.replace(solution, seconds=clock.seconds)
