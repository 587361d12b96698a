"""The published rows: finding those that answer a question, and holding other rows against them."""

import filecmp
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from irslib.scenario import Scenario
from irslib.study.points import DRAWS_PER_SEED, Point
from irslib.study.report import with_progress
from irslib.study.rows import load_provenance, load_rows
from irslib.study.runner.agreement import Agreement, tally
from irslib.study.runner.measure import measure

SAMPLE = 3  # rows per method that are recomputed
# The paper's methods take seconds. Rows of sca and search are judged by their majority, which takes more of them.
OTHER_SAMPLES = {"algorithm1": 1, "alternating": 1, "sca": 7, "search": 7}
MOST_WEIGHTS = 100  # T S; beyond it a row of Algorithm 1 takes ten seconds or more
TOO_SLOW = "Algorithm 1 takes up to minutes a row at the paper's sizes"
TIED = "Algorithm 1's uniform start is a tie between the modes, which the processor's rounding can decide"


def bundled(name: str) -> Path:
    """A folder that lies inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / name if (package / name).is_dir() else package.parent / name


PUBLISHED = bundled("data")


def has(folder: Path, name: str) -> bool:
    return (folder / f"{name}.json").exists()


def is_copy(folder: Path, name: str) -> bool:
    """Whether the folder's rows are the published ones themselves."""
    return has(PUBLISHED, name) and filecmp.cmp(folder / f"{name}.csv", PUBLISHED / f"{name}.csv", shallow=False)


class Result(NamedTuple):
    """An experiment's two files."""

    provenance: dict[str, Any]
    rows: pd.DataFrame
    is_published: bool


def load(folder: Path, name: str) -> Result:
    return Result(load_provenance(folder, name), load_rows(folder, name), is_copy(folder, name))


def answers(name: str, points: list[Point], seed: int) -> bool:
    """Whether exactly these points were published under this name and seed."""
    if not has(PUBLISHED, name):
        return False
    provenance = load_provenance(PUBLISHED, name)
    stored, asked = ([(one.key(), one.curve, one.labels) for one in side] for side in (provenance["points"], points))
    return provenance["seed"] == seed and stored == asked


def _why_left_out(point: Point) -> str:
    """Say why a point's rows are not checked, or return "" if they are."""
    if point.method != "algorithm1":
        return ""
    scenario = Scenario().replace(**point.scenario)
    if scenario.n_tiles * scenario.n_modes > MOST_WEIGHTS:
        return TOO_SLOW
    return TIED if point.options.get("start", "uniform") == "uniform" else ""


def _repeatable_rows(result: Result) -> tuple[pd.DataFrame, Agreement]:
    """And an account of the others."""
    reasons = result.rows["point"].map(dict(enumerate(map(_why_left_out, result.provenance["points"]))))
    return result.rows[reasons == ""], Agreement(left_out=int((reasons != "").sum()), reasons=frozenset(reasons) - {""})


def recompute_sample(name: str) -> Agreement:
    """Compute a seeded sample of the published rows again, once, with every method in it."""
    stored = load(PUBLISHED, name)
    provenance, (repeatable, left_out) = stored.provenance, _repeatable_rows(stored)
    samples = [
        rows.sample(OTHER_SAMPLES.get(str(method), SAMPLE), random_state=0).to_dict("records")
        for method, rows in repeatable.groupby("method")
    ]
    pairs = [
        (row, measure(provenance["points"][row["point"]], provenance["seed"] * DRAWS_PER_SEED + row["draw"]))
        for row in with_progress(itertools.chain(*samples), f"checking {name}")
    ]
    return tally(name, pairs) + left_out


def _by_question(provenance: dict[str, Any], rows: pd.DataFrame) -> dict[tuple[str, int, int], Any]:
    keys = [point.key() for point in provenance["points"]]
    return {(keys[row["point"]], provenance["seed"], row["draw"]): row for row in rows.to_dict("records")}


def compare_result(name: str, result: Result) -> Agreement:
    """Some rows against the published ones of the same points and draws."""
    if not has(PUBLISHED, name):
        return Agreement()
    (repeatable, left_out), (provenance, rows, _) = _repeatable_rows(result), load(PUBLISHED, name)
    stored, own = _by_question(provenance, rows), _by_question(result.provenance, repeatable)
    return tally(name, [(stored[question], row) for question, row in own.items() if question in stored]) + left_out


def compare(folder: Path, name: str) -> Agreement:
    """The same for the rows in a folder."""
    return compare_result(name, load(folder, name))
