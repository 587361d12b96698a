"""The public functions that solve one problem. Each only states its request, and `request.py` does the rest."""

import os
from typing import TypedDict, Unpack

from numpy.typing import ArrayLike

from irslib.problem import Problem
from irslib.solution import Solution
from irslib.solvers.request import answer, known_method, make_request


class MethodOptions(TypedDict, total=False):
    """The keywords of the methods of `solve`, which describes them."""

    work_budget: float | None
    threads: int | None
    starts: int
    start: str | ArrayLike
    penalty_w: float | None
    big_m_w: float | None
    tolerance: float | None
    solver: str
    compress: bool
    duality_gap: float
    repair: str
    efficiency: float


class SolveOptions(MethodOptions, total=False):
    """The same with `progress`, which in a batch belongs to the batch."""

    progress: bool


def solve(
    problem: Problem,
    method: str = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    *,
    channel_error_db: float | None = None,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Find the modes, or the free phases, and the beams that meet every target with the least transmit power.

    This is problem (10) of the paper. At a limit, and after Ctrl-C, the best design so far is returned, and its
    `message` says so. The first call after an install compiles the solvers, which takes about twenty seconds.

    Parameters
    ----------
    problem : Problem
        The channels and the targets.
    method : str
        How the modes are chosen. docs/methods.md describes each method.

        - "optimal": branch and bound, which ends with a proof or with a certified gap.
        - "search": a quick local search, with a loose lower bound.
        - "exhaustive": every assignment of modes, for up to two million.
        - "algorithm1": the paper's Algorithm 1, which takes minutes at the paper's sizes.
        - "alternating": the paper's per-element benchmark, for cells with free phases.
        - "sca": our own penalty method, which needs no lifting and takes problems of any size.
        - "random_mrt", "no_surface" and "random_modes": the baselines, as in `irslib.baselines`.
        - "linear_design": the optimum for linear harvesters, repaired for the real ones.

        If the phases are free, "optimal" and "search" both run `optimise_cells`.
    seed : int
        The seed of the method's random choices.
    time_limit : float, optional
        In seconds. The compilation leaves the method at least half of it.
    channel_error_db : float, optional
        20 log10 ε. The design then meets every target while each channel vector h is off by up to ε ‖h‖, and the lower
        bound is that of this harder problem. Only "optimal", "search" and "exhaustive" take it.
    **options
        The method's own keywords. "optimal" and "linear_design" take:

        - `work_budget` (float): a limit that ends at the same point on every run. One core does 3e7 to 6e7 units a
          second. With neither this nor a time limit, it is 3e9.
        - `threads` (int): at most 8 are used. None, 0 and -1 mean all cores, or OMP_NUM_THREADS if that is set.
        - `progress` (bool, True): whether a solve shows its gap on stderr after two seconds.

        "linear_design" also takes:

        - `efficiency` (float, 0.5): that of the linear harvesters which are assumed.
        - `repair` (str, "scale"): "scale" raises all beams together, and "add" adds energy beams that no IR hears.

        "sca" takes:

        - `starts` (int, 8): the number of random starts.
        - `penalty_w` (float): a fixed penalty factor χ in watts. By default χ rises in steps.
        - `tolerance` (float, 1e-3): the relative gain below which the iteration ends.

        "alternating" takes `tolerance` and `solver`, as in `irslib.alternating.alternating`.

        "algorithm1" takes `start`, `penalty_w`, `big_m_w` and `tolerance`, as in `irslib.algorithm1.algorithm1`, and
        `threads` and `progress`. It also takes:

        - `solver` (str): "compiled", "clarabel", "mosek" or "cvxpy". By default Clarabel solves programs of up to
          25,000 variables, and the compiled solver the larger ones.
        - `duality_gap` (float, 1e-4): the relative accuracy of each program. Giving it selects the compiled solver.
        - `compress` (bool, True): whether that solver may loosen the program a little, to be much faster.

    Returns
    -------
    Solution
        Its `details` depend on the method:

        - "optimal": the `work` of the proof, and `bounds_w`, the lower bound in watts after each rise.
        - "sca": `penalties_w`, the χ of each iteration, and `fractional`, the last Σ (b - b²).
        - "linear_design": `outage`, `unrepaired_w` and `worst_margin_db` of the design before its repair.
        - Under a channel error: only `exact_channel_w`, the power that the method needs without the error.

    Examples
    --------
    >>> import irslib
    >>> problem = irslib.draw_problem(irslib.Scenario(), seed=0)
    >>> best = irslib.solve(problem)
    >>> best.status, best.modes.shape, best.gap_db < 0.001
    ('optimal', (8,), True)
    """
    return answer(problem, make_request(known_method(method), options, seed, time_limit, channel_error_db))


def beamform(
    problem: Problem, modes: ArrayLike, solver: str = "compiled", channel_error_db: float | None = None
) -> Solution:
    """Find the best beams for a fixed setting of the surface.

    Parameters
    ----------
    problem : Problem
        The channels and the targets.
    modes : array_like, shape (T,)
        Each tile's mode, counted from 0. Single cells may instead be given by their phases in radians, or by their
        reflection coefficients. `Solution.setting` is always in the right form.
    solver : str
        "compiled" is the fast solver, which proves its answer. "clarabel", "mosek" and "cvxpy" (MOSEK where it is
        licensed) solve the program of `irslib.beamforming` in CVXPY, and give no lower bound.
    channel_error_db : float, optional
        20 log10 ε. The beams then meet every target while each channel vector h is off by up to ε ‖h‖. Clarabel finds
        such beams, and MOSEK cannot be chosen.

    Returns
    -------
    Solution
        Its status and its lower bound speak of this setting alone. With a CVXPY solver, its `details` hold the
        relaxation's `covariances_w`, of shape (K+J, N, N), and their power `relaxation_w`.

    Examples
    --------
    >>> import irslib
    >>> problem = irslib.Problem(direct=[[1]], tiles=[[[[1]], [[-0.5]]]], n_info=1, sinr_db=0, noise_dbm=30)
    >>> [round(irslib.beamform(problem, [mode]).power_w, 4) for mode in (0, 1)]
    [0.25, 4.0]
    """
    options = {"modes": modes, "solver": solver}
    return answer(problem, make_request("beamform", options, channel_error_db=channel_error_db))


def optimise_cells(
    cells: Problem,
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    starts: int | None = None,
    bits: int | str | None = None,
    states: ArrayLike | str | os.PathLike[str] | None = None,
    tolerance: float = 1e-3,
    time_limit: float | None = None,
    channel_error_db: float | None = None,
    work_budget: float | None = None,
) -> Solution:
    """Optimise the phase of every cell, to the best of many local optima, with a lower bound on the global one.

    Parameters
    ----------
    cells : Problem
        T cells with one mode each, as from `draw_cell_problem` or `problem_from_cells`.
    seed : int
        The seed of the random starts.
    start : array_like of shape (T,) or (x, y), optional
        Phases in radians to refine in place of random starts, such as the `cell_phases_rad` of a design with tiles.
    starts : int, optional
        The number of random starts, of which the best is kept. By default it is 32, and down to 8 for large problems.
    bits : int or "free", optional
        Round the phases to 2^bits levels, for 1 to 16 bits, and then improve them cell by cell.
    states : array_like of shape (S,) or path, optional
        The same for a real cell's reflection coefficients, or for the table that holds them.
    tolerance : float
        The least softness of the descent, which is about the relative accuracy of each local optimum.
    time_limit : float, optional
        In seconds. The first starts get up to half of it, and the lower bound tightens in what is left. Unless `start`
        or `starts` is given, any time beyond that goes into further starts, until twenty agree on the best design.
    channel_error_db : float, optional
        20 log10 ε, as for `solve`. The phases are those for the exact channel, and the beams and the bound allow for
        the error.
    work_budget : float, optional
        A repeatable limit, as for `solve`, of which the starts get up to half. By default there is none.

    Returns
    -------
    Solution
        The phases are in `cell_phases_rad`. It has `modes` only with `states`, where they number each cell's state.
        The lower bound is that of free phases, so it holds for any `bits` too.

    Examples
    --------
    A single cell can turn its reflection until it adds to the direct link:

    >>> import irslib
    >>> cell = irslib.problem_from_cells([[1]], [[-1]], [[1]], sinr_db=0, noise_dbm=30)
    >>> best = irslib.optimise_cells(cell)
    >>> round(best.power_w, 4), best.cell_phases_rad.round(2)
    (0.25, array([[3.14]]))
    """
    options = {
        "start": start,
        "starts": starts,
        "bits": bits,
        "states": states,
        "tolerance": tolerance,
        "work_budget": work_budget,
    }
    return answer(cells, make_request("optimise_cells", options, seed, time_limit, channel_error_db))


def maximise(
    problem: Problem,
    objective: str,
    max_power_dbm: float | None = None,
    weights: ArrayLike | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    bound: bool = True,
    *,
    channel_error_db: float | None = None,
    work_budget: float | None = None,
    threads: int | None = None,
) -> Solution:
    """Find the best rate, SINR or harvest for a power budget, with a proven upper bound.

    Parameters
    ----------
    problem : Problem
        The channels, and the targets of the kind of receiver that the objective is not about.
    objective : str
        "sum_rate" is Σ weight · log2(1 + SINR), in bit/s/Hz. "min_sinr" is the smallest SINR, in dB. Both keep the
        harvesting targets. "min_harvest" is the smallest harvested power, in dBm, and keeps the SINR targets.
    max_power_dbm : float, optional
        The power budget, in dBm. The default is the problem's own cap.
    weights : array_like of shape (K,), optional
        The weight of each IR in the sum rate. The default is 1 for all.
    seed : int
        The seed of the random starts.
    time_limit : float, optional
        In seconds, for the whole call. A first design is made however short it is.
    bound : bool
        False seeks the design alone, which is much faster.
    channel_error_db : float, optional
        20 log10 ε, as for `solve`. The value is then the worst case. The sum rate of several users is refused.
    work_budget : float, optional
        A repeatable limit, as for `solve`. With neither this nor a time limit, it is 3e9.
    threads : int, optional
        As for `solve`.

    Returns
    -------
    Solution
        It has a `value` and an `upper_bound`, and its beams use the whole power budget. If that is too small for the
        targets that still hold, ``details["least_power_w"]`` is a power that would do.

    Examples
    --------
    With a channel gain of 4, and a power equal to the noise, one user gets log2(5) bit/s/Hz:

    >>> import irslib
    >>> problem = irslib.Problem(direct=[[1]], tiles=[[[[1]], [[-0.5]]]], n_info=1, noise_dbm=30)
    >>> best = irslib.maximise(problem, "sum_rate", max_power_dbm=30)
    >>> best.status, round(best.value, 3)
    ('optimal', 2.322)
    """
    options = {
        "objective": objective,
        "max_power_dbm": max_power_dbm,
        "weights": weights,
        "bound": bound,
        "work_budget": work_budget,
        "threads": threads,
    }
    return answer(problem, make_request("maximise", options, seed, time_limit, channel_error_db))
