"""The designs of the other methods, so that a proof that cannot finish ends no worse than they do."""

import copy

import numpy as np

from irslib.problem import Problem
from irslib.solvers import per_cell
from irslib.solvers.paper.sca import sca
from irslib.solvers.proof.walks.incumbent import Search
from irslib.solvers.search import search

CELL_STARTS, CELL_TOLERANCE = 8, 1e-3  # the defaults of `optimise_cells`


def _as_cells(problem: Problem) -> Problem | None:
    """The problem with free phases, if each tile's modes are its first at evenly spaced phases."""
    levels = np.exp(2j * np.pi * np.arange(problem.n_modes) / problem.n_modes)[:, None, None]
    if not np.allclose(problem.tiles, problem.tiles[:, :1] * levels, rtol=1e-9, atol=0):
        return None
    return problem.replace(tiles=problem.tiles[:, :1], mode_phases_rad=None, tile_grid=None)


def take_in_rivals(state: Search, rng: np.random.Generator) -> None:
    """`rng` is as `solve` made it from the seed, so each method ends where it would by itself."""
    problem, clock, designs = state.problem, state.clock, []
    for method in (search, sca):
        if clock.left_s > clock.seconds:  # their set-up cannot be interrupted
            designs.append(method(problem, copy.deepcopy(rng), clock).modes)
    if clock.left_s > clock.seconds and (cells := _as_cells(problem)) is not None:
        phases, _ = per_cell.local_optimum(
            cells, rng.uniform(0, 2 * np.pi, (CELL_STARTS, cells.n_tiles)), CELL_TOLERANCE, clock
        )
        rounded, _ = per_cell.quantise(cells, phases, problem.n_modes)
        designs.append(np.round(rounded * problem.n_modes / (2 * np.pi)).astype(np.int64) % problem.n_modes)
    for modes in designs:
        if modes is not None:
            state.solve(modes[None], modes.copy(), state.power_w)
            state.descend(state.peaks(state.layout, state.layout.slots(modes)[None])[1][0])
            state.descend(state.layout.slots(modes))
