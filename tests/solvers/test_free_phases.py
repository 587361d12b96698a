"""The bound for free phases, against enumerated levels and local optima, and how it tightens."""

import numpy as np
import pytest
from helpers import db, every_design, gaussian, low_rank_problem, some_problem
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import irslib
from irslib.solvers.machine.clock import Clock
from irslib.solvers.per_cell import for_states
from irslib.solvers.proof.bounds.envelope import Envelope
from irslib.solvers.proof.bounds.free_phases import free_phase_bound_w
from irslib.solvers.proof.bounds.infeasibility import trivial_or_infeasible
from irslib.solvers.rounding import as_cells

seeds = st.integers(0, 10**6)


def four_users(n_cells=40, **targets):
    """Most of the feed's power lies in one direction."""
    rng = np.random.default_rng(0)
    return irslib.problem_from_cells(2 + gaussian(rng, n_cells, 4), gaussian(rng, 4, n_cells), **targets)


@settings(max_examples=90)
@given(seeds)
def test_no_phases_lie_below_the_free_phase_bound(seed):
    rng = np.random.default_rng(seed)
    problem = some_problem(seed) if seed % 3 else low_rank_problem(rng, rng.integers(2), 2, 3, 1)
    cells = problem.without_codebook(tiles=problem.tiles[:, :1])
    assume(trivial_or_infeasible(cells) is None)
    levels = np.exp(2j * np.pi * np.arange(5) / 5)[:, None, None]
    least_w = min(every_design(cells.replace(tiles=cells.tiles * levels))[1])
    found = irslib.optimise_cells(cells, starts=2, tolerance=1e-6)
    bound_w = free_phase_bound_w(cells, rng.random(len(cells.direct)) / cells.floor_w, Clock(work_limit=3e5))
    assert bound_w <= min(least_w, found.power_w or np.inf)
    assert least_w == np.inf or (found.power_w and 0 < found.lower_bound_w <= least_w)


@settings(max_examples=60)
@given(seeds)
def test_no_choice_between_two_states_lies_below_their_bound(seed):
    rng, problem = np.random.default_rng(seed), some_problem(seed)
    states = gaussian(rng, 2) if seed % 2 else np.array([1, -1])
    problem = problem.without_codebook(tiles=problem.tiles[:, :1] * states[:, None, None])
    assume(trivial_or_infeasible(problem) is None)
    assume(found := for_states(problem, rng, Clock()))
    assert found[1] <= min(every_design(problem)[1])


@pytest.mark.parametrize("states", [[1, -1], [0.9j, 0.3]])
def test_two_states_have_a_higher_bound_than_their_disc(states):
    problem = four_users(200, states=states)
    cells, _ = as_cells(problem)
    in_disc_w = free_phase_bound_w(cells, np.ones(4), Clock())
    found = irslib.solve(problem, work_budget=2e7)
    assert db(found.lower_bound_w / in_disc_w) > 1 and found.gap_db > 0


@given(seeds)
def test_the_envelope_of_rows_on_one_line_is_their_sum(seed):
    rng = np.random.default_rng(seed)
    rows = gaussian(rng, 30, 1) * gaussian(rng, 1, 5)
    assert 0 <= db(Envelope(rows, 3).settle(Clock()).norm / np.linalg.norm(rows, axis=1).sum()) < 1e-6


@pytest.mark.parametrize(
    ("changes", "most_db"),
    [({}, 0.25), ({"n_info": 1, "n_energy": 0}, 0.05), ({"n_energy": 0}, 2), ({"n_energy": 5}, 4)],
)
def test_free_phases_come_with_a_gap(changes, most_db):
    cells = irslib.draw_cell_problem(irslib.Scenario(**changes), 0)
    free, coarse = irslib.optimise_cells(cells), irslib.optimise_cells(cells, bits=1, starts=1)
    assert 0 <= free.gap_db < most_db and free.gap_db < coarse.gap_db and coarse.lower_bound_w <= free.power_w


@pytest.mark.parametrize(("sinr_db", "most_db"), [(0, 1.5), (10, 1), (20, 1)])
def test_four_users_get_a_narrow_certificate(sinr_db, most_db):
    assert irslib.optimise_cells(four_users(sinr_db=sinr_db)).gap_db < most_db


def test_the_bound_tightens_with_what_the_clock_allows():
    cells = four_users()
    bounds_w = [free_phase_bound_w(cells, np.ones(4), Clock(work_limit=work)) for work in (0, 1e5, np.inf)]
    assert 0 < bounds_w[0] < bounds_w[1] < bounds_w[2]
    assert irslib.optimise_cells(cells, time_limit=0).lower_bound_w < 0.95 * bounds_w[2]


def test_cells_with_many_levels_take_the_design_and_the_bound_of_free_phases():
    assert irslib.solve(four_users(bits=4), work_budget=5e6).gap_db < 1
