"""The notebooks and rows of earlier releases, taken from the repository's history."""

import io

import pandas as pd
import pytest
from helpers import ROOT, release, run_cells
from matplotlib import pyplot as plt

from irslib.study import Study
from irslib.study.rows import load_rows
from irslib.study.runner import published

# Each release's notebooks, and those of today that must tell the story of its rows.
RELEASES = {
    "b71bad1": ("00 01 02 03 04 05 06 07 08 09 10", "00 02 03 04 05 06 07 08"),
    "7323f4e": ("00 01 02 03 04 05 06 07 08 09 10 11", "00 02 11"),
    "a0064a6": ("00 01 02 03 04 05 06 07 08 09 10 11 12 13 14", "00 02 13 14"),
    "5972672": ("00 01 02 03 04 05 06 07 08 09 10 11 12 13 14", "00 02 03 15"),
}


def cases(side):
    return [(commit, number) for commit, numbers in RELEASES.items() for number in numbers[side].split()]


def notebook(folder, number):
    (path,) = (folder / "notebooks").glob(f"{number}_*.ipynb")
    return path


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return {commit: release(commit, tmp_path_factory.mktemp(commit), ("notebooks", "data")) for commit in RELEASES}


@pytest.fixture(scope="module")
def out_dir(tmp_path_factory):
    """One store of finished draws, since the releases' notebooks ask much the same."""
    return tmp_path_factory.mktemp("results")


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    """Each figure is drawn once, coarsely. Other tests look at the files."""

    def save(_study, figure, *_):
        figure.savefig(io.BytesIO(), format="raw", dpi=20)
        plt.close(figure)

    monkeypatch.setattr(Study, "save", save)
    monkeypatch.setattr(published, "OTHER_SAMPLES", {})
    monkeypatch.setattr(published, "SAMPLE", 0)  # nbval recomputes the published rows


@pytest.mark.parametrize(("commit", "number"), cases(0))
def test_a_released_notebook_runs(releases, commit, number, out_dir, monkeypatch):
    monkeypatch.chdir(releases[commit] / "notebooks")
    few = {"draws": 1, "small_draws": 1, "workers": 1, "penalty_ratios": [1], "big_m_ratios": [10]}
    assert "**Finding.**" in run_cells(notebook(releases[commit], number), out_dir=out_dir, **few)


@pytest.mark.parametrize(("commit", "number"), cases(1))
def test_released_rows_open_in_todays_notebooks(releases, commit, number, tmp_path):
    said = run_cells(notebook(ROOT, number), out_dir=tmp_path, rows_dir=releases[commit] / "data")
    if int(number) == 2:  # the experiments that it had are now notebook 15's
        said += run_cells(notebook(ROOT, "15"), out_dir=tmp_path, rows_dir=releases[commit] / "data")
    assert "**Finding.**" in said and "nan" not in said.split()
    assert "Your own rows" in said or commit != "b71bad1"  # whose rows are mostly still the published ones


@pytest.mark.parametrize("commit", RELEASES)
def test_every_released_row_opens_whole(releases, commit):
    for path in (releases[commit] / "data").glob("*.json"):
        stored = pd.read_csv(path.with_suffix(".csv"), low_memory=False, dtype={"power_dbm": float})
        pd.testing.assert_frame_equal(load_rows(path.parent, path.stem)[stored.columns], stored)
