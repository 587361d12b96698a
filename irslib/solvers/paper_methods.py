"""The paper's methods in the form that the table in `methods.py` expects. The code is in the files at the top."""

import functools
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslib import baselines, beamforming, checks
from irslib.algorithm1 import MAX_VARIABLES, count_variables
from irslib.algorithm1 import algorithm1 as printed_algorithm1
from irslib.alternating import alternating as by_turns
from irslib.conclusion import conclude
from irslib.problem import Problem, read_setting
from irslib.solution import Details, Solution
from irslib.solvers.machine.clock import Clock
from irslib.solvers.machine.progress import ProgressLine
from irslib.solvers.machine.resources import default_threads
from irslib.solvers.machine.stoppable_clarabel import stoppable

MOST_BEAM_VARIABLES = 600  # CVXPY takes a second for that many, as with 8 receivers, and a time limit cannot stop it


def algorithm1(
    problem: Problem,
    rng: np.random.Generator,
    clock: Clock,
    *,
    solver: str | None = None,
    compress: bool = True,
    duality_gap: float | None = None,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Solution:
    """Algorithm 1. Unless a solver is named, CVXPY solves the steps where it can, and else the compiled solver."""
    beamformer = _if_large(problem, solver)
    if solver is None:
        solver = "compiled" if duality_gap is not None or count_variables(problem) > MAX_VARIABLES else "clarabel"
    is_compiled = str(solver).lower() == "compiled"
    if duality_gap is not None and not is_compiled:
        raise checks.expected("duality_gap", "solver='compiled'", f"solver='{solver}', which has its own tolerances")
    compress = checks.flag("compress", compress)
    options |= {"seed": rng, "reason_to_stop": clock.reason_to_stop, "beamformer": beamformer}
    run = functools.partial(printed_algorithm1, problem, **options)
    if not is_compiled:
        return run(solver=stoppable(solver))

    from irslib.solvers.lifted.step import DUALITY_GAP, CompiledStep  # imported here, since it loads Numba

    gap = DUALITY_GAP if duality_gap is None else checks.positive("duality_gap", duality_gap, 1)
    threads = threads or default_threads()
    with ThreadPoolExecutor(threads) as pool, closing(ProgressLine(clock, progress)) as line:
        make_step = functools.partial(
            CompiledStep, clock=clock, pool=pool if threads > 1 else None, line=line, compress=compress, duality_gap=gap
        )
        return run(solver=stoppable("clarabel"), make_step=make_step)


def alternating(
    cells: Problem, rng: np.random.Generator, clock: Clock, *, solver: str | None = None, **options: Any
) -> Solution:
    """The per-element benchmark."""
    options |= {"reason_to_stop": clock.reason_to_stop, "beamformer": _if_large(cells, solver)}
    return by_turns(cells, rng, solver=stoppable("clarabel" if solver is None else solver), **options)


def _if_large(problem: Problem, solver: str | None) -> beamforming.Beamformer | None:
    """Return the compiled beamformer if a fixed channel's program is large, and no solver of CVXPY is named."""
    n_variables = len(problem.direct) * min(problem.direct.shape) ** 2
    is_ours = solver is None or str(solver).lower() == "compiled"
    return _compiled_beams if n_variables > MOST_BEAM_VARIABLES and is_ours else None


def beamform(problem: Problem, rng: np.random.Generator, clock: Clock, *, modes: ArrayLike, solver: str) -> Solution:
    """The beams for a fixed setting in CVXPY. The relaxation is reported too, so that Theorem 2 can be tested on it."""
    setting = read_setting(problem, modes)
    channel = problem.channel(setting)
    covariances_w = beamforming.relaxed_covariances(problem, channel, stoppable(solver))
    if covariances_w is None:
        return conclude(problem, setting, None, message="the relaxation has no solution that CVXPY could find")
    relaxation_w = beamforming.total_power(covariances_w)
    details: Details = {"covariances_w": covariances_w, "relaxation_w": relaxation_w}
    return conclude(
        problem, setting, beamforming.beams_from_covariances(problem, channel, covariances_w), details=details
    )


def random_mrt(problem: Problem, rng: np.random.Generator, clock: Clock) -> Solution:
    """Baseline 1."""
    return baselines.random_mrt(problem, rng)


def no_surface(problem: Problem, rng: np.random.Generator, clock: Clock) -> Solution:
    """Baseline 2, with the compiled beamformer."""
    return baselines.no_surface(problem, beamformer=_compiled_beams)


def random_modes(problem: Problem, rng: np.random.Generator, clock: Clock) -> Solution:
    """Random modes, with the compiled beamformer."""
    return baselines.random_modes(problem, rng, beamformer=_compiled_beams)


def _compiled_beams(problem: Problem, channel: np.ndarray) -> np.ndarray | None:
    from irslib.solvers.beams.compiled import best_beams  # imported here, so that Algorithm 1 does not load Numba

    return best_beams(problem, channel)
