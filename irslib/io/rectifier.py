"""A measured input/output table as a harvester. Whatever is changed or left out is named in a warning."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from irslib import checks
from irslib.harvesters import MeasuredHarvester
from irslib.io.columns import WATTS_PER_UNIT, Table, find_table, unit_in, words
from irslib.io.files import PathLike, reading
from irslib.io.tables import Cell, Numbers, is_number, read_rows
from irslib.units import from_db, to_dbm

COUNTER_LIMITS = (2**16 - 1, 2**24 - 1, 2**31 - 1, 2**32 - 1)


def _warn(message: str) -> None:
    warnings.warn(message, checks.InputWarning, 4)


def _lines(numbers: np.ndarray) -> str:
    listed = ", ".join(map(str, numbers[:6])) + (", ..." if len(numbers) > 6 else "")
    return f"line{'s' * (len(numbers) > 1)} {listed}"


def _label(cell: Cell, numbers: Numbers) -> str:
    """A cell as a filter compares it: 912.50, 912,5 and 912.5 are one value, and case is ignored."""
    return f"{numbers.read(cell, 'row filter'):.12g}" if is_number(cell) else str(cell).lower()


def _filtered(table: Table, where: Mapping[str, float | str], numbers: Numbers) -> Table:
    for name, value in where.items():
        column = table.index("row filter", name)
        typed = str(value).strip()
        wanted = _label(typed.replace(",", ".") if is_number(typed) else typed, Numbers([], ""))
        if sum(is_number(cells[column]) for _, cells in table.rows) > len(table.rows) / 2:
            for line, cells in table.rows:  # a damaged cell must not make its row vanish
                numbers.read(cells[column], f"line {line}, {table.names[column]}")
        labels = [_label(cells[column], numbers) for _, cells in table.rows]
        if "" in labels:
            line = table.rows[labels.index("")][0]
            raise checks.expected(f"line {line}, {table.names[column]}", "a value to filter by", "an empty cell")
        if wanted not in labels:
            raise checks.expected(name, f"one of {', '.join(list(dict.fromkeys(labels))[:30])}", value)
        table = Table(table.names, [row for row, label in zip(table.rows, labels, strict=True) if label == wanted])
    return table


def _check_one_curve(table: Table, used: list[int], inputs: np.ndarray, numbers: Numbers) -> None:
    """Refuse rows of several sweeps: several frequencies, or a column that steps where the sweep restarts."""
    restarts = np.any(np.diff(inputs) <= 0) and np.any(np.diff(inputs) >= 0)
    for column, name in enumerate(table.names):
        labels = [str(cells[column]).lower() for _, cells in table.rows]
        values = list(dict.fromkeys(labels))
        if column in used or len(values) < 2:
            continue
        groups = np.array(labels)
        steps = np.count_nonzero(groups[1:] != groups[:-1])
        separates = len(set(zip(labels, inputs, strict=True))) == len(inputs) > len(set(inputs))
        by_sweep = restarts and len(values) <= len(inputs) / 2 and (separates or steps == len(values) - 1)
        if by_sweep or re.search(r"freq|\b[kmg]?hz\b", " ".join(words(name))):
            shown = list(dict.fromkeys(_label(cells[column], numbers) for _, cells in table.rows))
            if len(shown) > 1:
                found = f"{len(shown)} ({', '.join(shown[:30])}): choose one, as with --where '{name}={shown[0]}'"
                raise checks.expected(name, "the rows of one curve", found)


def _watts(values: np.ndarray, name: str, role: str, given: str | None) -> np.ndarray:
    unit = unit_in(name) if given is None else "".join(words(given))
    if unit not in WATTS_PER_UNIT:
        wanted = f"a unit (W, mW, uW, nW, pW, dBm, dBW) in the header or as --{role}-unit"
        raise checks.expected(name, wanted, given or "none")
    if unit.startswith("db") and values.max() > checks.MAX_DB:
        raise checks.expected(name, f"levels in {unit} below {checks.MAX_DB:g}", f"{values.max():g}")
    return WATTS_PER_UNIT[unit] * (from_db(values) if unit.startswith("db") else values)


def _clipped(raw: np.ndarray, outputs_w: np.ndarray) -> np.ndarray:
    """The highest readings, if they are the largest value of a counter, in the file's unit or in pW."""
    at_limit = raw.max() in COUNTER_LIMITS or np.isclose(outputs_w.max() * 1e12, COUNTER_LIMITS[-1], 1e-6)
    return (raw == raw.max()) & at_limit


def _monotone(inputs_w: np.ndarray, outputs_w: np.ndarray) -> MeasuredHarvester:
    """Sort, average repeated inputs, end at the peak, and lower each reading to the least that follows."""
    levels, index, counts = np.unique(inputs_w, return_inverse=True, return_counts=True)
    means = np.bincount(index, outputs_w) / counts
    if not np.allclose(means[index], outputs_w, rtol=1e-9, atol=0):
        _warn(f"repeated readings at {np.count_nonzero(counts > 1)} input level(s) were averaged")
    end = len(means) - int(means[::-1].argmax())
    lowered = np.minimum.accumulate(means[:end][::-1])[::-1]
    if end < len(means):
        _warn(f"the output falls above {to_dbm(levels[end - 1]):.2f} dBm of input: the curve ends there")
    for first in np.flatnonzero(lowered < means[:end])[:1]:
        _warn(f"the output dips after {to_dbm(levels[first]):.2f} dBm of input: readings were lowered to rise")
    return MeasuredHarvester(tuple(levels[:end]), tuple(lowered))


def read_harvester(
    path: PathLike,
    *,
    input_column: str | int | None = None,
    output_column: str | int | None = None,
    input_unit: str | None = None,
    output_unit: str | None = None,
    where: Mapping[str, float | str] | None = None,
    sheet: str | None = None,
) -> MeasuredHarvester:
    """Read a CSV or Excel table of RF input and DC output power.

    Columns and units come from the header unless given. `where` keeps the rows with given values,
    such as {"frequency_mhz": 915}.
    """
    with reading(path) as file:
        rows, delimiter = read_rows(file, sheet)
        table = find_table(rows)
        columns = table.power_columns({"input": input_column, "output": output_column})
        numbers = Numbers((cell for _, cells in table.rows for cell in cells), delimiter)
        table = _filtered(table, where or {}, numbers)
        lines = np.array([line for line, _ in table.rows])
        raw, watts = {}, {}
        for role, unit in (("input", input_unit), ("output", output_unit)):
            i = columns[role]
            raw[role] = np.array([numbers.read(cells[i], f"line {n}, {table.names[i]}") for n, cells in table.rows])
            watts[role] = _watts(raw[role], table.names[i], role, unit)
        _check_one_curve(table, list(columns.values()), raw["input"], numbers)
        for role, most in (("input", 0), ("output", len(lines) / 2)):
            if np.count_nonzero(watts[role] < 0) > most:
                found = f"negative ones in {_lines(lines[watts[role] < 0])} (are they in dBm?)"
                raise checks.expected(table.names[columns[role]], "powers of at least 0", found)
        negative, clipped = watts["output"] < 0, _clipped(raw["output"], watts["output"])
        if clipped.all():
            raise checks.expected("output", "readings", "only the limit of a counter")
        if negative.any():
            _warn(f"{path}: negative readings in {_lines(lines[negative])} were taken as no output")
        if clipped.any():
            limit = f"{raw['output'].max():.12g}, a counter's limit and not saturation"
            _warn(f"{path}: readings in {_lines(lines[clipped])} are clipped at {limit}; they were left out")
        return _monotone(watts["input"][~clipped], np.maximum(watts["output"], 0)[~clipped])
