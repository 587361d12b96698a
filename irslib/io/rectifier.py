"""Read a table of rectifier measurements as a harvester, in place of the paper's eqs. (6) and (7).

The solvers need a curve that never falls, while measurements have noise, repeats and clipped readings. This file
converts the columns to watts and repairs the curve. A warning names whatever is changed or left out. "Harvester tables"
in docs/formats.md lists the headers that are understood, and the repairs.
"""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Mapping

import numpy as np

from irslib import checks
from irslib.io import mixtures
from irslib.io.alignment import aligned
from irslib.io.columns import Column, Reading
from irslib.io.files import PathLike, reading
from irslib.io.headers import FREQUENCY, TO_WATTS, Quantity, Vocabulary, scaled, words
from irslib.io.numerals import is_number
from irslib.io.rows import read_rows
from irslib.io.tables import Table, find_table, squeezed
from irslib.measured_harvester import MeasuredHarvester
from irslib.units import to_dbm

AGREEMENT = 0.02  # relative: two columns this close hold one quantity
ROUGH_AGREEMENT = 0.1  # between a power, an efficiency and a voltage, which may each be rounded to two digits
COUNTER_LIMITS = (2**16 - 1, 2**24 - 1, 2**31 - 1, 2**32 - 1)
MOST_EFFICIENT = 1.05  # a measured efficiency may exceed 100 % by its error
IMPOSSIBLE_GAIN = 10  # more than an antenna's gain or a cable's loss that the input may leave out; a prefix is 1,000

_OF_A_RECTIFIER = words("rectifier rectenna harvester circuit diode schottky doubler antenna net max maximum")
_OF_A_POWER = _OF_A_RECTIFIER | words("power pwr pow p level energy leistung pegel to")
_OUTPUT = words("output out pout dc pdc harvested harvest ausgang ausgangs")
_OF_AN_OUTPUT = _OF_A_RECTIFIER | _OUTPUT | words("rfdc rectified converted delivered load eh aus")
_VOLTS = {"V": scaled(1.0), "mV": scaled(1e-3), "uV": scaled(1e-6)}
_AMPERES = {"mA": scaled(1e-3), "uA": scaled(1e-6)}
_OHMS = {"ohm": scaled(1.0), "kohm": scaled(1e3)}

# What a bench also records, and what is neither the input nor the output.
OTHERS = [
    Quantity(
        "other",
        [
            words(
                "reflected reflection refl ref pref prefl reverse rev return sparameter loss losses noise generator gen"
                " source transmit transmitted transmitter tx ptx eirp amplifier pa dissipated consumed quiescent"
                " leakage harmonic harmonics"
            )
        ],
    ),
    Quantity("other", [words("rf"), words("out output")], TO_WATTS),
]
ELSEWHERE = Quantity(
    "other", [words("in input vin zin rin rf oc voc open bias supply"), frozenset(_VOLTS | _OHMS | _AMPERES)]
)
EFFICIENCY = Quantity(
    "output",
    [words("efficiency efficiencies eff effic pce eta η wirkungsgrad effizienz")],
    {"%": scaled(0.01), "linear": scaled(1.0)},
    "%",
    also=_OF_AN_OUTPUT | words("rf power / pin conversion conv rectification harvesting energy overall"),
    label="efficiency",
)
VOLTAGE = Quantity(
    "output",
    [frozenset(_VOLTS)],
    _VOLTS,
    "V",
    also=_OF_AN_OUTPUT | words("voltage v u vout vdc vo vl vload vrect uout udc buffer spannung"),
    label="voltage",
)
LOAD = Quantity(
    "load", [frozenset(_OHMS)], _OHMS, also=_OF_AN_OUTPUT | words("resistance resistor rload rl lastwiderstand")
)
CURRENT = Quantity(
    "current", [frozenset(_AMPERES)], _AMPERES | {"A": scaled(1.0)}, "A", also=_OF_AN_OUTPUT | words("current i iout")
)
INPUT = Quantity(
    "input",
    [words("input in pin prf incident received eingang eingangs")],
    TO_WATTS,
    hints=words("rf level"),
    also=_OF_A_POWER | words("available avail rx prx pr pinc inc pav pavs rssi signal strength applied hf ein"),
    label="RF input",
)
POWER = Quantity("output", [_OUTPUT], TO_WATTS, hints=words("pwr"), also=_OF_A_POWER | _OF_AN_OUTPUT, label="DC output")
RECTIFIER = Vocabulary(
    [*OTHERS, ELSEWHERE, EFFICIENCY, VOLTAGE, LOAD, CURRENT, INPUT, POWER, FREQUENCY],
    column_option="--{role}-column ({role}_column= in Python)",
    unit_option="--{role}-unit ({role}_unit=)",
    unstated_roles=("load", "current"),
)


def _warn(message: str) -> None:
    """Tell the user of a change to the readings."""
    warnings.warn(message, checks.InputWarning, 4)


def _lines(numbers: np.ndarray) -> str:
    """List the first few line numbers, for a message."""
    listed = ", ".join(map(str, numbers[:6])) + (", ..." if len(numbers) > 6 else "")
    return f"line{'s' * (len(numbers) > 1)} {listed}"


def _check_one_curve(read: Reading, inputs: np.ndarray) -> None:
    """Refuse rows of several sweeps: several frequencies, or a column that changes where the sweep restarts."""
    restarts = np.any(np.diff(inputs) <= 0) and np.any(np.diff(inputs) >= 0)
    for place in read.unused():
        is_condition = FREQUENCY.is_named_by(read.headers[place])
        if restarts and not is_condition:
            labels = read.table.labels(place)
            n_values = len(set(labels))
            n_blocks = 1 + sum(one != following for one, following in zip(labels, labels[1:], strict=False))
            is_grouping = n_values <= len(labels) / 2
            is_condition = is_grouping and (n_blocks == n_values or mixtures.splits(labels, inputs.tolist()))
        if is_condition:
            is_each_own = len(set(read.table.labels(place))) == len(inputs)  # as where a counter logs the frequency
            mixtures.check_one_value(read, place, "the rows of one curve", may_be_result=is_each_own and not restarts)


def _clipped(raw: np.ndarray, outputs_w: np.ndarray) -> np.ndarray:
    """Mark the highest readings if they are the largest value of a counter, in the file's unit or in pW."""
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


def _one_of_the_curves(
    table: Table, curve: str | None, columns: dict[str, str | int]
) -> tuple[Table, dict[str, str | int]]:
    """Return the rows and the two columns of the chosen curve, where a digitiser has put several side by side."""
    pairs = list(zip(table.names[::2], table.names[1::2], strict=False))
    is_export = len(table.names) % 2 == 0 and all(
        (x[-1] + y[-1]).lower() == "xy" and x[:-1] == y[:-1] for x, y in pairs
    )
    curves = [x[:-1].strip() or str(i + 1) for i, (x, _) in enumerate(pairs)] if is_export else []
    if curve is not None:
        if not curves:
            raise checks.expected("curve", "a digitiser's export, with curves side by side", "one table")
        spellings = list(map(squeezed, curves))
        wanted = squeezed(str(curve))
        checks.known_names("curve", [wanted], spellings)
        columns = {"input": 2 * spellings.index(wanted) + 1, "output": 2 * spellings.index(wanted) + 2}
    elif len(curves) == 1 and not columns:
        columns = {"input": 1, "output": 2}
    if len(curves) < 2:
        return table, columns
    if len(columns) < 2:
        found = f"{len(curves)} ({', '.join(curves)}): choose one, as with --curve '{curves[0]}'"
        raise checks.expected("curve", "one", found)
    chosen = [table.index("column", name) for name in columns.values()]
    table = table.only([x != "" or y != "" for x, y in zip(*(table.columns[i] for i in chosen), strict=True)])
    blank = [""] * len(table.lines)
    own_cells = [cells if i in chosen else blank for i, cells in enumerate(table.columns)]
    return dataclasses.replace(table, columns=own_cells), columns


def _by_unit(read: Reading, quantity: Quantity) -> list[Column]:
    """Find a voltage or a load. Only its unit names it, so other words can be passed over only beside a usual one."""
    doubtful = [one for one in read.find_anyway(quantity) if not ELSEWHERE.is_named_by(one.header)]
    return read.find(quantity) or [one for one in doubtful if one.header.has(quantity.also)]


def _output_columns(read: Reading, has_load: bool) -> list[Column]:
    """Return the candidates for the output. A power is preferred to an efficiency, and that to a voltage."""
    unit = read.stated_units.get("output")
    if "output" in read.stated:
        return read.find(POWER)
    if unit is not None:
        quantity = next((one for one in (EFFICIENCY, VOLTAGE) if unit in one.units), POWER)
        return _by_unit(read, quantity) if quantity is VOLTAGE else read.find_anyway(quantity)
    if has_load:
        return _by_unit(read, VOLTAGE)
    powers = read.find(POWER)
    with_unit = [column for column in powers if POWER.has_unit_of(column.header)]
    found = with_unit or read.find(EFFICIENCY) or read.find(VOLTAGE) or powers
    return found or read.find_anyway(EFFICIENCY) or _by_unit(read, VOLTAGE) or read.find_anyway(POWER)


def _input_and_output(read: Reading, has_load: bool) -> tuple[list[Column], list[Column]]:
    """Return the candidates for both. Two columns that have no names of their own are the input and the output."""
    outputs = _output_columns(read, has_load)
    inputs = read.find(INPUT)
    inputs = [column for column in inputs if INPUT.has_unit_of(column.header)] or inputs
    taken = [column.place for column in inputs + outputs]
    free = [place for place in read.unused() if place not in taken and any(map(is_number, read.table.columns[place]))]
    if all(re.fullmatch(r"column \d+|(.* )?[xy]", read.table.names[place].lower()) for place in free):
        if len(free) == (not inputs) + (not outputs):
            inputs = inputs or [read.taken_as(free[0], "input")]
            outputs = outputs or [read.taken_as(free[-1], "output")]
    elif outputs and not any(column.is_stated or INPUT.has_unit_of(column.header) for column in inputs):
        # The only other power, such as "Power (dBm)", is the input.
        unnamed = [place for place in free if read.quantities[place] is None]
        powers = [place for place in unnamed if INPUT.has_unit_of(read.headers[place])]
        if not inputs and not powers:
            powers = [place for place in unnamed if not read.headers[place].units]
        if len(powers) == 1:
            inputs = [Column(powers[0], read.headers[powers[0]], INPUT)]
    inputs = inputs or [column for column in read.find_anyway(INPUT) if column.place not in taken]
    if not inputs or not outputs:
        wanted = "an RF input and a DC output, efficiency or voltage, as in 'input_dbm,output_mw'"
        wanted += ", or --input-column and --output-column with --input-unit and --output-unit"
        lacking = "DC output" if inputs else "power at the rectifier's input"
        raise checks.expected("columns", wanted, f"no {lacking} among {', '.join(read.table.names)}")
    if has_load and outputs[0].is_stated and not outputs[0].header.units and "output" not in read.stated_units:
        outputs = [outputs[0]._replace(quantity=VOLTAGE)]
    if has_load and outputs[0].quantity is not VOLTAGE:
        _warn(f"the load is not used, since '{outputs[0].header.text}' is no voltage")
    return inputs, outputs


def _efficiencies(read: Reading, column: Column) -> np.ndarray:
    """Return efficiencies as fractions. Small numbers without a per cent sign could be either, and are refused."""
    name, shares = column.header.text, read.values(column)
    largest = read.numbers(column)[~read.shows(column, "%")].max(initial=0)
    if "output" not in read.stated_units and read.unit(column) != "linear" and 0 < largest <= 1:
        raise checks.expected(name, "--output-unit % or fraction", f"values up to {largest:g}, which could be either")
    if shares.max() > MOST_EFFICIENT:
        raise checks.expected(name, "efficiencies of at most 100 %", f"{100 * shares.max():g} %")
    return shares


def _from_volts_w(read: Reading, voltage: Column, load_ohm: float | None) -> np.ndarray:
    """Return the DC power from a voltage and its load, from the argument or a column, or else its current."""
    volts = read.values(voltage)
    if load_ohm is not None:
        read.used[voltage.place] += f" across {load_ohm:g} ohm"
        return volts**2 / checks.positive("load_ohm", load_ohm)
    # A lone A is mostly a label, so it is a unit only at the end of a current's name.
    in_amperes = [
        Column(place, header, CURRENT)
        for place, header in enumerate(read.headers)
        if re.fullmatch(r"(i(out|dc|l|load)?|.*current)( .*)? a", " ".join(header.words)) and not header.units
    ]
    columns = _by_unit(read, LOAD) or read.find(CURRENT) or in_amperes
    if len(columns) != 1:
        wanted = "one column of the load in ohm or kohm, or of the DC current in A, mA or µA, or --load-ohm"
        raise checks.expected(voltage.header.text, wanted, len(columns))
    values = read.values(columns[0])
    if columns[0].quantity is CURRENT:
        return np.abs(volts * values)
    checks.positive(columns[0].header.text, values.min())
    return volts**2 / values


def _output_w(read: Reading, column: Column, inputs_w: np.ndarray, load_ohm: float | None) -> np.ndarray:
    """Return the DC power in watts, from a column of powers, efficiencies or voltages."""
    if column.quantity is EFFICIENCY:
        return inputs_w * _efficiencies(read, column)
    if column.quantity is VOLTAGE:
        return _from_volts_w(read, column, load_ohm)
    return read.values(column)


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Return whether two columns in watts hold the same quantity, apart from rounding."""
    return bool(np.allclose(one, other, rtol=AGREEMENT, atol=1e-4 * np.abs(one).max()))


def _doubt_output(read: Reading, column: Column, inputs_w: np.ndarray, outputs_w: np.ndarray) -> None:
    """Note it if no rectifier could give these outputs, or if another column gives other ones."""
    is_sound = ~_clipped(read.numbers(column), outputs_w) & (inputs_w > 0) & (outputs_w > 0)
    sound_w = outputs_w[is_sound]
    if np.any(sound_w > IMPOSSIBLE_GAIN * inputs_w[is_sound]):
        read.doubts.setdefault(column.place, "some outputs are over ten times their input")
    if column.is_stated or column.quantity is VOLTAGE:
        return
    spare = Reading(read.table, RECTIFIER, {}, {})  # so that these columns do not count as read
    for other in spare.find(EFFICIENCY, VOLTAGE):
        with contextlib.suppress(checks.InputError):  # such as a voltage without a load
            other_w = _output_w(spare, other, inputs_w, None)[is_sound]
            if not np.allclose(other_w, sound_w, rtol=ROUGH_AGREEMENT, atol=AGREEMENT * sound_w.max(initial=0)):
                read.doubts[column.place] = f"'{other.header.text}' gives another output"


def _repaired(
    path: PathLike, lines: np.ndarray, raw: np.ndarray, inputs_w: np.ndarray, outputs_w: np.ndarray
) -> MeasuredHarvester:
    """Build the harvester, with negative readings set to zero and clipped ones left out."""
    negative, clipped = outputs_w < 0, _clipped(raw, outputs_w)
    if clipped.all():
        raise checks.expected("output", "readings", "only the limit of a counter")
    if negative.any():
        _warn(f"{path}: negative readings in {_lines(lines[negative])} were taken as no output")
    if clipped.any():
        limit = f"{raw.max():.12g}, a counter's limit and not saturation"
        _warn(f"{path}: readings in {_lines(lines[clipped])} are clipped at {limit}; they were left out")
    return _monotone(inputs_w[~clipped], np.maximum(outputs_w, 0)[~clipped])


def read_harvester(
    path: PathLike,
    *,
    input_column: str | int | None = None,
    output_column: str | int | None = None,
    input_unit: str | None = None,
    output_unit: str | None = None,
    where: Mapping[str, float | str] | None = None,
    sheet: str | None = None,
    curve: str | None = None,
    load_ohm: float | None = None,
) -> MeasuredHarvester:
    """Read a measured rectifier curve from a CSV or Excel table.

    The table has a column of RF input power, and one of DC output power, efficiency, or voltage with its load or
    current. The columns and their units come from the header, as in `input_dbm,output_mw`, unless they are given here.

    The curve is made to rise: negative outputs become zero, repeated inputs are averaged, dips are lowered, and the
    curve ends at its peak. Readings at a counter's limit are left out.

    Parameters
    ----------
    path : str or os.PathLike
        The CSV or Excel file.
    input_column : str or int, optional
        The column of the RF input, by name or by its number from 1.
    output_column : str or int, optional
        The column of the output, by name or by its number from 1.
    input_unit : str, optional
        The unit of the input: "W", "mW", "uW", "nW", "pW", "dBm" or "dBW".
    output_unit : str, optional
        The unit of the output: one of those, "%" or "fraction" for an efficiency, or "V" or "mV" for a voltage.
    where : Mapping[str, float or str], optional
        Keep only the lines with these values in these columns, such as `{"frequency_mhz": 915}`.
    sheet : str, optional
        The name of the sheet in an Excel file.
    curve : str, optional
        The name of one curve in a WebPlotDigitizer export, which has several side by side.
    load_ohm : float, optional
        The load in ohms across which the voltage was measured, if no column gives it.

    Returns
    -------
    MeasuredHarvester
        The curve in watts. Its `source` says which columns were read, in which units, and how many rows.

    Raises
    ------
    InputError
        If a column or its unit is unclear, a value is missing, or the table holds several curves and none is chosen.

    Warns
    -----
    InputWarning
        For each kind of repair that was made, if a line is not read as data, or if a column's reading is in doubt.

    Examples
    --------
    >>> import irslib
    >>> import pathlib
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "curve.csv")
    ...     with file.open("w") as stream:
    ...         print("input_mw,output_mw", "1,0.2", "2,0.8", "4,2.0", sep="\\n", file=stream)
    ...     curve = irslib.read_harvester(file)
    >>> curve.outputs_w
    (0.0002, 0.0008, 0.002)
    """
    columns = {role: name for role, name in (("input", input_column), ("output", output_column)) if name is not None}
    units = {role: unit for role, unit in (("input", input_unit), ("output", output_unit)) if unit is not None}
    with reading(path) as file:
        table = aligned(find_table(*read_rows(file, sheet), RECTIFIER), columns.values())
        table, columns = _one_of_the_curves(table, curve, columns)
        read = Reading(table.where(where or {}), RECTIFIER, columns, units)
        inputs, outputs = _input_and_output(read, has_load=load_ohm is not None)
        inputs_w = read.agreed(inputs, read.values, _is_same)
        outputs_w = read.agreed(outputs, lambda column: _output_w(read, column, inputs_w, load_ohm), _is_same)
        for column in (inputs[0], outputs[0]):
            read.doubt_decibels(column, read.unit(column))
        mixtures.check_no_summary(read)
        _check_one_curve(read, read.numbers(inputs[0]))

        lines = read.table.lines
        for column, watts, most in ((inputs[0], inputs_w, 0), (outputs[0], outputs_w, len(lines) / 2)):
            if np.count_nonzero(watts < 0) > most:
                found = f"negative ones in {_lines(lines[watts < 0])} (are they in dBm?)"
                raise checks.expected(column.header.text, "powers of at least 0", found)
        if output_column is None and len(lines) > 1 and _is_same(inputs_w, outputs_w):
            wanted = "the DC output (or --output-column)"
            raise checks.expected(outputs[0].header.text, wanted, "the input in another unit")
        harvester = _repaired(path, lines, read.numbers(outputs[0]), inputs_w, outputs_w)
        if "output" not in units and harvester.outputs_w[-1] > IMPOSSIBLE_GAIN * inputs_w.max():
            found = f"up to {harvester.outputs_w[-1]:g} W from {inputs_w.max():g} W: check the units, or give"
            raise checks.expected(outputs[0].header.text, "less output than input", f"{found} --output-unit")
        if "output" not in units:
            _doubt_output(read, outputs[0], inputs_w, outputs_w)
        return dataclasses.replace(harvester, source=read.report(path))
