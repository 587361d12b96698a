"""What irslib assumes of Clarabel, Numba, h5py and Python itself."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import clarabel
import h5py
import numpy as np
import pytest
from helpers import ROOT, SMALL

import irslib
from irslib.solvers.machine import compiler

PROBLEM = irslib.draw_problem(SMALL, 0)
FORK = """
import os, signal, psutil, irslib
problem = irslib.draw_problem(irslib.Scenario(n_info=4, n_energy=6, n_antennas=10, sinr_db=0), 0)
def solve():
    return irslib.beamform(problem, [0] * 8, "clarabel").power_w
irslib.beamform(irslib.draw_problem(irslib.Scenario(), 0), [0] * 8, "clarabel")
threads, power_w = psutil.Process().num_threads(), solve()
assert psutil.Process().num_threads() <= threads
if not os.fork():
    signal.alarm(200)
    os._exit(solve() != power_w)
assert os.wait()[1] == 0
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_clarabel_starts_no_thread_and_survives_a_fork():
    subprocess.run([sys.executable, "-c", FORK], cwd=ROOT, check=True)


def test_a_panic_of_clarabel_is_a_failed_solve(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})("Eigval error")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    assert irslib.beamform(PROBLEM, [0, 0, 0], "clarabel").status == "unknown"
    assert irslib.beamform(PROBLEM, [0, 0, 0], channel_error_db=-10).power_w is None


def test_no_solve_touches_the_warning_filters(monkeypatch):
    def solve(_):
        return irslib.beamform(PROBLEM, [0, 0, 0], "clarabel").status

    solve(0)  # imports may add filters
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(solve, range(12))) == {"feasible"}
    assert warnings.filters == before
    sources = [path for path in (ROOT / "irslib").rglob("*.py") if "catch_warnings" in path.read_text("utf-8")]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= {  # these run in the main thread
        "irslib/cli/__init__.py",
        "irslib/study/explorer.py",
    }


def test_the_command_prints_eta_to_a_cp1252_pipe(tmp_path):
    (tmp_path / "curve.csv").write_text("Pin (dBm),η (%)\n-20,5\n-10,25\n0,50\n10,55\n", "utf-8")
    command = [sys.executable, "-m", "irslib", "harvester", tmp_path / "curve.csv"]
    assert b"\\u03b7" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})


def test_a_damaged_version_73_file_is_an_input_error(tmp_path):
    with h5py.File(path := tmp_path / "p.mat", "w", userblock_size=512) as archive:
        archive["direct"] = np.ones((4, 2), [("real", float), ("imag", float)])
    whole = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + path.read_bytes()[128:]
    rng, causes = np.random.default_rng(0), []
    for _ in range(100):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(512, 2000, 10)] = 255
        path.write_bytes(damaged.tobytes())
        with pytest.raises(irslib.InputError) as error:  # the whole file lacks the targets
            irslib.load_problem(path)
        causes.append("damaged" in str(error.value).partition("p.mat")[2])
    assert any(causes)


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:30] + b"\x8c\x01\xff" * 9, lambda whole: b"cno_such\nthing\n."]
)
def test_a_damaged_index_is_compiled_anew(damage, tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(compiler, "_cache_folder", lambda _: tmp_path)
    compiler.kernel(double)(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(damage(index.read_bytes()))
    assert compiler.kernel(double)(21) == 42
    assert (again := compiler.kernel(double))(21) == 42 and again.stats.cache_hits
