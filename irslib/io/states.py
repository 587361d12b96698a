"""A real cell's states: its reflection coefficients, from a list or from a measured table.

"Tables of states" in docs/formats.md lists the headers that are understood.
"""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.cell_states import MAX_BITS
from irslib.io import headers, mixtures
from irslib.io.alignment import aligned
from irslib.io.columns import Column, Reading, StatedColumns
from irslib.io.files import PathLike, reading
from irslib.io.headers import (
    FREQUENCY,
    LINEAR,
    TO_WATTS,
    Conversion,
    Header,
    Quantity,
    Vocabulary,
    from_level,
    scaled,
    words,
)
from irslib.io.numerals import complex_parts, is_complex_number, is_value
from irslib.io.rows import read_rows
from irslib.io.tables import NOTES, find_table

MAX_STATES = 2**MAX_BITS
MOST_PASSIVE = 1.06  # a measured magnitude may exceed 1 by half a dB
AGREEMENT = 0.02  # two columns whose coefficients are this close hold one quantity
LARGEST_RADIANS = 4 * np.pi  # an unwrapped phase may span two turns, and a larger number is in degrees

States = ArrayLike | PathLike  # reflection coefficients, or the table that holds them

_COEFFICIENT = words("sparameter gamma γ rho ρ reflection refl coefficient coefficients coeff coef reflexionsfaktor")
_OF_A_CELL = _COEFFICIENT | words(
    "reflected reflexion reflexions transmission complex factor parameter response state states unit cell element ris"
    " irs surface te tm pol co copol xx yy on off emw ewfd formatted normal incidence n m k"
)
_PORTS = re.compile(r"S[_({]*(\d),?(\d)", re.IGNORECASE)  # the magnitude of S21 does not go with the phase of S11
_TO_RADIANS: dict[str, Conversion] = {"deg": np.radians, "rad": scaled(1.0), "π rad": scaled(np.pi)}
_TO_MAGNITUDE: dict[str, Conversion] = {
    **LINEAR,
    "%": lambda shares: shares / 100,
    "dB": from_level(1.0, 20),
    "squared": np.sqrt,
    "% squared": lambda shares: np.sqrt(shares / 100),  # the reflected power in per cent
}
_TO_MAGNITUDE |= {"dB squared": _TO_MAGNITUDE["dB"]}  # 10 log10 |Γ|² is the same level as 20 log10 |Γ|
_MAGNITUDE = words("magnitude magnitudes mag magn amplitude amplitudes amp ampl abs absolute modulus | beta β betrag")
_ANGLE = words("angle ang theta phi θ φ winkel")
_PHASE = words("phase phases pha ph arg argument cang ∠ phasen")
_OF_A_PHASE = _OF_A_CELL | _ANGLE | words("shift unwrapped wrapped continuous relative verschiebung")
# The words and units of a column that sets a cell's state, or only names it.
_CONTROL = words(
    "V mV mA uA pF ohm kohm state states bias voltage control code bit bits msb lsb diode pin switch sw varactor ideal"
    " nominal target rotation capacitance resistance inductance cap cv vb vbias vr vdc zustand spannung"
)
_CONTROL_ALONE = words("c d l u v mode name label index id no nr number")  # but not "Temp (C)" or "Sample no"

INCIDENCE = Quantity("other", [words("incidence incident inc aoi einfallswinkel")])
REAL, IMAGINARY = (replace(part, also=part.also | _OF_A_CELL) for part in (headers.REAL, headers.IMAGINARY))
PHASE = Quantity("phase", [_PHASE], _TO_RADIANS, also=_OF_A_PHASE)
ANGLE_OF_COEFFICIENT = Quantity("phase", [_ANGLE.union(_TO_RADIANS), _COEFFICIENT], _TO_RADIANS, also=_OF_A_PHASE)
ANGLE = Quantity("phase", [_ANGLE], _TO_RADIANS, hints=frozenset(_TO_RADIANS), also=_OF_A_PHASE)  # or a direction
LOSS = Quantity(
    "magnitude",
    [words("loss losses attenuation rl dämpfung")],
    {"dB": lambda losses: 10 ** (-np.abs(losses) / 20)},  # it is written with either sign
    also=_OF_A_CELL | _MAGNITUDE | words("return insertion"),
    label="loss",
)
MAGNITUDE = Quantity(
    "magnitude",
    [_MAGNITUDE],
    _TO_MAGNITUDE,
    "linear",
    hints=words("dB"),
    also=_OF_A_CELL | words("gain level reflectivity reflectance normalised normalized"),
)
COEFFICIENT = Quantity("coefficient", [], LINEAR, hints=_COEFFICIENT, also=_OF_A_CELL | _ANGLE | {"beta", "β"})
POLARISATION = Quantity("other", [], hints=words("polarisation polarization pol"))
OTHER = Quantity("other", [words("power ideal nominal target rotation")])
STATES = Vocabulary(
    [
        OTHER,
        INCIDENCE,
        FREQUENCY,
        REAL,
        IMAGINARY,
        PHASE,
        ANGLE_OF_COEFFICIENT,
        ANGLE,
        LOSS,
        MAGNITUDE,
        COEFFICIENT,
        POLARISATION,
    ],
    column_option="--column {role}=NAME (columns= in Python)",
    unit_option="--unit {role}=UNIT (units=)",
)


def _varies(read: Reading, place: int) -> bool:
    return len(set(read.table.labels(place))) > 1


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.allclose(one, other, rtol=0, atol=AGREEMENT))


def _phasors(read: Reading, column: Column) -> np.ndarray:
    """Return exp(j phase) from a column of phases."""
    name, unit, largest = column.header.text, read.unit(column), np.abs(read.numbers(column)).max()
    if not unit and largest <= LARGEST_RADIANS:
        wanted = f"(deg) or (rad) in its name, or {STATES.unit_option.format(role='phase')}"
        raise checks.expected(name, wanted, "small values, which could be either")
    radians = read.values(column, assumed_unit="deg")
    if "rad" in unit and "phase" not in read.stated_units and np.abs(radians).max() > LARGEST_RADIANS:
        raise checks.expected(name, "radians", f"values up to {largest:g}, which look like degrees")
    read.doubt_degrees([column], fewest=1)
    return np.exp(1j * radians)


def _magnitudes(read: Reading, column: Column) -> np.ndarray:
    """Return linear magnitudes from a column of magnitudes, levels or losses."""
    magnitudes = read.values(column)
    if magnitudes.min() < 0 or magnitudes.max() > MOST_PASSIVE:
        wanted = "magnitudes from 0 to 1, or levels of at most 0 with (dB) in the name, or 'loss (dB)'"
        numbers = read.numbers(column)
        raise checks.expected(column.header.text, wanted, f"{numbers.min():g} to {numbers.max():g}")
    if column.quantity is not LOSS:  # a good cell does lose less than 1 dB
        read.doubt_decibels(column, read.unit(column))
    return magnitudes


def _complex_columns(read: Reading) -> list[Column]:
    """Return the columns of complex numbers. A lone i among other letters is a label."""
    if "coefficient" in read.stated:
        return read.find(COEFFICIENT)
    found = []
    for place, cells in enumerate(read.table.columns):
        written = [cell for cell in cells if complex_parts(cell)]
        is_complex = written and (any(map(is_complex_number, written)) or all(map(is_value, cells)))
        if is_complex and place not in read.stated.values():
            found.append(Column(place, read.headers[place], COEFFICIENT))
    understood = [column for column in found if not COEFFICIENT.other_words(column.header)]
    named = [column for column in understood if read.quantities[column.place] is COEFFICIENT]
    return named or understood or found  # an impedance may stand beside the coefficient


def _phase_columns(read: Reading, is_needed: bool) -> list[Column]:
    """Return the columns of phases. An angle that never changes is a condition of the measurement.

    A mere angle, such as theta, is the phase only if one `is_needed` and no column is named so.
    """
    named = read.find(PHASE, ANGLE_OF_COEFFICIENT)
    named = [one for one in named if one.header.units or not one.header.has(words("state"))] or named  # "Phase state"
    varying = [column for column in named if column.is_stated or _varies(read, column.place)]
    if varying or not is_needed:
        return varying
    for others in (read.find(ANGLE), [] if named else read.find_anyway(PHASE) or read.find_anyway(ANGLE)):
        others = [one for one in others if one.quantity is PHASE or not INCIDENCE.is_named_by(one.header)]
        if varying := [column for column in others if _varies(read, column.place)]:
            return varying
    if not named or not any(
        _varies(read, column.place) for column in read.find(MAGNITUDE, LOSS) + read.find(COEFFICIENT)
    ):
        return []
    message = f"'{named[0].header.text}' is constant, so the states differ only in magnitude. Is the phase missing?"
    warnings.warn(message, checks.InputWarning, 5)
    return named


def _is_control(header: Header) -> bool:
    """Return whether a header is that of a column that sets the cell's state, or names it."""
    names = {word for word in header.words if word.isalpha()}
    return header.has(_CONTROL) or (bool(names) and names <= _CONTROL_ALONE)


def _may_be_magnitudes(read: Reading, place: int) -> bool:
    """Return whether the header or the values of a column that was not understood would suit magnitudes."""
    header, labels = read.headers[place], read.table.labels(place)
    if header.has(_MAGNITUDE | LOSS.names[0] | words("dB %").union(TO_WATTS)):
        return True
    if (
        not MAGNITUDE.fits_unit_of(header)
        or _is_control(header)
        or read.quantities[place] in (FREQUENCY, INCIDENCE, ANGLE)
    ):
        return False
    numbers = np.array([label for label in labels if isinstance(label, float)])
    if not len(numbers):
        return all(re.match(r"-?\d+[.,]\d", str(label)) for label in labels)  # such as "-1.5 dB"
    return bool(numbers.max() <= MOST_PASSIVE and numbers.tolist() != [0, 1])  # which count two states


def _check_lossless(read: Reading) -> None:
    """Refuse phases alone if a column that was not understood could hold their magnitudes."""
    for place in read.unused() if "magnitude" not in read.stated else ():
        if _may_be_magnitudes(read, place):
            raise checks.InputError(
                f"{read.table.names[place]}: this header is not understood, and no other column gives the magnitude. "
                f"If this one does, {read.how_to_state('magnitude')}. "
                "For a lossless cell, give --column magnitude=none"
            )


def _coefficients(read: Reading) -> tuple[np.ndarray, bool]:
    """Return the coefficients, on which all columns must agree, and whether the table has only their phases."""
    stated = {role for role, place in read.stated.items() if place is not None}

    def is_wanted(*roles: str) -> bool:
        return not stated or not stated.isdisjoint(roles)

    complex_columns = _complex_columns(read) if is_wanted("coefficient") else []
    found = [read.complex_numbers(column) for column in complex_columns]

    def unread(columns: list[Column]) -> list[Column]:
        return [column for column in columns if column.place not in read.used]

    has_others = bool(found or (read.find(MAGNITUDE, LOSS) and read.find(PHASE, ANGLE_OF_COEFFICIENT, ANGLE)))
    real, imaginary = (unread((read.find if has_others else read.find_anyway)(part)) for part in (REAL, IMAGINARY))
    if real and imaginary and is_wanted("real", "imaginary"):
        found.append(read.agreed(real, read.values, _is_same) + 1j * read.agreed(imaginary, read.values, _is_same))

    phases = unread(_phase_columns(read, is_needed=not found)) if is_wanted("magnitude", "phase") else []
    magnitudes = unread(read.find(MAGNITUDE, LOSS))
    magnitudes = [one for one in magnitudes if one.quantity is MAGNITUDE or one.header.units] or magnitudes  # tan δ
    if not magnitudes and "magnitude" not in read.stated:  # real numbers under a name such as S11
        magnitudes = [column._replace(quantity=MAGNITUDE) for column in unread(read.find(COEFFICIENT))]
    if not magnitudes and phases and not found:
        magnitudes = [one for one in read.find_anyway(LOSS, MAGNITUDE) if one.place not in {p.place for p in phases}]
    is_lossless = bool(phases) and not magnitudes and not found
    if phases and (magnitudes or is_lossless):
        phasors = read.agreed(phases, lambda column: _phasors(read, column), _is_same)
        if is_lossless:
            _check_lossless(read)
            return phasors, True
        found.append(read.agreed(magnitudes, lambda column: _magnitudes(read, column), _is_same) * phasors)

    names = ", ".join(read.table.names)
    if not found:
        wanted = "'magnitude' or 'magnitude (dB)' with 'phase (deg)'; 'real' with 'imag'; or complex numbers"
        raise checks.expected("columns", wanted, f"{names}: rename them, or {read.how_to_state('phase')}")
    ports = {match for place in read.used for match in _PORTS.findall(read.table.names[place])}
    if (len(ports) > 1 and not stated) or not all(_is_same(found[0], other) for other in found):
        option = STATES.column_option.format(role="ROLE")
        raise checks.expected(
            "columns", "one set of states", f"several that differ, among {names}: choose with {option}"
        )
    return found[0], False


def _check_one_condition(read: Reading) -> None:
    """Refuse states from several conditions, such as two angles of incidence. They give a cell that does not exist."""
    labels = {place: read.table.labels(place) for place in read.unused() if not read.headers[place].has(NOTES)}
    labels = {place: own for place, own in labels.items() if len(set(own)) > 1}
    otherwise = ". If the column sets the cell's state, put 'state' in its name"
    own_to_a_row = [place for place, own in labels.items() if len(set(own)) == len(own)]
    has_control = any(read.headers[place].has(_CONTROL) for place in own_to_a_row)  # so the rows are no mere sweep
    for place, own in labels.items():
        header = read.headers[place]
        is_second_phase = read.quantities[place] is ANGLE and "phase" in read.stated
        is_named_for_one = header.has(POLARISATION.hints) and len(own) > 2  # as in "Length V-pol"
        if (is_second_phase or is_named_for_one) and place in own_to_a_row:
            continue
        if read.quantities[place] is FREQUENCY:
            may_be_result = has_control and place in own_to_a_row and bool(FREQUENCY.other_words(header))
            mixtures.check_one_value(read, place, "the rows of one frequency", may_be_result=may_be_result)
        if read.quantities[place] in (INCIDENCE, ANGLE, POLARISATION) and not header.has(words("state")):
            mixtures.check_one_value(read, place, "the rows of one condition", otherwise)

    # Any other column is a condition if the settings of the cell's controls are repeated for each of its values.
    controls = [place for place in labels if _is_control(read.headers[place])]
    switches = [place for place, own in labels.items() if set(own) in ({0, 1}, {"on", "off"})]
    if all(place in switches or place in own_to_a_row for place in controls):
        controls += switches  # diodes under any names
    controls += [place for place in own_to_a_row if isinstance(labels[place][0], str)]
    others = [place for place in labels if place not in controls]
    # A column that merely numbers the rows would hide that the same bias occurs twice.
    repeating = [place for place in controls if place not in own_to_a_row]
    settings = [tuple(labels[place][row] for place in repeating or controls) for row in range(len(read.table.lines))]
    is_switched, unclear = any(read.headers[place].has(_CONTROL) for place in controls), []
    for place in others:
        is_grouping = controls or 2 * len(set(labels[place])) <= len(settings)
        if is_grouping and mixtures.splits(labels[place], settings):
            if is_switched and read.headers[place].unit != "mm" and isinstance(labels[place][0], float):
                mixtures.check_one_value(read, place, "the rows of one condition", otherwise)
            unclear.append(f"'{read.table.names[place]}'")  # a cell's sizes, or a named part, may set its state too
    if unclear:
        found = f"every row is taken as a state, although the rows form a grid over {' and '.join(unclear)}"
        advice = "If that is a condition of the measurement, choose its value with --where, or where="
        warnings.warn(f"{found}. {advice}. If not, put 'state' in its name", checks.InputWarning, 4)
    titles = [line for line, _ in read.table.skipped if read.table.lines[0] < line < read.table.lines[-1]]
    if titles and controls and len(set(settings)) < len(settings):
        repeated = ", ".join(read.table.names[place] for place in dict.fromkeys(repeating))
        found = f"the title of a further block, which repeats {repeated}: keep one block, or make the titles a column"
        raise checks.expected(f"line {titles[0]}", "the rows of one condition", found)


def states_and_source(
    path: PathLike,
    where: Mapping[str, float | str],
    sheet: str | None,
    columns: StatedColumns,
    units: Mapping[str, str],
) -> tuple[np.ndarray, str]:
    """Do the work of `read_states`, and also return which columns and how many rows were read."""
    with reading(path) as file:
        most_rows = None if where else 2 * MAX_STATES  # which leaves room for any titles and comments
        rows, delimiter = read_rows(file, sheet, STATES.is_name, most_rows)
        if most_rows and len(rows) > most_rows:
            found = f"more than {most_rows:,} rows (--where keeps some of them)"
            raise checks.expected("number of states", f"at most {MAX_STATES:,}", found)
        table = aligned(find_table(rows, delimiter, STATES), columns.values())
        read = Reading(table.where(where), STATES, columns, units)
        if len(read.table.lines) == 1:
            advice = "states that stand side by side in columns need a row each, so stack them under one header"
            raise checks.expected("number of states", "at least 2, with one in each row", f"1 row: {advice}")
        checks.integer("number of states", len(read.table.lines), 2, MAX_STATES)
        coefficients, is_lossless = _coefficients(read)
        mixtures.check_no_summary(read)
        _check_one_condition(read)
        if is_lossless and "magnitude" not in columns:
            warnings.warn(
                f"{path}: there are no magnitudes, so the cells are taken as lossless", checks.InputWarning, 3
            )
        return as_states(coefficients), read.report(path)


def read_states(
    path: PathLike,
    *,
    where: Mapping[str, float | str] | None = None,
    sheet: str | None = None,
    columns: StatedColumns | None = None,
    units: Mapping[str, str] | None = None,
) -> np.ndarray:
    """Read a real cell's reflection coefficients from a CSV or Excel table that has one row for each state.

    The table holds a column of complex numbers, or real and imaginary parts, or a magnitude and a phase, or the phases
    of a lossless cell. docs/formats.md lists the headers that are understood. The logger "irslib" tells at the level
    INFO which columns were read, in which units, and how many rows.

    Parameters
    ----------
    path : str or path
        The table.
    where : mapping, optional
        Keep only the rows with these values, such as ``{"frequency_ghz": 5.8}``.
    sheet : str, optional
        The sheet of an Excel file.
    columns : mapping, optional
        The column for a role, by name or by its number from 1, such as ``{"phase": "Winkel"}``. The roles are
        "magnitude", "phase", "real", "imaginary" and "coefficient". None says that the table has no such column.
    units : mapping, optional
        The unit for a role, in place of what the header says: "linear", "%", "dB", "squared" or "% squared" for the
        magnitude, and "deg", "rad" or "pi" for the phase.

    Returns
    -------
    ndarray, shape (S,)
        The complex reflection coefficients, as `states=` takes them.

    Raises
    ------
    InputError
        If a column or its unit is unclear, a value is missing, or the rows mix several conditions or a summary.

    Warns
    -----
    InputWarning
        If a line is not read as data, the table has only phases, or a column's reading is in doubt.
    """
    return states_and_source(path, where or {}, sheet, columns or {}, units or {})[0]


def choices_of_cells(bits: int | str | None, states: States | None) -> tuple[int | None, np.ndarray | None]:
    """Check the arguments `bits` and `states`. Return the bits and the coefficients, of which at most one is given."""
    if states is not None and bits is not None:
        raise checks.expected("bits and states", "one or the other", "both")
    if states is not None:
        return None, as_states(states)
    if bits is None or (isinstance(bits, str) and bits == "free"):
        return None, None
    return checks.integer("bits", bits, 1, MAX_BITS), None


def as_states(states: States) -> np.ndarray:
    """Reflection coefficients (S,), from themselves or from the path of a table."""
    if isinstance(states, str | os.PathLike):
        return read_states(states)
    coefficients = checks.numbers("states", states, complex)
    if np.squeeze(coefficients).ndim != 1 or not 2 <= coefficients.size <= MAX_STATES:
        raise checks.expected(
            "states", f"a list of 2 to {MAX_STATES} reflection coefficients", f"shape {coefficients.shape}"
        )
    if (largest := np.abs(coefficients).max()) > MOST_PASSIVE:
        message = (
            f"states: a magnitude of {largest:.3g} would amplify. They are reflection coefficients, not phases or dB"
        )
        warnings.warn(message, checks.InputWarning, 3)
    return coefficients.ravel()
