import ast
import re

import nbformat
import numpy as np
import papermill
import pytest
from helpers import ROOT, run_cells

from irslib import InputError
from irslib.study import Point, Study, as_flag, as_list, as_value, check_parameters, plots, say
from irslib.study.parameter_rules import RULES
from irslib.study.runner.batch import parameters_of
from irslib.study.statistics import share


@pytest.mark.parametrize("given", [[1e-3, -2], (1e-3, -2), ["1e-3", -2], "[1e-3, -2]", "1e-3,-2", "(0.001, -2)"])
def test_lists(given):
    assert as_list(given) == [1e-3, -2]


def test_single_values_nested_lists_and_mappings():
    assert as_list(5) == as_list("5") == [5]
    assert as_list("[[6, 30], [8, 45]]") == [[6, 30], [8, 45]]
    assert as_value("1e-3") == 1e-3
    assert as_value("{carrier_hz: 28e9, preselection: info}") == {"carrier_hz": 28e9, "preselection": "info"}


def test_flags():
    assert [as_flag(one) for one in (True, "true", "True", "yes", 1)] == [True] * 5
    assert [as_flag(one) for one in (False, "false", "False", "no", "0")] == [False] * 5


@pytest.mark.parametrize(("read", "given"), [(as_flag, "maybe"), (as_list, "[1, 2"), (as_list, "[]")])
def test_nonsense_is_refused(read, given):
    with pytest.raises(InputError):
        read(given)


def test_numbers_are_never_octal_or_sexagesimal():
    assert as_list("010, 08, -007, 1_000") == [10, 8, -7, 1000] and as_value("{n_tiles: 012}") == {"n_tiles": 12}
    for text in ("1:10", "[0:5:20]", "{sinr_db: 1:10.5}"):
        with pytest.raises(InputError, match="the values listed"):
            as_list(text)


def test_a_tuple_that_papermill_made_text_is_a_list():
    assert as_value({"sinr_db": "(5, 12)", "cells": ["(8, 8)"]}) == {"sinr_db": [5, 12], "cells": [[8, 8]]}


def notebook(number):
    return next((ROOT / "notebooks").glob(f"{number:02}_*.ipynb"))


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name[:2])
def test_every_parameter_is_checked_first_and_every_link_opens(path):
    cells = nbformat.read(path, 4).cells
    _, parameters, first, *_ = (cell.source for cell in cells if cell.cell_type == "code")
    defaults = {}
    exec(parameters, {}, defaults)
    call = ast.parse(first).body[0].value
    assert call.func.id == "check_parameters" and call.args[1].value.split() == list(defaults)
    check_parameters(defaults, " ".join(defaults))
    assert parameters_of(path) == list(defaults)  # papermill cannot read a line with a second "="
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", "".join(cell.source for cell in cells)):
        assert (path.parent / link).resolve().relative_to(ROOT.resolve()) and (path.parent / link).is_file()
    assert "--ServerApp.root_dir=. " in (ROOT / "Makefile").read_text()


@pytest.mark.parametrize("name", RULES)
def test_a_rule_accepts_its_example_and_names_a_wrong_value(name):
    check_parameters({name: RULES[name].example}, name)
    check_parameters({name: str(RULES[name].example)}, name)
    for wrong in ["many", [1, "many"], {"a": 1j}] if name not in ("out_dir", "rows_dir", "scheduler") else []:
        if (name, type(wrong)) != ("small_scenario", dict):  # its keys are checked with its size
            with pytest.raises(InputError, match=f"(?s){name} = .* is wrong.*A valid value is {name} = "):
                check_parameters({name: wrong}, name)


@pytest.mark.parametrize(
    ("number", "name", "value"),
    [
        (4, "n_modes", [15, "many"]),
        (5, "efficiency", "40%"),
        (2, "small_size", [8, 30]),
        (3, "n_modes", [50]),
        (6, "n_tiles", [7]),
        (8, "more_tiles", [7]),
    ],
)
def test_a_mistyped_parameter_stops_a_notebook_in_two_lines(number, name, value):
    with pytest.raises(InputError) as mistake:
        run_cells(notebook(number), **{name: value})
    assert [name in line for line in str(mistake.value).splitlines()] == [True, True]


@pytest.mark.parametrize(
    ("number", "parameters", "told"),
    [(4, {"n_modes": [20]}, "A valid value is n_modes"), (13, {"scenario": {"n_energy": 0}}, "energy receivers")],
)
def test_a_kernel_shows_no_traceback_for_bad_input(number, parameters, told, tmp_path):
    settings = {"out_dir": str(tmp_path), "draws": 1, "workers": 1}
    with pytest.raises(papermill.PapermillExecutionError) as mistake:
        papermill.execute_notebook(notebook(number), tmp_path / "out.ipynb", parameters | settings, progress_bar=False)
    assert len(mistake.value.traceback) <= 2 and told in mistake.value.traceback[-1]


def test_run_times_are_drawn_where_no_design_exists(tmp_path):
    points = [Point("capped", "optimal", {"n_tiles": count, "n_modes": 3, "max_power_dbm": 0}) for count in (1, 2)]
    figure = plots.curves({"": Study(out_dir=tmp_path, draws=1).run("capped", points)}, "n_tiles", "", column="seconds")
    figure.draw_without_rendering()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).all()


def test_nothing_is_said_of_harvesters_that_are_not_there(tmp_path):
    small = {"n_tiles": 2, "n_modes": 3, "n_energy": 0}
    said = run_cells(notebook(5), harvest_dbm=[-10], draws=1, workers=1, scenario=small, out_dir=tmp_path)
    assert "There are no ERs" in said and "outage in" not in said


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_target_beyond_saturation_has_no_design_and_no_outage(tmp_path):
    small = {"n_tiles": 2, "n_modes": 3}
    said = run_cells(notebook(5), harvest_dbm=[17], draws=2, workers=1, scenario=small, out_dir=tmp_path)
    assert "no design exists" in said and "outage in" not in said


def test_a_finding_ends_before_a_missing_number(capsys):
    say(f"**Finding.** It needs 3.5 dBm. It fails in {share([])} of the cases. That is 2 dB more.")
    assert capsys.readouterr().out.startswith("**Finding.** It needs 3.5 dBm. There is no more to say")
