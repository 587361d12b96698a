import time
from functools import partial

import numpy as np
import pytest
import tqdm
from helpers import SMALL, fixed, gaussian

import irslib


def test_modes_and_beams_are_measured_against_the_optimum():
    def wasteful(problem):
        best = irslib.solve(problem)
        return best.modes, 2 * best.beams

    methods = {"first": lambda problem: (0, 0, 0), "wasteful": wasteful, "whole": irslib.solve}
    result = irslib.compare(methods, SMALL, draws=3)
    problems = [irslib.draw_problem(SMALL, seed) for seed in range(3)]
    first = np.mean([irslib.beamform(one, [0, 0, 0]).power_dbm - irslib.solve(one).power_dbm for one in problems])
    assert result.table["gap_db"][:3].tolist() == pytest.approx([first, 6.0206, 0], abs=1e-4)
    assert result.table["proven"][["whole", "optimal"]].tolist() == [0, 1]
    labels = [text.get_text() for text in result.plot().axes[0].get_legend().get_texts()]
    assert labels[0] == "first" and len(labels) == 6


@pytest.mark.parametrize("progress", [True, False])
def test_a_slow_comparison_shows_its_progress(capsys, monkeypatch, progress):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, disable=False))  # as without the tests' TQDM_DISABLE
    irslib.compare(lambda _: time.sleep(0.55), SMALL, draws=2, against=[], progress=progress)
    assert ("2/2" in capsys.readouterr().err) == progress


def test_wrong_answers_are_shown_and_never_rank():
    def weak(problem):
        best = irslib.solve(problem)
        return best.modes, best.info_beams / 2, best.energy_beams

    def tamper(problem):
        problem.tiles[...] *= 100
        best = irslib.solve(problem)
        return best.modes, best.beams

    calls = []

    def flaky(problem):
        calls.append(1)
        return [0, 0, 0 // (len(calls) - 1)]

    methods = {"weak": weak, "tamper": tamper, "from one": lambda problem: [6, 6, 6], "flaky": flaky}
    result = irslib.compare(methods, [irslib.draw_problem(SMALL, seed) for seed in (0, 1)], against=[])
    assert result.table["rejected"].tolist() == [2, 2, 2, 0, 0]
    assert result.table.loc["flaky", "failed"] == 1 and result.table["gap_db"][:4].isna().all()
    assert all(words in str(result) for words in ("short of its target", "count from 0", "ZeroDivisionError"))


def test_own_cell_phases_are_scored_against_the_certified_bound():
    cells = irslib.draw_cell_problem(irslib.Scenario(cells=(6, 4)), 0)
    best = irslib.optimise_cells(cells)
    phases = best.cell_phases_rad
    methods = {
        "phases": lambda _: phases,
        "coefficients": lambda _: np.exp(1j * phases.ravel()),
        "whole": lambda _: best,
    }
    result = irslib.compare(methods | {"with beams": lambda _: (phases, 2 * best.beams)}, [cells])
    table = result.table
    assert "above the lower bound" in result.plot().get_suptitle()
    assert table["gap_db"].tolist() == pytest.approx(best.gap_db + np.array([0, 0, 0, 6.0206, 0]), abs=1e-4)
    assert table.index[-1] == "optimise_cells"


def test_quantised_phases_must_lie_on_their_levels():
    rng = np.random.default_rng(0)
    problem = irslib.problem_from_cells(gaussian(rng, 6, 3), gaussian(rng, 2, 6), gaussian(rng, 2, 3), bits=2)
    phases = irslib.solve(problem).cell_phases_rad
    table = irslib.compare(
        {"on": lambda _: phases - 2 * np.pi, "off": lambda _: phases + 0.1}, [problem], against=()
    ).table
    assert table["gap_db"]["on"] == pytest.approx(0, abs=1e-6) and table["rejected"]["off"] == 1


@pytest.mark.parametrize("bits", [1, 2, "free"])
def test_real_coefficients_are_not_radians(bits):
    rng = np.random.default_rng(0)
    feed, out, direct = gaussian(rng, 5, 3), gaussian(rng, 2, 5), gaussian(rng, 2, 3)
    signs = np.array([1, -1, -1, 1, -1])
    methods = {"integers": lambda _: signs, "reals": lambda _: signs * 1.0, "complex": lambda _: signs + 0j}
    methods["doubtful"] = lambda _: (signs + 1) / 2 if bits == "free" else np.ones(5)
    result = irslib.compare(methods, irslib.problem_from_cells(feed, out, direct, bits=bits), against=())
    right_dbm = irslib.beamform(fixed(direct + out * signs @ feed, 2), [0]).power_dbm
    assert result.table["power_dbm"][:3].tolist() == pytest.approx([right_dbm] * 3, abs=1e-6)
    assert result.table["rejected"]["doubtful"] == 1 and "which could be" in str(result)
