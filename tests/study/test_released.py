"""The notebooks and rows of earlier releases, taken from the repository's history."""

import io
import subprocess
import zipfile

import pytest
from helpers import ROOT, run_cells

from irslib.study.runner import batch

RELEASES = ["b71bad1"]
NAMES = [path.name for path in batch.notebooks()]


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    command = ["git", "archive", "--format=zip", request.param, "notebooks", "data"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    folder = tmp_path_factory.mktemp("release")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder


@pytest.mark.parametrize("name", NAMES[:10] + NAMES[-1:])
def test_a_released_notebook_runs(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(release / "notebooks")
    assert "**Finding.**" in run_cells(release / "notebooks" / name, out_dir=tmp_path, draws=1, small_draws=1)


@pytest.mark.parametrize("name", [name for name in NAMES if name[:2] in "00 02 03 04 05 06 07 08"])
def test_released_rows_open_in_todays_notebooks(release, name, tmp_path):
    said = run_cells(ROOT / "notebooks" / name, out_dir=tmp_path, rows_dir=release / "data")
    assert "**Finding.**" in said and "Your own rows" in said and "nan" not in said.split()
