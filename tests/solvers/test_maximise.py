"""`maximise` against enumeration, with values found by bisection or on a grid and recomputed from the beams."""

import itertools
import signal
import threading

import numpy as np
import pytest
from helpers import SMALL, awkward_problem, db, fixed, gaussian
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import irslib
from irslib.solvers.beams import robust_sdp
from irslib.solvers.beams.compiled import solve_beams
from irslib.solvers.machine import interrupts
from irslib.solvers.machine.clock import Clock
from irslib.solvers.power_budget import ascent, budget_problem, rate_design, rate_search
from irslib.solvers.power_budget.budget_problem import BudgetProblem
from irslib.solvers.power_budget.levels import Levels

seeds = st.integers(0, 10**6)
NOISY = SMALL.replace(noise_dbm=-45, n_modes=3)
GENTLE = irslib.LogisticHarvester(0.024, 150, 0.014)


def cells(n_cells, n_users, seed=0, **options):
    return irslib.problem_from_cells(*irslib.rician_channels(n_cells, n_users, 3, seed), **options)


def every_channel(problem):
    return [problem.channel(modes) for modes in itertools.product(range(problem.n_modes), repeat=problem.n_tiles)]


def achieved(problem, found, budget_dbm):
    """The SINRs and the harvests, from the beams alone."""
    heard, k = np.abs(problem.channel(found.setting) @ found.beams.T) ** 2, problem.n_info
    assert np.sum(np.abs(found.beams) ** 2) <= 10 ** (budget_dbm / 10 - 3) * (1 + 1e-9)
    sinr = np.diag(heard)[:k] / ((heard * (1 - np.eye(len(heard)))).sum(axis=1)[:k] + problem.noise_w)
    return sinr, np.array(
        [curve.output_w(p) for curve, p in zip(problem.harvesters, heard[k:].sum(axis=1), strict=True)]
    )


def bisected(problem, target, budget_dbm, low, high):
    """The highest target that some assignment meets within the budget."""
    channels = every_channel(problem)
    while high - low > 1e-4:
        posed = problem.replace(**{target: (middle := (low + high) / 2)})
        least_w = min(solve_beams(rows, posed.sinr, posed.floor_w).power_w for rows in channels)
        low, high = (middle, high) if db(least_w) + 30 <= budget_dbm else (low, middle)
    return low


@pytest.mark.parametrize("seed", range(3))
def test_the_least_sinr_is_the_best_of_all_assignments(seed):
    problem = irslib.draw_problem(NOISY, seed)
    budget_dbm = irslib.solve(problem.replace(sinr_db=-30)).power_dbm + 1
    found = irslib.maximise(problem, "min_sinr", budget_dbm)
    sinr, harvested_w = achieved(problem, found, budget_dbm)
    assert found.status == "optimal" and found.value == pytest.approx(db(sinr.min()), abs=1e-6)
    assert found.value - 1e-3 <= bisected(problem, "sinr_db", budget_dbm, -30, 60) <= found.upper_bound
    assert db(harvested_w.min()) + 30 >= -10 - 1e-5 and found.value_gap <= 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_least_harvest_is_the_best_of_all_assignments(seed):
    problem = irslib.draw_problem(NOISY.replace(harvesters=(GENTLE, irslib.LinearHarvester(0.3))), seed)
    budget_dbm = irslib.solve(problem).power_dbm + 12
    found = irslib.maximise(problem, "min_harvest", budget_dbm)
    sinr, harvested_w = achieved(problem, found, budget_dbm)
    assert found.status == "optimal" and found.value == pytest.approx(db(harvested_w.min()) + 30, abs=1e-6)
    assert found.value - 1e-3 <= bisected(problem, "harvest_dbm", budget_dbm, -10.5, 13.5) <= found.upper_bound
    assert db(sinr.min()) >= 10 - 1e-5


def test_a_harvester_that_saturates_or_ends_sets_the_limit():
    table = irslib.MeasuredHarvester((1e-4, 1e-3), (2e-5, 4e-4))
    for curve, most_dbm in ((irslib.LogisticHarvester(), db(20)), (table, db(0.4))):
        problem = irslib.draw_problem(SMALL.replace(harvesters=curve, harvest_dbm=12), 0)  # a target that is not used
        found = irslib.maximise(problem, "min_harvest", 90)
        assert found.status == "optimal" and found.value == pytest.approx(most_dbm, abs=1e-3)
    assert irslib.maximise(problem, "min_harvest", 10).status == "infeasible"  # the table's first point is out of reach


@pytest.mark.parametrize(("seed", "budget_dbm"), [(0, 10), (1, 25), (2, 40)])
def test_the_sum_rate_is_the_best_of_all_assignments(seed, budget_dbm):
    problem, weights, best = cells(4, 2, seed, bits=1), np.array([1, 0.6]), 0
    shares = np.linspace(0, 1, 2001)
    powers = np.column_stack([shares, 1 - shares]) * 10 ** (budget_dbm / 10 - 3) / problem.noise_w
    for rows in every_channel(problem):  # the dual uplink, on a grid of its powers
        errors = np.linalg.inv(np.eye(2) + np.sqrt(powers[:, :, None] * powers[:, None]) * (rows @ rows.conj().T))
        best = max(best, np.max(-np.log2(np.einsum("pkk->pk", errors).real) @ weights))
    found = irslib.maximise(problem, "sum_rate", budget_dbm, weights)
    assert found.value == pytest.approx(weights @ np.log2(1 + achieved(problem, found, budget_dbm)[0]), abs=1e-9)
    assert (
        found.status == "optimal" and best * 0.9999 <= found.value and best <= found.upper_bound <= 1.001 * found.value
    )


def test_the_sum_rate_keeps_the_harvesting_targets():
    problem = irslib.draw_problem(NOISY.replace(n_tiles=2), 1)
    budget_dbm = irslib.solve(problem.replace(sinr_db=-30)).power_dbm + 2
    found = irslib.maximise(problem, "sum_rate", budget_dbm)
    assert found.status == "optimal" and db(achieved(problem, found, budget_dbm)[1].min()) + 30 >= -10 - 1e-5
    best = 0
    for rows, sinr in itertools.product(
        every_channel(problem), itertools.product(np.geomspace(0.1, 1e5, 25), repeat=2)
    ):
        if db(solve_beams(rows, np.array(sinr), problem.floor_w).power_w) + 30 <= budget_dbm:
            best = max(best, np.log2(1 + np.array(sinr)).sum())
    assert 0.85 * found.value < best <= found.upper_bound


def test_one_link_has_its_closed_form():
    rng = np.random.default_rng(0)
    feed, out = 1e-3 * gaussian(rng, 2, 60)
    found = irslib.maximise(irslib.problem_from_cells(feed, out), "sum_rate", 0, [2])
    assert found.status == "optimal"
    assert found.value == pytest.approx(2 * np.log2(1 + 1e9 * np.abs(feed * out).sum() ** 2), rel=1e-4)


def test_users_without_weight_or_channel_get_nothing():
    problem = fixed([[1, 0], [0, 2], [0, 0], [1, 1]], 4, noise_dbm=0)
    found = irslib.maximise(problem, "sum_rate", 10, [1, 1, 1, 0])
    assert found.status == "optimal" and not found.info_beams[2:].any()
    assert found.value == pytest.approx(np.log2(5.625) + np.log2(4 * 5.625), abs=1e-5)  # water-filling
    assert "no channel" in irslib.maximise(problem, "min_sinr", 10).message


@pytest.mark.parametrize(("objective", "most_gap"), [("sum_rate", 14), ("min_sinr", 1.5)])
def test_free_phases_get_a_narrow_certificate_and_the_design_alone_gets_none(objective, most_gap):
    problem = cells(100, 3)
    found, alone = (irslib.maximise(problem, objective, 0, bound=bound) for bound in (True, False))
    assert found.status == alone.status == "feasible" and 0 < found.value_gap < most_gap
    assert alone.upper_bound is None and alone.value == pytest.approx(found.value, rel=2e-3)
    assert irslib.maximise(cells(100, 3, bits=2), objective, 0, bound=False).value < found.value


@settings(max_examples=40)
@given(seeds, st.sampled_from(["sum_rate", "min_sinr", "min_harvest"]))
def test_no_least_power_design_lies_above_the_bound(seed, objective):
    problem = awkward_problem(seed, 3, 3)
    least = irslib.solve(problem)
    assert least.status in ("optimal", "infeasible")
    assume(least.power_w and least.power_dbm < 290)
    assume(problem.n_energy if objective == "min_harvest" else problem.n_info)
    found = irslib.maximise(problem, objective, least.power_dbm + 0.01, work_budget=2e6)
    known = {"sum_rate": np.log2(1 + problem.sinr).sum(), "min_sinr": problem.sinr_db.min(initial=999)}
    assert found.upper_bound >= known.get(objective, problem.harvest_dbm.min(initial=999))
    assert found.upper_bound >= found.value and found.power_dbm == pytest.approx(least.power_dbm + 0.01)


@pytest.mark.parametrize(("objective", "eased"), [("sum_rate", "sinr_db"), ("min_harvest", "harvest_dbm")])
def test_too_small_a_budget_says_what_would_do(objective, eased):
    problem = irslib.draw_problem(NOISY, 0)
    least_dbm = irslib.solve(problem.replace(**{eased: -200})).power_dbm
    found = irslib.maximise(problem, objective, least_dbm - 0.1)
    assert found.status == "infeasible" and found.value is None
    assert found.lower_bound_dbm == pytest.approx(least_dbm, abs=0.01)
    enough_dbm = float(found.message.split()[-4])
    assert enough_dbm == pytest.approx(least_dbm, abs=0.01) and irslib.maximise(problem, objective, enough_dbm).power_w


def test_under_a_channel_error_the_value_is_the_worst_case():
    problem = irslib.draw_problem(SMALL.replace(n_tiles=1, n_modes=3, n_energy=0), 0)
    found = irslib.maximise(problem, "min_sinr", 0, channel_error_db=-30)
    worst = irslib.evaluate(problem, found.modes, found.beams, channel_error_db=-30)
    assert found.value == pytest.approx(db(worst.sinr.min()), abs=1e-6) and found.channel_error_db == -30
    assert found.value <= found.upper_bound and found.value < irslib.maximise(problem, "min_sinr", 0).value - 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": "sumrate"}, "did you mean 'sum_rate'"),
        ({"max_power_dbm": None}, "max_power_dbm: expected the power budget"),
        ({"weights": [1]}, "weights: expected 2"),
        ({"weights": [1, -1]}, "none negative"),
        ({"weights": [0, 0]}, "at least one positive"),
        ({"weights": [1, np.nan]}, "NaN"),
        ({"objective": "min_sinr", "weights": [1, 2]}, "sum_rate, which alone has weights"),
        ({"objective": "min_harvest"}, "expected energy receivers"),
        ({"channel_error_db": -20}, "channel_error_db: .* found sum_rate"),
    ],
)
def test_a_bad_question_is_refused_by_name(arguments, message):
    with pytest.raises(irslib.InputError, match=message):
        irslib.maximise(cells(5, 2), **{"objective": "sum_rate", "max_power_dbm": 0} | arguments)


def test_limits_and_ctrl_c_leave_a_design_and_a_valid_bound(press_ctrl_c_in_the_next_tree_search):
    problem = cells(14, 3, bits=1, max_power_dbm=25)
    hurried, again = (irslib.maximise(problem, "sum_rate", work_budget=1e6) for _ in range(2))
    assert hurried.message == "stopped by the work budget" and hurried.upper_bound == again.upper_bound
    at_once = irslib.maximise(problem, "sum_rate", time_limit=0)
    assert 0 < at_once.value <= hurried.upper_bound and hurried.value <= at_once.upper_bound
    press_ctrl_c_in_the_next_tree_search()
    stopped = irslib.maximise(cells(200, 3, bits=1), "sum_rate", 0, time_limit=60)
    assert stopped.message == "interrupted" and stopped.value < stopped.upper_bound


@pytest.mark.parametrize(("n_info", "n_energy"), [(1, 0), (0, 1), (1, 1)])
def test_the_bound_of_a_level_holds_when_the_best_design_is_never_found(n_info, n_energy, monkeypatch):
    tiles = np.random.default_rng(0).random((1, 1, n_info + n_energy, 2)) * np.array([0.2, 1])[:, None, None]
    tiles = np.concatenate([tiles, 3 * np.eye(n_info + n_energy, 2)[None, None, :, ::-1] * 1j], axis=1) * 1e-2
    targets = {"noise_dbm": -30, "harvesters": GENTLE, "max_power_dbm": 35}
    problem = irslib.Problem(direct=tiles[0, 1] * 0.5, tiles=tiles * [1, -1], n_info=n_info, **targets)
    best = irslib.maximise(problem, "min_harvest" if n_energy else "min_sinr")

    def only_the_bound(_, posed, *__):
        found = irslib.solve(posed)
        return found if found.power_w is None else irslib.Solution(status="unknown", lower_bound_w=found.lower_bound_w)

    monkeypatch.setattr(BudgetProblem, "prove", only_the_bound)
    levels = Levels(BudgetProblem(problem, np.ones(n_info), 0.0, None, Clock(), 1), n_energy > 0)
    levels.top += 3
    poor, upper = levels.prove(levels.design(np.zeros(1, int)))
    assert poor.value + 1 < best.value <= upper < levels.top


@pytest.fixture
def press_ctrl_c_after(monkeypatch):
    """Press Ctrl-C after a function's first call, with no grace and with every step counted as long.

    The result of pressing is a list that gets the arguments of each call of that function.
    """
    monkeypatch.setattr(interrupts, "GRACE_S", -1.0)
    monkeypatch.setattr(budget_problem, "LONG_STEP_WORK", 0)
    monkeypatch.setattr(rate_search, "LONG_ASCENT", 0)

    def press_after(owner, name):
        function, calls = getattr(owner, name), []

        def pressing(*arguments, **options):
            result = function(*arguments, **options)
            calls.append(arguments)
            if len(calls) == 1:
                signal.raise_signal(signal.SIGINT)
            return result

        monkeypatch.setattr(owner, name, pressing)
        return calls

    return press_after


def test_the_ascents_leave_their_start_alone_when_told_to_stop():
    rng = np.random.default_rng(0)
    direct, tiles, weights, stop = gaussian(rng, 6), gaussian(rng, 5, 4, 6), np.ones(2), np.ones(1, bool)
    modes, x = np.zeros(5, np.int64), np.append(np.zeros(5), np.ones(2))
    by_modes = ascent.sweep(direct, tiles, weights, modes, np.ones(2), stop)
    by_phases = ascent.ascend(direct, tiles[:, 0].copy(), weights, x, 50, stop)
    assert not modes.any() and not x[:5].any()
    assert by_modes == pytest.approx(by_phases)


@pytest.mark.parametrize("options", [{}, {"bits": 1}])
def test_ctrl_c_stops_the_ascents_and_keeps_their_rate(options, press_ctrl_c_after, monkeypatch):
    flags, reached = [], []
    call_kernel, sinr = interrupts.call_kernel, rate_search.Uplink.sinr

    def watched(kernel, *arguments, is_long):
        return call_kernel(lambda *given: flags.append(given[-1][0]) or kernel(*given), *arguments, is_long=is_long)

    monkeypatch.setattr(interrupts, "call_kernel", watched)
    monkeypatch.setattr(rate_search.Uplink, "sinr", lambda *given: reached.append(sinr(*given)) or reached[-1])
    press_ctrl_c_after(rate_search.Uplink, "random_amplitudes")
    found = irslib.maximise(cells(20, 3, **options), "sum_rate", 20)
    assert flags and all(flags)
    assert found.message == "interrupted" and found.value == pytest.approx(np.log2(1 + reached[0]).sum())


@pytest.mark.parametrize("objective", ["sum_rate", "min_sinr", "min_harvest"])
def test_ctrl_c_after_the_first_beams_keeps_them_and_starts_no_solve(objective, press_ctrl_c_after):
    solves = press_ctrl_c_after(budget_problem, "solve_beams")
    found = irslib.maximise(cells(20, 3, n_energy=1, harvest_dbm=-70), objective, 110)
    assert found.message == "interrupted" and found.beams is not None
    assert len(solves) == 1


def test_ctrl_c_leaves_slsqp_with_the_design_so_far(press_ctrl_c_after, monkeypatch):
    minimize, finished = rate_design.minimize, []

    def pressing(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        finished.append(minimize(*arguments, **options))
        return finished[-1]

    monkeypatch.setattr(rate_design, "minimize", pressing)
    found = irslib.maximise(cells(20, 3, n_energy=1, harvest_dbm=-70), "sum_rate", 110)
    assert found.message == "interrupted" and found.value > 0 and not finished


def test_ctrl_c_does_not_wait_for_an_iteration_of_a_large_robust_program(press_ctrl_c_after, monkeypatch):
    has_returned, waits = threading.Event(), []

    def stuck_solver(*_):
        waits.append(has_returned.wait(30))
        raise RuntimeError("nobody waits for this solver")

    monkeypatch.setattr(robust_sdp, "LARGE_PROGRAM", 0)
    monkeypatch.setattr(robust_sdp.clarabel, "DefaultSolver", stuck_solver)
    press_ctrl_c_after(robust_sdp, "wait")
    found = irslib.optimise_cells(cells(20, 2), channel_error_db=-40)
    assert not waits
    has_returned.set()
    assert found.message == "interrupted" and found.status == "feasible"
