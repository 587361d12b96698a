"""A solution as a table and as a picture, also after a round trip through a file."""

import matplotlib
import numpy as np
import pytest
from helpers import ROOT, SMALL, gaussian
from matplotlib import pyplot as plt

import irslib
from irslib.cli import main


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def test_the_table_has_each_receiver_against_its_target():
    problem = irslib.draw_problem(SMALL.replace(sinr_db=(3, 17), harvest_dbm=(-10, -20)))
    best = irslib.solve(problem)
    found = irslib.evaluate(problem, best.modes, best.beams)
    assert [one.required for one in best.receivers] == [3, 17, -10, -20]
    assert [one.margin_db for one in best.receivers] == pytest.approx(found.margins_db, abs=1e-9)
    html = best._repr_html_()
    assert all(text in html for text in ("optimal", f"{best.power_dbm:.3f} dBm", "gap", "energy 1", "-20.00"))


def test_a_message_stays_text_and_no_design_still_draws():
    nothing = irslib.Solution(status="unknown", message="a <b> in $a^$ & c")
    assert "a &lt;b&gt; in" in nothing._repr_html_() and "receiver" not in nothing._repr_html_()
    figure = nothing.plot()
    figure.canvas.draw()
    assert "no design" in figure.get_suptitle()


def solutions():
    rng, problem = np.random.default_rng(0), irslib.draw_problem(SMALL)
    cells = gaussian(rng, 6, 3), gaussian(rng, 2, 6), gaussian(rng, 2, 3)
    return {
        "tiles": lambda: irslib.solve(problem),
        "modes": lambda: irslib.solve(problem.replace(mode_phases_rad=None, tile_grid=None)),
        "free": lambda: irslib.solve_cells(*cells),
        "bits": lambda: irslib.solve_cells(*cells, bits=1),
        "no surface": lambda: irslib.solve(problem, "no_surface"),
        "error": lambda: irslib.solve(problem, channel_error_db=-30),
    }


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("kind", "panels"),
    [
        ("tiles", ["Phase map", "Margins"]),
        ("modes", ["Modes", "Margins"]),
        ("free", ["Phases", "Margins"]),
        ("bits", ["Phases", "Margins"]),
        ("no surface", ["Margins"]),
        ("error", ["Phase map", "Margins in the worst case"]),
    ],
)
def test_a_loaded_solution_looks_like_the_saved_one(tmp_path, kind, panels, suffix):
    saved, path = solutions()[kind](), tmp_path / f"solution{suffix}"
    irslib.save_solution(saved, path)
    loaded = irslib.load_solution(path)
    assert loaded._repr_html_() == saved._repr_html_() and loaded.channel_error_db == {"error": -30}.get(kind)
    figure = loaded.plot()
    assert titles(figure) == panels
    assert [bar.get_height() for bar in figure.axes[1].patches] == [one.margin_db for one in saved.receivers]
    irslib.save_solution([saved, irslib.Solution(status="unknown")], path)
    assert [one.receivers for one in irslib.load_solutions(path)] == [saved.receivers, []]


def test_a_released_file_draws_without_margins_and_leaves_the_users_style_alone():
    with matplotlib.rc_context({"font.size": 7}):
        figure = irslib.load_solution(ROOT / "tests" / "io" / "released" / "solution_v1.npz").plot()
        assert matplotlib.rcParams["font.size"] == 7
    assert titles(figure) == ["Phase map"] and "no margins" in figure.axes[1].texts[0].get_text()


def test_the_command_line_saves_the_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    irslib.save_problem(irslib.draw_problem(SMALL), "p.npz")
    np.savez("many.npz", G=gaussian(rng, 6, 3, 4), Hr=gaussian(rng, 2, 6, 4), sinr_db=0, noise_dbm=0)
    assert main(["solve", "p.npz", "--plot", "one.png"]) == main(["solve", "many.npz", "--plot", "many.svg"]) == 0
    assert plt.imread("one.png").std() > 0.1 and "4 of 4 realisations" in (tmp_path / "many.svg").read_text("utf-8")
    assert main(["solve", "p.npz", "--plot", "one.bmp"]) == 2 and ".png, .pdf or .svg" in capsys.readouterr().err
