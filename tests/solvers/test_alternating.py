import numpy as np
import pytest
from helpers import assert_serves, db

import irslib
from irslib import InputError, Scenario
from irslib.alternating import alternating

SMALL = Scenario(cells=(8, 6), n_antennas=4)


def assert_descends(cells, end):
    rows = cells.direct + np.einsum("c,cin->in", np.exp(1j * end.cell_phases_rad.ravel()), cells.tiles[:, 0])
    assert_serves(cells, end, rows)
    assert end.status == "feasible" and end.history[-1] == pytest.approx(end.power_w)
    assert np.all(np.diff(end.history) <= 0)


@pytest.mark.parametrize("changes", [{}, {"n_info": 0}, {"n_energy": 0}, {"n_info": 1, "n_energy": 0}, {"sinr_db": 30}])
def test_the_power_falls_until_the_stopping_rule_ends_the_run(changes):
    cells = irslib.draw_cell_problem(SMALL.replace(**changes), 0, "unit")
    end = irslib.solve(cells, "alternating", 1)
    assert_descends(cells, end)
    gains = -np.diff(end.history) / end.history[1:]
    assert end.message == "converged" and np.all(gains[:-1] > 1e-3) and gains[-1] <= 1e-3
    assert db(end.history[0] / end.power_w) > db(end.power_w / irslib.optimise_cells(cells).power_w)  # over half way


def test_one_link_gets_all_its_cells_in_phase():
    cascade = np.exp(1j * np.arange(5.0))
    cells = irslib.Problem(direct=[[2j]], tiles=cascade.reshape(5, 1, 1, 1), n_info=1, sinr_db=0, noise_dbm=30)
    assert alternating(cells, tolerance=1e-7).power_w == pytest.approx(1 / 7**2, rel=1e-4)


def test_on_the_papers_surface_it_comes_near_the_best_known_design():
    excess_db = []
    for seed in range(3):
        cells = irslib.draw_cell_problem(Scenario(), seed, "unit")
        excess_db.append(irslib.solve(cells, "alternating", seed).power_dbm - irslib.optimise_cells(cells).power_dbm)
    assert -0.05 < np.mean(excess_db) < 0.7


def test_limits_trivial_problems_and_tiles():
    cells = irslib.draw_cell_problem(SMALL, 0)
    stopped = irslib.solve(cells, "alternating", time_limit=0)
    assert_descends(cells, stopped)
    assert stopped.message == "stopped by the time limit" and len(stopped.history) == 1
    assert irslib.solve(cells.replace(harvest_dbm=20), "alternating").status == "infeasible"
    with pytest.raises(InputError, match="alternating.*free phases"):
        irslib.solve(irslib.draw_problem(Scenario(), 0), "alternating")


@pytest.mark.parametrize(("solver", "is_compiled"), [(None, True), ("clarabel", False)])
def test_a_named_solver_finds_the_beams_of_a_large_problem_too(solver, is_compiled, monkeypatch):
    asked = {}
    monkeypatch.setattr(
        "irslib.solvers.paper_methods.by_turns",
        lambda *_, **options: asked.update(options) or irslib.Solution(status="infeasible"),
    )
    irslib.solve(irslib.problem_from_cells(*irslib.rician_channels(4, 10, 10)), "alternating", solver=solver)
    assert (asked["beamformer"] is not None) == is_compiled
