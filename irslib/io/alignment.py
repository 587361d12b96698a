"""Check that each cell of a table stands under its own name, where rows are longer or shorter than the header."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from irslib import checks
from irslib.io.numerals import Cell, is_complex_number, is_number, is_value
from irslib.io.rows import SPACES
from irslib.io.tables import NOTES, Table, simplified


def aligned(table: Table, stated: Iterable[str | int | None]) -> Table:
    """Return a table whose names fit its columns. If the `stated` columns are numbers, it can do without names."""
    try:
        _check_widths(table)
    except checks.InputError:
        numbers = [int(text) for text in map(str, stated) if text.isdecimal()]
        filled = [cells for cells in table.columns if "" not in cells]
        is_full = len(filled) == sum(not table.is_empty(place) for place in range(len(table.columns)))
        # Surplus cells may be halves of numbers with decimal commas, unless the user asks for one of them.
        if len(numbers) < 2 or not is_full or (table.delimiter != SPACES and max(numbers) <= table.n_names):
            raise
        header = " ".join(table.names[: table.n_names])
        message = f"'{header}' does not fit the {len(filled)} columns, so no name or unit is taken from it"
        warnings.warn(message, checks.InputWarning, 3)
        return replace(table, names=[f"column {i + 1}" for i in range(len(filled))], n_names=0, columns=filled)
    return table


def _check_widths(table: Table) -> None:
    """Refuse a table in which a cell may stand in another column than its header's."""
    n_names = table.n_names
    if not n_names:
        return
    for column in range(n_names, len(table.columns)):
        are_numbers = [is_number(cell) or is_complex_number(cell) for cell in table.columns[column]]
        for row in np.flatnonzero(are_numbers).tolist():
            found = sum(cells[row] != "" for cells in table.columns[n_names:]) + n_names
            commas = "with decimal commas, separate the columns by semicolons"
            advice = commas if table.delimiter == "," else "give each column its name, all on one line"
            wanted = f"{n_names} values, for {', '.join(table.names[:n_names])}"
            raise checks.expected(f"line {table.lines[row]}", wanted, f"{found} ({advice})")
    if table.delimiter == SPACES:
        _check_short_rows(table)


def _check_short_rows(table: Table) -> None:
    """Spaces cannot show which cell a short row lacks. Take it as the last, unless the row's values contradict that."""
    advice = "spaces cannot show which cell is empty or where a name ends, so separate by tabs or commas"
    for column in range(1, len(table.names)):
        name, cells = table.names[column], table.columns[column]
        holds_notes = NOTES.intersection(simplified(name)) or (any(cells) and not any(map(is_value, cells)))
        if "" not in cells or holds_notes:
            continue
        row = _first_shifted_row(table, column)
        if row is not None:
            found = sum(own[row] != "" for own in table.columns)
            wanted = f"{table.n_names} numbers, for {', '.join(table.names[: table.n_names])}"
            raise checks.expected(f"line {table.lines[row]}", wanted, f"{found} ({advice})")
        message = f"short rows, such as line {table.lines[cells.index('')]}, are taken to lack '{name}': {advice}"
        warnings.warn(message, checks.InputWarning, 5)


def _first_shifted_row(table: Table, column: int) -> int | None:
    """Return the first row that ends before `column`, with a last cell that suits this column better than its own."""
    pairs = list(zip(table.labels(column - 1), table.labels(column), strict=True))
    full = [pair for pair in pairs if pair[1] != ""]
    if not full:
        return 0
    from_own, from_next = (_distance_from(labels) for labels in zip(*full, strict=True))
    ends = ((row, last) for row, (last, beyond) in enumerate(pairs) if last != "" and beyond == "")
    return next((row for row, last in ends if from_next(last) < from_own(last)), None)


def _distance_from(labels: Sequence[Cell]) -> Callable[[Cell], float]:
    """Return a function that says how far a cell lies outside the range of these. A text is close to any text."""
    numbers = [label for label in labels if not isinstance(label, str)]
    low, high = min(numbers, default=np.inf), max(numbers, default=-np.inf)
    of_text = 0 if len(numbers) < len(labels) else np.inf
    return lambda cell: of_text if isinstance(cell, str) else max(low - cell, cell - high, 0)
