"""Once the time limit has passed, little more is done. The tests count calls, and time nothing."""

import numpy as np
import pytest

import irslib
from irslib.solvers import per_cell
from irslib.solvers.machine import interrupts
from irslib.solvers.power_budget import budget_problem
from irslib.solvers.proof.searches.incumbent import Incumbent

CROWD = irslib.Scenario(n_info=10, n_energy=14, n_antennas=16, sinr_db=0)


def test_a_sum_rate_that_is_out_of_time_only_scales_its_four_starts(monkeypatch):
    calls, solve_beams = [], budget_problem.solve_beams
    monkeypatch.setattr(budget_problem, "solve_beams", lambda *given: calls.append(1) or solve_beams(*given))
    found = irslib.maximise(irslib.draw_problem(CROWD, 0), "sum_rate", 70, time_limit=1e-6)
    assert found.status == "feasible" and "time limit" in found.message and len(calls) < 4 * 30


@pytest.mark.parametrize(("seconds_late", "is_overdue"), [(-np.inf, False), (0.5, False), (1.5, True)])
def test_a_long_step_is_cut_short_soon_after_the_limit(seconds_late, is_overdue):
    with interrupts.under_time_limit(lambda: seconds_late):
        assert interrupts.is_overdue() == is_overdue
    assert not interrupts.is_overdue()


def test_many_cells_get_the_bound_of_free_phases_before_any_local_search(monkeypatch):
    cells = irslib.problem_from_cells(*irslib.rician_channels(600, 4, 4, 0), bits=2, sinr_db=10, noise_dbm=-80)
    bounds_w, found, for_states = [], [], per_cell.for_states
    monkeypatch.setattr(per_cell, "for_states", lambda *given: found.append(for_states(*given)) or found[0])
    monkeypatch.setattr(Incumbent, "begin", lambda self, generations: bounds_w.append(self.bound_w))
    solution = irslib.solve(cells, time_limit=60, work_budget=1e8, progress=False)
    assert bounds_w[0] >= found[0][1] > 0 and solution.gap_db < 4
