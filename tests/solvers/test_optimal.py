"""A false proof is the worst fault: `optimal` against `exhaustive`, and every bound against the exact power."""

import itertools
import signal

import numpy as np
import pytest
from helpers import SMALL, assert_serves, awkward_problem, db, gaussian
from hypothesis import given, settings
from hypothesis import strategies as st

import irslib
from irslib import Scenario
from irslib.solvers.beams.compiled import solve_rows
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof import norms, schedule, tree
from irslib.solvers.proof.infeasibility import settle
from irslib.solvers.proof.table import distinct_modes, lay_out, with_tilts
from irslib.solvers.search import Search

seeds = st.integers(0, 10**6)
HARD = Scenario(n_info=3, n_energy=0)


def assert_same_optimum(problem, found, truth):
    assert found.status == truth.status
    assert truth.status in ("optimal", "infeasible")
    if truth.status == "optimal":
        assert_serves(problem, found)
        assert abs(db(found.power_w / truth.power_w)) <= 1e-3
        assert found.lower_bound_w <= truth.power_w * (1 + 1e-9)


@settings(max_examples=300)
@given(seeds, st.sampled_from([None, None, -0.01, 0.0, 0.01, 3.0]))
def test_optimal_equals_exhaustive(seed, cap_above_db):
    problem = awkward_problem(seed)
    truth = irslib.solve(problem, "exhaustive")
    if cap_above_db is not None and truth.power_w:
        problem = problem.replace(max_power_dbm=truth.power_dbm + cap_above_db)
        truth = irslib.solve(problem, "exhaustive")
        assert truth.status == ("infeasible" if cap_above_db < 0 else "optimal")
    assert_same_optimum(problem, irslib.solve(problem), truth)


def sweep_finds(problem, views, target_w):
    """The best power that one sweep meets, starting with no incumbent."""
    state = Search(problem, np.random.default_rng(0), Clock())
    state.views, state.best = views, (np.inf, state.best[1])
    sweep = schedule.Sweep(state, target_w)
    while sweep.open_lanes:
        sweep.advance(target_w, 5000, map)
    return state.best[0]


def every_frame(problem, rng):
    frame = norms.receiver_frame(problem)
    parts = [(frame, with_tilts(rng.random(len(frame.need)) + 0.01))]
    if problem.n_info > 1:
        modes = rng.integers(problem.n_modes, size=problem.n_tiles)
        channel = problem.channel(modes)[None, : problem.n_info]
        for mixed in (norms.interference_frame(problem, modes), norms.separation_frame(problem, channel)):
            parts += [] if mixed is None else [(mixed, np.ones((1, problem.n_info)))]
    return parts


@settings(max_examples=300)
@given(seeds)
def test_the_tree_alone_never_cuts_the_optimum(seed):
    """The heuristic usually finds the optimum first, which would hide a bound that cuts too much."""
    problem, rng = awkward_problem(seed, most_tiles=5, most_modes=4), np.random.default_rng(seed)
    truth = irslib.solve(problem, "exhaustive")
    if truth.power_w is not None:
        parts = every_frame(problem, rng)
        views = lay_out([parts[i] for i in rng.permutation(len(parts))], distinct_modes(problem))
        assert views.root_bound_w() <= truth.power_w
        assert sweep_finds(problem, views, truth.power_w) == pytest.approx(truth.power_w, rel=5e-5)


@given(seeds)
def test_every_frame_bounds_every_assignment(seed):
    problem, rng = awkward_problem(seed, most_tiles=3, most_modes=3), np.random.default_rng(seed)
    if settle(problem) is None:
        designs = np.array(list(itertools.product(range(problem.n_modes), repeat=problem.n_tiles)))
        exact = np.array([solve_rows(problem.channel(m), problem.sinr, problem.floor_w).power_w for m in designs])
        assert norms.neighbourhood_bound_w(problem, designs[0]) <= exact.min()
        for frame, weights in every_frame(problem, rng):
            for b in weights:
                scores = (frame.forms(designs) @ b @ b)[exact < np.inf]
                assert np.all(scores * exact[exact < np.inf] >= (b @ frame.need) ** 2 * (1 - 1e-9))


@pytest.mark.parametrize("changes", [{}, {"n_energy": 0}, {"noise_dbm": -38}, {"n_info": 1, "n_energy": 9}])
def test_more_modes_than_one_vector_holds(changes):
    problem = irslib.draw_problem(Scenario(n_tiles=2, n_modes=51, **changes), 4)
    truth = irslib.solve(problem, "exhaustive")
    assert_same_optimum(problem, irslib.solve(problem), truth)
    views = lay_out(every_frame(problem, np.random.default_rng(0)), distinct_modes(problem))
    assert sweep_finds(problem, views, truth.power_w) == pytest.approx(truth.power_w, rel=5e-5)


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
    assert 5e6 <= one.details["work"] < 5.1e6
    assert_serves(problem, one)


def test_the_bound_rises_with_the_budget_and_stays_valid():
    problem = irslib.draw_problem(Scenario(n_energy=0), 1)
    bounds = [irslib.solve(problem, work_budget=budget).lower_bound_w for budget in (0, 1e7, 6e7)]
    proven = irslib.solve(problem)
    assert proven.status == "optimal"
    assert 0 < bounds[0] < bounds[1] < bounds[2] <= proven.power_w


def test_an_unfinished_proof_is_no_worse_than_search():
    problem = irslib.draw_problem(Scenario(n_tiles=40), 0)
    assert irslib.solve(problem, work_budget=5e6).power_w <= irslib.solve(problem, "search").power_w


def test_no_call_runs_unbounded(monkeypatch):
    monkeypatch.setattr(schedule, "DEFAULT_WORK", 1e5)
    assert "work budget" in irslib.solve(irslib.draw_problem(HARD, 1)).message


@pytest.mark.parametrize("limit_s", [0, 0.2])
def test_a_time_limit_returns_a_design_and_a_bound(limit_s):
    problem = irslib.draw_problem(HARD.replace(n_tiles=24), 1)
    solution = irslib.solve(problem, time_limit=limit_s)
    assert (solution.status, solution.message) == ("feasible", "stopped by the time limit")
    assert 0 < solution.lower_bound_w < solution.power_w
    assert_serves(problem, solution)


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    advance, problem = tree.advance, irslib.draw_problem(HARD, 1)
    pressed = []

    def press_once(*arguments):
        if not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))
        return advance(*arguments)

    monkeypatch.setattr(tree, "advance", press_once)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solution = irslib.solve(problem, threads=1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (solution.status, solution.message) == ("feasible", "interrupted")
    assert_serves(problem, solution)


def test_a_long_solve_shows_its_gap(monkeypatch, capsys):
    monkeypatch.setattr(schedule, "QUIET_S", 0)
    irslib.solve(irslib.draw_problem(HARD, 1), work_budget=1e6)
    assert "dBm, gap" in capsys.readouterr().err


def test_workers_of_a_parallel_study_get_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert schedule.default_threads() == 1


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
