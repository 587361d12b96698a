"""The numbers in a table's cells, as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from irslib import checks

_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(e[+-]?\d+)?")
_PLAIN = re.compile(r"[+-]?\d+[.,]?\d*(?:e[+-]?\d+)?", re.ASCII)  # nearly every cell, which needs no tidying
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
# A spreadsheet's error cells, in any language: #N/A, #DIV/0!, #NAME?, #NV, Err:502, and ### for a narrow column.
_ERROR = re.compile(r"#(N/[AD]|NV|I/T|Н/Д|N/B|SAKNAS)!?|#[¡¿]?[^\W\d_][\w/.]*[!?]|Err:\d+|#{3,}", re.IGNORECASE)

UNSIGNED = r"\d*[.,]?\d+\.?(?:e[+-]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?(?P<real>[+-]?{UNSIGNED}(?=[+-]))?(?:\+(?=-))?(?P<sign>[+-]?)(?:(?P<imaginary>{UNSIGNED})\*?)?[ij]\)?"
)


class Percent(float):
    """A worksheet's cell that is formatted as per cent, as the number that the sheet shows."""

    def __str__(self) -> str:
        return f"{float(self):g}%"


class Uncomputed(str):
    """A worksheet's formula whose result the file does not hold."""


Cell = str | float  # a worksheet's numbers stay numbers


def as_text(cell: Cell) -> str:
    """Return a cell or a label as a message shows it."""
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def _bare(text: str) -> str:
    """Return a number without typographic minus signs and without spaces or apostrophes between thousands."""
    if _PLAIN.fullmatch(text):
        return text
    text = unicodedata.normalize("NFKC", text).lower().strip("'\"= ").replace("−", "-").replace("–", "-").rstrip("%° ")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", text)


def is_number(cell: Cell) -> bool:
    """Return whether a cell is written as a real number."""
    return not isinstance(cell, str) or bool(_PLAIN.fullmatch(cell) or _NUMBER.fullmatch(_bare(cell)))


def complex_parts(cell: Cell) -> tuple[str, str] | None:
    """Return the real and the imaginary part of a cell such as 0.3-0.4i or i, and None for any other."""
    if not isinstance(cell, str) or not cell.endswith(("i", "j", ")")):
        return None
    match = _COMPLEX.fullmatch(re.sub(r" +(?![\d.])|(?<![\d.]) +", "", _bare(cell)))
    if match is None:
        return None
    return match["real"] or "0", match["sign"] + (match["imaginary"] or "1")


def is_complex_number(cell: Cell) -> bool:
    """Return whether a cell is surely a complex number. A lone i or j may be a name."""
    return cell not in ("i", "j") and complex_parts(cell) is not None


def is_error(cell: Cell) -> bool:
    """Return whether a spreadsheet has failed to compute the cell, or has never tried."""
    return isinstance(cell, Uncomputed) or (isinstance(cell, str) and bool(_ERROR.fullmatch(cell)))


def is_value(cell: Cell) -> bool:
    """Return whether a cell is a number, or what stands where a number should."""
    return is_number(cell) or is_error(cell) or complex_parts(cell) is not None


def _own_decimal_mark(text: str) -> str:
    """Return the decimal mark that one number proves by itself, or nothing if it could be read both ways."""
    if "." in text and "," in text:
        return max(".,", key=text.rfind)
    mark, other = ".," if "." in text else ",."
    if text.count(mark) > 1:
        return other if _GROUPED[mark].fullmatch(text) else ""  # a date proves nothing
    return mark if mark in text and not _GROUPED[mark].fullmatch(text) else ""


def decimal_mark(columns: Sequence[Sequence[Cell]], delimiter: str) -> str:
    """Return the decimal mark that a table as a whole shows, or nothing if each number must prove its own."""
    texts = [cell for column in columns for cell in column if isinstance(cell, str)]

    def is_proven(mark: str, other: str) -> bool:
        marked = (text for text in texts if mark in text or text.count(other) > 1)
        parts = (part for text in marked for part in complex_parts(text) or [text])
        return any(is_number(part) and _own_decimal_mark(_bare(part)) == mark for part in parts)

    has_points, has_commas = is_proven(".", ","), is_proven(",", ".")
    if has_points and has_commas:
        return ""
    if has_points or has_commas:
        return "." if has_points else ","
    if any(is_number(text) for text in texts if "," in text):
        return "," if delimiter == ";" else ""
    return "."


def read_number(cell: Cell, table_mark: str, place: str) -> float:
    """Return a cell's number, given the table's decimal mark. `place` names the cell in an error."""
    if isinstance(cell, Uncomputed):
        way = "open the file in a spreadsheet program, recalculate it and save it"
        raise checks.expected(place, "a number", f"the formula '{cell}', which was never computed: {way}")
    if not isinstance(cell, str):
        return checks.number(place, cell)
    text = _bare(cell)
    if not _NUMBER.fullmatch(text):
        raise checks.expected(place, "a number", f"'{cell}'" if cell else "an empty cell")
    mark = _own_decimal_mark(text) or table_mark
    if not mark and re.search("[.,]", text):
        found = f"'{cell}', whose mark may separate decimals or thousands: save with plain decimal points"
        raise checks.expected(place, "a number with one reading", found)
    grouping = "." if mark == "," else ","
    whole, _, fraction = text.partition(mark or ".")
    if grouping in fraction or (grouping in whole and not _GROUPED[grouping].fullmatch(whole)):
        raise checks.expected(place, "a number", f"'{cell}'")
    try:
        return checks.number(place, float(text.replace(grouping, "").replace(",", ".")))
    except ValueError:
        raise checks.expected(place, "a finite number", f"'{cell}'") from None


def plain_numbers(cells: Sequence[Cell], table_mark: str) -> np.ndarray | None:
    """Return a whole column at once if it holds only plain finite numbers, which is far faster than cell by cell."""
    text = "\t".join(map(str, cells))
    if not re.fullmatch(rf"[0-9\teE{table_mark}+-]*", text):
        return None
    try:
        numbers = np.array(text.replace(",", ".").split("\t"), dtype=float)
    except ValueError:
        return None
    return numbers if len(numbers) == len(cells) and np.isfinite(numbers).all() else None
