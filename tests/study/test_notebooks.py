import json
import os
import re
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from helpers import ROOT

from irslib.cli import main
from irslib.study.runner import batch
from irslib.study.runner.profiles import EVERY, PROFILES


def test_profiles_name_only_parameters_that_exist():
    taken = {path.name[:2]: set(batch.parameters_of(path)) for path in batch.notebooks()}
    assert len(taken) == 17
    for profile in PROFILES.values():
        assert all(set(values) <= taken[number] for number, values in profile.items() if number != EVERY)
    assert all(
        {"draws", "seed", "workers", "out_dir"} <= taken[f"{number:02}"]
        for number in (*range(2, 9), 11, 13, 14, 15, 16)
    )


@pytest.mark.parametrize("path", batch.notebooks(), ids=lambda path: path.stem)
def test_every_stored_figure_has_a_caption(path):
    cells = nbformat.read(path, 4).cells
    for cell, following in zip(cells, [*cells[1:], None], strict=True):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert following and following.source.startswith("**Figure"), cell.source


@pytest.mark.parametrize("path", batch.notebooks(), ids=lambda path: path.stem)
def test_committed_notebooks_have_outputs_and_no_local_paths(path):
    text = path.read_text(encoding="utf-8")
    assert all(cell["execution_count"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code")
    assert "**Finding.**" in text and "Your own rows" not in text
    assert all(agree == of for agree, of in re.findall(r"(\d+) of (\d+) agree", text))
    assert not any(local in text for local in (f"{ROOT}/", sys.prefix + "/", "site-packages"))


def test_papermill_with_parameters_as_a_shell_delivers_them(tmp_path):
    parameters = {"draws": "2", "out_dir": str(tmp_path), "sinr_db": "[5, 15]", "n_modes": "15", "info_only": "false"}
    parameters["workers"] = "1"
    command = [sys.executable, "-m", "papermill", ROOT / "notebooks" / "03_sinr_sweep.ipynb", tmp_path / "out.ipynb"]
    command += [word for pair in parameters.items() for word in ("-p", *pair)] + ["-y", "work_budget: 1e8"]
    subprocess.run(command, check=True, capture_output=True)
    assert set(pd.read_csv(tmp_path / "sinr.csv")["sinr_db"]) == {5, 15}
    assert not (tmp_path / "sinr_info_only.csv").exists()
    assert sorted(path.name for path in tmp_path.glob("sinr.*")) == ["sinr.csv", "sinr.json", "sinr.pdf", "sinr.png"]


def test_the_study_writes_html_with_an_index(tmp_path):
    assert main(["study", "--only", "0", "1", "--out", str(tmp_path), "-p", "rows_dir", str(ROOT / "data")]) == 0
    pages = re.findall(r'href="(.+?)"', (tmp_path / "html" / "index.html").read_text())
    assert pages == ["00_verdicts.html", "01_model.html"]
    assert "2.17292 mW" in (tmp_path / "html" / "index.html").read_text(encoding="utf-8")
    verdicts, model = ((tmp_path / "html" / page).read_text(encoding="utf-8") for page in pages)
    assert "reproduced under conditions" in verdicts and 'href="01_model.html"' in verdicts
    assert "2.17292 mW" in model and model.count('src="data:image/png') == 4
    body = model[model.index("<body") :]
    assert body.index("2.17292 mW") < body.index("<details>") < body.index("highlight")
    assert 'href="00_verdicts.html"' in body and "02_convergence" not in verdicts


def test_a_quick_run_is_held_against_the_published_rows(tmp_path, capsys):
    assert (
        main(["study", "--only", "harvesting", "--out", str(tmp_path), "-p", "draws", "2", "-p", "workers", "1"]) == 0
    )
    assert "48 of 48 agree: 48 the same" in capsys.readouterr().out


def test_braces_in_the_output_folder_and_a_killed_kernel(tmp_path, monkeypatch, capsys):
    notebook = nbformat.read(ROOT / "notebooks" / "01_model.ipynb", 4)
    notebook.cells = [cell for cell in notebook.cells if cell.metadata.get("tags")]
    nbformat.write(notebook, tmp_path / "01_quiet.ipynb")
    notebook.cells.append(nbformat.v4.new_code_cell("import os; os._exit(9)"))
    nbformat.write(notebook, tmp_path / "02_killed.ipynb")
    monkeypatch.setattr(batch, "notebooks", lambda: sorted(tmp_path.glob("*.ipynb")))
    assert main(["study", "--out", str(tmp_path / "run{seed}{")]) == 1
    assert "02_killed.ipynb: its kernel was killed" in capsys.readouterr().err
    assert (tmp_path / "run{seed}{" / "html" / "01_quiet.html").exists()


def test_the_example_of_an_experiment_runs(tmp_path, monkeypatch, capsys):
    examples = re.findall("```python\n(.+?)```", (ROOT / "docs" / "experiments.md").read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
    assert float(re.search(r"save (\S+) \[", capsys.readouterr().out)[1]) > 3
    assert (tmp_path / "results" / "antennas.pdf").exists() and (tmp_path / "results" / "mine.csv").exists()


def test_a_scenario_with_no_feasible_draw_still_reports(tmp_path):
    settings = ["-p", "draws", "1", "-p", "workers", "1", "-p", "scenario", "{max_power_dbm: -20}"]
    assert main(["study", "--only", "convergence", "harvesting", "--out", str(tmp_path), *settings]) == 0
    assert pd.read_csv(tmp_path / "harvesting.csv")["power_dbm"].isna().all()
    assert "n/a" in (tmp_path / "html" / "05_harvesting.html").read_text(encoding="utf-8")


def test_a_bad_value_inside_a_notebook_gets_one_message(tmp_path, capsys):
    assert main(["study", "--only", "codebook", "--out", str(tmp_path), "-p", "n_tiles", "7"]) == 2
    assert "04_codebook.ipynb: The parameter n_tiles = 7 is wrong: expected" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("notebook", "change"),
    [
        (
            "05_harvesting.ipynb",
            "import irslib; irslib.Scenario.__init__.__kwdefaults__['reflection_amplitude'] = 0.81",
        ),
        ("04_codebook.ipynb", "from irslib.solvers.sca import sca; sca.__kwdefaults__['starts'] = 2"),
    ],
    ids=["physics", "solver"],
)
def test_nbval_fails_on_published_rows_when_the_code_changes(tmp_path, notebook, change):
    """The kernel makes the change as it starts. A changed copy of the package would have to be compiled."""
    (tmp_path / notebook).write_bytes((ROOT / "notebooks" / notebook).read_bytes())
    startup = tmp_path / "profile_default" / "startup"
    startup.mkdir(parents=True)
    (startup / "change.py").write_text(change)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "--nbval-sanitize-with"]
    command += [ROOT / "tests" / "nbval.cfg", notebook]
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | {"IPYTHONDIR": str(tmp_path)}, capture_output=True)
    assert all(words in result.stdout for words in (b" failed", b"Cell outputs differ", b"study.check()"))
