import numpy as np
import pytest
from helpers import SMALL, assert_serves, awkward_problem, db, fixed
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import irslib
from irslib import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore:each tile has one mode")  # as some random shapes have


@pytest.mark.parametrize("method", ["search", "sca", "random_modes", "random_mrt", "linear_design"])
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_no_heuristic_claims_more_than_is_true(method, seed):
    problem = awkward_problem(seed)
    truth, found = irslib.solve(problem, "exhaustive"), irslib.solve(problem, method)
    assert truth.power_w or found.status in ("infeasible", "unknown")
    assume(truth.power_w)
    assert found.status != "infeasible"
    assert (found.lower_bound_w or 0) <= truth.power_w * (1 + 1e-9)
    assume(found.power_w)  # Hypothesis fails the test if that is seldom so
    assert_serves(problem, found)
    assert truth.lower_bound_w <= found.power_w * (1 + 1e-6)


@pytest.mark.parametrize(("method", "most_db"), [("search", 0.1), ("sca", 1.0)])
def test_mean_gap_at_the_papers_size(method, most_db):
    problems = [irslib.draw_problem(Scenario(), seed) for seed in range(500, 520)]
    assert np.mean([irslib.solve(one, method).power_dbm - irslib.solve(one).power_dbm for one in problems]) < most_db


@pytest.mark.parametrize("method", ["search", "sca", "random_modes"])
def test_a_seed_fixes_the_answer(method):
    problem = irslib.draw_problem(Scenario(), 2)
    assert irslib.solve(problem, method, 7).history == irslib.solve(problem, method, 7).history


@pytest.mark.parametrize("penalty_w", [0, 10, 1e3])
def test_sca_is_monotone_for_a_fixed_penalty(penalty_w):
    history = irslib.solve(irslib.draw_problem(Scenario(), 1), "sca", penalty_w=penalty_w, starts=1).history
    assert len(history) > 2 and np.all(np.diff(history) <= 0) and history[-1] < history[0] / 2


def test_sca_ends_binary_and_never_rises_within_a_penalty():
    solution = irslib.solve(irslib.draw_problem(Scenario(), 1), "sca")
    assert solution.details["fractional"] < 1e-6
    assert np.all(np.diff(solution.history)[np.diff(solution.details["penalties_w"]) == 0] <= 0)


def test_methods_refuse_sizes_they_cannot_do():
    problem = irslib.draw_problem(Scenario())
    with pytest.raises(InputError, match="real variables.*compiled solver"):
        irslib.solve(problem, "algorithm1", solver="clarabel")
    with pytest.raises(InputError, match=r"45\^8.*'optimal'"):
        irslib.solve(problem, "exhaustive")


def test_mrt_beams_lie_along_the_channels_and_cost_no_less_than_optimal_beams():
    problem = irslib.draw_problem(Scenario(sinr_db=0), 0)
    mrt, best = irslib.solve(problem, "random_mrt", 3), irslib.solve(problem, "random_modes", 3)
    rows = problem.channel(mrt.modes)
    along = np.abs(np.sum(rows * mrt.beams, axis=1))
    np.testing.assert_allclose(along, np.linalg.norm(rows, axis=1) * np.linalg.norm(mrt.beams, axis=1))
    assert mrt.modes.tolist() == best.modes.tolist() and mrt.power_w > best.power_w


def test_mrt_powers_are_optimal_where_mrt_is():
    problem = fixed(np.diag([1e-4, 2e-4, 1e-2]), 2)
    assert irslib.solve(problem, "random_mrt").power_w == pytest.approx(irslib.solve(problem).power_w, rel=1e-6)


def test_no_surface_uses_the_direct_link_alone():
    problem = irslib.draw_problem(SMALL)
    solution = irslib.solve(problem, "no_surface")
    assert solution.modes is None and solution.status == "feasible"
    assert_serves(problem, solution, problem.direct)


def test_the_two_repairs_of_the_linear_design():
    problem = irslib.draw_problem(SMALL, 1)
    assumed = irslib.solve(problem.replace(harvesters=irslib.LinearHarvester(0.5)))
    scaled, added = (irslib.solve(problem, "linear_design", repair=repair) for repair in ("scale", "add"))
    assert scaled.details["outage"] and scaled.details["worst_margin_db"] < -10
    np.testing.assert_allclose(scaled.beams, assumed.beams * np.sqrt(2.17292e-3 / 2e-4), rtol=1e-5)
    np.testing.assert_array_equal(added.info_beams, assumed.info_beams)
    assert_serves(problem, added)


def test_one_receiver_on_one_path_gets_all_cells_in_phase():
    scenario = Scenario(n_info=0, n_energy=1, n_paths=1, direct_shadowing_db=-300)
    cells = irslib.draw_cell_problem(scenario, 0)
    coherent_w = cells.floor_w[0] / np.linalg.norm(cells.tiles[:, 0, 0], axis=1).sum() ** 2
    assert db(irslib.optimise_cells(cells, starts=1).power_w / coherent_w) == pytest.approx(0, abs=0.01)


def test_refinement_improves_the_tile_design_and_respects_its_bits():
    design, cells = irslib.solve(irslib.draw_problem(Scenario(), 0)), irslib.draw_cell_problem(Scenario(), 0)
    free, coarse = (irslib.optimise_cells(cells, start=design.cell_phases_rad, bits=bits) for bits in (None, 2))
    assert free.history[0] == pytest.approx(design.power_w) and np.all(np.diff(free.history) <= 0)
    assert free.power_w < coarse.power_w < design.power_w
    np.testing.assert_allclose(np.exp(4j * coarse.cell_phases_rad), 1)
    rows = cells.direct + np.tensordot(np.exp(1j * coarse.cell_phases_rad.ravel()), cells.tiles[:, 0], 1)
    assert_serves(cells, coarse, rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "optimum"}, "did you mean 'optimal'"),
        ({"work_budgt": 1}, "did you mean 'work_budget'"),
        ({"method": "search", "starts": 3}, "no options"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        irslib.solve(irslib.draw_problem(SMALL), **arguments)


@pytest.mark.filterwarnings("ignore::irslib.InputWarning")
def test_rows_whose_reduction_leaves_them_out_of_memory_order():
    assert irslib.solve(awkward_problem(359958), "search").status in ("optimal", "feasible")
