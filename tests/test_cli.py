import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from helpers import SMALL

import irslib
from irslib.cli import main

CURVE = "input_dbm,output_mw\n-10,0.01\n-5,0.08\n0,0.4\n5,1.5\n10,4\n"


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = irslib.draw_problem(SMALL)
    irslib.save_problem(drawn, "p.npz")
    (tmp_path / "curve.csv").write_text(CURVE)
    return drawn


def as_json(capsys, *flags):
    code = main(["solve", "p.npz", "--json", *flags])
    return code, json.loads(capsys.readouterr().out)


def test_the_table_for_people(problem, capsys):
    best = irslib.solve(problem)
    assert main(["solve", "p.npz"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert f"power {best.power_dbm:.3f} dBm" in text and f"lower bound {best.lower_bound_dbm:.3f} dBm (gap" in text
    assert "modes {} {} {} (counted from 0)".format(*best.modes) in text
    assert "energy 1" in text and "-10.00 -10.00 dBm harvested" in text


def test_flags_override_the_files_targets(problem, capsys):
    code, report = as_json(capsys, "--sinr-db", "-3,17", "--harvest-dbm", "-1.5e1", "--noise-dbm", "-80")
    expected = irslib.solve(problem.replace(sinr_db=(-3, 17), harvest_dbm=-15, noise_dbm=-80))
    assert (code, report["status"], report["modes"]) == (0, "optimal", expected.modes.tolist())
    assert report["power_dbm"] == pytest.approx(expected.power_dbm)
    assert [one["required"] for one in report["receivers"]] == [-3, 17, -15, -15]


@pytest.mark.parametrize("fit", [False, True])
def test_a_harvester_table_needs_no_other_flag_nor_constants_in_the_file(problem, capsys, fit):
    np.savez("p.npz", direct=problem.direct, tiles=problem.tiles, n_info=2, sinr_db=10, noise_dbm=-90, harvest_dbm=-10)
    curve = irslib.read_harvester("curve.csv")
    expected = irslib.solve(problem.replace(harvesters=curve.fit_logistic() if fit else curve))
    report = as_json(capsys, "--harvester", "curve.csv", *["--fit"] * fit)[1]
    assert report["power_dbm"] == pytest.approx(expected.power_dbm)


@pytest.mark.parametrize(
    ("flags", "code", "status"),
    [
        (["--max-power-dbm", "0"], 3, "infeasible"),
        (["--harvest-dbm", "20"], 3, "infeasible"),
        (["--method", "random_mrt", "--sinr-db", "40"], 4, "unknown"),
        (["--method", "no_surface"], 0, "feasible"),
    ],
)
def test_exit_codes(problem, capsys, flags, code, status):
    found, report = as_json(capsys, *flags, "--output", "s.mat")
    assert (found, report["status"], irslib.load_solution("s.mat").status) == (code, status, status)
    assert (report["power_dbm"] is None) == (code != 0)


def test_the_saved_solution_has_every_cells_phase(problem):
    assert main(["solve", "p.npz", "--output", "s.mat"]) == 0
    saved = scipy.io.loadmat("s.mat")
    np.testing.assert_array_equal(saved["cell_phases_rad"], problem.cell_phases(saved["modes"]))
    assert saved["cell_phases_rad"].shape == (24, 20) and saved["modes_count_from"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve missing.npz", "no such file"),
        ("solve .", "a folder"),
        ("solve curve.csv", "expected an .npz or .mat file"),
        ("solve p.npz --method best", "unknown method"),
        ("solve p.npz --time-limit nan", "time_limit"),
        ("solve p.npz --sinr-db 1,2,3", "sinr_db: expected one value or 2"),
        ("solve p.npz --output ./p.npz", "not an input"),
        ("solve p.npz --output s.txt", ".npz or .mat"),
        ("solve p.npz --output nowhere/s.npz", "folder that exists"),
        ("solve p.npz --harvester curve.csv --harvest-dbm 9", "measured range"),
        ("solve p.npz --harvester curve.csv --where 915", "COLUMN=VALUE"),
        ("solve p.npz --fit", "--harvester"),
        ("harvester curve.csv --plot curve.csv", "not an input"),
        ("study -p drwas 2", "unknown parameter 'drwas': did you mean 'draws'?"),
        ("study -p draws 0", "draws"),
        ("study -p scenario {n_tiles:7}", "scenario field"),
        ("study --only sirn", "unknown notebook"),
        ("study --only sinr -p efficiency 0.4", "unknown parameter"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(problem, tmp_path, capsys, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(words.split()) == 2
    output = capsys.readouterr()
    assert output.out == "" and output.err.count("\n") == 1 and message in output.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_harvester_command_reports_and_plots_the_fit(problem, tmp_path, capsys):
    assert main(["harvester", "curve.csv", "--harvest-dbm", "-5", "--plot", "fit.png"]) == 0
    curve = irslib.read_harvester("curve.csv")
    assert f"{curve.fit_error_db(curve.fit_logistic(), -5):+.2f} dB" in capsys.readouterr().out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_closed_pipe_is_no_error(problem):
    command = [sys.executable, "-m", "irslib", "solve", "p.npz", "--output", "s.npz"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert b"rror" not in process.stderr.read() and process.wait() == 141
    assert irslib.load_solution("s.npz").status == "optimal"


def test_infeasible_names_the_receiver_without_a_channel(problem, capsys):
    irslib.save_problem(
        problem.replace(**{key: getattr(problem, key) * [[1], [1], [1], [0]] for key in ("direct", "tiles")}), "p.npz"
    )
    code, report = as_json(capsys)
    assert code == 3 and "energy receiver 1 has no channel" in report["message"]
