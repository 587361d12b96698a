"""Tables as people save them: CSV with any common delimiter and decimal mark, or Excel."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from irslib import checks
from irslib.io.files import MAX_TEXT_BYTES, check_size, damaged, read_text

_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(e[+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
# A spreadsheet's error cells, in any language: #N/A, #DIV/0!, #NAME?, #NV, Err:502, and ### for a narrow column.
_ERROR = re.compile(r"#(N/[AD]|NV|I/T|Н/Д|N/B|SAKNAS)!?|#[¡¿]?[^\W\d_][\w/.]*[!?]|Err:\d+|#{3,}", re.IGNORECASE)

_PLAIN = re.compile(r"[+-]?\d+([.,]?)\d*(?:e[+-]?\d+)?", re.ASCII)  # nearly every cell, which needs no tidying
_PART = r"[\d.,]+(?:e[+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?([+-]?{_PART}(?=[+-]))?(?:\+(?=-))?([+-]?{_PART})?(?(2)|([+-]?))\*?[ij]\)?")


class Percent(float):
    """A worksheet's cell that is formatted as per cent, as the number that the sheet shows."""

    def __str__(self) -> str:
        return f"{float(self):g}%"


Cell = str | float  # a worksheet's numbers stay numbers
Row = tuple[int, list[Cell]]  # the line number, and the cells


def _bare(text: str) -> str:
    """A number without typographic minus signs and without spaces or apostrophes between thousands."""
    if _PLAIN.fullmatch(text):
        return text
    text = unicodedata.normalize("NFKC", text).lower().strip("'\"= ").replace("−", "-").replace("–", "-").rstrip("%° ")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", text)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_PLAIN.fullmatch(cell) or _NUMBER.fullmatch(_bare(cell)))


def complex_parts(cell: Cell) -> list[Cell] | None:
    """The real and the imaginary part of a cell such as 0.3-0.4i; None for any other."""
    if not isinstance(cell, str) or not cell.endswith(("i", "j", ")")):
        return None
    match = _COMPLEX.fullmatch(_bare(cell).replace(" ", ""))
    if match is None or not (match[1] or match[2] or match[3]):
        return None
    return [match[1] or "0", match[2] or f"{match[3]}1"]


def is_error(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    """A number, or what stands where a number should."""
    return is_number(cell) or is_error(cell) or complex_parts(cell) is not None


def _own_decimal_mark(text: str) -> str:
    """The decimal mark that one number proves by itself; empty if it could be read both ways."""
    if "." in text and "," in text:
        return max(".,", key=text.rfind)
    mark, other = ".," if "." in text else ",."
    if text.count(mark) > 1:
        return other
    return mark if mark in text and not _GROUPED[mark].fullmatch(text) else ""


class Numbers:
    """Reads a table's numbers with the decimal mark that the table as a whole shows."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        texts = list(filter(_NUMBER.fullmatch, (_bare(cell) for cell in cells if isinstance(cell, str))))
        marks = {_own_decimal_mark(text) for text in texts} - {""}
        if marks:
            self.mark = marks.pop() if len(marks) == 1 else ""
        elif any("," in text for text in texts):
            self.mark = "," if delimiter == ";" else ""
        else:
            self.mark = "."

    def read(self, cell: Cell, place: str) -> float:
        if not isinstance(cell, str):
            return checks.number(place, cell)
        plain = _PLAIN.fullmatch(cell)
        if plain and plain[1] in ("", self.mark) and math.isfinite(number := float(cell.replace(",", "."))):
            return number
        text = _bare(cell)
        if not _NUMBER.fullmatch(text):
            raise checks.expected(place, "a number", f"'{cell}'" if cell else "an empty cell")
        mark = _own_decimal_mark(text) or self.mark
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


def is_data(cells: Sequence[Cell]) -> bool:
    return sum(map(is_value, cells)) >= 2 or any(map(complex_parts, cells))


def is_comment(cells: list[Cell]) -> bool:
    """A row of hashes is a rule, unless numbers stand beside it."""
    if not str(cells[0]).startswith(("#", "%")):
        return False
    is_rule = set(str(cells[0])) == {"#"} and not any(map(is_number, cells))
    return is_rule or not is_error(cells[0])


def place(line: int, column: int, name: str, delimiter: str) -> str:
    """For messages. A worksheet's cell is given by its address too."""
    if delimiter:
        return f"line {line}, {name}"
    letters = (chr(64 + column // 26) if column >= 26 else "") + chr(65 + column % 26)
    return f"line {line}, {name} (cell {letters}{line})"


def _as_cell(raw: Any) -> Cell:
    if isinstance(raw, str):
        return raw.strip(" \t\xa0\u200b")
    if type(raw) in (int, float, Percent):
        return raw if isinstance(raw, float) else float(raw)
    return "" if raw is None else str(raw)


def _as_shown(value: Any, number_format: str) -> Any:
    """A per cent sign in a format multiplies by 100, unless it is quoted or escaped."""
    is_percent = type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", number_format)
    return Percent(100 * value) if is_percent else value


def _tidy(rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    """Trimmed cells, without empty rows, comment rows and empty cells at the end of a row."""
    result = []
    for line, raw in rows:
        cells: list[Cell] = [_as_cell(cell) for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (is_comment(cells) and is_data(cells)):
            result.append((line, cells))
    return result


def split_text(text: str) -> tuple[list[Row], str]:
    """Rows of cells, and the delimiter: the first that gives the most rows with two numbers."""
    lines = re.sub(rf"(?<=\d) ([+-]) (?={_PART}[ij]\b)", r"\1", text).split("\n")  # MATLAB's 1 + 2i is one cell
    sample = lines[:200]

    def split(some: list[str], delimiter: str) -> list[Row]:
        if delimiter == " ":
            # A unit in brackets stays with the name before it.
            words = (re.findall(r'"[^"]*"(?!\S)|\S+(?:\s+[(\[]\S*[)\]])?', line) for line in some)
            return _tidy((n, [word.strip('"') for word in row]) for n, row in enumerate(words, 1))
        reader = csv.reader(io.StringIO("\n".join(some)), delimiter=delimiter, skipinitialspace=True)
        with damaged("CSV"):
            return _tidy((reader.line_num, row) for row in reader)

    def merit(delimiter: str) -> int:
        return sum(is_data(cells) for _, cells in split(sample, delimiter))

    # Decimal commas make a comma look like the delimiter too, so it comes last.
    delimiter = max("\t;| ,", key=merit)
    if delimiter == " " and any(re.search(r",\s|\s,", line) and is_data(line.split(",")) for line in sample):
        delimiter = ","
    return split(lines, delimiter), delimiter


def _sheets(file: Path, legacy: bool) -> dict[str, list[Row]]:
    check_size(file)
    if legacy:
        import xlrd

        book = xlrd.open_workbook(file, logfile=io.StringIO(), formatting_info=True)

        known = {key: one.format_str or "" for key, one in book.format_map.items()}
        formats = {index: known.get(style.format_key, "") for index, style in enumerate(book.xf_list)}

        def value(cell: Any) -> Any:
            """Errors, truth values and dates are all stored as numbers."""
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#N/A")
            if cell.ctype == xlrd.XL_CELL_NUMBER:
                return _as_shown(cell.value, formats.get(cell.xf_index, ""))
            others = {xlrd.XL_CELL_BOOLEAN: str(bool(cell.value)), xlrd.XL_CELL_DATE: "a date"}
            return others.get(cell.ctype, cell.value)

        return {one.name: _tidy((n + 1, map(value, one.row(n))) for n in range(one.nrows)) for one in book.sheets()}
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > 4 * MAX_TEXT_BYTES:
        raise checks.expected("size", f"at most {MAX_TEXT_BYTES >> 18} MiB unpacked", f"{unpacked >> 20} MiB")
    with file.open("rb") as stream:
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs declare a wrong extent

        def shown(row: Iterable[Any]) -> list[Any]:
            return [_as_shown(cell.value, cell.number_format or "") for cell in row]

        return {sheet.title: _tidy(enumerate(map(shown, sheet.iter_rows()), 1)) for sheet in sheets}


def read_rows(file: Path, sheet: str | None = None) -> tuple[list[Row], str]:
    """The non-empty rows of a text table or a worksheet, and the delimiter (empty for a worksheet)."""
    with file.open("rb") as stream:
        start = stream.read(4)
    if start not in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00"):  # .xlsx, .xls and its oldest form
        return split_text(read_text(file))
    with damaged("Excel"):
        sheets = _sheets(file, legacy=not start.startswith(b"PK"))
    if sheet is not None:
        by_name = {name.lower(): rows for name, rows in sheets.items()}
        checks.known_names("sheet", [sheet.lower()], by_name)
        return by_name[sheet.lower()], ""
    filled = [name for name, rows in sheets.items() if sum(is_data(cells) for _, cells in rows) > 1]
    if len(filled) > 1:
        raise checks.expected("sheet", "one sheet with data, or its name (--sheet)", ", ".join(filled))
    return (sheets[filled[0]] if filled else []), ""
