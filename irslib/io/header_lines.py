"""Tell a table's header from the titles above it and the data below it, and join a header of several lines."""

import re
from itertools import takewhile, zip_longest

from irslib.io.headers import Vocabulary
from irslib.io.numerals import Cell, as_text, is_complex_number, is_value
from irslib.io.rows import COMMENT_MARKS, SPACES, TOP_LINES, Row, is_comment, is_data

_MOST_HEADER_LINES = 12  # enough for one name on each line
_AMOUNT = re.compile(r"[+−-]?\d[\d.,e+-]* ?([pnuµμm]?[wva]|db[mw]?|deg|rad)", re.IGNORECASE)


def _has_failed(cell: Cell) -> bool:
    return str(cell).lower() in ("nan", "inf", "-inf", "n/a")


def has_value(cells: list[Cell]) -> bool:
    """Return whether a line below the header is meant as data. Two cells such as "3 mW" count, to be refused."""
    if is_comment(cells):
        return False
    if any(map(is_value, cells)):
        return True
    # A named state must not vanish. But "Status,n/a" is a note.
    failures = [str(cell).lower() for cell in cells if _has_failed(cell)]
    is_labelled_failure = not _has_failed(cells[0]) and failures not in ([], ["n/a"])
    return is_labelled_failure or sum(bool(_AMOUNT.fullmatch(str(cell))) for cell in cells) >= 2


def _is_no_sentence(cells: list[Cell]) -> bool:
    """Return whether a line is mostly values, or has a complex number."""
    return 2 * sum(map(is_value, cells)) > len(cells) or any(map(is_complex_number, cells))


def is_all_values(cells: list[Cell]) -> bool:
    """Return whether a line has no text."""
    return all(cell == "" or is_value(cell) for cell in cells)


def is_rule(cells: list[Cell]) -> bool:
    """Return whether a line is only drawn, with dashes or the like."""
    return bool(re.fullmatch(r"[-–—=_*#%!:+|` ]*", "".join(map(str, cells))))


def is_axes(cells: list[Cell]) -> bool:
    """Return whether a line is X, Y, X, Y and so on, as WebPlotDigitizer writes it below the curves' names."""
    return [str(cell).lower() for cell in cells] == ["x", "y"] * (len(cells) // 2)


def numbers_its_columns(rows: list[Row]) -> bool:
    """Return whether the first line is the header 0, 1, 2 and so on, which pandas writes above unnamed columns.

    One or two such numbers could as well be data. They count only beside pandas' index, or above its complex numbers.
    """
    texts = [as_text(cell) for cell in rows[0][1]]
    has_index = texts[0] == ""
    numbers = texts[has_index:]
    if len(rows) > 2 and all(as_text(cells[0]) == str(i) for i, (_, cells) in enumerate(rows[:TOP_LINES])):
        return False  # the first column counts the rows, and this is one of them
    has_brackets = any(str(cells[-1]).endswith("j)") for _, cells in rows[:TOP_LINES])
    return numbers == [str(i) for i in range(len(numbers))] and (has_index or has_brackets or len(numbers) > 2)


class HeaderLines:
    """Recognises the lines of a header by the words of one kind of table."""

    def __init__(self, vocabulary: Vocabulary, delimiter: str) -> None:
        self.vocabulary, self.delimiter = vocabulary, delimiter

    def n_quantities(self, names: list[str]) -> int:
        """Count the different quantities, of those that are ever read, for which these names stand."""
        quantities = {self.vocabulary.quantity_of(self.vocabulary.header(name)) for name in names}
        return sum(quantity is not None and bool(quantity.units) for quantity in quantities)

    def n_names(self, cells: list[Cell] | list[str]) -> int:
        """Count the cells that have the name of any quantity, or a unit."""
        headers = [self.vocabulary.header(as_text(cell)) for cell in cells]
        return sum(bool(header.units or self.vocabulary.quantity_of(header)) for header in headers)

    def _is_unit(self, text: str) -> bool:
        """Return whether a cell is a unit alone, or stands in brackets as one."""
        header = self.vocabulary.header(text)
        return bool(header.units and not header.words) or bool(re.fullmatch(r"[(\[].*[)\]]", text))

    def _is_units(self, texts: list[str]) -> bool:
        """Return whether a line gives the units of the names above it."""
        return sum(map(self._is_unit, texts)) >= min(2, sum(map(bool, texts)))

    def _texts(self, cells: list[Cell], width: int) -> list[str]:
        """Return a header's line without its comment mark, and without dashes that stand for nothing."""
        texts = [" ".join(as_text(cell).split()) for cell in cells]
        texts = ["" if re.fullmatch(r"[(\[]?[-–—]*[)\]]?", text) else text for text in texts]
        if texts[0] in COMMENT_MARKS:  # a lone # can also be the name of the first column
            is_surplus = self.delimiter == "\t" and len(texts) == width + 1 and self.n_names(texts[-1:])
            return texts[1:] if self.delimiter == SPACES or is_surplus else texts
        return [texts[0].lstrip("".join(COMMENT_MARKS) + " ").strip('"'), *texts[1:]]

    def _stacked(self, rows: list[Row], width: int) -> tuple[list[str], list[Row]]:
        """Join the first line with those that continue it below, such as units. Also return the other lines."""
        names, skipped = self._texts(rows[0][1], width), []
        for line, cells in rows[1:]:
            texts = self._texts(cells, width)
            is_aligned = self.delimiter != SPACES or len(texts) == len(names)
            has_names = len(texts) >= width and not is_comment(cells) and (self.n_names(texts) or all(texts))
            if is_aligned and (any(map(self._is_unit, texts)) or (has_names and not _has_failed(cells[0]))):
                names = [" ".join(pair).strip() for pair in zip_longest(names, texts, fillvalue="")]
            else:
                skipped.append((line, cells))
        return names, skipped

    def _unwrapped(self, lines: list[list[str]], width: int) -> list[str] | None:
        """Return the names if the last lines are one header that was broken before its units, or between its cells."""
        for start in reversed(range(len(lines) - 1)):
            first, *rest = lines[start:]
            are_names = all(self.n_names(texts) and not self._is_units(texts) for texts in lines[start:])
            if len(rest) >= 2 and all(self._is_unit(texts[0]) for texts in rest):
                names = list(first)
                for texts in rest:
                    names[-1:] = [f"{names[-1]} {texts[0]}", *texts[1:]]
            elif are_names and self.delimiter in ("\t", ";"):  # with commas, a surplus cell may be half a number
                names = [text for texts in lines[start:] for text in texts]
            else:
                continue
            if len(names) == width and self.n_quantities(names) >= 2:
                return names
        return None

    def names(self, above: list[Row], width: int) -> tuple[list[str], list[Row]]:
        """Return the columns' names from the rows `above` the data, if any, and the lines between them and the data."""
        above = [(line, cells) for line, cells in above if not is_rule(cells)]
        if len(above) > 1 and is_axes(axes := above[-1][1]):
            curves = self._texts(above[-2][1], width) + [""] * len(axes)
            return [f"{curves[i - i % 2]} {axis}".strip() for i, axis in enumerate(axes)], []
        # A header reaches up to the last line with a number, unless that is the header and a number is a name in it.
        start = max((i + 1 for i, (_, cells) in enumerate(above) if has_value(cells)), default=0)
        block = above[start:] or [row for row in above[-1:] if not is_data(row[1]) and 1 < len(row[1]) == width]
        block = [(line, cells) for line, cells in block if not (is_comment(cells) and is_data(cells))]
        lines = [self._texts(cells, width) for _, cells in block]
        if names := self._unwrapped(lines[-_MOST_HEADER_LINES:], width):
            return names, []
        starts = [i for i, texts in enumerate(lines) if len(texts) > 1 or width == 1]
        starts = [i for i in starts if not self._is_units(lines[i])] or starts
        if not starts:
            return [], []

        def rank(start: int) -> tuple[bool, int, int]:
            """The header spans the data, and begins as low as it can without losing a quantity."""
            names, _ = self._stacked(block[start:], width)
            spans = len(names) == width if self.delimiter == SPACES else len(lines[start]) >= width
            return spans and self.n_quantities(names) > 0, self.n_quantities(names), start

        names, skipped = self._stacked(block[max(starts[-_MOST_HEADER_LINES:], key=rank) :], width)
        if self.delimiter == SPACES and len(names) > width:
            # Surplus words shift nothing if they come after all that is read, as in "Pin_dBm Pout_uW # measured".
            known = list(takewhile(self.vocabulary.is_name, names[:width]))
            if self.n_quantities(known) >= 2 and not self.n_quantities(names[len(known) :]):
                names = names[:width]
        return ([], []) if self._is_title(names, width) else (names, skipped)

    def restates(self, cells: list[Cell], names: list[str]) -> bool:
        """Return whether a line gives no column another quantity or unit than its name does."""
        quantity_of = self.vocabulary.quantity_of
        pairs = zip_longest(map(as_text, cells), names, fillvalue="")
        return all(
            new.units in ((), old.units) and quantity_of(new) in (None, quantity_of(old))
            for new, old in (map(self.vocabulary.header, pair) for pair in pairs)
        )

    def _is_title(self, names: list[str], width: int) -> bool:
        """Return whether a line that does not fit the data is a title, and no header with a name too few or many."""
        if self.delimiter == SPACES:  # any sentence falls into cells, and may mention a quantity or two
            return len(names) != width and (self.n_quantities(names) < 2 or 2 * self.n_names(names) <= len(names))
        is_nearly_whole = 2 * len(names) > width and any(map(self.vocabulary.is_name, names[1:]))
        return len(names) < width and self.n_quantities(names) < 2 and not is_nearly_whole

    def _n_quantities_above(self, rows: list[Row], first: int) -> int:
        """Count the quantities in the header that the data would have if they began in row `first`."""
        above, width = rows[:first], len(rows[first][1])
        if is_axes(above[-1][1]):
            return 2
        if is_comment(above[-1][1]) and any(len(cells) == width and is_all_values(cells) for _, cells in above):
            return 0  # a comment among data that have no header
        names, _ = self.names(above, width)
        return self.n_quantities(names)

    def first_data(self, rows: list[Row]) -> int | None:
        """Return the index of the first row of data. Settings above a header may hold numbers too."""
        top = [cells for _, cells in rows[:TOP_LINES]]
        with_values = [i for i, cells in enumerate(top) if has_value(cells)]
        below_one_name = []
        for first in (i for i in with_values if i > 0 and i - 1 not in with_values):
            n_quantities = self._n_quantities_above(rows, first)
            if n_quantities >= 2:
                return first
            if n_quantities == 1:
                below_one_name.append(first)

        # No header is beyond doubt, so the rows must show where the data begin.
        sure = [i for i in with_values if is_data(top[i])]
        if self.delimiter == SPACES:  # where a title falls into cells too
            sure = [i for i in sure if _is_no_sentence(top[i])] or sure
        if not sure:  # a table may have a single number in each row
            return next(iter(below_one_name + with_values), None)
        for first in below_one_name:  # its first rows may lack a number, or be real among complex ones
            run = takewhile(lambda i: i in with_values, range(first, len(top)))
            has_data = any(i in sure and len(top[i]) == len(top[first]) for i in run)
            if has_data and not any(is_all_values(top[i]) for i in sure if i < first):
                return first
        first = sure[0]
        while first > 0 and len(top[first - 1]) == len(top[first]) and is_all_values(top[first - 1]):
            first -= 1
        return first
