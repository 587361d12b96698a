import csv
import os
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import faulty
import pandas as pd
import psutil
import pytest
from helpers import ROOT
from nbconvert.filters import markdown2html

import irslib
from irslib.batches import cluster as clusters
from irslib.study import Point, Study, experiment, points, report
from irslib.study.runner import store
from irslib.study.runner.measure import measure
from irslib.study.statistics import mean

POINTS = [Point("optimum", "optimal", {"n_tiles": 4, "n_modes": 15}), Point("random", "random_modes", {"sinr_db": 3})]


def results(rows):
    return rows[["curve", "draw", "status", "power_dbm", "gap_db"]]


def run(folder, listed=POINTS, draws=6, **settings):
    return Study(out_dir=folder, draws=draws, **settings).run("test", listed)


def stored(folder):
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(folder / "draws.sqlite")) as connection:
        return connection.execute("SELECT count(*) FROM rows").fetchone()[0]
    return 0


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def calls(monkeypatch):
    made = []
    monkeypatch.setattr(experiment, "measure", lambda point, seed: made.append(seed) or measure(point, seed))
    return made


def test_rows_are_those_of_the_public_interface_on_any_number_of_workers(tmp_path):
    one, two = run(tmp_path / "one", seed=2), run(tmp_path / "two", seed="2", workers="2")
    pd.testing.assert_frame_equal(results(one), results(two))
    problem = irslib.draw_problem(irslib.Scenario(n_tiles=4, n_modes=15), 2_000_005)
    assert one["power_dbm"][5] == pytest.approx(irslib.solve(problem).power_dbm, abs=1e-4)


def test_more_draws_reuse_those_done(tmp_path, calls):
    first, more = run(tmp_path, draws=2), run(tmp_path, draws=3)
    assert calls == [0, 0, 1, 1, 2, 2]
    pd.testing.assert_frame_equal(more[more["draw"] < 2].reset_index(drop=True), first)


@pytest.mark.parametrize("change", ["scenario", "options", "seed", "code"])
def test_nothing_stale_is_reused(tmp_path, calls, monkeypatch, change):
    run(tmp_path, POINTS[:1], 1)
    if change == "code":
        monkeypatch.setattr(points, "code_version", lambda: "another")
    listed = [Point("optimum", "optimal", POINTS[0].scenario, {"work_budget": 1e9} if change == "options" else {})]
    run(tmp_path, listed, 1, seed=int(change == "seed"), scenario="{n_paths: 3}" if change == "scenario" else None)
    assert len(calls) == 2


def test_a_failed_draw_is_shown_withholds_the_mean_and_is_tried_again(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(experiment, "measure", faulty.raises)
        rows = run(tmp_path, POINTS[:1])
    assert rows["status"].tolist() == ["optimal"] * 3 + ["failed"] + ["optimal"] * 2
    assert "FloatingPointError: overflow" in capsys.readouterr().err and "overflow" in rows["error"][3]
    assert f"{mean(rows)}" == "n/a"
    assert set(run(tmp_path, POINTS[:1])["status"]) == {"optimal"}


def test_a_wrong_point_stops_the_run(tmp_path):
    with pytest.raises(irslib.InputError, match="41,990,400"):
        run(tmp_path, [Point("too large", "algorithm1", options={"solver": "clarabel"})])


def test_a_worker_that_dies_loses_nothing(tmp_path, monkeypatch):
    listed = [Point("optimum", "optimal", POINTS[0].scenario, labels={"marker": str(tmp_path / "died")})]
    whole = run(tmp_path / "whole", listed)
    monkeypatch.setattr(experiment, "measure", faulty.dies_once)
    pd.testing.assert_frame_equal(results(run(tmp_path / "broken", listed, workers=2)), results(whole))
    assert (tmp_path / "died").exists()


def test_a_draw_that_always_kills_its_worker_is_the_only_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "measure", faulty.dies_always)
    rows = run(tmp_path, POINTS[:1], workers=2)
    assert rows.loc[rows["status"] == "failed", "draw"].tolist() == [3]


def test_a_run_killed_outright_resumes_to_the_same_rows(tmp_path, calls):
    script = (
        f"from irslib.study import *; Study(out_dir={str(tmp_path)!r}, draws=5000, workers=2).run('test', {POINTS})"
    )
    process = psutil.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: stored(tmp_path) >= 10)
        children = process.children()
    finally:
        process.kill()
        process.wait()
    done = stored(tmp_path)
    resumed = run(tmp_path, draws=done + 10)
    assert len(calls) == len(resumed) - done
    pd.testing.assert_frame_equal(results(resumed), results(run(tmp_path / "whole", draws=done + 10)))
    wait_until(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in children), 60)


def test_damaged_rows_are_refused(tmp_path):
    run(tmp_path, draws=2)
    lines = (tmp_path / "test.csv").read_text().splitlines()
    (tmp_path / "test.csv").write_text("\n".join(lines[:-1]))
    with pytest.raises(irslib.InputError, match="rows: expected 4.*found 3"):
        run(tmp_path, rows_dir=tmp_path)


def test_a_locked_store_is_not_called_damaged(tmp_path, monkeypatch):
    run(tmp_path, draws=1)
    monkeypatch.setattr(store, "LOCK_WAIT_S", 0.01)
    with closing(sqlite3.connect(tmp_path / "draws.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(irslib.InputError, match="locked by another run") as caught:
            run(tmp_path, draws=1)
    assert "move it away" not in str(caught.value)


def test_a_store_damaged_past_its_first_page(tmp_path):
    run(tmp_path, draws=1)
    whole = (tmp_path / "draws.sqlite").read_bytes()
    (tmp_path / "draws.sqlite").write_bytes(whole[:4096] + b"\xff" * (len(whole) - 4096))
    with pytest.raises(irslib.InputError, match="damaged.*move it away"):
        run(tmp_path, draws=1)


def test_times_on_windows_do_not_come_from_its_coarse_thread_clock(monkeypatch):
    measure(POINTS[1], 0)
    monkeypatch.setattr(time, "process_time", lambda: 0.0)
    monkeypatch.setattr(sys, "platform", "win32")
    assert measure(POINTS[1], 0)["seconds"] > 0


def test_a_cluster_blames_only_the_draw_that_kills_its_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(experiment, "measure", faulty.dies_always)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, scheduler_kwargs={"allowed_failures": 0}, silence_logs=50) as local:
        rows = run(tmp_path, POINTS[1:], scheduler=local.scheduler_address)
    assert rows.loc[rows["status"] == "failed", "draw"].tolist() == [3]


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port), *local]]
    commands += [["worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": os.environ}
    processes = [subprocess.Popen([sys.executable, "-m", "dask", *command], **quiet) for command in commands]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_rows_although_a_worker_is_killed(tmp_path, cluster):
    address, (victim, _) = cluster
    folder, seen = tmp_path / "cluster", []
    folder.mkdir()

    def kill_midway():
        wait_until(lambda: stored(folder) >= 20)
        victim.kill()
        seen.append(stored(folder))

    killer = threading.Thread(target=kill_midway)
    killer.start()
    rows = run(folder, draws=150, scheduler=address)
    killer.join()
    assert 20 <= seen[0] < len(rows)
    pd.testing.assert_frame_equal(results(rows), results(run(tmp_path / "local", draws=150)))

    notebook = [sys.executable, "-m", "irslib", "study", "--only", "harvesting", "--out", str(tmp_path / "notebook")]
    subprocess.run([*notebook, "-p", "draws", "2", "-p", "scheduler", address], check=True, cwd=ROOT)
    assert pd.read_csv(tmp_path / "notebook" / "harvesting.csv")["power_dbm"].notna().all()


def test_a_cluster_that_loses_every_worker_says_so(tmp_path, cluster, monkeypatch, capsys):
    address, victims = cluster
    monkeypatch.setattr(clusters, "PATIENCE_S", 1)
    killer = threading.Thread(
        target=lambda: [wait_until(lambda: stored(tmp_path) >= 2), *(one.kill() for one in victims)]
    )
    killer.start()
    with pytest.raises(irslib.InputError, match="expected a worker.*finished draws are kept"):
        run(tmp_path, draws=5000, scheduler=address)
    killer.join()
    assert "has no worker" in capsys.readouterr().err


def test_names_stay_text(tmp_path, monkeypatch):
    names = ["None", "N/A", "007", "1e3", "True", "=1+1", "'=2", "@a|b", "<img src=x>"]
    rows = run(tmp_path, [Point(name, "no_surface", labels={"kind": name, "=x": 1}) for name in names], 1)
    assert rows["curve"].tolist() == rows["kind"].tolist() == names and set(rows["=x"]) == {1}
    with (tmp_path / "test.csv").open() as file:
        assert not any(cell.startswith(("=", "@")) for line in csv.reader(file) for cell in line)
    shown = []
    monkeypatch.setattr(report, "get_ipython", object)
    monkeypatch.setattr(report, "display", shown.append)
    report.overview(rows)
    html = markdown2html(shown[0].data)
    assert html.count("<td") == 6 * len(names) and "<img" not in html and "&lt;img src=x" in html
