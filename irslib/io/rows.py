"""Split a file into rows of cells: text with any common delimiter, or a sheet of an Excel file."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from irslib import checks
from irslib.io.files import TOUCHSTONE, damaged, is_touchstone, read_text
from irslib.io.numerals import (
    UNSIGNED,
    Cell,
    Uncomputed,
    complex_parts,
    is_complex_number,
    is_error,
    is_number,
    is_value,
)
from irslib.io.workbooks import is_workbook, read_sheets

Row = tuple[int, list[Cell]]  # the line number, and the cells
SPACES, WORKSHEET = " ", ""  # as delimiters
COMMENT_MARKS = ("#", "%", "!")
TOP_LINES = 500  # in which the delimiter and the header are sought; instruments write up to a few hundred settings


def is_data(cells: Sequence[Cell]) -> bool:
    """Return whether a row is surely data: it has two numbers or a complex one. A lone i or j may name a column."""
    values = [cell for cell in cells if cell not in ("i", "j") and is_value(cell)]
    return len(values) >= 2 or any(map(complex_parts, values))


def computed(cells: Sequence[Cell]) -> list[Cell]:
    """Return a row without the formulas whose results the file does not hold."""
    return [cell for cell in cells if not isinstance(cell, Uncomputed)]


def is_comment(cells: Sequence[Cell]) -> bool:
    """Return whether a row begins with a comment mark. Hashes beside numbers are a cell that was too narrow."""
    first = cells[0]
    if not isinstance(first, str) or not first.startswith(COMMENT_MARKS):
        return False
    if re.match(r"![^\W\d]", first) and is_data(cells) and all(map(is_value, cells[1:])):
        return False  # a label such as !EN
    is_heading = set(first) == {"#"} and (not any(map(is_number, cells)) or not is_value(cells[1]))
    return is_heading or not is_error(first)


def _without_blanks(rows: Iterable[Row]) -> Iterator[Row]:
    """Leave out empty rows, and the empty cells at the end of a row."""
    for line, cells in rows:
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            # A unit in brackets stays with the name before it.
            words = re.findall(r'"[^"]*"(?!\S)|[(\[]\S*|\S+(?:\s+[(\[]\S*[)\]])?', line)
            yield number, [word.strip('"') for word in words]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    with damaged("CSV"):
        for cells in reader:
            yield reader.line_num, [cell.strip(" \t\xa0\u200b") for cell in cells]


def _is_one_column(lines: list[str], is_name: Callable[[str], bool]) -> bool:
    """Return whether each line is one value. A comma in it is a decimal mark only below the name of one column."""
    filled = [line.strip(' "') for line in lines if line.strip()]
    values = [line for line in filled if is_value(line) and not re.search(r"\t|\d +[+-]?\d", line)]
    others = [re.split(r"[\s,;|]+", line) for line in filled if not is_value(line) and not is_comment([line])]
    if all(map(is_error, values)) or any(map(is_complex_number, chain(*others))):  # such a line has a note
        return False
    first = filled.index(values[0])
    if 2 * len(values) <= len(filled) - first:
        return False
    is_complex = any(map(complex_parts, values))
    if first == 0 or "," not in "".join(values):
        return is_complex or first > 0
    if is_complex and any(value.count(",") == 2 for value in values):  # such as 0,3-0,4i
        return True
    has_points = any(re.search(r"\.(?!\d{3},)", value) for value in values)  # as decimal marks, so commas are none
    return "," not in filled[first - 1] and (is_complex or (is_name(filled[first - 1]) and not has_points))


def _delimiter(lines: list[str], is_name: Callable[[str], bool]) -> str:
    """Return the delimiter that turns the most lines into data."""
    if _is_one_column(lines, is_name):
        return "\t"
    splits = {mark: [cells for _, cells in _split(lines, mark) if len(cells) > 1] for mark in "\t;| ,"}
    merits = {mark: sum(map(is_data, rows)) for mark, rows in splits.items()}
    if max(merits.values()) < 2:  # one number on each line, beside a label
        merits = {mark: sum(any(map(is_value, cells)) for cells in splits[mark]) for mark in splits}
    # Spaces also occur in titles, and commas in numbers, so these two need a clear lead.
    for mark in "\t;|":
        if merits[mark] == max(merits[other] for other in "\t;|") and 2 * merits[mark] > max(merits.values()):
            return mark
    has_spaced_commas = any(re.search(r",\s|\s,", line) and is_data(line.split(",")) for line in lines)
    return "," if merits[","] > merits[SPACES] or has_spaced_commas else SPACES


def _holds_data(rows: Iterable[Sequence[Cell]]) -> bool:
    return sum(map(is_data, rows)) > 1


def _chosen_sheet(sheets: dict[str, list[Row]], name: str | None) -> list[Row]:
    """Return the sheet of that name, or else the only one that holds data."""
    if name is not None:
        by_name = {title.lower(): rows for title, rows in sheets.items()}
        checks.known_names("sheet", [name.lower()], by_name)
        return by_name[name.lower()]
    filled = [title for title, rows in sheets.items() if _holds_data(cells for _, cells in rows)]
    filled = filled or [title for title, rows in sheets.items() if any(any(map(is_value, cells)) for _, cells in rows)]
    if len(filled) < 2:
        return sheets[filled[0]] if filled else []
    readable = [title for title in filled if _holds_data(computed(cells) for _, cells in sheets[title])]
    if len(readable) != 1:
        raise checks.expected("sheet", "one sheet with data, or its name (--sheet)", ", ".join(filled))
    others = ", ".join(title for title in filled if title not in readable)
    message = f"the sheet {readable[0]} is read, since the formulas in {others} were never computed"
    warnings.warn(f"{message}. To confirm that, give its name (--sheet)", checks.InputWarning, 4)
    return sheets[readable[0]]


def read_rows(
    file: Path, sheet: str | None, is_name: Callable[[str], bool] = lambda _: False, most_rows: int | None = None
) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter.

    Where one column can be a whole table, `is_name` tells whether a text is its name. Reading may stop once there are
    more than `most_rows`.
    """
    limit = None if most_rows is None else most_rows + 1
    if is_workbook(file):
        sheets = read_sheets(file, limit)
        numbered = {title: list(_without_blanks(enumerate(rows, 1))) for title, rows in sheets.items()}
        return _chosen_sheet(numbered, sheet), WORKSHEET
    text = re.sub(rf" (?<=\d )([+-]) (?={UNSIGNED}[ij]\b)", r"\1", read_text(file))  # MATLAB's 1 + 2i is one cell
    lines = text.split("\n")
    if is_touchstone(file, "\n".join(lines[:TOP_LINES])):
        raise checks.InputError(f"expected a table, found {TOUCHSTONE}")
    delimiter = _delimiter(lines[:TOP_LINES], is_name)
    return list(islice(_without_blanks(_split(lines, delimiter)), limit)), delimiter
