"""A measured table: its header, the units in its names, and the rows that a filter keeps."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from irslib import checks
from irslib.io.tables import Cell, Numbers, Row, is_data, is_number, is_value

WATTS_PER_UNIT = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12, "dbw": 1.0, "dbm": 1e-3}
VOLTS_PER_UNIT = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
OHMS_PER_UNIT = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "kohm": 1e3, "kohms": 1e3, "kω": 1e3}
OTHER_UNITS = ("db", "deg", "degree", "degrees", "rad", "lin", "linear")
NO_UNIT = ("", "-", "–", "—")
SPELT_OUT = {"": "w", "milli": "mw", "micro": "uw", "nano": "nw", "pico": "pw"}


def words(name: str) -> list[str]:
    """A name in lower case and without punctuation. So "MW" is a milliwatt: no rectifier sees megawatts."""
    plain = unicodedata.normalize("NFKC", name).lower().replace("μ", "u")
    plain = re.sub(r"(milli|micro|nano|pico|\b|(?<=_))watts?", lambda match: SPELT_OUT[match[1]], plain)
    plain = re.sub(r"^(input|output|pin|pout)(?=power|dbm|[munp]w)", r"\1 ", plain)
    plain = re.sub(r"\bd b(?=[mw]?\b)", "db", plain)
    plain = re.sub(r"power(?=dbm|[munp]w)", "power ", plain)
    return re.findall(r"[^\W_]+", plain)


def unit_in(name: str) -> str | None:
    """The power unit that a column's name ends with; a density such as mW/cm² has none."""
    parts = words(name)
    return parts[-1] if parts and parts[-1] in WATTS_PER_UNIT else None


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Row]  # each as wide as `names`

    def index(self, key: str, column: str | int) -> int:
        """A column by its name, in any case, or by its number from 1."""
        matches = [i for i, name in enumerate(self.names) if words(name) == words(str(column))]
        if len(matches) == 1:
            return matches[0]
        if not matches and str(column).isdigit() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        raise checks.expected(key, f"exactly one of the columns {', '.join(self.names)}", f"'{column}'")


def _as_name(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def _is_bare_unit(cell: str) -> bool:
    return cell.strip("()[] ") in ("%", "°") or (
        len(words(cell)) == 1 and words(cell)[0] in (*WATTS_PER_UNIT, *VOLTS_PER_UNIT, *OHMS_PER_UNIT, *OTHER_UNITS)
    )


def _header(above: list[list[Cell]], width: int) -> list[str]:
    """The last row above the data that can name its columns, joined with a row of units if there is one."""
    rows = [
        [str(cells[0]).lstrip("#% "), *map(_as_name, cells[1:])] for cells in above if len(cells) > 1 or len(above) == 2
    ]
    rows = rows[:-1] if rows and len(rows[-1]) == 1 else rows
    rows = [cells for cells in rows if any(map(words, cells))]
    if not rows:
        return [f"column {i + 1}" for i in range(width)]
    names = rows[-1][1:] if len(rows[-1]) == width + 1 and rows[-1][0] == "" else rows[-1]
    if len(rows) > 1 and len(names) > 1 and [cell.lower() for cell in names] == ["x", "y"] * (len(names) // 2):
        curves = rows[-2] + [""] * len(names)  # WebPlotDigitizer: each curve's name stands above its X
        return [f"{curves[i - i % 2]} {axis}".strip() for i, axis in enumerate(names)]
    units = [cell for cell in names if cell.strip("()[] ") not in NO_UNIT]
    if len(rows) > 1 and sum(map(_is_bare_unit, units)) >= min(2, len(units)):
        names = [cell if cell in units else "" for cell in names] + [""] * (len(rows[-2]) - len(names))
        names = [f"{name} {unit}".strip() for name, unit in zip(rows[-2], names, strict=False)]
    return names


def _names_a_quantity(cell: Cell) -> bool:
    if is_number(cell):
        return False
    last = (words(str(cell)) or [""])[-1]
    return "%" in str(cell)[1:] or last in (*WATTS_PER_UNIT, *VOLTS_PER_UNIT, *OTHER_UNITS, "x", "y")


def _as_wide(cells: list[Cell], width: int) -> list[Cell]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]


def find_table(rows: list[Row], wanted: str) -> Table:
    """Skip the title rows, read the header, and keep the rows below it that hold any number."""
    headed = next((i for i, (_, cells) in enumerate(rows) if sum(map(_names_a_quantity, cells)) >= 2), None)
    after = headed or 0
    first = next((i for i in range(after, len(rows)) if is_data(rows[i][1])), None)
    if first is None:
        raise checks.InputError(f"expected rows with {wanted}, found no row with two numbers")
    while first > after + 1 and headed is not None and any(map(is_value, rows[first - 1][1])):
        first -= 1  # a first reading with a missing value is reported, like any other
    names = _header([cells for _, cells in rows[:first]], len(rows[first][1]))
    body = [(line, cells) for line, cells in rows[first:] if any(map(is_value, cells))]
    for line, cells in body:
        if len(cells) > len(names) and any(map(is_number, cells[len(names) :])):
            found = f"{len(cells)} (with decimal commas, separate the columns by semicolons)"
            raise checks.expected(f"line {line}", f"{len(names)} values", found)
    return Table(names, [(line, _as_wide(cells, len(names))) for line, cells in body])


def label(cell: Cell, numbers: Numbers) -> str:
    """A cell as a filter compares it: 912.50, 912,5 and 912.5 are one value, and case is ignored."""
    return f"{numbers.read(cell, 'row filter'):.12g}" if is_number(cell) else str(cell).lower()


def filtered(table: Table, where: Mapping[str, float | str], numbers: Numbers) -> Table:
    for name, value in where.items():
        column = table.index("row filter", name)
        typed = str(value).strip()
        wanted = label(typed.replace(",", ".") if is_number(typed) else typed, Numbers([], ""))
        if sum(is_number(cells[column]) for _, cells in table.rows) > len(table.rows) / 2:
            for line, cells in table.rows:  # a damaged cell must not make its row vanish
                numbers.read(cells[column], f"line {line}, {table.names[column]}")
        labels = [label(cells[column], numbers) for _, cells in table.rows]
        if "" in labels:
            line = table.rows[labels.index("")][0]
            raise checks.expected(f"line {line}, {table.names[column]}", "a value to filter by", "an empty cell")
        if wanted not in labels:
            raise checks.expected(name, f"one of {', '.join(list(dict.fromkeys(labels))[:30])}", value)
        table = Table(table.names, [row for row, own in zip(table.rows, labels, strict=True) if own == wanted])
    return table
