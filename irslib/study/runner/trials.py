"""Designs put to a test that they were not made for: spherical waves, or a channel that is off."""

import dataclasses
from typing import Any

import numpy as np

from irslib.channels import draw_cell_problem, draw_problem
from irslib.conclusion import conclude, without_proof
from irslib.evaluation import evaluate_on
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers.beams.compiled import best_beams
from irslib.units import from_db
from irslib.worst_case import error_ratio

ERRORS = 100  # random ones for each draw


def on_spherical_waves(scenario: Scenario, seed: int, design: Solution) -> Solution:
    """A design's phases on the same draw with spherical waves, with the beams solved anew."""
    if design.cell_phases_rad is None:
        return Solution(status="unknown", message=design.message)
    cells = draw_cell_problem(scenario.replace(near_field=True), seed)
    if design.cell_amplitudes is not None:
        cells = cells.replace(tiles=cells.tiles * design.cell_amplitudes.reshape(-1, 1, 1, 1))
    phases_rad = design.cell_phases_rad.ravel()
    return conclude(cells, phases_rad, best_beams(cells, cells.channel_at(phases_rad)))


def far_codebook(scenario: Scenario, seed: int) -> Problem:
    """The modes that the far-field model keeps, the same on every tile, with each tile's channel on spherical waves."""
    far = draw_problem(scenario.replace(near_field=False, n_foci=0), seed)
    patterns = np.exp(1j * np.asarray(far.mode_phases_rad))
    return draw_problem(scenario.replace(near_field=True), seed, codebook=patterns)


def with_extra_power(design: Solution, extra_db: float) -> Solution:
    """The same design, turned up."""
    if design.power_w is None:
        return design
    beams = np.split(design.beams * from_db(extra_db / 2), [len(np.asarray(design.info_beams))])
    power_w = design.power_w * float(from_db(extra_db))
    changes: dict[str, Any] = {"info_beams": beams[0], "energy_beams": beams[1], "achieved_db": None}
    return dataclasses.replace(without_proof(design), power_w=power_w, **changes)


def error_columns(problem: Problem, design: Solution, error_db: float, seed: int) -> dict[str, Any]:
    """How a design fares under errors of exactly this size in random directions, and under the worst."""
    if design.power_w is None or len(problem.direct) == 0:
        return {}
    rows, error = problem.direct if design.modes is None else problem.channel(design.modes), error_ratio(error_db)
    offsets = np.random.default_rng(seed).standard_normal((ERRORS, *rows.shape, 2)) @ [1, 1j]
    offsets *= error * np.linalg.norm(rows, axis=1, keepdims=True) / np.linalg.norm(offsets, axis=2, keepdims=True)
    trials = [evaluate_on(problem, rows + offset, design.beams) for offset in offsets]
    return {
        "outage_percent": 100 * float(np.mean([not one.feasible for one in trials])),
        "median_margin_db": float(np.median([one.margins_db.min() for one in trials])),
        "worst_margin_db": float(evaluate_on(problem, rows, design.beams, error).margins_db.min()),
    }
