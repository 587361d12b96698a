"""Read a table's columns as quantities, and keep account of what was read. Every table reader works through this."""

import itertools
import logging
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from irslib import checks
from irslib.io.files import PathLike
from irslib.io.headers import Header, Quantity, Vocabulary, parse
from irslib.io.numerals import as_text, complex_parts
from irslib.io.tables import Table

StatedColumns = Mapping[str, str | int | None]  # by role: a name, a number from 1, or None if there is no such column
_SHARES = ("%", "linear", "squared")  # the units in which a cell may show a per cent sign
LARGEST_ANGLE = 2 * np.pi + 0.02  # in radians, as rounded in a file
_MOST_QUOTED = 3  # lines that were skipped, in a warning


class Column(NamedTuple):
    """A column that is taken for a quantity."""

    place: int
    header: Header
    quantity: Quantity
    is_stated: bool = False  # by the user or by its position, so that its name does not matter


def unit_named(text: str) -> str:
    """Return the usual spelling of a unit that the user has typed, or the text itself if it is no unit."""
    headers = parse(text), parse(re.sub("[ _]", "", text))
    return next((one.unit for one in headers if one.units and not one.words and not one.rescaling), text)


class Reading:
    """The columns of one table, by what their headers or the user say that they hold."""

    def __init__(self, table: Table, vocabulary: Vocabulary, columns: StatedColumns, units: Mapping[str, str]) -> None:
        roles = dict.fromkeys(quantity.role for quantity in vocabulary.quantities if quantity.role != "other")
        checks.known_names("role", [*columns, *units], roles)
        self.table, self.vocabulary = table, vocabulary
        self.headers = [vocabulary.header(name) for name in table.names]
        self.quantities = [vocabulary.quantity_of(header) for header in self.headers]
        self.stated_units = {role: unit_named(unit) for role, unit in units.items()}
        self.stated = {
            role: name if name is None else table.index(f"{role} column", name) for role, name in columns.items()
        }
        places = [place for place in self.stated.values() if place is not None]
        if len(set(places)) < len(places):
            raise checks.expected("columns", "another column for each role", dict(columns))
        self.used: dict[int, str] = {}  # how each column was read, in words
        self.used_roles: dict[int, str] = {}
        self.raw: dict[int, np.ndarray] = {}  # the numbers of those columns, in the file's units
        self.doubts: dict[int, str] = {}  # why the reading of a column may be wrong

    def unused(self) -> list[int]:
        """Return the columns that hold something and have not been read."""
        return [i for i in range(len(self.headers)) if i not in self.used and not self.table.is_empty(i)]

    def taken_as(self, place: int, role: str) -> Column:
        """Give a column a role. Of the role's quantities, take the one that its header shows, or else the last."""
        header = self.headers[place]
        playing = [quantity for quantity in self.vocabulary.quantities if quantity.role == role]
        unit = self.stated_units.get(role, header.unit)
        fitting = [quantity for quantity in playing if unit in quantity.units]
        fitting = fitting or [quantity for quantity in playing if quantity.has_unit_of(header)] or playing
        named = [quantity for quantity in fitting if quantity.is_named_by(header)]
        return Column(place, header, named[0] if named else fitting[-1], is_stated=True)

    def find(self, *quantities: Quantity) -> list[Column]:
        """Return the columns that hold any of these quantities of one role: the stated one, or else by the headers."""
        role = quantities[0].role
        if role in self.stated:
            place = self.stated[role]
            return [] if place is None else [self.taken_as(place, role)]
        found = [
            Column(place, self.headers[place], quantity)
            for place, quantity in enumerate(self.quantities)
            if quantity is not None and quantity in quantities and place not in self.stated.values()
        ]
        found = [column for column in found if not self.table.is_empty(column.place)] or found
        with_unit = [column for column in found if column.quantity.has_unit_of(column.header)]
        if with_unit:  # beside "Pout (mW)", an "Output file" is something else
            found = [one for one in found if one in with_unit or not one.quantity.other_words(one.header)]
        return found

    def find_anyway(self, *quantities: Quantity) -> list[Column]:
        """Do as `find`, or else take a column that names a quantity although other words make it another.

        This is for a role that is needed: "Phase error (deg)" is no phase beside "Phase (deg)", but alone it must be.
        """
        if (found := self.find(*quantities)) or quantities[0].role in self.stated:
            return found
        free = [place for place in self.unused() if place not in self.stated.values()]
        named = ((place, [one for one in quantities if one.is_named_by(self.headers[place])]) for place in free)
        return [Column(place, self.headers[place], fitting[0]) for place, fitting in named if fitting]

    def how_to_state(self, role: str) -> str:
        """Return the advice that ends a refusal."""
        if role in self.vocabulary.unstated_roles:
            return "rename the column"
        column = self.vocabulary.column_option.format(role=role)
        unit = self.vocabulary.unit_option.format(role=role)
        has_units = any(one.units for one in self.vocabulary.quantities if one.role == role)
        advice = f"state the column with {column}" + f" and its unit with {unit}" * has_units
        return ", ".join(filter(None, [advice, self.vocabulary.notes.get(role)]))

    def unit(self, column: Column) -> str:
        """Return a column's unit, which is empty if nothing gives one. Refuse a unit that something rescales."""
        header, quantity = column.header, column.quantity
        listed = ", ".join(quantity.units)
        if (stated := self.stated_units.get(quantity.role)) is not None:
            if stated not in quantity.units:
                raise checks.expected(header.text, f"a unit of the {quantity.role} ({listed})", f"'{stated}'")
            return stated
        if parts := quantity.rescaling(header):
            raise checks.InputError(
                f"{header.text}: the part '{' '.join(parts)}' of this header makes its unit unclear. If the column "
                f"holds the {quantity.label or quantity.role} in one of the units {listed}, rename it, or "
                f"{self.how_to_state(quantity.role)}"
            )
        unit = quantity.unit_in(header)
        parts = quantity.other_words(header)
        may_be_unit = not unit and header.text.endswith((")", "]"))
        if parts and (may_be_unit or not column.is_stated):
            self.doubts.setdefault(column.place, f"'{' '.join(parts)}' is passed over")
        return "deg" if not unit and "deg" in quantity.units and self.shows(column, "°").any() else unit

    def doubt_degrees(self, columns: Sequence[Column], fewest: int) -> None:
        """Note it if columns that were read in degrees all lie within 2π, with at least so many uneven values."""
        if all(
            column.quantity.role not in self.stated_units and self.unit(column) in ("", "deg") for column in columns
        ):
            angles = np.concatenate([self.numbers(column) for column in columns])
            if np.count_nonzero(angles % 0.5) >= fewest and np.abs(angles).max() <= LARGEST_ANGLE:
                self.doubts |= {column.place: "values within 2π look like radians" for column in columns}

    def doubt_decibels(self, column: Column, unit: str) -> bool:
        """Note it, and return True, if a column's levels in this unit all lie between 0 and 1."""
        numbers = self.numbers(column)
        is_odd = unit.startswith("dB") and column.quantity.role not in self.stated_units
        if is_odd := is_odd and bool(numbers.min() > 0 and numbers.max() < 1):
            self.doubts[column.place] = f"values between 0 and 1 look linear, and not like {unit}"
        return is_odd

    def shows(self, column: Column, sign: str) -> np.ndarray:
        """Mark the cells in which a sign such as % stands beside the number."""
        return np.array([sign in str(cell) for cell in self.table.columns[column.place]])

    def numbers(self, column: Column) -> np.ndarray:
        """Return a column's numbers as they stand in the file."""
        if column.place not in self.raw:
            self.raw[column.place] = self.table.numbers(column.place)
        return self.raw[column.place]

    def complex_numbers(self, column: Column) -> np.ndarray:
        """Return a column's complex numbers, which have no unit."""
        self.unit(column)
        numbers = [
            complex(*(self.table.number(part, row, column.place) for part in complex_parts(cell) or [cell]))
            for row, cell in enumerate(self.table.columns[column.place])
        ]
        self.raw[column.place] = np.array(numbers)
        self.record(column, "")
        return self.raw[column.place]

    def values(self, column: Column, assumed_unit: str = "") -> np.ndarray:
        """Return a column's numbers, converted from its unit. `assumed_unit` applies if nothing gives one."""
        name, quantity = column.header.text, column.quantity
        unit = self.unit(column) or assumed_unit or quantity.default_unit
        if not unit:
            option = self.vocabulary.unit_option.format(role=quantity.role)
            raise checks.expected(name, f"a unit ({', '.join(quantity.units)}) in the header or as {option}", "none")
        numbers = self.numbers(column)
        is_percent = self.shows(column, "%")
        is_foreign = (is_percent & (unit not in _SHARES)) | (self.shows(column, "°") & (unit != "deg"))
        for row in np.flatnonzero(is_foreign).tolist():
            cell = self.table.columns[column.place][row]
            raise checks.expected(self.table.place(row, column.place), f"a number in {unit}", f"'{cell}'")
        if unit.startswith("dB") and numbers.max() > checks.MAX_DB and "loss" not in quantity.label:
            raise checks.expected(name, f"levels in {unit} below {checks.MAX_DB:g}", f"{numbers.max():g}")
        if unit == "squared" and numbers.min() < 0:
            raise checks.expected(name, "squares of at least 0", f"{numbers.min():g}")
        self.record(column, unit)
        return quantity.units[unit](np.where(is_percent & (unit != "%"), numbers / 100, numbers))

    def record(self, column: Column, unit: str) -> None:
        """Note that a column was read."""
        quantity = column.quantity
        in_unit = f" ({unit})" if unit in ("linear", "squared", "amplitude") else f" in {unit}" * bool(unit)
        self.used[column.place] = f"{quantity.label or quantity.role} from '{column.header.text}'{in_unit}"
        self.used_roles[column.place] = quantity.role

    def agreed(
        self,
        columns: Sequence[Column],
        read: Callable[[Column], np.ndarray],
        is_same: Callable[[np.ndarray, np.ndarray], bool],
    ) -> np.ndarray:
        """Read the candidates for one role. Several will do if they hold the same values, as in two units."""
        first, *others = map(read, columns)
        if not all(is_same(first, other) for other in others):
            role = columns[0].quantity.role
            listed = ", ".join(column.header.text for column in columns)
            option = self.vocabulary.column_option.format(role=role)
            found = f"{len(columns)} ({listed}): of several that differ, choose with {option}"
            raise checks.expected(role, "one column", found)
        return first

    def report(self, path: PathLike) -> str:
        """Warn of doubts and of skipped lines. Log and return which columns were read, their units, and the rows."""
        for role in self.stated_units.keys() - set(self.used_roles.values()):
            raise checks.expected(f"unit of the {role}", "a column that is read in it", "none")
        for role, place in self.stated.items():
            if place is not None and place not in self.used:
                raise checks.expected(f"{role} column", "the other columns that it needs", "none")
        if doubted := [place for place in self.doubts if place in self.used]:
            by_doubt = itertools.groupby(doubted, self.doubts.get)
            readings = "; ".join(f"{', '.join(self.used[i] for i in places)}, where {why}" for why, places in by_doubt)
            advice = self.how_to_state(self.used_roles[doubted[0]])
            warnings.warn(f"{path}: read the {readings}. To confirm or change that, {advice}", checks.InputWarning, 3)
        table = self.table
        if table.skipped:
            quoted = [f"line {line} ('{' '.join(map(as_text, cells)):.40}')" for line, cells in table.skipped]
            more = f" and {len(quoted) - _MOST_QUOTED} more" if len(quoted) > _MOST_QUOTED else ""
            message = f"{path}: not read as data: {', '.join(quoted[:_MOST_QUOTED])}{more}"
            warnings.warn(message, checks.InputWarning, 3)
        account = f"{len(table.lines)} row{'s' * (len(table.lines) > 1)}: {', '.join(self.used.values())}"
        if unused := self.unused():
            account += "; not used: " + ", ".join(f"'{table.names[place]}'" for place in unused)
        logging.getLogger("irslib").info("read %s, %s", path, account)
        return account
