"""The compiled solver of problem (27), against the same program in CVXPY."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import assert_serves, db, gaussian

import irslib
from irslib import InputError, Scenario
from irslib.algorithm1 import algorithm1
from irslib.lifting import Lifted
from irslib.solvers.lifted import interior, matrices, pairs, program
from irslib.solvers.machine import progress
from irslib.solvers.machine.compiler import lean_kernel
from irslib.solvers.machine.lanes import LANES, complex_lanes, real_lanes, zeros

TINY = Scenario(n_tiles=2, n_modes=3, n_antennas=3, n_paths=2, sinr_db=3)
MEDIUM = Scenario(n_tiles=4, n_modes=6)


def own_channels(seed, gain=1e-2):
    rng = np.random.default_rng(seed)
    tiles, direct = gain * gaussian(rng, 2, 3, 3, 3), 0.3 * gain * gaussian(rng, 3, 3)
    return irslib.Problem(direct=direct, tiles=tiles, n_info=2, sinr_db=[0, 6], noise_dbm=-10)


PROBLEMS = {
    "paper": lambda seed: irslib.draw_problem(TINY, seed),
    "no IR": lambda seed: irslib.draw_problem(TINY.replace(n_info=0, n_energy=3), seed),
    "no ER": lambda seed: irslib.draw_problem(TINY.replace(n_energy=0), seed),
    "near field": lambda seed: irslib.draw_problem(TINY.replace(near_field=True), seed),
    "two modes": lambda seed: irslib.draw_problem(TINY.replace(n_tiles=3, n_modes=2, n_phases=1), seed),
    "one tile": lambda seed: irslib.draw_problem(TINY.replace(n_tiles=1), seed),
    "one antenna": lambda seed: irslib.draw_problem(TINY.replace(n_antennas=1, n_info=1), seed),
    "idle antennas": lambda seed: irslib.draw_problem(
        TINY.replace(n_info=1, n_energy=1, n_paths=1, n_antennas=4), seed
    ),
    "full rank": own_channels,
    "microwatts": lambda seed: own_channels(seed, gain=30),
    "kilowatts": lambda seed: own_channels(seed, gain=3e-4),
}


def in_cvxpy_w(problem, b, penalty_w, big_m_w):
    end = Lifted(problem, big_m_w).solve(penalty_w / big_m_w * (1 - 2 * b))
    return big_m_w * end.power + penalty_w * np.sum(end.b - 2 * end.b * b + b**2)


def compiled(problem, **options):
    return irslib.solve(problem, "algorithm1", solver="compiled", **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_first_program_has_the_value_that_cvxpy_finds(kind, seed):
    problem, rng = PROBLEMS[kind](seed), np.random.default_rng(seed)
    best_w, n_modes = irslib.solve(problem, "exhaustive").power_w, problem.n_modes
    assert {"microwatts": best_w < 1e-5, "kilowatts": best_w > 1e3}.get(kind, True)
    b = [
        np.full((problem.n_tiles, n_modes), 1 / n_modes),
        rng.dirichlet(np.ones(n_modes), problem.n_tiles),
        np.eye(n_modes)[rng.integers(n_modes, size=problem.n_tiles)],
    ][seed]
    penalty_w, big_m_w = [0.1, 1, 30][seed] * best_w, [100, 1.1, 5][seed] * best_w
    expected_w = in_cvxpy_w(problem, b, penalty_w, big_m_w)

    whole, compressed = (
        compiled(problem, start=b, penalty_w=penalty_w, big_m_w=big_m_w, compress=flag) for flag in (False, True)
    )
    assert whole.history[0] == pytest.approx(expected_w, rel=1.1e-4)
    assert expected_w * (1 - 1e-2) < compressed.history[0] < expected_w * (1 + 1.1e-4)
    for end in (whole, compressed):
        assert len(end.details["duality_gaps"]) == len(end.history) and max(end.details["duality_gaps"]) <= 1e-4
        assert "duality gap" not in end.message
        assert_serves(problem, end)


@pytest.mark.parametrize("start", ["uniform", "fractional", "random"])
@pytest.mark.parametrize("noise_dbm", [-90, -135])
def test_a_penalty_that_dwarfs_the_power_does_not_blur_it(start, noise_dbm):
    problem = irslib.draw_problem(TINY.replace(n_info=1, n_energy=0, noise_dbm=noise_dbm), 0)
    end = compiled(problem, start=start, penalty_w=1e8, big_m_w=100 * irslib.solve(problem).power_w, tolerance=None)
    assert end.message.startswith("converged") and max(end.details["duality_gaps"]) <= 1e-4
    assert end.history[-1] == pytest.approx(irslib.beamform(problem, end.modes).power_w, rel=1e-3)


def test_compression_loosens_the_program_and_can_be_switched_off():
    problem = irslib.draw_problem(MEDIUM.replace(near_field=True), 4)
    best_w = irslib.solve(problem).power_w
    options = {"start": [4, 5, 5, 3], "penalty_w": 10 * best_w, "big_m_w": 3 * best_w, "duality_gap": 1e-6}
    whole_w, compressed_w = (compiled(problem, compress=flag, **options).history[0] for flag in (False, True))
    assert 1e-5 < 1 - compressed_w / whole_w < 1e-3


def test_no_duality_gap_is_smaller_than_the_true_one():
    problem = own_channels(0)
    big_m_w = 3 * irslib.solve(problem).power_w
    slope = np.array([[0, 0.5, 0.2], [0.3, 0, 0.9]])
    end = Lifted(problem, big_m_w).solve(slope)
    least, method = (
        end.power + np.sum(slope * end.b),
        interior.InteriorPoint(program.Program(problem, big_m_w, False, map), slope),
    )
    bounds = [method._lower_bound(least) for _ in zip(range(14), method, strict=False)]
    assert bounds[0] < 0.5 * least and 0.999 * least < max(bounds) <= least * (1 + 1e-6)


@lean_kernel
def _inverse_and_curvature(x, z, inverse, curvature, work):
    matrices.invert(real_lanes(x), real_lanes(inverse), complex_lanes(work)[0, 0])
    for cone in range(2):
        matrices.unpack(real_lanes(inverse), complex_lanes(work)[0, cone])
        matrices.unpack(real_lanes(z), complex_lanes(work)[1, cone])
    matrices.curvature(complex_lanes(work)[0], complex_lanes(work)[1], real_lanes(curvature))


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_each_lane_is_a_matrix_of_its_own(rank):
    roots = gaussian(np.random.default_rng(rank), 3, LANES, rank, rank)
    x, z, step = roots @ roots.conj().swapaxes(2, 3) + np.eye(rank)
    inverse, curvature = zeros(rank**2), zeros(rank**2, rank**2)
    lanes = [matrices.coordinates(one).T.copy() for one in (x, z)]
    _inverse_and_curvature(*lanes, inverse, curvature, zeros(2, 2, rank, rank, 2))
    np.testing.assert_allclose(matrices.from_coordinates(inverse.T), np.linalg.inv(x), atol=1e-12)
    product, mapped = np.linalg.inv(x) @ step @ z, np.einsum("ijl,lj->li", curvature, matrices.coordinates(step))
    np.testing.assert_allclose(matrices.from_coordinates(mapped), product + product.conj().swapaxes(1, 2), atol=1e-10)


def test_a_problem_too_large_for_cvxpy_goes_to_the_compiled_solver_unless_a_solver_is_named():
    problem = irslib.draw_problem(MEDIUM, 0)
    end = irslib.solve(problem, "algorithm1")
    assert end.details["duality_gaps"] and end.message.startswith("converged")
    assert_serves(problem, end)
    assert irslib.solve(irslib.draw_problem(TINY, 0), "algorithm1").details["duality_gaps"] == []
    for call in (lambda: irslib.solve(problem, "algorithm1", solver="clarabel"), lambda: algorithm1(problem)):
        with pytest.raises(InputError, match="230,400 real variables.*compiled solver"):
            call()
    with pytest.raises(InputError, match="duality_gap"):
        irslib.solve(problem, "algorithm1", solver="clarabel", duality_gap=1e-3)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(pairs, "MAX_CHUNK", 2)
    problem = irslib.draw_problem(MEDIUM, 1)
    one, three = (compiled(problem, start="fractional", threads=threads) for threads in (1, 3))
    assert one.history == three.history and np.array_equal(one.details["weights"], three.details["weights"])


@pytest.mark.parametrize("seed", range(3))
def test_from_a_binary_start_no_mode_changes_while_f_is_below_half_of_chi(seed):
    problem = irslib.draw_problem(MEDIUM, seed)
    first = irslib.solve(problem, "random_modes", seed)
    assert db(first.power_w / irslib.solve(problem).power_w) > 3
    end = compiled(problem, start=first.modes, penalty_w=first.power_w, big_m_w=100 * first.power_w, tolerance=None)
    assert end.history[0] < first.power_w / 2 and (end.details["leading_modes"] == first.modes).all()


def test_a_step_that_misses_its_duality_gap_says_so(monkeypatch):
    problem = irslib.draw_problem(TINY, 0)
    end = compiled(problem, duality_gap=1e-15)
    assert "programs were solved only to a duality gap of up to" in end.message
    assert_serves(problem, end)
    monkeypatch.setattr(interior, "MAX_STEPS", 2)
    failed = compiled(problem)
    assert failed.status == "unknown" and "failed in iteration 1" in failed.message


def test_a_pmax_that_admits_nothing_is_named():
    problem = irslib.draw_problem(TINY, 0)
    end = compiled(problem, big_m_w=1e-6 * irslib.solve(problem).power_w)
    assert end.status == "unknown" and "infeasible, which a larger big_m_w may mend" in end.message


def test_pmax_bounds_each_beam_and_not_the_total_power():
    tiles = np.zeros((1, 2, 2, 2))
    problem = irslib.Problem(direct=np.eye(2), tiles=tiles, n_info=2, sinr_db=0, noise_dbm=30)  # two beams of 1 W
    for solver in ("clarabel", "compiled"):
        end = irslib.solve(problem, "algorithm1", start=[0], big_m_w=1.1, solver=solver)
        assert end.history[-1] == pytest.approx(2, rel=1e-3)


def test_tiles_with_one_mode_need_no_lifting():
    problem = irslib.draw_problem(Scenario(n_modes=1, n_phases=1), 0)
    assert compiled(problem).power_w == pytest.approx(irslib.solve(problem).power_w, rel=1e-3)


def test_a_size_that_does_not_fit_is_refused_with_its_need(monkeypatch):
    monkeypatch.setattr(program, "free_bytes", lambda: 8e9)
    with pytest.raises(InputError, match=r"needs 3\d\.\d GB of memory.* 8\.0 GB are free"):
        irslib.solve(irslib.draw_problem(Scenario(n_modes=300), 0), "algorithm1")


def test_the_estimate_of_the_memory_covers_the_arrays():
    groups = program.Program(irslib.draw_problem(MEDIUM, 0), 1.0, True, map).groups
    for group in groups:
        held = sum(array.nbytes for array in (*group.blocks, group.beta_rows, group.couplings))
        assert 0.7 < held / (3 * len(group.first) * pairs.block_bytes(group.rank, 4)) < 1


@pytest.mark.parametrize("iterations", [0, 1])
def test_at_the_limit_a_run_ends_within_a_program_with_its_last_design(monkeypatch, iterations):
    from irslib.solvers.lifted.step import CompiledStep

    def expire(self, slope, solve=CompiledStep.__call__):
        self.clock.limit_s = 0 if self.iteration == iterations else self.clock.limit_s
        return solve(self, slope)

    monkeypatch.setattr(CompiledStep, "__call__", expire)
    problem = irslib.draw_problem(MEDIUM, 0)
    end = compiled(problem, time_limit=1000)
    assert len(end.history) == iterations and end.message.startswith("stopped by the time limit")
    assert_serves(problem, end)


@pytest.mark.parametrize("is_shown", [True, False])
def test_a_long_run_shows_its_progress(monkeypatch, capsys, is_shown):
    monkeypatch.setattr(progress, "QUIET_S", 0)
    compiled(irslib.draw_problem(TINY, 0), progress=is_shown)
    assert ("iteration 1, Newton step 1, duality gap" in capsys.readouterr().err) == is_shown


def test_an_ordinary_solve_loads_none_of_this():
    code = "import sys, irslib; irslib.solve(irslib.draw_problem(irslib.Scenario(), 0)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "irslib.solvers.optimal" in loaded and "solvers.lifted" not in loaded and "lanes" not in loaded
