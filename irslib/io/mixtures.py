"""Refuse rows that do not belong together: several conditions of measurement, or a summary among the data."""

import re
import warnings
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from irslib import checks
from irslib.io.columns import Reading
from irslib.io.numerals import Cell, as_text, is_value
from irslib.io.tables import MOST_LISTED

_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|average|avg|mean|median|std|(st|std|standard)\.? ?dev\w*\.?"
    r"|summe|gesamt|mittelwert|durchschnitt)( value)?[.:]?"
)
_MOST_SUMMARY_ROWS = 6  # count, sum, mean, deviation, least and largest
_ROUNDING = 0.01  # relative to a column's largest value: a summary may be typed with two digits


def splits(labels: Sequence[Cell], settings: Sequence[Hashable]) -> bool:
    """Return whether the rows repeat their settings, and a column with these labels tells the repeats apart."""
    n_labels, n_settings = len(set(labels)), len(set(settings))
    if n_settings == len(settings) or not 1 < n_labels < len(labels):
        return False
    n_pairs = len(set(zip(labels, settings, strict=True)))
    return n_pairs in (len(labels), n_labels * n_settings)  # every row differs, or every combination occurs


def check_one_value(
    reading: Reading, column: int, wanted: str, otherwise: str = "", *, may_be_result: bool = False
) -> None:
    """Refuse a column of conditions that has several values, and offer to choose one.

    A column that `may_be_result`, such as a resonant frequency, gets only a warning unless its values form groups.
    """
    name = reading.table.names[column]
    values = [label for label in dict.fromkeys(reading.table.labels(column)) if label != ""]
    if len(values) < 2:
        return
    shown = [as_text(value) for value in values[:MOST_LISTED]]
    choice = f"choose one, as with --where '{name}={shown[0]}' or where={{'{name}': {values[0]!r}}}"
    if not may_be_result or 2 * len(values) <= len(reading.table.lines):
        raise checks.expected(name, wanted, f"{len(values)} ({', '.join(shown)}): {choice}{otherwise}")
    message = f"all rows are read together, although '{name}' varies. If its values are conditions, {choice}"
    warnings.warn(message, checks.InputWarning, 4)


def _summary_kind(row: np.ndarray, others: np.ndarray, label: str, is_odd: bool) -> str:
    """Return how a row of numbers is computed from the others, or "". `is_odd` says that no other row has a label."""
    if label.startswith(("min", "max")):
        extreme = others.real.min(axis=0) if label.startswith("min") else others.real.max(axis=0)
        return "extreme" if np.array_equal(row, extreme) else ""
    if np.count_nonzero(np.ptp(others, axis=0)) < (1 if is_odd else 2):
        return ""  # in a single column, a named state may well lie halfway between two others
    tolerance = _ROUNDING * np.abs(others).max(axis=0)
    misses = [
        ("mean", row - others.mean(axis=0)),
        ("sum", row - others.sum(axis=0)),
        ("difference", row - (others[-1] - others[0])),
        ("difference", row + (others[-1] - others[0])),
        ("difference", np.abs(row) - np.ptp(others.real, axis=0)),
    ]
    return next((kind for kind, miss in misses if np.all(np.abs(miss) <= tolerance)), "")


def _suspects(cells: Sequence[Cell], numbers: np.ndarray) -> Iterator[tuple[int, bool]]:
    """Yield each row that a column of labels shows as a summary, and whether that is beyond doubt."""
    texts = {cell for cell in set(cells) if isinstance(cell, str) and not is_value(cell)}
    for text in texts:
        if _SUMMARY.fullmatch(text.lower()) and 2 * cells.count(text) <= len(cells):  # else it describes the data
            row = cells.index(text)
            yield row, row >= 2 and text not in cells[row + 1 : row + 2]  # it follows two rows, and stands alone
    for row in range(max(2, len(cells) - _MOST_SUMMARY_ROWS), len(cells)):
        if cells[row] in texts and cells.index(cells[row]) == row:
            is_odd = not any(cell and cell in texts for cell in cells[:row])
            if kind := _summary_kind(numbers[row], numbers[:row], str(cells[row]).lower(), is_odd):
                # By chance, a third row may be the mean or the sum of two, and a symmetric set may add up to zero.
                is_chance = (row == 2 and kind in ("mean", "sum")) or not numbers[row].all()
                yield row, kind == "extreme" or not is_chance


def check_no_summary(reading: Reading) -> None:
    """Refuse a row that is labelled as a summary, or has any label and is the mean, sum or spread of those above."""
    table = reading.table
    numbers = np.column_stack(list(reading.raw.values()))
    for column in sorted(set(range(len(table.names))) - reading.raw.keys()):
        cells = table.columns[column]
        for row, is_sure in sorted(_suspects(cells, numbers), key=lambda suspect: (not suspect[1], suspect[0]))[:1]:
            line, advice = f"line {table.lines[row]}", "delete it, or label it by a number if it is data"
            if is_sure:
                raise checks.expected(line, "data", f"the row '{cells[row]}', which summarises others: {advice}")
            message = f"{line}: the row '{cells[row]}' is read as data, although it may summarise others: {advice}"
            warnings.warn(message, checks.InputWarning, 4)
