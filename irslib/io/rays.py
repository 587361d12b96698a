"""Read a ray tracer's text files of paths, which `irslib.problem_from_rays` turns into a problem.

"Ray-traced paths" in docs/formats.md lists the headers and units that are understood.
"""

import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from irslib import checks
from irslib.io import headers, mixtures
from irslib.io.alignment import aligned
from irslib.io.columns import Column, Reading, StatedColumns
from irslib.io.files import PathLike, reading
from irslib.io.headers import FREQUENCY, TO_WATTS, Conversion, Quantity, Vocabulary, from_level, scaled, words
from irslib.io.numerals import as_text, is_complex_number
from irslib.io.ray_tracing import Paths, directions
from irslib.io.rows import SPACES, TOP_LINES, Row, is_comment, read_rows
from irslib.io.tables import NOTES, Table, find_table, simplified, squeezed

SEPARATOR = "<ue>"
USUAL = ("phase", "delay", "power", "arrival azimuth", "arrival elevation", "departure azimuth", "departure elevation")
NEEDED = tuple(role for role in USUAL if role != "delay")
DIRECTIONS = USUAL[3:]
AGREEMENT = 1e-3  # relative: two columns this close hold one quantity
FEWEST_PHASES = 3  # this many random phases in degrees all lie within ±2π only once in 20,000 times

_OF_A_PATH = words("path paths ray mpc received receive receiver rx complex coefficient")
_OF_AN_ANGLE = _OF_A_PATH | words("angle angles ang direction global world gcs")
_TO_DEGREES: dict[str, Conversion] = {"deg": scaled(1.0), "rad": np.degrees, "π rad": scaled(180.0)}
_ENDS = {
    "arrival": words("arrival arriving arrive arr aoa eoa zoa doa rx r"),
    "departure": words("departure departing depart dep aod eod zod dod tx t"),
}
_ZENITH = words("zenith zen zoa zod theta θ polar")
_ELEVATION = words("elevation elev ele el eoa eod")
_AZIMUTH = words("azimuth azimut azimuthal azim azi az aoa aod phi φ")
_POWER = words("power pwr pow prx")
_GAIN = words("gain pathgain")
# With these two units, a user says that a column of any name holds amplitudes or losses. A loss has either sign.
_STATED: dict[str, Conversion] = {"amplitude": np.square, "dB loss": lambda losses: 10 ** (-np.abs(losses) / 10)}
_RATIOS = {"dB": from_level(1.0), "linear": scaled(1.0)} | _STATED

ZENITHS = [
    Quantity(
        f"{end} elevation", [names, _ZENITH], _TO_DEGREES, "deg", also=_OF_AN_ANGLE | _ELEVATION, label=f"{end} zenith"
    )
    for end, names in _ENDS.items()
]
ANGLES = [
    Quantity(f"{end} {angle}", [names, angle_names], _TO_DEGREES, "deg", also=_OF_AN_ANGLE)
    for angle, angle_names in (("elevation", _ELEVATION), ("azimuth", _AZIMUTH))
    for end, names in _ENDS.items()
]
PHASE = Quantity("phase", [words("phase phas pha phs ph")], _TO_DEGREES, "deg", also=_OF_AN_ANGLE | _GAIN | {"shift"})
DELAY = Quantity("delay", [words("delay toa tau time")])
# These four convert to the power that is received for 1 W sent.
LOSS = Quantity(
    "power",
    [words("loss pathloss pl")],
    {"dB": _STATED["dB loss"], "linear": lambda losses: losses / np.maximum(losses, 1) ** 2} | _STATED,  # or 1 / loss
    "dB",
    also=_OF_A_PATH | _POWER | {"propagation"},
    label="loss",
)
AMPLITUDE = Quantity(
    "power",
    [words("amplitude ampl amp magnitude magn mag")],
    _RATIOS | {"linear": np.square, "squared": scaled(1.0), "dBm": TO_WATTS["dBm"], "dBW": TO_WATTS["dBW"]},
    "linear",
    hints=words("abs |"),
    also=_OF_A_PATH | _GAIN,
    label="amplitude",
)
GAIN = Quantity("power", [_GAIN], _RATIOS | TO_WATTS, "dB", also=_OF_A_PATH | _POWER, label="gain")
POWER = Quantity("power", [_POWER], TO_WATTS | _RATIOS, "dBm", also=_OF_A_PATH | words("level p"))
LINK = Quantity("link", [words("user ue link receiver rx")], also=words("id index idx no nr num number name point"))
CONDITION = Quantity("other", [words("snapshot frame scene tx transmitter bs polarisation polarization pol")])
DOPPLER = Quantity("other", [words("doppler")])
PARTS = [dataclasses.replace(one, also=one.also | _OF_A_PATH | _GAIN) for one in (headers.REAL, headers.IMAGINARY)]
COMPLEX = Quantity("complex", [], headers.LINEAR, also=_OF_A_PATH, label="complex gain")  # known by its cells alone
RAYS = Vocabulary(
    [DOPPLER, *ZENITHS, *ANGLES, PHASE, *PARTS, DELAY, LOSS, AMPLITUDE, GAIN, POWER, LINK, FREQUENCY, CONDITION],
    column_option="columns={{'{role}': NAME}}",
    unit_option="units={{'{role}': UNIT}}",
    notes={
        "power": "such as 'dBm', 'dB', 'dB loss', 'linear' for a ratio of powers, or 'amplitude'",
        "link": "or give columns={'link': None} if all paths are one link",
    },
)
_PATH_NUMBER = words("path ray mpc")
_COORDINATES = words("x y z")


def _check_not_insite(file: Path, rows: list[Row]) -> None:
    """Refuse Wireless InSite's own format, with a message that says what to do instead."""
    top = [" ".join(map(as_text, cells)) for _, cells in rows[:20]]  # its marks stand before the first path
    has_mark = any("receiver set" in line.lower() or line.startswith("Tx-") for line in top)
    has_count = any(re.fullmatch(r"\d+( \d+)?", line) for line in top)  # of receivers or paths, unlike a mere title
    if file.suffix.lower() == ".p2m" or (has_mark and has_count):
        way = "put each path's phase, power and angles on one line under a header"
        way += ", or pass them to Paths.from_angles(..., from_zenith=True)"
        raise checks.InputError(
            f"expected a path a line, found Wireless InSite's .p2m format, which irslib does not read: {way}"
        )


def _find_paths(rows: list[Row], delimiter: str, stated: StatedColumns) -> Table:
    """Return the table of paths. Without a header, its columns get the usual names."""
    table = find_table(rows, delimiter, RAYS)
    above = [squeezed(str(cells)) for line, cells in rows[:TOP_LINES] if line < table.lines[0]]
    others = [row for row in table.skipped if row[0] < table.lines[0] or squeezed(str(row[1])) not in above]
    table = dataclasses.replace(table, skipped=others)  # each link may repeat the header
    for line, cells in table.skipped:
        is_note = is_comment([cell for cell in cells if cell != ""])
        if line > table.lines[0] and not is_note:  # it may be meant to begin another link
            raise checks.expected(f"line {line}", f"a path or {SEPARATOR}", f"'{' '.join(map(as_text, cells))}'")
    filled = [place for place in range(len(table.names)) if not table.is_empty(place)]
    has_surplus = len(filled) == len(USUAL) < table.n_names and NOTES.isdisjoint(simplified(table.names[-1]))
    if delimiter == SPACES and has_surplus:  # names with spaces in them cannot be told apart
        parsed = [RAYS.header(name) for name in table.names]
        roles = [quantity.role for header in parsed if (quantity := RAYS.quantity_of(header))]
        order = [USUAL.index(role) for role in dict.fromkeys(roles) if role in USUAL]
        has_usual_units = all(header.unit in ("", "deg", "dBm", "ns") for header in parsed)
        if order[:3] == [0, 1, 2] and order == sorted(order) and has_usual_units:
            _warn_of_usual_order()
            table = dataclasses.replace(table, n_names=0, columns=table.columns[: len(USUAL)])
    table = aligned(table, stated.values())
    if table.n_names:
        return table
    columns = table.columns[filled[0] :]
    counts = np.sum([np.array(cells, object) != "" for cells in columns], axis=0)
    for row in np.flatnonzero(counts != len(USUAL)):
        wanted = f"{len(USUAL)} numbers ({', '.join(USUAL)}) or {SEPARATOR}"
        raise checks.expected(f"line {table.lines[row]}", wanted, counts[row])
    return dataclasses.replace(table, names=list(USUAL), columns=columns[: len(USUAL)])


def _warn_of_usual_order() -> None:
    message = f"the header is not understood in full, so the columns are taken as {', '.join(USUAL)}"
    warnings.warn(message, checks.InputWarning, 4)


def _columns(read: Reading) -> dict[str, list[Column]]:
    """Return the candidates for each role. A header that names only some must agree with the usual order."""

    def candidates(find: Callable[..., list[Column]], roles: Sequence[str]) -> dict[str, list[Column]]:
        return {role: find(*(one for one in RAYS.quantities if one.role == role)) for role in roles}

    def is_complex(place: int) -> bool:
        return any(map(is_complex_number, read.table.columns[place]))

    found = candidates(read.find, NEEDED)
    has_polar = all(any(not is_complex(one.place) for one in found[role]) for role in ("phase", "power"))
    written = [] if has_polar else list(filter(is_complex, read.unused()))
    if len(written) == 1 and all(found[role] for role in DIRECTIONS):
        gain = Column(written[0], read.headers[written[0]], COMPLEX, is_stated=True)
        return {"complex": [gain]} | {role: found[role] for role in DIRECTIONS}
    parts = candidates(read.find, ("real", "imaginary", *DIRECTIONS))
    if all(parts.values()) and ("real" in read.stated or not (found["phase"] and found["power"])):
        return parts
    taken = {column.place for columns in found.values() for column in columns}
    for role, columns in candidates(read.find_anyway, [role for role in NEEDED if not found[role]]).items():
        found[role] = [column for column in columns if column.place not in taken]
    missing = [role for role in NEEDED if not found[role]]
    if not missing:
        return found
    table, filled = read.table, read.unused()
    usual = dict(zip(USUAL, range(filled[0], len(table.names)), strict=False))
    named = {place: quantity.role for place, quantity in enumerate(read.quantities) if quantity}
    named |= {place: role for role, place in read.stated.items() if place is not None}
    if (
        filled != list(usual.values())
        or len(usual) < len(USUAL)
        or any(named.get(i, role) != role for role, i in usual.items())
    ):
        wanted = (
            "names such as phase_deg, power_dbm, aoa_az, aoa_el, aod_az and aod_el, or real and imag for the first two"
        )
        way = read.how_to_state(missing[0])
        raise checks.expected("header", wanted, f"no single column for {', '.join(missing)}: rename, or {way}")
    _warn_of_usual_order()
    return {role: found[role] or [read.taken_as(usual[role], role)] for role in NEEDED}


def _powers(read: Reading, column: Column) -> np.ndarray:
    """Return the powers that are received for 1 W sent, from a column of powers, gains, losses or amplitudes."""
    stated = read.unit(column)
    unit, numbers = stated or column.quantity.default_unit, read.numbers(column)
    if read.doubt_decibels(column, unit) and column.quantity is GAIN and not stated:
        unit = "linear"  # no path has a gain above 0 dB
    if not unit.startswith("dB") and numbers.min() < 0:
        raise checks.expected(column.header.text, "values of at least 0, or dB in the header", f"{numbers.min():g}")
    powers = read.values(column, unit)
    if powers.min() > 1 and "power" not in read.stated_units:
        read.doubts.setdefault(column.place, "every path gives more power than was sent, as if these were losses")
    return powers


def _numbers(read: Reading, columns: dict[str, list[Column]], from_zenith: bool) -> dict[str, np.ndarray]:
    """Return each role's numbers: powers for 1 W sent, and angles in degrees."""

    def converted(column: Column) -> np.ndarray:
        if column.quantity.role == "power":
            return _powers(read, column)
        if column.quantity is COMPLEX:
            return read.complex_numbers(column)
        values = read.values(column)
        return 90 - values if column.quantity in ZENITHS and not from_zenith else values

    def is_same(one: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.allclose(one, other, rtol=AGREEMENT, atol=0))

    numbers = {role: read.agreed(found, converted, is_same) for role, found in columns.items()}
    read.doubt_degrees([columns[role][0] for role in DIRECTIONS], fewest=1)  # one of them alone may well be small
    if "phase" in columns:
        read.doubt_degrees(columns["phase"][:1], FEWEST_PHASES)
    return numbers


def _links(read: Reading, separator_lines: list[int]) -> tuple[np.ndarray, int]:
    """Return each path's link, and the number of links. A link between two separators may have no path."""
    table = read.table
    named = [one for one in read.find(LINK) if one.is_stated or _may_name_links(read, one.place)]
    named.sort(key=lambda column: bool(LINK.other_words(column.header)))
    # Without a name, a receiver is known by its position.
    keys = named[:1] or [one for one in read.find(LINK) if one.header.has(_COORDINATES)]
    if separator_lines or not keys:
        return np.searchsorted(separator_lines, table.lines), len(separator_lines) + 1
    by_key = [table.labels(key.place) for key in keys]
    for key, cells in zip(keys, by_key, strict=True):
        if not key.is_stated and (parts := [one for one in LINK.other_words(key.header) if one not in _COORDINATES]):
            read.doubts[key.place] = f"'{' '.join(parts)}' is passed over"
        if "" in cells:
            raise checks.expected(table.place(cells.index(""), key.place), "the path's link", "an empty cell")
        read.record(key, "")
    labels = list(zip(*by_key, strict=True))
    number_of = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([number_of[label] for label in labels]), len(number_of)


def _may_name_links(read: Reading, place: int) -> bool:
    """Return whether a column could name the links. A coordinate such as rx_x does not, nor do fractions."""
    header = read.headers[place]
    are_names = all(not isinstance(label, float) or label.is_integer() for label in read.table.labels(place))
    return not header.has(_COORDINATES) and (not LINK.other_words(header) or (are_names and not header.units))


def _doubt_one_link(read: Reading, path: PathLike) -> None:
    """Warn if all paths were taken as one link, although a column of unknown name sorts them into groups."""
    for place in read.unused() if "link" not in read.stated else ():
        labels, name = read.table.labels(place), read.table.names[place]
        is_unknown = read.quantities[place] is None and not read.headers[place].has(NOTES | _PATH_NUMBER)
        if is_unknown and _may_name_links(read, place) and 1 < len(set(labels) - {""}) < len(labels):
            advice = f"If it numbers the links, give columns={{'link': '{name}'}}, and if not, columns={{'link': None}}"
            message = f"{path}: all paths are read as one link, although '{name}' sorts them into groups. {advice}"
            warnings.warn(message, checks.InputWarning, 3)
            return


def _check_one_condition(read: Reading, links: np.ndarray) -> None:
    """Refuse a link whose paths belong to several frequencies, snapshots, transmitters or receivers."""
    labels = {place: read.table.labels(place) for place in read.unused()}
    numbering = [
        place
        for place in labels
        if read.headers[place].words and set(read.headers[place].words) <= _PATH_NUMBER | LINK.also
        if isinstance(labels[place][0], float)
    ]
    for place, own in labels.items():
        quantity = read.quantities[place]
        is_condition = quantity in (FREQUENCY, CONDITION) or (quantity is LINK and "link" not in read.stated)
        for number in (
            numbering if 2 * len(set(own)) <= len(own) else ()
        ):  # the paths' numbers begin anew where this column changes
            is_condition |= mixtures.splits(own, list(zip(links, labels[number], strict=True)))
        if is_condition and len(set(zip(links, own, strict=True))) > len(set(links)):
            otherwise = f". If the column numbers the links, give columns={{'link': '{read.table.names[place]}'}}"
            otherwise += ", and if all these paths belong together, delete it"
            header = read.headers[place]  # "Frequency shift" and "rx_x" may differ from path to path
            is_qualified = quantity is not None and bool(quantity.other_words(header) or header.has(_COORDINATES))
            mixtures.check_one_value(read, place, "one value in each link", otherwise, may_be_result=is_qualified)


def read_paths(
    path: PathLike,
    *,
    from_zenith: bool = False,
    where: Mapping[str, float | str] | None = None,
    sheet: str | None = None,
    columns: StatedColumns | None = None,
    units: Mapping[str, str] | None = None,
) -> list[Paths]:
    """Read a text file of ray-traced paths, with one path a line.

    Links are separated by a line `<ue>`, or numbered by a column such as `user`. A header sets the order and the units
    of the columns, as docs/formats.md describes. Without one there are seven columns:

        phase (deg), delay (s), power (dBm for 1 W sent),
        azimuth and elevation of arrival (deg), azimuth and elevation of departure (deg)

    The phase is taken as the path's whole phase at the carrier, so the delay is not used.

    Parameters
    ----------
    path : str or os.PathLike
        The text or Excel file.
    from_zenith : bool, default False
        Whether elevations are measured from the zenith. Otherwise they are from the horizon, unless the header says so
        with a name such as `ZoA` or `theta`.
    where : mapping, optional
        Keep only the lines with these values, such as ``{"frequency_ghz": 28}``.
    sheet : str, optional
        The sheet of an Excel file.
    columns : mapping, optional
        The column for a role, by name or by its number from 1, such as ``{"power": "Pegel"}``. The roles are "phase",
        "power", "arrival azimuth", "arrival elevation", "departure azimuth", "departure elevation" and "link", and
        "real" and "imaginary" for a complex amplitude. None says that no column numbers the links.
    units : mapping, optional
        The unit for a role, in place of what the header says, such as ``{"power": "dBW", "phase": "rad"}``. For the
        power, "linear" is a ratio of powers, "amplitude" its square root, and "dB loss" a loss.

    Returns
    -------
    list[Paths]
        One `Paths` for each link, in the file's order. Its `source` says which columns were read, in which units, and
        how many rows.

    Raises
    ------
    InputError
        If the file holds no paths, or a line, a column or its unit is unclear.

    Warns
    -----
    InputWarning
        If a line is not read as data, or the reading of a column or of the links is in doubt.

    Examples
    --------
    >>> import irslib
    >>> import pathlib
    >>> import tempfile
    >>> lines = ["0 1e-8 -30 45 10 225 -10", "90 2e-8 -50 60 0 240 0", "<ue>", "0 1e-8 -40 30 5 210 -5"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "paths.txt")
    ...     _ = file.write_text("\\n".join(lines))
    ...     first, second = irslib.read_paths(file)
    >>> abs(first.amplitude).round(6).tolist()
    [0.001, 0.0001]
    """
    with reading(path) as file:
        rows, delimiter = read_rows(file, sheet)
        _check_not_insite(file, rows)
        separator_lines = [line for line, cells in rows if str(cells[-1]).lower() == SEPARATOR and not any(cells[:-1])]
        left_out = set(separator_lines)
        table = _find_paths([row for row in rows if row[0] not in left_out], delimiter, columns or {})
        read = Reading(table.where(where or {}), RAYS, columns or {}, units or {})
        numbers = _numbers(read, _columns(read), from_zenith)
        links, n_links = _links(read, separator_lines)
        mixtures.check_no_summary(read)
        _check_one_condition(read, links)
        source = read.report(path)

        if n_links == 1:
            _doubt_one_link(read, path)
        if "phase" in numbers:
            amplitudes = np.sqrt(numbers["power"]) * np.exp(1j * np.radians(numbers["phase"]))
        else:
            amplitudes = numbers["complex"] if "complex" in numbers else numbers["real"] + 1j * numbers["imaginary"]
        arrival, departure = (
            directions(end, np.column_stack([numbers[f"{end} azimuth"], numbers[f"{end} elevation"]]), from_zenith)
            for end in _ENDS
        )
        rows_by_link = np.split(np.argsort(links, kind="stable"), np.cumsum(np.bincount(links, minlength=n_links))[:-1])
        return [Paths(amplitudes[own], arrival[own], departure[own], source) for own in rows_by_link]
