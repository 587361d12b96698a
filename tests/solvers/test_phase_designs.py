"""Designs with free phases, held against simple independent methods."""

import numpy as np
import pytest
from helpers import SHARED, assert_serves, db, every_design, gaussian, needs_shared
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import irslib
from irslib.cell_states import with_levels
from irslib.solvers import multistart, per_cell
from irslib.solvers.beams.compiled import solve_beams
from irslib.solvers.beams.softened import softened_power
from irslib.solvers.machine.clock import Clock

seeds, snrs_db = st.integers(0, 10**6), st.floats(-30, 130)
GRID_BITS = {2: 5, 3: 3}  # by the number of cells; 1,024 and 512 settings


def few_cells(seed, snr_db):
    """One watt gives about this SNR, and is about what the IRs and the ERs each need."""
    rng = np.random.default_rng(seed)
    n_cells, n_antennas = rng.integers(2, 4), rng.integers(1, 4)
    n_info = rng.integers(0, min(n_antennas, 2) + 1)
    count = n_info + rng.integers(0 if n_info else 2, 5)
    return irslib.Problem(
        direct=gaussian(rng, count, n_antennas) * rng.choice([0, 0.3, 1, 3]),
        tiles=gaussian(rng, n_cells, 1, count, n_antennas),
        n_info=n_info,
        sinr_db=snr_db + rng.uniform(-5, 10),
        noise_dbm=30 - snr_db,
        harvest_dbm=30 + rng.uniform(-5, 10),
        harvesters=irslib.LinearHarvester(1),
        free_phases=True,
    )


def many_harvesters(seed, n_cells=40, n_energy=8):
    """One antenna, so that several ERs are served equally badly at the optimum, and the power has a kink there."""
    rng = np.random.default_rng(seed)
    feed, out = gaussian(rng, n_cells, 1), gaussian(rng, n_energy, n_cells)
    return irslib.problem_from_cells(feed, out, n_energy=n_energy, harvesters=irslib.LinearHarvester(1))


def softened(channel, problem, softness):
    gradient, y = np.zeros(channel.size, complex), np.zeros(len(channel))
    for one in np.geomspace(0.2, softness, 6):
        value, _ = softened_power(channel.ravel(), problem.sinr, problem.floor_w, one, y, gradient, np.zeros(1, bool))
    return value, gradient.reshape(channel.shape)


@pytest.mark.filterwarnings("ignore::irslib.InputWarning")
class TestFewCells:
    @settings(max_examples=40)
    @given(seeds, snrs_db)
    def test_the_least_power_is_no_worse_than_a_grid(self, seed, snr_db):
        problem = few_cells(seed, snr_db)
        on_grid_w = min(every_design(with_levels(problem, GRID_BITS[problem.n_tiles]))[1])
        found = irslib.optimise_cells(problem)
        assert_serves(problem, found, problem.channel(found.setting))
        assert found.lower_bound_w <= on_grid_w * (1 + 1e-6) and db(found.power_w / on_grid_w) < 0.01

    @settings(max_examples=25)
    @given(seeds, snrs_db, st.booleans())
    def test_the_highest_level_is_no_worse_than_a_grid(self, seed, snr_db, of_harvest):
        problem = few_cells(seed, snr_db)
        objective = "min_harvest" if problem.n_info == 0 or (problem.n_energy and of_harvest) else "min_sinr"
        on_grid = irslib.maximise(with_levels(problem, GRID_BITS[problem.n_tiles]), objective, 30, threads=1)
        found = irslib.maximise(problem, objective, 30)
        assert on_grid.status != "unknown"
        assume(on_grid.power_w)
        assert found.value > on_grid.value - 0.02 and found.upper_bound > on_grid.value - 1e-5

    @settings(max_examples=20)
    @given(seeds, snrs_db)
    def test_the_softened_power_has_its_gradient_and_tends_to_the_power(self, seed, snr_db):
        problem, rng = few_cells(seed, snr_db), np.random.default_rng(seed)
        channel = problem.channel(np.zeros(problem.n_tiles))
        change = 1e-4 * gaussian(rng, *channel.shape) * np.abs(channel).min()
        up, down = (softened(channel + sign * change, problem, 0.05)[0] for sign in (1, -1))
        gradient = softened(channel, problem, 0.05)[1]
        scale = np.linalg.norm(gradient) * np.linalg.norm(change)
        assert np.sum(gradient * change).real == pytest.approx((up - down) / 2, abs=0.05 * scale)
        power_w = solve_beams(channel, problem.sinr, problem.floor_w).power_w
        assert softened(channel, problem, 1e-4)[0] == pytest.approx(np.log(power_w), abs=0.01)


@settings(max_examples=6)
@given(seeds)
def test_free_phases_are_no_worse_than_two_bits_nor_those_than_a_search_over_them(seed):
    problem = many_harvesters(seed)
    searched = irslib.solve(with_levels(problem, 2), "search")
    free, rounded = (irslib.optimise_cells(problem, bits=bits) for bits in (None, 2))
    assert free.power_w < searched.power_w and db(rounded.power_w / searched.power_w) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_descent_ends_where_several_harvesters_are_served_alike(seed):
    """From there, a general method for nonlinear programs finds nothing better."""
    problem = many_harvesters(seed)
    found = irslib.optimise_cells(problem, starts=1)

    def margins(x):
        return np.log(np.abs(problem.channel(x[1:])[:, 0]) ** 2 / problem.floor_w) + x[0]

    start = np.append(np.log(found.power_w), found.setting)
    assert np.count_nonzero(margins(start) < 0.01) > 3
    polished = minimize(lambda x: x[0], start, method="SLSQP", constraints={"type": "ineq", "fun": margins})
    assert margins(polished.x).min() > -1e-5 and db(found.power_w / np.exp(polished.x[0])) < 0.02


@pytest.fixture
def starts(monkeypatch):
    made, descend = [], per_cell.descend
    monkeypatch.setattr(per_cell, "descend", lambda *arguments: made.append(1) or descend(*arguments))
    return made


@pytest.mark.parametrize(
    "solve", [irslib.optimise_cells, lambda problem, **limit: irslib.maximise(problem, "min_harvest", 30, **limit)]
)
def test_a_time_limit_is_spent_on_further_starts(solve, starts):
    problem = many_harvesters(0, n_cells=20)
    usual = solve(problem)
    n_usual = len(starts)
    patient = solve(problem, time_limit=1e6)
    assert len(starts) >= 2 * n_usual + 10 and patient.message == usual.message
    assert patient.power_w <= usual.power_w * (1 + 1e-9) and (patient.value or 0) >= (usual.value or 0)


def test_no_further_starts_are_made_once_the_design_is_proven_or_their_number_is_given(starts):
    assert irslib.optimise_cells(many_harvesters(0, n_energy=1), time_limit=1e6).status == "optimal"
    assert len(starts) == multistart.MOST_STARTS
    irslib.optimise_cells(many_harvesters(0), starts=3, time_limit=1e6)
    assert len(starts) == multistart.MOST_STARTS + 3


def test_a_start_on_the_levels_is_never_made_worse():
    problem = many_harvesters(1, n_cells=10)
    best = irslib.solve(with_levels(problem, 1))
    refined = irslib.optimise_cells(problem, start=np.pi * best.modes, bits=1)
    assert refined.power_w == pytest.approx(best.power_w, rel=1e-5)


def test_a_work_budget_ends_the_starts():
    clock = Clock(work_limit=2e5)
    per_cell.multistart(many_harvesters(0), np.random.default_rng(0)).start_at_random(clock, 1000)
    assert 2e5 <= clock.work < 2.2e5


@needs_shared
def test_two_cells_whose_information_receiver_sets_most_of_the_power():
    problem = irslib.load_problem(SHARED / "reference" / "inputs" / "two_cells.npz")
    assert irslib.maximise(problem, "min_harvest", 30).value > -7.73
