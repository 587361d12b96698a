"""Find the table among a file's rows: the titles above it, the lines of its header, and its data.

Every line below the header is data, is blank, or is kept in `Table.skipped` to be reported.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, takewhile, zip_longest

import numpy as np

from irslib import checks
from irslib.io import numerals
from irslib.io.header_lines import HeaderLines, has_value, is_all_values, is_axes, is_rule, numbers_its_columns
from irslib.io.headers import Vocabulary, words
from irslib.io.numerals import Cell, Uncomputed, as_text, is_number, is_value
from irslib.io.rows import TOP_LINES, WORKSHEET, Row, computed, is_comment, is_data

NOTES = words("note notes comment comments remark remarks description bemerkung kommentar")
MOST_LISTED = 30  # values in a message


def simplified(name: str) -> list[str]:
    """Return the words of a name without case and punctuation, as a user's spelling is compared with it."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower().replace("μ", "u"))


def squeezed(name: str) -> str:
    """Return those words as one."""
    return "".join(simplified(name))


@dataclass(frozen=True, eq=False)
class Table:
    """The data of a table, column by column."""

    names: list[str]  # "column 1" and so on, where the file has none
    n_names: int  # how many the header has
    columns: list[Sequence[Cell]]
    lines: np.ndarray  # each row's line in the file
    delimiter: str
    decimal_mark: str
    skipped: list[Row]  # lines that are neither title, header, data nor blank

    def matches(self, name: str | int) -> list[int]:
        """Return the columns of that name, in any case and with or without the unit, or of that number from 1."""
        wanted = squeezed(str(name))
        exact = [i for i, own in enumerate(self.names) if own == name]
        alike = [i for i, own in enumerate(self.names) if squeezed(own) == wanted]
        without_unit = [i for i, own in enumerate(self.names) if squeezed(re.split(r"[(\[]", own)[0]) == wanted]
        numbered = [i for i in range(len(self.names)) if str(i + 1) == str(name).strip().lstrip("0")]
        return exact or alike or numbered or without_unit

    def index(self, key: str, name: str | int) -> int:
        """Return the one column that the user's option `key` names."""
        matches = self.matches(name)
        if len(matches) != 1:
            raise checks.expected(key, f"exactly one of the columns {', '.join(self.names)}", f"'{name}'")
        return matches[0]

    def is_empty(self, column: int) -> bool:
        """Return whether a column has nothing in it."""
        return all(cell == "" for cell in self.columns[column])

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message. A worksheet's cell is given by its address too."""
        line = self.lines[row]
        if self.delimiter != WORKSHEET:
            return f"line {line}, {self.names[column]}"
        letters = (chr(64 + column // 26) if column >= 26 else "") + chr(65 + column % 26)
        return f"line {line}, {self.names[column]} (cell {letters}{line})"

    def number(self, cell: Cell, row: int, column: int) -> float:
        """Return the number in a cell, or in a part of one."""
        return numerals.read_number(cell, self.decimal_mark, self.place(row, column))

    def numbers(self, column: int) -> np.ndarray:
        """Return the real numbers of a column, or refuse the first cell that holds none."""
        cells = self.columns[column]
        plain = numerals.plain_numbers(cells, self.decimal_mark)
        if plain is not None:
            return plain
        return np.array([self.number(cell, row, column) for row, cell in enumerate(cells)])

    def labels(self, column: int) -> list[Cell]:
        """Return a column's cells for comparing: 912.50, 912,5 and 912.5 are one value, and case is ignored."""
        cells = self.columns[column]
        plain = numerals.plain_numbers(cells, self.decimal_mark)
        if plain is not None and self.delimiter != WORKSHEET:
            return plain.tolist()
        label_of = {cell: _label(cell, self.decimal_mark) for cell in set(cells)}
        return [label_of[cell] for cell in cells]

    def only(self, is_kept: Sequence[bool]) -> "Table":
        """Return the table with some of its rows."""
        columns: list[Sequence[Cell]] = [list(compress(cells, is_kept)) for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[np.array(is_kept, bool)])

    def where(self, conditions: Mapping[str, float | str]) -> "Table":
        """Return the rows that have these values in these columns."""
        table = self
        for name, value in conditions.items():
            column = table.index("row filter", name)
            labels = table.labels(column)
            if 2 * sum(isinstance(label, float) for label in labels) > len(labels):
                table.numbers(column)  # a damaged cell must not make its row vanish
            if "" in labels:
                raise checks.expected(table.place(labels.index(""), column), "a value to filter by", "an empty cell")
            typed = str(value).strip()
            wanted = as_text(_label(typed.replace(",", ".") if is_number(typed) else typed, "."))
            text_of = {label: as_text(label) for label in dict.fromkeys(labels)}
            if wanted not in text_of.values():
                raise checks.expected(name, f"one of {', '.join(list(text_of.values())[:MOST_LISTED])}", value)
            table = table.only([text_of[label] == wanted for label in labels])
        return table


def _label(cell: Cell, decimal_mark: str) -> Cell:
    if not is_number(cell):
        return str(cell).lower()
    try:
        return float(as_text(numerals.read_number(cell, decimal_mark, "label")))  # without a formula's rounding errors
    except checks.InputError:
        return str(cell)  # such as a date


def _is_uncomputed_summary(cells: list[Cell]) -> bool:
    """Return whether a row has no number, but a formula over a range of cells, such as =AVERAGE(B2:B9)."""
    has_range = any(isinstance(cell, Uncomputed) and re.search(r"\d:\$?[A-Z]", cell) for cell in cells)
    return has_range and not has_value(computed(cells) or [""])


def find_table(rows: list[Row], delimiter: str, vocabulary: Vocabulary) -> Table:
    """Return the table among the rows. The words of the `vocabulary` tell its header from titles."""
    rows = rows[1:] if rows and numbers_its_columns(rows) else rows
    header_lines = HeaderLines(vocabulary, delimiter)
    first = header_lines.first_data(rows)
    if first is None:
        raise checks.InputError("expected rows of numbers, found none (no row with two numbers, nor with one)")
    above = rows[:first]
    body: list[Row] = []
    below: list[Row] = []
    for row in rows[first:]:
        if has_value(row[1]):
            body.append(row)
        elif not is_rule(row[1]):
            below.append(row)
    while len(body) > 2 and _is_uncomputed_summary(body[-1][1]):
        below.append(body.pop())
    if len(body) > 2 and list(map(as_text, body[0][1])) == [str(len(body) - 1)]:  # a line that counts the others
        below.insert(0, body.pop(0))
    # Text at the end of a later row is a note, and needs no name.
    width = max(len(cells) for _, cells in body[:TOP_LINES] if len(cells) <= len(body[0][1]) or is_value(cells[-1]))
    names, between = header_lines.names(above, width)

    for line, cells in below:
        is_header = line < body[-1][0] and not is_comment(cells) and header_lines.n_names(cells) >= 2
        if is_header and all(cells != own for _, own in above) and not header_lines.restates(cells, names):
            raise checks.expected(f"line {line}", "one table, with the same header throughout", "another header")
    # Above the data, only what could be data is reported. A digitiser's curves may have numbers as their names.
    titles = above[:-2] if above and is_axes(above[-1][1]) else above
    numbers_above = [row for row in titles if is_all_values(row[1])]
    just_above = takewhile(lambda row: is_data(row[1]), reversed(above))
    skipped = sorted(dict([*numbers_above, *just_above, *between, *below]).items())

    columns: list[Sequence[Cell]] = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns += [[""] * len(body)] * (len(names) - len(columns))
    all_names = [name or f"column {i + 1}" for i, name in enumerate(names + [""] * (len(columns) - len(names)))]
    lines = np.array([line for line, _ in body])
    return Table(all_names, len(names), columns, lines, delimiter, numerals.decimal_mark(columns, delimiter), skipped)
