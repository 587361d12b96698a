"""The published rows: finding those that answer a question, and holding other rows against them."""

import filecmp
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from irslib.model.scenario import Scenario
from irslib.study.points import DRAWS_PER_SEED, Point
from irslib.study.rows import load_provenance, load_rows
from irslib.study.runner.measure import measure

SAME_DB = 0.002  # two proofs of one optimum, each good to 0.001 dB
SAME_CELLS_DB = 0.25  # per-cell optimisation stops elsewhere on a processor that rounds differently
NUDGES = 40
SAMPLE = 3  # rows per method that are recomputed; one for Algorithm 1, whose rows take seconds


def bundled(name: str) -> Path:
    """A folder that lies inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / name if (package / name).is_dir() else package.parent / name


PUBLISHED = bundled("data")


@dataclass(frozen=True)
class Agreement:
    compared: int = 0
    differing: tuple[str, ...] = ()  # a line on each row that does not agree

    def __add__(self, other: "Agreement") -> "Agreement":
        return Agreement(self.compared + other.compared, self.differing + other.differing)

    def __str__(self) -> str:
        return f"{self.compared - len(self.differing):,} of {self.compared:,}"


def has(folder: Path, name: str) -> bool:
    return (folder / f"{name}.json").exists()


def is_copy(folder: Path, name: str) -> bool:
    """Whether the folder's rows are the published ones themselves."""
    return has(PUBLISHED, name) and filecmp.cmp(folder / f"{name}.csv", PUBLISHED / f"{name}.csv", shallow=False)


def answers(name: str, points: list[Point], seed: int) -> bool:
    """Whether exactly these points were published under this name and seed."""
    if not has(PUBLISHED, name):
        return False
    provenance = load_provenance(PUBLISHED, name)
    stored, asked = ([(one.key(), one.curve, one.labels) for one in side] for side in (provenance["points"], points))
    return provenance["seed"] == seed and stored == asked


def _repeatable_rows(folder: Path, name: str) -> pd.DataFrame:
    """Algorithm 1's uniform start is an exact tie. Rounding breaks it, and differently on each kind of processor."""
    points, rows = load_provenance(folder, name)["points"], load_rows(folder, name)
    is_tied = [one.method == "algorithm1" and one.options.get("start", "uniform") == "uniform" for one in points]
    return rows[~rows["point"].map(dict(enumerate(is_tied))).astype(bool)]


def _number(row: Mapping[str, Any], column: str) -> float:
    return math.nan if row.get(column) is None else float(row[column])


def agrees(stored: Mapping[str, Any], again: Mapping[str, Any]) -> bool:
    """A new row agrees if it is the same, or improves on the stored one and contradicts nothing that it proved."""
    saving_db, gap_db = _number(stored, "power_dbm") - _number(again, "power_dbm"), _number(stored, "gap_db")
    if abs(_number(stored, "penalised_dbm") - _number(again, "penalised_dbm")) > 10 * SAME_DB:
        return False  # Algorithm 1 often keeps its start, so its design alone would hide a change
    same_db = SAME_CELLS_DB if stored["method"].startswith("cells") else SAME_DB
    match stored["status"], again["status"]:
        case ("unknown", "unknown" | "infeasible" | "optimal") | ("infeasible", "infeasible"):
            return True
        case "optimal", "optimal":
            return abs(saving_db) <= same_db
        case "feasible", "optimal" if math.isnan(gap_db):
            return saving_db >= -same_db
        case "feasible", "feasible" | "optimal":
            return -same_db <= saving_db <= same_db + (0 if math.isnan(gap_db) else gap_db)
    return False


def _tally(name: str, pairs: list[tuple[Any, Any]]) -> Agreement:
    def outcome(row: Mapping[str, Any]) -> str:
        return f"{row['status']} at {_number(row, 'power_dbm'):.3f} dBm".removesuffix(" at nan dBm")

    differing = [
        f"{name}, {stored['curve']}, draw {stored['draw']}: published {outcome(stored)}, now {outcome(again)}"
        for stored, again in pairs
        if not agrees(stored, again)
    ]
    return Agreement(len(pairs), tuple(differing))


def _recompute(point: Point, seed: int, stored: Mapping[str, Any]) -> dict[str, Any]:
    """A local method that disagrees is tried again with other last digits, which now and then decide where it ends."""
    gain_dbi = Scenario().replace(**point.scenario).station_gain_dbi
    for nudge in range(NUDGES if point.method in ("sca", "search") else 1):
        again = measure(replace(point, scenario=point.scenario | {"station_gain_dbi": gain_dbi + 1e-14 * nudge}), seed)
        if agrees(stored, again):
            break
    return again


def recompute_sample(name: str) -> Agreement:
    """Compute a seeded sample of the published rows again, with every method in it."""
    provenance, pairs = load_provenance(PUBLISHED, name), []
    for method, rows in _repeatable_rows(PUBLISHED, name).groupby("method"):
        for row in rows.sample(1 if method == "algorithm1" else SAMPLE, random_state=0).to_dict("records"):
            seed = provenance["seed"] * DRAWS_PER_SEED + row["draw"]
            pairs.append((row, _recompute(provenance["points"][row["point"]], seed, row)))
    return _tally(name, pairs)


def _by_question(folder: Path, name: str) -> dict[tuple[str, int, int], Any]:
    provenance, rows = load_provenance(folder, name), _repeatable_rows(folder, name)
    keys = [point.key() for point in provenance["points"]]
    return {(keys[row["point"]], provenance["seed"], row["draw"]): row for row in rows.to_dict("records")}


def compare(folder: Path, name: str) -> Agreement:
    """A folder's rows against the published ones of the same points and draws."""
    if not has(PUBLISHED, name):
        return Agreement()
    stored, own = _by_question(PUBLISHED, name), _by_question(folder, name)
    return _tally(name, [(stored[question], row) for question, row in own.items() if question in stored])
