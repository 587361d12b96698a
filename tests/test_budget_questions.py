"""`maximise` from the command line, in batches and files, in `compare`, and in a study."""

import json

import numpy as np
import pytest
from helpers import SMALL

import irslib
from irslib.cli import main
from irslib.study import Point, Study
from irslib.study.runner.agreement import DIFFERENT, SAME, outcome

CHANNELS = [irslib.rician_channels(8, 3, 2, seed) for seed in range(3)]
PROBLEMS = [irslib.problem_from_cells(*one) for one in CHANNELS]
QUESTION = {"objective": "sum_rate", "max_power_dbm": 20, "weights": [1, 0.6, 0]}
FLAGS = ["--maximise", "sum-rate", "--max-power-dbm", "20", "--weights", "1,0.6,0", "--noise-dbm", "-90"]


@pytest.fixture(scope="module")
def best():
    return [irslib.maximise(problem, **QUESTION) for problem in PROBLEMS]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("one.npz", **dict(zip(("G", "Hr", "Hd"), CHANNELS[0], strict=True)))
    np.savez("all.npz", **dict(zip(("G", "Hr", "Hd"), zip(*CHANNELS, strict=True), strict=True)))


@pytest.mark.parametrize("output", ["best.npz", "best.mat"])
def test_the_command_needs_no_sinr_target_and_its_file_opens_whole(best, output, capsys):
    assert main(["solve", "one.npz", *FLAGS, "--json", "--output", output, "--plot", "best.png"]) == 0
    said, loaded = json.loads(capsys.readouterr().out), irslib.load_solution(output)
    for key in ("objective", "value", "upper_bound", "unit", "value_gap"):
        assert said[key] == getattr(loaded, key) == getattr(best[0], key)
    assert said["receivers"][2] == {"kind": "information", "index": 2, "achieved": None, "required": None, "unit": "dB"}
    assert loaded.receivers == best[0].receivers and f"{loaded.value:.4f} bit/s/Hz" in loaded._repr_html_()
    assert f"the sum rate is {loaded.value:.2f}" in loaded.plot().get_suptitle()


@pytest.mark.parametrize("output", ["best.npz", "best.mat"])
def test_many_realisations(output, capsys):
    assert main(["solve", "all.npz", *FLAGS, "--no-bound", "--output", output, "--plot", "all.png"]) == 0
    values = [irslib.maximise(problem, **QUESTION, bound=False).value for problem in PROBLEMS]
    assert f"mean sum rate of the 3 designs {np.mean(values):.3f} bit/s/Hz" in capsys.readouterr().out
    loaded = irslib.load_solutions(output)
    assert [(one.objective, one.value, one.upper_bound) for one in loaded] == [
        ("sum_rate", one, None) for one in values
    ]


def test_the_least_harvest_needs_no_harvesting_target_and_shows_both_kinds(capsys):
    flags = ["solve", "one.npz", "--maximise", "min-harvest", "--n-energy", "1", "--sinr-db", "3", "--noise-dbm", "-90"]
    assert main([*flags, "--max-power-dbm", "60", "--output", "best.npz"]) == 0
    assert "least harvest" in capsys.readouterr().out
    titles = [axes.get_title() for axes in irslib.load_solution("best.npz").plot().axes]
    assert titles == ["Phases", "Harvests", "Margins"]
    assert main([*flags, "--max-power-dbm", "-40"]) == 3 and "dBm would do" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FLAGS[:2] + FLAGS[4:], "expected the power budget"),
        ([*FLAGS, "--weights", "1,2"], "weights: expected 3"),
        ([*FLAGS, "--method", "sca"], "seeks the least power"),
        ([*FLAGS[2:], "--sinr-db", "3"], "--maximise with them"),
    ],
)
def test_a_bad_question_is_refused_once(flags, message, capsys):
    assert main(["solve", "all.npz", *flags]) == 2
    said = capsys.readouterr()
    assert said.err.count(message) == 1 and not said.out


def test_compare_tells_each_method_its_gaps_or_its_fault(best):
    phases, beams = best[0].cell_phases_rad.ravel(), best[0].beams
    methods = {
        "half power": lambda problem: (phases, beams * np.sqrt(0.05 / problem.max_power_w)),
        "phases": lambda _: phases,
        "single precision": lambda _: (np.exp(1j * phases).astype(np.complex64), beams.astype(np.complex64)),
        "loud": lambda _: (phases, 1.1 * beams),
        "amplifying": lambda _: 1.1 * np.exp(1j * phases),
    }
    result = irslib.compare(methods, PROBLEMS[0], **QUESTION)
    halved = np.log2(1 + irslib.evaluate(PROBLEMS[0], phases, beams / np.sqrt(2)).sinr) @ QUESTION["weights"]
    table = result.table
    assert table["value"][:3].tolist() == pytest.approx([halved, best[0].value, best[0].value], rel=1e-5)
    assert table["gap_percent"]["half power"] == pytest.approx(100 * (1 - halved / best[0].value))
    assert table["certified_gap_percent"]["half power"] == pytest.approx(100 * (1 - halved / best[0].upper_bound))
    assert "budget is exceeded, by 0.828 dB" in str(result) and "modulus 1, found the modulus 1.1" in str(result)
    assert "% below irslib's best design" in result.plot().get_suptitle()


def test_compare_holds_a_method_to_the_remaining_targets():
    problem = irslib.draw_problem(SMALL, 0)
    greedy = irslib.maximise(problem.replace(harvest_dbm=-90), "min_sinr", 60)
    result = irslib.compare({"greedy": lambda _: greedy}, problem, objective="min_sinr", max_power_dbm=60)
    assert "short of its target" in str(result) and result.table["gap_db"]["maximise"] == 0


def test_a_study_measures_what_maximise_gives():
    scenario = {"n_info": 3, "n_energy": 0, "n_antennas": 2, "cells": 8, "n_tiles": 1}
    points = [Point("best", "maximise", scenario, QUESTION | {"surface": "rician"})]
    rows = Study(out_dir="study", draws=2).run("rates", points).to_dict("records")
    direct = irslib.maximise(PROBLEMS[1], **QUESTION, seed=1)
    assert (rows[1]["value"], rows[1]["upper_bound"]) == pytest.approx((direct.value, direct.upper_bound), rel=1e-6)
    assert outcome(rows[1], rows[1]) == SAME and outcome(rows[1], rows[1] | {"value": 0.9 * direct.value}) == DIFFERENT


def test_rician_channels_have_their_stated_gains():
    feed, out, direct = irslib.rician_channels(4000, 40, 40, rician_factor=3)
    gains_db = [10 * np.log10(np.mean(np.abs(one) ** 2)) for one in (feed, out, direct)]
    assert gains_db == pytest.approx(-30 - np.array([22, 25, 40]) * np.log10([50, 3, 50]), abs=0.3)
    values = np.linalg.svd(feed, compute_uv=False) ** 2
    assert values[0] / values.sum() == pytest.approx(0.75, abs=0.02)
