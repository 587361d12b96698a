"""Ctrl-C stops every solver in good order. It is pressed from inside the solve, so that no test depends on a timer."""

import functools
import signal
import threading
import time

import numpy as np
import pytest
from helpers import SMALL, assert_serves

import irslib
from irslib import Scenario
from irslib.cli import main
from irslib.solvers import per_cell
from irslib.solvers.beams import compiled
from irslib.solvers.lifted.interior import InteriorPoint
from irslib.solvers.machine import interrupts, stoppable_clarabel

TILES = irslib.draw_problem(Scenario(n_tiles=4, n_modes=6), 1)
TINY = irslib.draw_problem(Scenario(n_tiles=2, n_modes=3, n_antennas=2, n_info=1), 0)
FREE = irslib.problem_from_cells(*irslib.rician_channels(30, 3, 4))


@pytest.fixture(autouse=True)
def leaves_the_handler_as_it_was():
    irslib.solvers.warm_up()
    yield
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and not interrupts.is_pressed()


@pytest.fixture
def press(monkeypatch):
    """Press Ctrl-C just before the nth call of a function. Returns the list that counts its calls."""

    def arrange(owner, name, nth, times=1):
        function, calls = getattr(owner, name), []

        def pressing(*arguments, **keywords):
            calls.append(1)
            for _ in range(times * (len(calls) == nth)):
                signal.raise_signal(signal.SIGINT)
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, pressing)
        return calls

    return arrange


SOLVES = {
    "free": (FREE, irslib.solve),
    "bits": (FREE, functools.partial(irslib.optimise_cells, bits=2)),
    "sca": (TILES, functools.partial(irslib.solve, method="sca")),
    "exhaustive": (TILES, functools.partial(irslib.solve, method="exhaustive")),
    "error": (FREE, functools.partial(irslib.solve, channel_error_db=-30)),
}


@pytest.mark.parametrize(("problem", "solve"), SOLVES.values(), ids=SOLVES)
def test_a_solver_stops_at_once_and_returns_its_best_design(problem, solve, press):
    solves = press(compiled, "call_kernel", nth=5)
    found = solve(problem)
    assert (found.status, found.message) == ("feasible", "interrupted") and len(solves) <= 7
    assert_serves(problem, found, problem.channel(found.setting))
    assert (found.lower_bound_w or 0) <= solve(problem).power_w


@pytest.mark.parametrize("method", ["search", "linear_design"])
def test_the_methods_that_climb_stop_too(method, press):
    press(compiled, "call_kernel", nth=2)
    found = irslib.solve(TILES, method)
    assert found.message == "interrupted"
    assert_serves(TILES, found)


@pytest.mark.parametrize(("nth", "iterations"), [(2, 0), (3, 1)])
def test_algorithm1_stops_inside_a_convex_program(nth, iterations, press, monkeypatch):
    """The first program gives the design behind Pmax, and the others are the iterations."""
    programs = press(stoppable_clarabel.StoppableClarabel, "solve_via_data", nth)
    monkeypatch.setattr(interrupts, "is_overdue", lambda _: len(programs) == nth and interrupts.is_pressed())
    found = irslib.solve(TINY, "algorithm1")
    assert (found.message, len(found.history)) == ("interrupted", iterations)
    assert_serves(TINY, found)


@pytest.mark.parametrize("threads", [1, 2])
def test_algorithm1_stops_inside_a_newton_step_of_its_compiled_solver(threads, press):
    steps = press(InteriorPoint, "_factorise", nth=3)
    found = irslib.solve(TILES, "algorithm1", threads=threads)
    assert (found.message, len(steps), found.history) == ("interrupted", 3, ())
    assert_serves(TILES, found)


@pytest.mark.parametrize("n_energy", [0, 8])
def test_a_long_compiled_call_is_cut_short_and_still_gives_beams(n_energy, press, monkeypatch):
    problem = irslib.problem_from_cells(*irslib.rician_channels(60, 32, 48), sinr_db=0, n_energy=n_energy)
    whole = irslib.beamform(problem, np.zeros(60))
    monkeypatch.setattr(interrupts, "GRACE_S", -1)
    press(compiled, "call_kernel", nth=1)
    cut = irslib.beamform(problem, np.zeros(60))
    assert (cut.status, cut.message) == ("feasible", "interrupted")
    assert cut.lower_bound_w < whole.power_w < cut.power_w
    assert_serves(problem, cut, problem.channel(np.zeros(60)))


def test_ctrl_c_reaches_a_kernel_that_is_already_running(monkeypatch):
    def kernel(stop):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(6000):
            if stop[0]:
                return "stopped"
            time.sleep(0.01)

    monkeypatch.setattr(interrupts, "GRACE_S", 0)
    with interrupts.deferred():
        assert interrupts.call_kernel(kernel, is_long=True) == "stopped"


def test_a_second_ctrl_c_raises(press):
    press(compiled, "call_kernel", nth=3, times=2)
    with pytest.raises(KeyboardInterrupt):
        irslib.solve(FREE)


def test_a_loop_over_quick_solves_can_be_interrupted(press):
    press(compiled, "call_kernel", nth=1)
    with pytest.raises(KeyboardInterrupt):
        irslib.beamform(TILES, [0, 0, 0, 0])


def test_a_batch_keeps_what_is_finished_and_no_design_that_was_cut_short(press):
    press(per_cell, "multistart", nth=2)
    found = irslib.solve_many([FREE] * 3, workers=1, progress=False)
    assert found[0].power_w == irslib.solve(FREE).power_w
    assert [(one.status, one.message) for one in found[1:]] == [("unknown", "interrupted")] * 2


def test_a_batch_that_has_finished_nothing_leaves_earlier_files_alone(press, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problems = [irslib.draw_problem(SMALL, seed) for seed in range(3)]
    channels = {key: np.array([getattr(one, key) for one in problems]) for key in ("direct", "tiles")}
    channels["direct"][0] = np.nan  # a bad realisation is no finished one
    np.savez("many.npz", **channels, n_info=4, sinr_db=0, noise_dbm=-90)
    for name in ("out.npz", "out.png"):
        (tmp_path / name).write_text("earlier")
    press(compiled, "call_kernel", nth=1)
    assert main(["solve", "many.npz", "--output", "out.npz", "--plot", "out.png", "--workers", "1"]) == 130
    assert (tmp_path / "out.npz").read_text() == (tmp_path / "out.png").read_text() == "earlier"
