"""What the name of a point's method stands for: a way to draw a problem, and a way to solve it.

A point's `problem` takes the place of the first. An option goes to the drawing if that has a keyword of its name, and
else to the solving.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from irslib.channels import draw_cell_problem, draw_problem
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers.request import known_method
from irslib.study.runner import budget, printed, trials
from irslib.study.runner.draw import Draw


class Recipe(NamedTuple):
    draw: Callable[..., Problem]  # of a scenario and a seed
    solve: Callable[..., Solution]  # of a Draw and its problem


def _tiles(scenario: Scenario, seed: int) -> Problem:
    return draw_problem(scenario, seed)


def _far_tiles(scenario: Scenario, seed: int) -> Problem:
    return draw_problem(scenario.replace(near_field=False, n_foci=0), seed)


def _by_method(
    method: str,
    draw: Draw,
    problem: Problem,
    /,
    *,
    extra_power_db: float = 0,
    tested_error_db: float | None = None,
    **options: Any,
) -> Solution:
    """A method of `solve`. Its design can then be turned up, and tested under a channel error."""
    if method == "algorithm1":
        design = printed.solve(draw, problem, **options)
    elif method == "cvxpy":
        modes = np.random.default_rng(draw.seed).integers(problem.n_modes, size=problem.n_tiles)
        design = draw.solve(problem, "beamform", modes=modes, solver="clarabel")
    else:
        design = draw.solve(problem, known_method(method), **options)
    design = trials.with_extra_power(design, extra_power_db) if extra_power_db else design
    if tested_error_db is not None:
        draw.columns |= trials.error_columns(problem, design, tested_error_db, draw.seed)
    return design


def _free_phases(draw: Draw, cells: Problem, /, *, refine: str | None = None, **options: Any) -> Solution:
    """With `refine`, the start is that method's design with the scenario's tiles, and its time counts."""
    if refine is not None:
        design = draw.solve(draw_problem(draw.scenario, draw.seed), known_method(refine))
        if design.cell_phases_rad is None:
            return design
        options["start"] = design.cell_phases_rad
    return draw.solve(cells, "optimise_cells", **options)


def _on_spherical_waves(draw: Draw, problem: Problem, /, **options: Any) -> Solution:
    return trials.on_spherical_waves(draw.scenario, draw.seed, draw.solve(problem, "optimal", **options))


RECIPES = {
    "alternating": Recipe(draw_cell_problem, partial(_by_method, "alternating")),
    "cells": Recipe(draw_cell_problem, _free_phases),
    "cvxpy": Recipe(_tiles, partial(_by_method, "cvxpy")),
    "far_codebook": Recipe(trials.far_codebook, partial(_by_method, "optimal")),
    "far_design": Recipe(_far_tiles, _on_spherical_waves),
    "maximise": Recipe(budget.draw, budget.solve),
}


def recipe_of(method: str) -> Recipe:
    """Any name that is not in the table is a method of `solve`, on the scenario's tiles."""
    return RECIPES.get(method) or Recipe(_tiles, partial(_by_method, method))
