import numpy as np
import pytest
from helpers import SMALL, assert_serves, awkward_problem, db, fixed, gaussian
from hypothesis import assume, given
from hypothesis import strategies as st

import irslib
from irslib import InputError, beamforming, convex_solver
from irslib.conclusion import conclude
from irslib.solvers.beams import fixed_modes
from irslib.solvers.beams.compiled import BeamSolution, power_gradient, solve_beams

THRESHOLD_W = irslib.LogisticHarvester().input_w(1e-4)


@pytest.mark.parametrize(
    ("rows", "n_info", "power_w"),
    [
        ([[3e-4, 4e-4j]], 1, 10 * 1e-12 / 25e-8),
        ([[3e-2, 4e-2j]], 0, THRESHOLD_W / 25e-4),
        ([[1e-4, 0], [0, 2e-4]], 2, 1e-11 / 1e-8 + 1e-11 / 4e-8),
        ([[1e-2, 0], [0, 1e-2]], 0, 2 * THRESHOLD_W / 1e-4),
        ([[1e-4, 0], [1e-2, 0]], 1, THRESHOLD_W / 1e-4),
        (np.zeros((0, 2)), 0, 0.0),
    ],
)
def test_closed_forms(rows, n_info, power_w):
    solution = irslib.beamform(fixed(rows, n_info), [0])
    assert solution.status == "optimal"
    assert solution.lower_bound_w <= power_w * (1 + 1e-12)
    assert solution.power_w == pytest.approx(power_w, rel=1e-6)


@given(st.integers(0, 10**6))
def test_beams_serve_everyone_and_meet_their_bound(seed):
    problem = awkward_problem(seed)
    solution = irslib.beamform(problem, [0] * problem.n_tiles)
    assert solution.status in ("optimal", "infeasible")
    assume(solution.status == "optimal")
    assert_serves(problem, solution)
    assert 0 <= db(solution.power_w / solution.lower_bound_w) <= 1e-3


@pytest.mark.parametrize(("k", "j", "n"), [(2, 2, 8), (3, 0, 4), (0, 5, 3), (1, 9, 3), (2, 2, 2), (3, 1, 2)])
def test_the_compiled_path_agrees_with_cvxpy(k, j, n):
    rng = np.random.default_rng(k + 10 * j)
    problem = fixed(1e-3 * gaussian(rng, k + j, n), k, sinr_db=10 if k <= n else -1)
    fast, slow = irslib.beamform(problem, [0]), irslib.beamform(problem, [0], solver="clarabel")
    assert_serves(problem, slow)
    assert fast.lower_bound_w <= slow.power_w
    assert abs(db(fast.power_w / slow.power_w)) < 1e-3


def test_energy_beams_are_zero_unless_needed():
    assert not irslib.beamform(irslib.draw_problem(SMALL), [0, 0, 0]).energy_beams.any()
    many = fixed(1e-2 * gaussian(np.random.default_rng(1), 25, 4), 1)
    assert irslib.beamform(many, [0]).energy_beams.any()


@pytest.mark.parametrize(("sinr_db", "status"), [(10, "infeasible"), (0, "infeasible"), (-0.1, "optimal")])
def test_parallel_receivers_share_a_channel_only_below_0_db(sinr_db, status):
    row = gaussian(np.random.default_rng(0), 4)
    assert irslib.beamform(fixed([row, (0.3 - 0.2j) * row], 2, sinr_db=sinr_db), [0]).status == status


@pytest.mark.parametrize("separation", [1e-2, 1e-4, 1e-6, 1e-8])
def test_nearly_parallel_receivers_are_costly_but_feasible(separation):
    rows = gaussian(np.random.default_rng(0), 4, 5)
    rows[2] = rows[1] + separation * rows[2]
    problem = fixed(rows, 3, sinr_db=20)
    solution = irslib.beamform(problem, [0])
    assert solution.status == "optimal"
    assert_serves(problem, solution)


def test_a_power_cap():
    problem = irslib.draw_problem(SMALL)
    power_dbm = irslib.beamform(problem, [1, 2, 3]).power_dbm
    statuses = [irslib.beamform(problem.replace(max_power_dbm=power_dbm + x), [1, 2, 3]).status for x in (0, -1e-4)]
    assert statuses == ["optimal", "infeasible"]


def test_the_gradient_matches_finite_differences():
    problem, rng = irslib.draw_problem(SMALL.replace(noise_dbm=-40)), np.random.default_rng(0)
    rows = problem.channel([0, 1, 2])
    change = 1e-3 * np.abs(rows) * gaussian(rng, *rows.shape)
    _, _, beams, dual, _ = solve_beams(rows, problem.sinr, problem.floor_w)
    up, down = (solve_beams(rows + sign * change, problem.sinr, problem.floor_w).power_w for sign in (1, -1))
    assert np.sum(power_gradient(rows, problem.sinr, beams, dual) * change).real == pytest.approx((up - down) / 2, 1e-3)


def test_beams_that_miss_a_target_are_never_accepted():
    problem = irslib.draw_problem(SMALL)
    good = irslib.beamform(problem, [0, 0, 0])
    assert conclude(problem, good.modes, 0.9999 * good.beams).status == "unknown"


def test_a_solver_failure_is_not_infeasibility(monkeypatch):
    problem = irslib.draw_problem(SMALL)
    monkeypatch.setattr(fixed_modes, "solve_beams", lambda rows, *_: BeamSolution(np.inf, 1.0, 0 * rows, None, 400))
    monkeypatch.setattr(beamforming, "solve_program", lambda *_, **__: False)
    assert [irslib.beamform(problem, [0, 0, 0], solver).status for solver in ("compiled", "clarabel")] == [
        "unknown"
    ] * 2


def test_mosek_is_used_only_with_a_licence(monkeypatch):
    monkeypatch.setattr(convex_solver, "mosek_fault", lambda: "no valid licence was found")
    assert convex_solver.choose_solver("cvxpy") == "CLARABEL"
    with pytest.raises(InputError, match="mosek.*licence.*clarabel"):
        irslib.beamform(irslib.draw_problem(SMALL), [0, 0, 0], solver="MOSEK")
    monkeypatch.setattr(convex_solver, "mosek_fault", lambda: "")
    assert convex_solver.choose_solver("cvxpy") == "MOSEK"


def test_a_conic_program_needs_moseks_nonlinear_extension(monkeypatch):
    mosek = pytest.importorskip("mosek")

    def only_the_base_system(_, feature):
        if feature != mosek.feature.pts:
            raise mosek.Error(mosek.rescode.err_license_feature, "no such feature")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", only_the_base_system)
    assert "err_license_feature" in convex_solver.mosek_fault.__wrapped__()
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    assert convex_solver.mosek_fault.__wrapped__() == ""


def test_moseks_own_errors_during_a_solve(monkeypatch):
    mosek = pytest.importorskip("mosek")

    def solve_and_fail_with(code):
        def optimize(_):
            raise mosek.Error(code, "made up")

        monkeypatch.setattr(mosek.Task, "optimize", optimize)
        return irslib.beamform(irslib.draw_problem(SMALL), [0, 0, 0], solver="mosek")

    monkeypatch.setattr(convex_solver, "mosek_fault", lambda: "")
    for code in (mosek.rescode.err_license_expired, mosek.rescode.err_license_max, mosek.rescode.err_flexlm):
        with pytest.raises(InputError, match="licence failed during the solve.*clarabel"):
            solve_and_fail_with(code)
    assert solve_and_fail_with(mosek.rescode.err_space).status == "unknown"


@pytest.mark.parametrize(("n_info", "n_energy"), [(1, 0), (0, 1), (2, 2)])
def test_cvxpy_with_one_antenna(n_info, n_energy):
    problem = irslib.draw_problem(SMALL.replace(n_antennas=1, n_info=n_info, n_energy=n_energy, sinr_db=-5))
    found = irslib.beamform(problem, [0, 0, 0], solver="clarabel")
    assert found.power_w == pytest.approx(irslib.beamform(problem, [0, 0, 0]).power_w, rel=1e-3)
    assert_serves(problem, found)


def test_mosek_agrees_where_it_is_licensed():
    if convex_solver.mosek_fault():
        pytest.skip(f"MOSEK: {convex_solver.mosek_fault()}")
    problem = irslib.draw_problem(SMALL)
    found = irslib.beamform(problem, [0, 0, 0], solver="mosek")
    assert found.power_w == pytest.approx(irslib.beamform(problem, [0, 0, 0]).power_w, rel=1e-3)


@pytest.mark.parametrize("modes", [[0, 0], [0, 0, 6], [0, -1, 0], [0, 0.5, 0], None, "abc"])
def test_bad_modes(modes):
    with pytest.raises(InputError, match="modes: expected"):
        irslib.beamform(irslib.draw_problem(SMALL), modes)


@pytest.mark.parametrize("seed", range(30))
def test_cvxpy_agrees_with_the_compiled_solver_on_badly_scaled_channels(seed):
    rng = np.random.default_rng(seed)
    n_info, n_energy = 1 + seed % 3, seed % 2
    rows = gaussian(rng, n_info + n_energy + 1, rng.choice([5, 8, 96]))
    rows[1] = rows[0] + [3e-4, 1e-2, 1][seed // 10] * rows[1]
    rows *= 10 ** rng.uniform(-5, -1, (len(rows), 1))
    problem = irslib.Problem(direct=rows, n_info=n_info, sinr_db=rng.uniform(-5, 25), noise_dbm=rng.uniform(-135, -50))
    power_w = np.linalg.norm(beamforming.best_beams(problem, rows)) ** 2
    assert db(power_w / solve_beams(rows, problem.sinr, problem.floor_w).power_w) == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("start", ["uniform", "random"])
def test_algorithm_1_converges_at_nanowatts(start):
    scenario = irslib.Scenario(n_tiles=2, n_modes=3, n_phases=1, n_antennas=2, n_info=1, n_energy=0, noise_dbm=-135)
    end = irslib.solve(problem := irslib.draw_problem(scenario, 1), "algorithm1", start=start)
    assert end.message == "converged" and end.power_dbm < -50
    assert_serves(problem, end)
