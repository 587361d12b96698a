"""Gets the compiled kernels ready before a solve, by running each of them once on a toy problem.

Numba compiles a kernel at its first call, and caches the machine code on disk. So the first call after an install takes
about twenty seconds, and in later processes it only loads the cache. To shorten that first wait, a second process
compiles the beam solver while this one compiles the searches.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from irslib.problem import Problem
from irslib.solvers.beams import compiled, recovery
from irslib.solvers.beams.softened import softened_power
from irslib.solvers.machine import compiler
from irslib.solvers.machine.clock import COMPILER_TIME, Clock
from irslib.solvers.proof.searches.incumbent import Incumbent
from irslib.solvers.proof.searches.tree import Tree

# The size of the toy problem. It does not matter, since a kernel is compiled for its arguments' types alone.
TOY_TILES = 2
TOY_MODES = 5


def load_beams() -> None:
    """Load the kernels that work on a fixed channel. They share most of their code, so are compiled together."""
    channel = np.ones((1, 1), complex)
    ones = np.ones(1)
    solved = compiled.solve_beams(channel, ones, ones)
    compiled.power_gradient(channel, ones, solved.beams, solved.dual)
    softened_power(channel[0], ones, ones, 1.0, np.zeros(1), np.zeros(1, complex), np.zeros(1, bool))


def load_phases() -> None:
    """Load the kernels that descend on free phases."""
    from irslib.solvers import phase_descent

    with _beams_compiled_meanwhile():
        cells = Problem(direct=np.ones((1, 1)), tiles=np.ones((1, 1, 1, 1)), n_info=1)
        phase_descent.make_round(cells, np.zeros(1), 1.0, np.zeros(1), Clock())
    load_beams()


def load_proof() -> None:
    """Load the kernels that every search over modes and every proof needs."""
    with _beams_compiled_meanwhile():
        # These two are part of the beam solver, and compiling them here evens out the work. The second process needs
        # them last, and by then finds them in the cache.
        channel = np.ones((1, 1), complex)
        ones = np.ones(1)
        beams = recovery.rank_one_beams(channel, channel.copy(), 1, ones)
        recovery.rescale_to_targets(channel, beams, ones, ones)

        state = _toy_incumbent()
        state.climb_from(state.mode_table, state.random_starts(state.mode_table, 1))
        tree = Tree(state.mode_table, 1)
        tree.restart()
        tree.set_target(1.0)
        tree.advance(0, 1, 1)


def load_lifted() -> None:
    """Load the kernels that solve Algorithm 1's program at the paper's sizes. No other method needs them."""
    from irslib.solvers.lifted.interior import InteriorPoint
    from irslib.solvers.lifted.program import Program

    problem = _toy_problem()
    next(iter(InteriorPoint(Program(problem, 1.0, True, map), np.zeros((TOY_TILES, TOY_MODES)))))


def load_all() -> None:
    """Load every kernel, and import what the solvers would otherwise import during their first call."""
    from irslib.solvers.power_budget import ascent, maximum  # noqa: F401  (SciPy's optimisers take a while to import)
    from irslib.solvers.proof.bounds.rate_tangents import tangent_matrices
    from irslib.solvers.proof.searches.directions import Directions

    load_proof()
    load_phases()
    load_lifted()

    state = _toy_incumbent()
    directions = Directions(state.receivers, state.weights, np.ones((TOY_TILES, TOY_MODES), bool), 1, 1.0)
    directions.restart()
    directions.set_target(1.0)
    directions.advance(0, 1, 1)

    channel = np.ones(1, complex)
    ones = np.ones(1)
    stop = np.zeros(1, bool)
    ascent.sweep(channel, channel.reshape(1, 1, 1), ones, np.zeros(1, np.int64), ones.copy(), stop)
    ascent.ascend(channel, channel.reshape(1, 1), ones, np.ones(2), 1, stop)
    tangent_matrices(np.ones((1, 1)))


def _toy_problem() -> Problem:
    """A problem with one information receiver, one energy receiver and two antennas."""
    tiles = np.random.default_rng(0).standard_normal((TOY_TILES, TOY_MODES, 2, 2))
    return Problem(direct=tiles[0, 0], tiles=tiles, n_info=1)


def _toy_incumbent() -> Incumbent:
    return Incumbent(_toy_problem(), np.random.default_rng(0), Clock())


def _start_second_process() -> subprocess.Popen[bytes] | None:
    """Start a process that puts the beam solver into the cache. Return None if that is needless or impossible."""
    can_run_python = bool(sys.executable) and not getattr(sys, "frozen", False)  # a frozen program would run itself
    if not (compiler.is_cold(compiled) and can_run_python):
        return None
    script = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import load_beams; load_beams()"
    quiet = subprocess.DEVNULL
    try:
        return subprocess.Popen([sys.executable, "-c", script], stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


@contextlib.contextmanager
def _beams_compiled_meanwhile() -> Iterator[None]:
    """Let a second process compile the beam solver during this block, and wait for it at the end.

    If that process fails, nothing is lost: this one compiles the beam solver when it first needs it.
    """
    process = _start_second_process()
    COMPILER_TIME.begin()  # the wait counts as compilation too
    try:
        yield
        if process is not None:
            process.wait()
    finally:
        COMPILER_TIME.end()
        if process is not None:
            process.kill()
            process.wait()
