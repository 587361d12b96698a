"""Algorithm 1 of the paper, as it is printed: successive convex approximation (SCA) of the penalised problem (25).

The binary choice of modes is relaxed to weights b between 0 and 1, and the penalty χ Σ (b - b²) drives them back to 0
or 1. That penalty is concave, so each iteration replaces it by its tangent at the last b, eq. (26), and solves the
convex program that results. `lifting.py` builds that program, and lists the three readings that it takes. At the
paper's sizes it is too large for CVXPY, and `irslib.solve` hands this loop a compiled solver for it.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.beamforming import Beamformer, beams_from_covariances, best_beams
from irslib.conclusion import conclude
from irslib.convex_solver import Solver, choose_solver
from irslib.evaluation import evaluate_on, transmit_power_w
from irslib.lifting import SOLVER_NOISE, Intermediate, Lifted, NoSolution
from irslib.problem import Problem, check_problem
from irslib.solution import Details, Solution

STARTS = ("uniform", "random", "fractional")
# Real scalars in the lifted matrices, counted as the paper does. Near this size CVXPY needs a minute a step.
MAX_VARIABLES = 25_000
MAX_ITERATIONS = 50  # the paper sets no limit; this one is only a safeguard against a run that never ends
TOLERANCE = 1e-3  # the ε of the paper's Table I
AT_REST = 1e-6  # without a stopping rule, b is a fixed point once an iteration moves no weight by more than this
BINARY = 1e-4  # b counts as binary this near to 0 or 1, which is well clear of the solver's noise
DESIGN_TRIES = 20  # random choices of modes in the search for a feasible one; nearly always the first will do

Step = Callable[[np.ndarray], Intermediate]  # solves problem (27) for a slope, or raises NoSolution


class _Design(NamedTuple):
    modes: np.ndarray  # (T,)
    beams: np.ndarray | None  # (K+J, N), or None if these modes cannot meet the targets


def algorithm1(
    problem: Problem,
    start: str | ArrayLike = "uniform",
    seed: checks.Seed = 0,
    *,
    penalty_w: float = 1e3,
    big_m_w: float | None = None,
    tolerance: float | None = TOLERANCE,
    solver: str | Solver = "clarabel",
    reason_to_stop: Callable[[], str] = lambda: "",
    make_step: Callable[[Problem, float], Step] | None = None,
    beamformer: Beamformer | None = None,
) -> Solution:
    """Choose modes and beams by the paper's Algorithm 1. It needs only NumPy, SciPy and CVXPY.

    By the paper's count the lifted program has (K+J) S² (T+1)² N² variables, which is 42 million at T = 8 and
    S = 45. CVXPY is given at most 25,000. For more, call `irslib.solve`, which brings a compiled solver.

    Parameters
    ----------
    problem : Problem
        The channels and the targets.
    start : str or array_like
        The first b, which the paper leaves open. "uniform" gives every mode the weight 1/S, "random" draws modes, and
        "fractional" draws weights. An array holds T modes, or the weights themselves, of shape (T, S).
    seed : int or numpy.random.Generator
        The source of the random start, and of the feasible design behind the default `big_m_w`.
    penalty_w : float
        The penalty factor χ, in watts.
    big_m_w : float, optional
        Pmax of C6 and C7, in watts, which bounds the largest eigenvalue of each beam's covariance. The default is the
        problem's power cap, or else twice a feasible design's power.
    tolerance : float or None
        The ε of the stopping rule: the run ends once an iteration lowers the objective by no more than this share.
        None switches that rule off, and the run goes on until b no longer moves, or for 50 iterations.
    solver : str or CVXPY solver
        "clarabel", "mosek", or "cvxpy" for MOSEK where it is licensed.
    reason_to_stop : callable
        It is called after each iteration. If it returns some text, the run ends with that as its message.
    make_step : callable, optional
        Another solver for problem (27). It gets the problem and Pmax, and returns a function like `Lifted.solve`.
    beamformer : callable, optional
        Another solver for the beams on a fixed channel, in place of `best_beams`.

    Returns
    -------
    Solution
        Its `history` holds the objective f(Ω) of each iteration, in watts. If b ends fractional, it is rounded and
        the beams are solved anew, and `message` says so. Its `details` are:

        - `weights` and `first_weights`: the last and the first b, of shape (T, S);
        - `binary`: whether the last b is binary;
        - `penalised_w`: the objective of problem (25) after each iteration;
        - `relaxations_w` and `leading_modes`: each program's power, and the modes with its largest weights;
        - `duality_gaps`: the compiled solver's relative gap in each program, or a target's shortfall if larger;
        - `relaxation_w` and `covariances_w`: the power and the matrices (K+J, N, N) of the last program;
        - `big_m_w`: the Pmax that was used;
        - `iteration_work`: the program's variables times the solver's steps per iteration.

    Examples
    --------
    >>> import irslib
    >>> scenario = irslib.Scenario(n_tiles=2, n_modes=2, n_phases=1, n_antennas=2, sinr_db=3)
    >>> problem = irslib.draw_problem(scenario, seed=1)
    >>> end = algorithm1(problem, start="random", seed=0)
    >>> end.status, end.history[-1] <= end.history[0]
    ('feasible', True)
    """
    check_problem(problem)
    if make_step is None:
        _check_size(problem)
    solver = choose_solver(solver)
    beamformer = beamformer or functools.partial(best_beams, solver=solver)
    penalty_w = checks.number("penalty_w", penalty_w, 0)
    tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
    first_b, first_design = _starting_point(problem, start, checks.generator(seed), beamformer)  # line 1
    big_m_w = _big_m_w(problem, big_m_w, first_design)
    if len(problem.direct) == 0 or math.inf in problem.floor_w or not problem.is_reached.all():
        return conclude(problem, *first_design, message="there is no receiver, or one that can never be served")
    if big_m_w == math.inf:
        return conclude(problem, *first_design, message="no feasible design to derive the big-M constant from")

    if make_step is None:
        step: Step = functools.partial(Lifted(problem, big_m_w).solve, solver=solver)
    else:
        step = make_step(problem, big_m_w)
    b = first_b
    ends: list[Intermediate] = []
    history_w: list[float] = []
    penalised_w: list[float] = []
    message = "stopped at the iteration limit" + (", short of a fixed point" if tolerance is None else "")
    for iteration in range(1, MAX_ITERATIONS + 1):
        try:  # Line 3: solve problem (27), in which the penalty is replaced by its tangent at the last b.
            ends.append(step(penalty_w / big_m_w * (1 - 2 * b)))
        except NoSolution as why:
            message = reason_to_stop() or f"the convex solver failed in iteration {iteration}: {why}".rstrip(": ")
            break
        previous_b, b = b, _without_noise(ends[-1].b)
        power_w = big_m_w * ends[-1].power
        history_w.append(power_w + penalty_w * float(np.sum(b - 2 * b * previous_b + previous_b**2)))  # f(Ω)
        penalised_w.append(power_w + penalty_w * float(np.sum(b - b**2)))  # the objective of problem (25)

        if tolerance is None:
            has_converged = bool(np.abs(b - previous_b).max() <= AT_REST)
        else:  # Line 5: stop once the objective hardly falls.
            has_converged = len(history_w) > 1 and history_w[-2] - history_w[-1] <= tolerance * history_w[-1]
        reason = reason_to_stop()
        if reason or has_converged:
            message = reason or ("converged to a fixed point" if tolerance is None else "converged")
            break
    if not history_w:
        # A run that was stopped this early still has its first design. One that failed claims none.
        beams = first_design.beams if reason_to_stop() else None
        return conclude(problem, first_design.modes, beams, message=message)
    if rough := [end.duality_gap for end in ends if end.duality_gap and not end.is_accurate]:
        message += f"; {len(rough)} of {len(ends)} programs were solved only to a duality gap of up to {max(rough):.1e}"

    # The paper's algorithm ends here. By Theorems 1 and 2 it expects a binary b and covariances of rank one. At a
    # finite χ the b can be fractional, and notebook 15 has counterexamples to the rank, so we must finish the design.
    modes = b.argmax(axis=1)
    channel = problem.channel(modes)
    covariances_w = big_m_w * ends[-1].covariances
    is_binary = bool(np.abs(b - np.round(b)).max() < BINARY)
    beams = beams_from_covariances(problem, channel, covariances_w) if is_binary else None
    # Big-M magnifies the solver's tolerance in b, so even for a binary b the program can claim too little power.
    is_as_claimed = transmit_power_w(beams) <= power_w * (1 + (tolerance or TOLERANCE))
    if beams is None or not is_as_claimed or not evaluate_on(problem, channel, beams).feasible:
        beams = beamformer(problem, channel)
        message += f"; b was {'binary' if is_binary else 'fractional and rounded'}, and the beams were solved anew"

    details: Details = {
        "binary": is_binary,
        "penalised_w": penalised_w,
        "big_m_w": big_m_w,
        "first_weights": first_b,
        "weights": b,
        "covariances_w": covariances_w,
        "relaxation_w": power_w,
        "iteration_work": sum(end.work for end in ends) / len(ends),
        "relaxations_w": [big_m_w * end.power for end in ends],
        "leading_modes": np.array([end.b.argmax(axis=1) for end in ends]),
        "duality_gaps": [end.duality_gap for end in ends if end.duality_gap is not None],
    }
    return conclude(problem, modes, beams, message=message, history=history_w, details=details)


def count_variables(problem: Problem) -> int:
    """Count the real scalars in the lifted matrices as the paper does, without the savings of `lifting.py`."""
    return len(problem.direct) * problem.n_modes**2 * (problem.n_tiles + 1) ** 2 * problem.n_antennas**2


def _check_size(problem: Problem) -> None:
    if count_variables(problem) > MAX_VARIABLES:
        raise checks.InputError(
            f"algorithm1 would lift this problem to {count_variables(problem):,} real variables, and CVXPY is given at "
            f"most {MAX_VARIABLES:,}. irslib.solve(problem, 'algorithm1') without `solver` uses a compiled solver"
        )


def _starting_point(
    problem: Problem, start: str | ArrayLike, rng: np.random.Generator, beamformer: Beamformer
) -> tuple[np.ndarray, _Design]:
    """Return the first b, of shape (T, S), and a first design. If b is binary, the design has its modes."""
    shape = (problem.n_tiles, problem.n_modes)
    one_hot = np.eye(problem.n_modes)
    if isinstance(start, str):
        checks.known_names("start", [start], STARTS)
        design = _random_design(problem, rng, beamformer)
        if start == "uniform":
            return np.full(shape, 1 / problem.n_modes), design
        if start == "fractional":
            return rng.dirichlet(np.ones(problem.n_modes), problem.n_tiles), design
        return one_hot[design.modes], design

    given = checks.numbers("start", start)
    if given.shape == shape and problem.n_modes > 1:
        if given.min() < 0 or np.abs(given.sum(axis=1) - 1).max() > BINARY:
            raise checks.expected("start", "weights of at least 0 that add up to 1 on each tile", f"{given!s:.60}")
        return given, _random_design(problem, rng, beamformer)
    modes = problem.check_modes(given)
    return one_hot[modes], _Design(modes, beamformer(problem, problem.channel(modes)))


def _random_design(problem: Problem, rng: np.random.Generator, beamformer: Beamformer) -> _Design:
    """Draw modes until some beams meet the targets with them."""
    for _ in range(DESIGN_TRIES):
        modes = rng.integers(problem.n_modes, size=problem.n_tiles)
        beams = beamformer(problem, problem.channel(modes))
        if beams is not None:
            break
    return _Design(modes, beams)


def _big_m_w(problem: Problem, given_w: float | None, design: _Design) -> float:
    """Choose Pmax. The smaller it is, the tighter is the relaxation.

    C6 and C7 imply W ⪯ Pmax I, so Pmax bounds the largest eigenvalue of each beam's covariance, and not the total
    power. Any feasible design's total power is thus enough to admit the optimum, but less may do.
    """
    if given_w is not None:
        return checks.positive("big_m_w", given_w)
    if problem.max_power_dbm is not None:
        return problem.max_power_w
    return 2 * transmit_power_w(design.beams)


def _without_noise(b: np.ndarray) -> np.ndarray:
    """Set the weights within the solver's tolerance of 0 or 1 to just that. A large χ turns such noise into watts."""
    return np.where(b < SOLVER_NOISE, 0.0, np.where(b > 1 - SOLVER_NOISE, 1.0, b))
