"""The measurement of a point whose method is "maximise"."""

import dataclasses
from typing import Any

from irslib import checks
from irslib.channels import draw_cell_problem, draw_problem
from irslib.evaluation import evaluate
from irslib.harvesters import LinearHarvester
from irslib.io.cells import problem_from_cells, with_choices
from irslib.io.textbook import rician_channels
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers.machine.blas import one_blas_thread
from irslib.solvers.power_budget.wmmse import wmmse
from irslib.study.runner.draw import Draw
from irslib.units import to_dbm

SURFACES = ("tiles", "cells", "none", "rician")


def draw(
    scenario: Scenario,
    seed: int,
    *,
    surface: str = "tiles",
    bits: int | None = None,
    direct_gain_db: float = 0,
    feed_rician_factor: float | None = None,
) -> Problem:
    """Draw a problem with one of the `SURFACES`. The last two options each change one link of Rician channels."""
    checks.known_names("surface", [surface], SURFACES)
    if surface == "rician":
        sizes = scenario.cells[0] * scenario.cells[1], scenario.n_info + scenario.n_energy, scenario.n_antennas
        feed, out, direct = rician_channels(*sizes, seed)
        if feed_rician_factor is not None:
            feed, _, _ = rician_channels(*sizes, seed, rician_factor=feed_rician_factor)
        gain = 10 ** (checks.number("direct_gain_db", direct_gain_db, -300, 300) / 20)
        problem = problem_from_cells(feed, out, gain * direct, scenario, bits="free")
    elif direct_gain_db or feed_rician_factor is not None:
        raise checks.expected("direct_gain_db and feed_rician_factor", "surface='rician'", f"'{surface}'")
    else:
        problem = draw_cell_problem(scenario, seed) if surface == "cells" else draw_problem(scenario, seed)
    return with_choices(problem.replace(tiles=None) if surface == "none" else problem, bits, None)


def _by_wmmse(drawn: Draw, problem: Problem, starts: int, options: dict[str, Any]) -> Solution:
    checks.known_names("option", options, ("objective", "max_power_dbm", "weights", "threads"))
    if options["objective"] != "sum_rate":
        raise checks.expected("wmmse_starts", "the objective sum_rate", options["objective"])
    capped = problem.replace(max_power_dbm=options.get("max_power_dbm", problem.max_power_dbm))
    with one_blas_thread(), drawn.timed():
        return wmmse(capped, starts=starts, seed=drawn.seed, weights=options.get("weights"))


def solve(
    drawn: Draw,
    problem: Problem,
    /,
    *,
    wmmse_starts: int | None = None,
    assumed_efficiency: float | None = None,
    **options: Any,
) -> Solution:
    """Run `maximise`, or one of its two rivals.

    With `wmmse_starts` the design is the best of that many runs of WMMSE. With `assumed_efficiency` it is made for
    linear harvesters, and its value is what the true ones harvest.
    """
    if "objective" not in options:
        raise checks.expected("method 'maximise'", "the option objective, such as 'sum_rate'", "none")
    if wmmse_starts is not None:
        return _by_wmmse(drawn, problem, wmmse_starts, options)
    if assumed_efficiency is None:
        return drawn.solve(problem, "maximise", **options)
    design = drawn.solve(problem.replace(harvesters=LinearHarvester(assumed_efficiency)), "maximise", **options)
    if design.objective != "min_harvest":
        raise checks.expected("assumed_efficiency", "the objective min_harvest", design.objective)
    if design.power_w is None:
        return design
    value = float(to_dbm(evaluate(problem, design.setting, design.beams).harvested_w.min()))
    return dataclasses.replace(design, status="feasible", value=value, upper_bound=None)
