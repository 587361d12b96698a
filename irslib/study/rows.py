"""Write and read an experiment's results.

NAME.csv has one row for each point and channel realisation. NAME.json holds their provenance: the seed, the points, and
the versions of the code and the libraries. See "Study rows" in docs/formats.md.
"""

import dataclasses
import json
import platform
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from irslib import checks
from irslib.io.arrays import check_version
from irslib.io.files import damaged, read_text, reading, replacing
from irslib.scenario import Scenario
from irslib.study.points import DRAWS_PER_SEED, Point, as_record, code_version, from_record, library_versions
from irslib.version import __version__

FORMAT_VERSION = 1
REQUIRED = ("point", "curve", "draw", "status", "power_dbm", "seconds")
HISTORIES = ("history_dbm", "relaxed_history_dbm", "design_history_dbm")  # texts with a power for each iteration
# A method writes these only on a draw with a design, so a run without any would lack them.
OPTIONAL = (
    *("gap_db", "iterations", *HISTORIES, "outage", "worst_margin_db", "binary"),
    *("penalised_dbm", "largest_rise_db", "beyond_rank_one", "recovery_loss_db"),
    *(
        "relaxed_dbm",
        "iteration_work",
        "moved_tiles",
        "better_percent",
        "improvable",
    ),
    *("has_changed_mode", "first_objective_w", "largest_duality_gap", "scale_dbm", "add_dbm"),
    *("descent_db", "nearby_db", "restarted_nearby_db"),
    *("outage_percent", "median_margin_db"),
    *("value", "upper_bound", "value_gap"),
)


def _as_text(value: object) -> object:
    """A spreadsheet would run a name that begins like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_csv(rows: pd.DataFrame, path: Path, float_format: str) -> None:
    """Write a table as CSV, such that a spreadsheet takes none of its texts for a formula.

    Parameters
    ----------
    rows : DataFrame
        The table.
    path : Path
        The file to write.
    float_format : str
        The format of floating-point numbers, such as "%.7g".
    """
    texts = rows.select_dtypes(exclude=["number", "bool"]).columns.drop(list(HISTORIES), errors="ignore")
    safe = rows.copy()
    safe[texts] = rows[texts].map(_as_text)
    safe.rename(columns=_as_text).to_csv(path, index=False, float_format=float_format, lineterminator="\n")


def _with_names(rows: pd.DataFrame, points: list[Point]) -> pd.DataFrame:
    """Curves and labels that are text come from the points: a CSV file cannot tell 007 from 7, or None from nothing."""
    names = [{"curve": point.curve} | point.labels for point in points]
    columns = {key for own in names for key, value in own.items() if isinstance(value, str)}
    rows = rows.rename(columns={_as_text(key): key for own in names for key in own})
    for column in columns & set(rows.columns):
        texts = {number: own[column] for number, own in enumerate(names) if np.isscalar(own.get(column))}
        rows[column] = rows["point"].map(texts).where(rows["point"].isin(texts), rows[column])
    return rows


def save_rows(rows: pd.DataFrame, points: list[Point], seed: int, folder: Path, name: str) -> None:
    """Write an experiment's NAME.csv and NAME.json.

    Parameters
    ----------
    rows : DataFrame
        One row for each point and realisation.
    points : list[Point]
        The points, in the order of the rows' `point` column.
    seed : int
        The study's seed.
    folder : Path
        The folder to write to.
    name : str
        The experiment's name.
    """
    provenance = {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "draws": int(rows["draw"].max()) + 1,
        "draw_seed": f"seed * {DRAWS_PER_SEED} + draw",
        "code_version": code_version(),
        "versions": {"irslib": __version__, "python": platform.python_version(), **library_versions()},
        "machine": platform.machine(),
        "defaults": dataclasses.asdict(Scenario()),
        "points": [as_record(point) for point in points],
    }
    with replacing(folder / f"{name}.json") as notes, replacing(folder / f"{name}.csv") as table:
        notes.write_text(json.dumps(provenance, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
        write_csv(rows, table, "%.7g")


def load_provenance(folder: Path, name: str) -> dict[str, Any]:
    """Read an experiment's NAME.json.

    Parameters
    ----------
    folder : Path
        The folder of results.
    name : str
        The experiment's name.

    Returns
    -------
    dict
        What `save_rows` wrote, such as "seed" and "draws", with "points" as a list of `Point`.
    """
    with reading(folder / f"{name}.json") as file, damaged("JSON"):
        provenance = json.loads(read_text(file))
        check_version(provenance, FORMAT_VERSION)
        return provenance | {"points": [from_record(one) for one in provenance["points"]]}


def load_rows(folder: Path, name: str) -> pd.DataFrame:
    """Read an experiment's rows.

    Parameters
    ----------
    folder : Path
        The folder of results.
    name : str
        The experiment's name.

    Returns
    -------
    DataFrame
        One row for each point and realisation. An optional column that no method wrote is there as NaN.

    Raises
    ------
    InputError
        If a file is missing or damaged, or the table has lost rows or required columns.
    """
    provenance = load_provenance(folder, name)
    with reading(folder / f"{name}.csv") as file, damaged("CSV"):
        rows = pd.read_csv(file, low_memory=False)
        if not set(REQUIRED) <= set(rows.columns):
            raise checks.expected("columns", ", ".join(REQUIRED), f"{', '.join(rows.columns):.80}")
        count = provenance["draws"] * len(provenance["points"])
        if len(rows) != count:
            raise checks.expected("rows", f"{count}, as {name}.json says", len(rows))
        rows = _with_names(rows, provenance["points"])
        if "method" not in rows:
            rows.insert(2, "method", rows["point"].map(dict(enumerate(one.family for one in provenance["points"]))))
        rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *OPTIONAL])))
        return rows.astype({"power_dbm": float, "seconds": float})
