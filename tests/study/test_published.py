"""When published rows are shown, and what it means to agree with them."""

import math
import re

import nbformat
import pytest
from helpers import ROOT

from irslib.study import PUBLISHED, Point, Study, experiment, geometry, paired, select
from irslib.study.rows import load_provenance, load_rows
from irslib.study.runner import agreement, published

FEWER_DRAWS = {"fig2": 20, "fig2_largest": 5, "fig3": 20, "fig3_algorithm1": 20, "fig3_largest": 5, "readings": 20}
FEWER_DRAWS |= {"surface_bounds": 20, "sum_rate": 20, "sum_rate_rivals": 20, "rate_energy": 10}
NAMES = sorted(path.stem for path in PUBLISHED.glob("*.json"))


@pytest.fixture
def gaps():
    return load_provenance(PUBLISHED, "gaps")["points"]


@pytest.mark.parametrize("name", NAMES)
def test_published_rows_are_whole(name):
    rows = load_rows(PUBLISHED, name)
    assert rows["draw"].nunique() >= (30 if name.startswith("algorithm1") else FEWER_DRAWS.get(name, 200))
    assert not (rows["status"] == "failed").any()


@pytest.mark.parametrize("settings", [{}, {"workers": 2}, {"scenario": {"n_antennas": 8}}, {"draws": "None"}])
def test_the_published_question_gets_the_published_rows(tmp_path, gaps, settings):
    rows = Study(out_dir=tmp_path, **{"draws": None} | settings).run("gaps", gaps)
    assert rows.equals(load_rows(PUBLISHED, "gaps")) and rows.equals(load_rows(tmp_path, "gaps"))


@pytest.mark.parametrize("change", ["seed", "scenario", "draws", "options", "points", "curve"])
def test_any_other_question_is_computed(tmp_path, gaps, monkeypatch, capsys, change):
    monkeypatch.setattr(experiment, "NEW_DRAWS", 1)
    settings = {"seed": {"seed": 1}, "scenario": {"scenario": {"sinr_db": 11}}, "draws": {"draws": 1}}.get(change, {})
    first = {
        "options": [Point("optimal", "optimal", options={"work_budget": 2e8})],
        "points": [],
        "curve": [Point("mine", "optimal", options=gaps[0].options)],
    }.get(change, gaps[:1])
    study = Study(out_dir=tmp_path, **{"draws": None} | settings)
    assert study.run("gaps", first + gaps[1:])["draw"].max() == 0
    study.check()
    same = {"seed": "None was", "scenario": "None was", "options": "7 of 7", "points": "7 of 7"}.get(change, "8 of 8")
    said = capsys.readouterr().out
    assert "Your own rows: `gaps` (1 draw)" in said and same in said and "Published rows" not in said


def row(status, power_dbm=math.nan, gap_db=math.nan, method="optimal", **more):
    return {"status": status, "power_dbm": power_dbm, "gap_db": gap_db, "method": method} | more


@pytest.mark.parametrize(
    ("stored", "again", "outcome"),
    [
        (row("optimal", 30, 0), row("optimal", 30.001), "same"),
        (row("optimal", 30, 0), row("optimal", 29.99), "different"),
        (row("optimal", 30, 0), row("feasible", 30), "different"),
        (row("feasible", 30, 1), row("optimal", 30), "close"),
        (row("feasible", 30, 1), row("feasible", 29.1), "close"),
        (row("feasible", 30, 1), row("optimal", 28.9), "different"),
        (row("feasible", 30, 1), row("feasible", 30.1), "different"),
        (row("feasible", 30), row("feasible", 29.9), "different"),
        (row("feasible", 30, method="cells"), row("feasible", 30.1), "close"),
        (row("feasible", 30, method="cells"), row("feasible", 30.3), "different"),
        (row("feasible", 30, method="sca"), row("feasible", 31), "diverted"),
        (row("feasible", 30, method="sca"), row("feasible", 34), "different"),
        (row("feasible", 30, penalised_dbm=20), row("feasible", 30, penalised_dbm=21), "different"),
        (row("unknown"), row("unknown", None), "same"),
        (row("unknown"), row("infeasible", None), "close"),
        (row("infeasible"), row("optimal", 30), "different"),
        (row("feasible", 30, 1), {"status": "failed"}, "different"),
    ],
)
def test_what_agrees(stored, again, outcome):
    assert agreement.outcome(stored, again) == outcome


@pytest.mark.parametrize(("diverted", "counts"), [(0, (7, 0, 0)), (3, (4, 3, 0)), (4, (3, 0, 4))])
def test_a_local_method_agrees_while_most_of_its_rows_are_the_same(diverted, counts):
    stored = row("feasible", 30, method="sca", curve="sca", draw=0)
    found = agreement.tally("", [(stored, row("feasible", 30 + (place < diverted))) for place in range(7)])
    assert (found.same, found.close, len(found.differing)) == counts


def test_a_row_that_differs_is_computed_once(monkeypatch):
    calls = []
    monkeypatch.setattr(published, "measure", lambda *task: calls.append(task) or row("feasible", 0))
    found = published.recompute_sample("codebook")
    assert len(calls) == found.compared == len(found.differing) == 10


def test_only_algorithm_1s_tied_start_is_left_out_of_a_comparison():
    is_tied, found = (
        load_rows(PUBLISHED, "algorithm1")["curve"] == "uniform start",
        published.compare(PUBLISHED, "algorithm1"),
    )
    assert (found.same, found.left_out) == ((~is_tied).sum(), is_tied.sum()) and "60 were not compared" in str(found)


def test_the_readme_carries_the_findings_of_notebook_0():
    cells = nbformat.read(ROOT / "notebooks" / "00_verdicts.ipynb", 4).cells
    said = [output.get("data", {}).get("text/markdown", "") for cell in cells for output in cell.get("outputs", [])]
    findings = re.findall("^- .+", "\n".join(said), re.MULTILINE)
    counts = re.findall(r"(The (?:theorems and guarantees|simulation results, for [\w ]+): .+?\.)", "\n".join(said))
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert (len(findings), len(counts)) == (6, 3) and all(line in readme for line in [*findings, *counts])


def test_the_published_files_stay_small():
    assert sum(path.stat().st_size for folder in ("data", "figures") for path in (ROOT / folder).iterdir()) < 15e6


def test_the_readme_carries_the_findings_of_notebook_11():
    causes, errors = (
        load_rows(PUBLISHED, "near_field_causes"),
        select(load_rows(PUBLISHED, "channel_error"), error_db=-20),
    )
    claim, (at_link, further) = select(causes, point=0), causes["scatterers"].dropna().unique()

    def loss(method, scatterers=at_link):
        return paired(select(causes, method=method, scatterers=scatterers), claim).mean

    price = paired(select(errors, method="optimal/robust"), select(errors, method="optimal")).mean
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert f"**{geometry.published_cost().mean:.0f} dB more**" in readme and f"costs {price:.1f} dB more" in readme
    assert f"or {loss('far_design', further):.0f} dB with the scatterers {further}" in readme
    assert f"they lose {loss('far_codebook'):.1f} dB" in readme and f"leaves {loss('optimal'):.1f} dB" in readme
