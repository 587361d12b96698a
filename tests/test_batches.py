"""The one runner, through `solve_many` and `compare`."""

import importlib
import os
import signal
import sys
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


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Write a user's module, and import or reload it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python takes byte code for current within one second
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module(name))

    yield write
    for file in tmp_path.glob("*.py"):
        del sys.modules[file.stem]


def compared_dbm(methods, **where):
    table = irslib.compare(methods, PROBLEMS[:1], against=[], progress=False, **where).table
    return table["power_dbm"][list(methods)].tolist()


def dbm_in_mode(mode):
    return pytest.approx(irslib.beamform(PROBLEMS[0], [mode] * 3).power_dbm, abs=1e-4)


OWN_METHODS = """
import own_helper
STEP = 0

def edited(problem):
    return [{mode}] * 3

def through_a_helper(problem):
    return own_helper.modes()

def with_a_setting(problem):
    return [STEP] * 3

def importing_late(problem):
    from own_helper import modes
    return modes()
"""


def edited_methods(write_module, mode):
    write_module("own_helper", f"def modes():\n    return [{mode}] * 3\n")
    module = write_module("own_methods", OWN_METHODS.format(mode=mode))
    module.STEP = mode
    return {name: getattr(module, name) for name in ("edited", "through_a_helper", "with_a_setting", "importing_late")}


def test_workers_run_a_users_modules_as_they_are_now(write_module):
    for mode in (1, 2):
        assert compared_dbm(edited_methods(write_module, mode), workers=2) == [dbm_in_mode(mode)] * 4


def test_a_module_that_cannot_be_pickled_is_imported_by_new_workers(write_module):
    for mode in (1, 2):
        text = f"import threading\nLOCK = threading.Lock()\ndef choose(_):\n    with LOCK:\n        return [{mode}] * 3"
        with pytest.warns(irslib.InputWarning, match="miss any variable"):
            assert compared_dbm({"own": write_module("own_locked", text).choose}, workers=2) == [dbm_in_mode(mode)]


def test_a_clusters_workers_run_a_users_modules_as_they_are_now(write_module):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, silence_logs=50) as local:
        for mode in (1, 2):
            methods = edited_methods(write_module, mode)
            del methods["importing_late"]
            assert compared_dbm(methods, scheduler=local.scheduler_address) == [dbm_in_mode(mode)] * 3


def test_solve_many_uses_a_users_harvester_as_it_is_now(write_module):
    text = "import irslib\nclass Own(irslib.LinearHarvester):\n    def input_w(self, w):\n        return {} * w"
    for factor in (2, 8):
        problem = PROBLEMS[0].replace(harvesters=write_module("own_circuit", text.format(factor)).Own(1))
        (found,) = irslib.solve_many([problem], workers=2, progress=False)
        right = irslib.solve(problem.replace(harvesters=irslib.LinearHarvester(1 / factor)))
        assert found.power_w == pytest.approx(right.power_w, rel=1e-3)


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
        packed = cluster.Parcels.packed

        def close_at_the_twentieth(parcels, index):
            if index == 20:
                threading.Thread(target=local.close).start()
            return packed(parcels, index)

        monkeypatch.setattr(cluster.Parcels, "packed", close_at_the_twentieth)
        found = irslib.solve_many(PROBLEMS * 5000, scheduler=local.scheduler_address, progress=False)
    assert found[0].status == "optimal" and "the finished draws are kept" in found[-1].details["error"]


def test_a_cache_that_cannot_be_written_does_not_end_the_solve(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.load", full)
    assert compiler.kernel(lambda x: 2 * x)(21) == 42
