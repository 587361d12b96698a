"""The one runner, through `solve_many` and `compare`."""

import os
import signal
import threading
from contextlib import suppress

import numpy as np
import pytest
from helpers import SMALL, fixed

import irslib
from irslib import batches
from irslib.batches import cluster
from irslib.solvers.machine import compiler

PROBLEMS = [irslib.draw_problem(SMALL, seed) for seed in range(4)]


def wrapped(_):
    raise SystemError("a kernel returned a result with an exception set") from KeyboardInterrupt()


def swallowed(_):
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("ctrl_c", [wrapped, swallowed])
def test_ctrl_c_stops_a_comparison_in_any_guise_and_keeps_the_finished_draws(ctrl_c):
    calls = []

    def method(problem):
        calls.append(1)
        return [0, 0, 0] if len(calls) < 3 else ctrl_c(problem)

    with pytest.warns(UserWarning, match="only 2 of 4 draws"):
        result = irslib.compare(method, PROBLEMS, against=[])
    assert len(calls) == 3 and result.rows["status"].tolist() == ["feasible", "optimal"] * 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_comparison_on_workers_is_the_same():
    here = os.getpid()
    methods = {"first": lambda _: [0, 0, 0], "away": lambda _: [0, 0, 0] if os.getpid() != here else None}
    alone, spread = (irslib.compare(methods, SMALL, draws=4, against=[], workers=count).table for count in (1, 2))
    assert spread["power_dbm"]["first"] == alone["power_dbm"]["first"] == spread["power_dbm"]["away"]
    assert alone["feasible"]["away"] == 0


class OnlyHere:
    """It can be packed, but no worker can unpack it."""

    def __call__(self, _):
        return [0, 0, 0]

    def __reduce__(self):
        return __import__, ("a_module_that_workers_lack",)


@pytest.mark.parametrize("method", [lambda _, lock=threading.Lock(): [0, 0, 0], OnlyHere()])  # noqa: B008
def test_a_function_that_cannot_be_sent_still_runs(method):
    with pytest.warns(irslib.InputWarning, match="cannot be sent to a worker"):
        table = irslib.compare({"own": method}, PROBLEMS, against=[], workers=2).table
    assert table["feasible"]["own"] == 1


def test_large_arrays_reach_the_workers_writable():
    large = fixed(np.ones((1, 1)), 1).replace(tiles=np.ones((300, 1000, 1, 1)))
    results = batches.run(lambda one: one.tiles.flags.writeable, [(large,)] * 2, workers=2, scheduler=None, label=None)
    assert dict(results) == {0: True, 1: True}


def test_a_cluster_solves_many_and_its_loss_keeps_the_finished(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 2)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, processes=False, protocol="tcp", silence_logs=50) as local:
        found = irslib.solve_many(PROBLEMS, scheduler=local.scheduler_address)
        assert [one.power_w for one in found] == [irslib.solve(problem).power_w for problem in PROBLEMS]
        threading.Timer(1, local.close).start()
        found = irslib.solve_many(PROBLEMS * 5000, scheduler=local.scheduler_address, progress=False)
    assert found[0].status == "optimal" and "the finished draws are kept" in found[-1].details["error"]


def test_a_cache_that_cannot_be_written_does_not_end_the_solve(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.load", full)
    assert compiler.kernel(lambda x: 2 * x)(21) == 42
