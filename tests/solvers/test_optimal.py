"""A false proof is the worst fault: `optimal` against `exhaustive`, and how it stops."""

import signal
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from helpers import SMALL, assert_serves, awkward_problem, db, gaussian
from hypothesis import example, given, settings
from hypothesis import strategies as st

import irslib
from irslib import Scenario
from irslib.solvers import methods, optimal
from irslib.solvers.machine import clock
from irslib.solvers.proof.kernels.table import ModeTable
from irslib.solvers.proof.searches import schedule

seeds = st.integers(0, 10**6)
HARD = Scenario(n_info=3, n_energy=0)

pytestmark = pytest.mark.filterwarnings("ignore:each tile has one mode")  # as some random shapes have


def assert_same_optimum(problem, found, truth):
    assert found.status == truth.status
    assert truth.status in ("optimal", "infeasible")
    if truth.status == "optimal":
        assert_serves(problem, found)
        assert abs(db(found.power_w / truth.power_w)) <= 1e-3
        assert found.lower_bound_w <= truth.power_w * (1 + 1e-9)


@settings(max_examples=300)
@given(seeds, st.sampled_from([None, None, -0.01, 0.0, 0.01, 3.0]))
@example(377514, None)  # the first climbs find no design, so the walk has no target
def test_optimal_equals_exhaustive(seed, cap_above_db):
    problem = awkward_problem(seed)
    truth = irslib.solve(problem, "exhaustive")
    if cap_above_db is not None and truth.power_w:
        problem = problem.replace(max_power_dbm=truth.power_dbm + cap_above_db)
        truth = irslib.solve(problem, "exhaustive")
        assert truth.status == ("infeasible" if cap_above_db < 0 else "optimal")
    assert_same_optimum(problem, irslib.solve(problem), truth)


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_the_way_of_hard_problems_equals_exhaustive(seed, by_directions):
    """Tuned views and ladders, which problems this small would never get to."""
    problem = awkward_problem(seed, most_tiles=5)
    limits = {"SHORT_WORK": -1} | ({"SMALL_TREE": -1} if by_directions else {})
    with mock.patch.multiple(schedule, **limits):
        assert_same_optimum(problem, irslib.solve(problem), irslib.solve(problem, "exhaustive"))


def test_a_false_bound_is_loud_and_never_a_proof(monkeypatch):
    problem = irslib.draw_problem(Scenario(), 0)
    monkeypatch.setattr(ModeTable, "root_bound_w", lambda _: 1e9)
    for capped in (problem, problem.replace(max_power_dbm=0)):
        with pytest.warns(RuntimeWarning, match="fault in irslib"):
            solution = irslib.solve(capped)
        assert solution.status in ("feasible", "unknown") and solution.lower_bound_w is None


@pytest.mark.parametrize("changes", [{}, {"n_energy": 0}, {"noise_dbm": -38}, {"n_info": 1, "n_energy": 9}])
def test_more_modes_than_one_vector_holds(changes):
    problem = irslib.draw_problem(Scenario(n_tiles=2, n_modes=51, **changes), 4)
    truth = irslib.solve(problem, "exhaustive")
    assert_same_optimum(problem, irslib.solve(problem), truth)


@settings(max_examples=25)
@given(seeds)
def test_permuting_and_rescaling_change_nothing_at_full_size(seed):
    rng = np.random.default_rng(seed)
    problem = irslib.draw_problem(Scenario(sinr_db=(5, 15), harvest_dbm=(-10, -4)), seed)
    gains = 10 ** rng.uniform(-6, 6, (4, 1))
    tiles = np.array([tile[rng.permutation(45)] for tile in problem.tiles[rng.permutation(8)]])
    other = irslib.Problem(
        direct=(problem.direct * gains)[[1, 0, 3, 2]],
        tiles=(tiles * gains)[:, :, [1, 0, 3, 2]],
        n_info=2,
        sinr_db=(15, 5),
        noise_dbm=-90 + db(gains[[1, 0], 0] ** 2),
        harvest_dbm=db(problem.floor_w[[3, 2]] * gains[[3, 2], 0] ** 2) + 30,
        harvesters=irslib.LinearHarvester(1.0),
    )
    assert_same_optimum(other, irslib.solve(other, seed=1), irslib.solve(problem))


def test_a_work_budget_stops_at_the_same_point_on_any_number_of_threads():
    problem = irslib.draw_problem(HARD, 1)
    one, two = (irslib.solve(problem, work_budget=5e6, threads=threads) for threads in (1, 3))
    assert one.status == "feasible" and "work budget" in one.message
    assert (one.power_w, one.lower_bound_w, one.details) == (two.power_w, two.lower_bound_w, two.details)
    assert 4e6 <= one.details["work"] < 5.1e6
    assert_serves(problem, one)


def test_the_bound_rises_with_the_budget_and_stays_valid():
    problem = irslib.draw_problem(HARD, 2)
    bounds = [irslib.solve(problem, work_budget=budget).lower_bound_w for budget in (0, 6e6, 4e7)]
    proven = irslib.solve(problem)
    assert proven.status == "optimal"
    assert 0 < bounds[0] < bounds[1] < bounds[2] <= proven.power_w


def test_an_unfinished_proof_is_no_worse_than_the_other_methods():
    cells = irslib.draw_cell_problem(Scenario(cells=(10, 8), n_info=3, n_energy=0), 0)
    problem = cells.replace(tiles=cells.tiles * [[[1]], [[-1]]], mode_phases_rad=None, tile_grid=None)
    solution = irslib.solve(problem, work_budget=2.2e7)
    rivals = [irslib.solve(problem, "search"), irslib.solve(problem, "sca"), irslib.optimise_cells(cells, bits=1)]
    assert solution.status == "feasible" and all(solution.power_w <= one.power_w * (1 + 1e-6) for one in rivals)


@pytest.mark.parametrize(
    ("changes", "budget", "most_db"),
    [({"n_energy": 0}, 2e7, 0.001), ({"n_info": 3, "n_energy": 0}, 5e7, 0.001), ({"n_tiles": 60}, 1.5e8, 0.4)],
)
def test_gaps_within_a_work_budget(changes, budget, most_db):
    assert irslib.solve(irslib.draw_problem(Scenario(**changes), 2), work_budget=budget).gap_db <= most_db


def test_a_work_budget_bounds_the_climbs_and_the_tuning_of_a_huge_problem(monkeypatch):
    rng, climb, climbs = np.random.default_rng(0), ModeTable.climb, []
    problem = irslib.problem_from_cells(gaussian(rng, 8192, 4), gaussian(rng, 3, 8192), bits=1)
    monkeypatch.setattr(optimal, "SET_UP_WORK", 2e6)
    monkeypatch.setattr(ModeTable, "climb", lambda *given: climbs.append(len(given[1])) or climb(*given))
    solution = irslib.solve(problem, work_budget=4e6)
    assert solution.status == "feasible" and solution.lower_bound_w > 0 and sum(climbs) < 150


def test_help_and_import_leave_numba_unloaded():
    script = "import sys, irslib.cli; irslib.draw_problem(irslib.Scenario()); sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_compilation_is_no_part_of_a_solves_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "COMPILER_TIME", type(clock.COMPILER_TIME)())
    timer = clock.Clock(10)
    clock.COMPILER_TIME.begin()
    now[0] = 30.0
    clock.COMPILER_TIME.end()
    now[0] = 31.0
    assert (timer.seconds, timer.left_s) == (1, 4)


def test_no_call_runs_unbounded(monkeypatch):
    monkeypatch.setattr(methods, "DEFAULT_WORK", 1e5)
    assert "work budget" in irslib.solve(irslib.draw_problem(HARD, 1)).message


@pytest.mark.parametrize("limit_s", [0, 0.2])
def test_a_time_limit_returns_a_design_and_a_bound(limit_s):
    problem = irslib.draw_problem(HARD.replace(n_tiles=24), 1)
    solution = irslib.solve(problem, time_limit=limit_s)
    assert solution.status == "feasible" and solution.message.startswith("stopped by the time limit")
    assert 0 < solution.lower_bound_w < solution.power_w
    assert_serves(problem, solution)


def test_ctrl_c_returns_the_best_so_far(press_ctrl_c_in_the_next_tree_search):
    problem = irslib.draw_problem(HARD, 1)
    press_ctrl_c_in_the_next_tree_search()
    solution = irslib.solve(problem, threads=1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert (solution.status, solution.message) == ("feasible", "interrupted")
    assert_serves(problem, solution)


def test_a_long_solve_shows_its_gap(monkeypatch, capsys):
    monkeypatch.setattr("irslib.solvers.machine.progress.QUIET_S", 0)
    irslib.solve(irslib.draw_problem(HARD, 1), work_budget=1e6)
    assert "dBm, gap" in capsys.readouterr().err


def test_workers_of_a_parallel_study_get_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert optimal.default_threads() == 1


def test_infeasibility_is_proven_at_full_size():
    problem = irslib.draw_problem(Scenario(), 0)
    tiles, direct = problem.tiles.copy(), problem.direct.copy()
    tiles[:, :, 1], direct[1] = (0.3 + 0.4j) * tiles[:, :, 0], (0.3 + 0.4j) * direct[0]
    assert irslib.solve(problem.replace(tiles=tiles, direct=direct)).status == "infeasible"
    assert irslib.solve(irslib.draw_problem(Scenario(n_antennas=1))).status == "infeasible"
    assert irslib.solve(problem.replace(max_power_dbm=irslib.solve(problem).power_dbm - 0.01)).status == "infeasible"


def test_one_weak_mode_that_separates_the_receivers_is_found():
    rng = np.random.default_rng(0)
    tiles = gaussian(rng, 3, 4, 1, 3).repeat(2, axis=2)
    tiles[1, 2] = 1e-5 * gaussian(rng, 2, 3)
    solution = irslib.solve(irslib.Problem(direct=np.zeros((2, 3)), tiles=tiles, n_info=2))
    assert solution.status == "optimal" and solution.modes[1] == 2


@pytest.mark.parametrize("scale", [0.0, 1e-12])
def test_a_surface_that_does_nothing_is_proven_at_once(scale):
    problem = irslib.draw_problem(Scenario(), 0)
    assert irslib.solve(problem.replace(tiles=scale * problem.tiles), work_budget=1e5).status == "optimal"


def test_no_receivers_need_no_power():
    solution = irslib.solve(irslib.draw_problem(SMALL.replace(n_info=0, n_energy=0)))
    assert (solution.status, solution.power_w) == ("optimal", 0)
