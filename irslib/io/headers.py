"""What a column's header says. This is the one place where headers are understood, for every kind of table.

`parse` splits a header into words and units, and loses no part of it. The name of a `Quantity` and a unit decide how a
column is read. Other words never refuse it: the usual ones pass in silence, and any other is named in a warning. Only a
unit that something rescales, as in `10^-3 W`, is refused, since no reading of it is safe.
"""

import dataclasses
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

Words = frozenset[str]
Conversion = Callable[[np.ndarray], np.ndarray]


def words(text: str) -> Words:
    """Return the set of the words in a text."""
    return frozenset(text.split())


# Each unit, and its other spellings. Letter case is ignored, so MW is a milliwatt: no rectifier sees megawatts.
_UNITS = {
    "W": "watt watts",
    "mW": "milliwatt milliwatts",
    "uW": "microwatt microwatts mikrowatt uwatt",
    "nW": "nanowatt nanowatts",
    "pW": "picowatt picowatts",
    "dBm": "dbmw",
    "dBW": "",
    "dB": "decibel decibels",
    "V": "volt volts",
    "mV": "millivolt millivolts",
    "uV": "microvolt microvolts",
    "ohm": "ohms ω",
    "kohm": "kohms kω",
    "mA": "",
    "uA": "",
    "deg": "degs degree degrees grad °",
    "rad": "rads radian radians",
    "π rad": "pirad",
    "%": "percent pct percentage prozent",
    "linear": "lin fraction ratio unitless dimensionless",
    "squared": "^2",
    # No column is read in these, but they show what else a column holds.
    "Hz": "khz mhz ghz thz",
    "°C": "degc celsius kelvin",
    "pF": "ff nf",
    "mm": "um cm",
    "ns": "ps us ms",
}
_UNIT_OF = {spelling: unit for unit, others in _UNITS.items() for spelling in (unit.lower(), *others.split())}
_RATIOS = {"dB", "linear", "squared"}  # these fit too many quantities to show which one a column holds
_MODIFIERS = {"squared", "π rad"}  # these change another unit, and do not compete with it

# Words that say which specimen was measured, or how. They never change the meaning of a number, so need no warning.
_NEUTRAL = words(
    "the of in at for with on from and measured meas measurement simulated sim simulation calculated calc computed"
    " experimental exp actual typical typ average avg mean averaged raw calibrated corrected value values data"
    " datasheet model theory theoretical result old new board prototype proposed design device dut sample run test"
    " scale final total estimated fitted interpolated digitised digitized extracted observed recorded"
    " reading results expected analytical numerical full wave fabricated hfss cst ads comsol vna spice lab bench our"
    " trace trc ch channel port column col gemessen simuliert der des bei a b c d f g h l q r s t x y 1"
)
# Words that make a column something else than what is wanted, such as the error of a phase.
_ANOTHER = words("error err std stdev stddev deviation uncertainty tolerance")

_SPELLINGS: list[tuple[str, str | Callable[[re.Match], str]]] = [
    # LaTeX
    (r"\\(?:math[a-z]+|text(?:rm|it|bf)?|rm|left|right|si|unit)\b|\\[,;! ]", ""),
    (r"(?<=[a-z])\{", " "),
    (r"[${}]", ""),
    (r"\\(?:text|up)?(?:mu|micro) *\\?", "μ"),
    (r"\^?\\(?:circ|(?:text)?degree)", "°"),
    (r"\\[lr]?vert", "|"),
    (r"\\times", "×"),
    (r"\\(?:var)?", " "),
    # An S-parameter: S11, S_11, S(1,1), S1,1, and the ports' names of HFSS and CST.
    (r"(?:(?<![a-z])|(?<=re|im|db)|(?<=mag|ang|arg|abs))s[_ ]?\d[,_]?\d(?!\d)", " sparameter "),
    (r"\bst?[(\[][\w: ]+,[\w: ]+[)\]]|\bsz\w+\(\d\),z\w+\(\d\)", " sparameter "),
    # A fixed setting, such as Freq='5.8GHz', 915 MHz or "at 3 V".
    (r"\w+ *= *(?:'[^']*'|-?\d[\d.,]* ?(?:°|[a-zω]+\b)?)", " "),
    (r"(?<![\d.])\d+(?:[.,]\d+)?[ _-]?(?:[kmgt]?hz|° ?c|[pn]f|mm|bits?)(?![a-z])", " "),
    (r"(?<![a-z(\[])w/o?(?= +[a-z]{3})", " "),
    (r"(@|\bat\b|\bbei\b) *-?\d[\d.,]* ?(?:°|[a-zω]+\b)?", r" \1 "),
    # Units of several parts.
    (r"(?:°|\bdeg\.?) ?c\b", " degc "),
    (r"(?<=[(\[]) *([a-zμ])[ -](?=(?:w|v|rad|deg|ohm)\b)", r"\1"),
    (r"\bd b(?=[mw]?\b)", "db"),
    (r"\b(milli|micro|nano|pico)[ -](?=watt|volt)", r"\1"),
    (r"\bper cent\b", "%"),
    (r"20 ?[*·×]? ?log_?(?:10)?|\bdb20\b|\blog(?= ?mag)", " db "),
    (r"(?<![a-z])pi(?![a-z])", "π"),
    (r"(?<=[(\[])[×x*] *π|units of +π|rad */ *π", "π"),
    (r"([\d*×][ _]*)?π(?:[ _*·]*rad(?:ians?)?)?", lambda match: match[0] if match[1] else " pirad "),  # but not 2π
    (r"\b0 ?(?:-|\.\.+|to) ?360|-180 ?(?:\.\.+|to) ?\+?180|± ?180", " "),
    (r"[(\[](?:u|a\.? ?u\.?|v/v|0 ?(?:-|\.\.+|to) ?1)[)\]]", "(linear)"),
    (r"\brf[ _/-]*(?:to)?[ _-]*dc", " rfdc "),
    (r"\*\*", "^"),
]
# What rescales a value: a minus sign before the name, a factor such as x10 or 1e-3, or an exponent.
_FACTOR = r"^ *1? *-(?=[\w|])|^ *1 *-(?= *\|)|(?<!\d)[x×*/] ?10+(?![\d.])|\b1e[+-]?\d+|\^ ?-?[\d.]+"
_PREFIXES = "kmunp"
_PART = re.compile(rf"{_FACTOR}|[^\W\d_]+|\d+(?:\.\d+)?|[^\s_.:'\"#–—-]")
_PART_NUMBER = re.compile(r"(?<![A-Za-z])(?:[A-Z]{2,5}-?\d{3,}|[A-WYZ]\d{4})[A-Z\d]*")  # SMV1231, P2110B
_PREPOSITIONS = words("@ at for with across into under after bei")  # what follows says where, and not what


@dataclass(frozen=True)
class Header:
    """A column's header, split into its parts."""

    text: str
    words: tuple[str, ...]  # all that is neither a unit nor a remark, with numbers and signs
    units: tuple[str, ...]  # those in brackets come last
    remark: tuple[str, ...]  # the words after a preposition, as in "Phase at normal incidence (deg)"
    rescaling: tuple[str, ...]  # the factors, prefixes and signs that would change its unit

    @property
    def unit(self) -> str:
        """All its units in one text, which is empty if it has none."""
        return " ".join(sorted(self.units))

    def has(self, wanted: Words) -> bool:
        """Return whether one of its words or units is among those wanted."""
        return not wanted.isdisjoint(self.words + self.units)


def _respelt(text: str) -> str:
    """Return a header in lower case, with one spelling for all that can be written in several ways."""
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    text = re.sub("Â(?=[µ°])", "", text)  # UTF-8 that was once opened as Windows-1252
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).replace("−", "-")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z])(?=S\d\d)", " ", _PART_NUMBER.sub(" ", text)).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text.replace("μ", "u")


def _known_parts(word: str, known: Words) -> list[str] | None:
    """Split a word such as "inputpowerdbm" into known ones, if that uses all of it."""
    if word in known:
        return [word]
    for cut in range(min(len(word) - 2, max(map(len, known))), 1, -1):
        if word[:cut] in known and (rest := _known_parts(word[cut:], known)):
            return [word[:cut], *rest]
    return None


def _stretches(text: str, known: Words) -> Iterator[tuple[list[str], bool]]:
    """Yield the parts of each stretch between brackets and commas, and whether it stands in brackets."""
    for whole in re.findall(r"[(\[][^()\[\]]*[)\]]|[^()\[\]]+", _respelt(text)):
        # In "Pout / mW" and "power in mW", the sign or the word only introduces the unit.
        whole = re.sub(
            r"(?:/|(?<=[ (\[])in )[\s_]*(?=([^\W\d_]+|[%°]))",
            lambda match: " " if match[1] in _UNIT_OF else match[0],
            whole,
        )
        for stretch in re.split(r"[,;]", whole.strip("()[]")):
            found = _PART.findall(stretch)
            yield [part for one in found for part in _known_parts(one, known) or [one.strip()]], whole[0] in "(["


def _rescales(part: str, before: str, after: str, is_in_unit: bool) -> bool:
    """Return whether a part between these neighbours changes the unit. `is_in_unit` says that they share brackets."""
    if part.isalpha() and part != "π":
        return part in _PREFIXES and after in ("w", "v", "rad") and not before.isdigit()  # as in "m W", but not 10k
    is_square = part == "2" and (before == "|" or (before in _UNIT_OF and before != "v"))
    return is_in_unit or is_square or (part in "?/π" and (before in _UNIT_OF or after in _UNIT_OF))


def parse(text: str, known: Words = frozenset()) -> Header:
    """Split a header into its parts. The `known` words are also found where they are written as one."""
    named: list[str] = []
    remark: list[str] = []
    rescaling: list[str] = []
    units: list[tuple[bool, str, str]] = []  # whether it is in brackets, its name, and a number before it
    for number, (parts, is_bracketed) in enumerate(_stretches(text, known | _NEUTRAL | _ANOTHER | _UNIT_OF.keys())):
        # A lone letter before the end is a symbol, as in V_out.
        is_unit = [one in _UNIT_OF and (one not in "vw" or one == parts[-1] or is_bracketed) for one in parts]
        is_remark = False
        for place, (before, part, after) in enumerate(zip(["", *parts], parts, [*parts[1:], ""], strict=False)):
            is_factor = re.fullmatch(r"[x×*/] ?\d+|1e.*|\^.*", part) or (part.endswith("-") and number == 0)
            if is_unit[place]:
                units.append((is_bracketed, _UNIT_OF[part], before if before[:1].isdigit() and part != "^2" else ""))
            elif part in _PREPOSITIONS:
                is_remark = True
            elif is_remark:
                remark.append(part)
            elif is_factor or _rescales(part, before, after, is_bracketed and any(is_unit)):
                rescaling.append(part)
            else:
                named.append(part)
    # Beside a real unit, an amount such as 3 V is a setting of the measurement.
    real = [unit for unit in units if not unit[2]] or units
    settings = [amount for unit in units if unit not in real for amount in unit[2:]]
    rescaling = [part for part in rescaling if part not in settings]
    named = [part for part in named if part not in settings]
    ordered = tuple(dict.fromkeys(name for _, name, _ in sorted(real, key=lambda unit: unit[0])))
    return Header(text, tuple(named), ordered, tuple(remark), tuple(rescaling))


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that a column can hold, and how a header names it."""

    role: str  # by which the user states the column; several quantities can play one role
    names: Sequence[Words]  # a header names the quantity if it has a word from each of these sets
    units: Mapping[str, Conversion] = field(default_factory=dict)  # each converts to what the reader works in
    default_unit: str = ""
    hints: Words = frozenset()  # words or units that suggest it, where a header names no quantity
    also: Words = frozenset()  # further words that are usual in its header, and so need no warning
    label: str = ""  # its name in messages, if that is not the role

    @property
    def words(self) -> Words:
        """The words that are usual in its header, apart from the neutral ones."""
        return self.also.union(self.hints, *self.names)

    def is_named_by(self, header: Header) -> bool:
        """Return whether a header names the quantity, whatever its unit."""
        return bool(self.names) and all(map(header.has, self.names))

    def fits_unit_of(self, header: Header) -> bool:
        """Return False if the unit shows another quantity, as that of "Input (V)" shows that it is no power."""
        return not self.units or set(header.units) <= _RATIOS or self.has_unit_of(header)

    def has_unit_of(self, header: Header) -> bool:
        """Return whether a header has one of the quantity's units."""
        return not self.units.keys().isdisjoint(header.units)

    def unit_in(self, header: Header) -> str:
        """Return the header's unit for this quantity, or "" if it has none. Of several, the last one decides."""
        own = [unit for unit in header.units if unit in self.units]
        is_modified = not _MODIFIERS.isdisjoint(header.units) and len(header.units) > 1
        return header.unit if header.unit in self.units or is_modified else own[-1] if own else ""

    def rescaling(self, header: Header) -> list[str]:
        """Return what makes the header's unit another than it seems, such as a factor or an unknown prefix."""
        unit = self.unit_in(header)
        prefixed = [word for word in header.words if word[0] in _PREFIXES and _UNIT_OF.get(word[1:]) in self.units]
        return [*header.rescaling, *([] if unit in self.units else [unit] if unit else prefixed)]

    def other_words(self, header: Header) -> list[str]:
        """Return the parts of a header that are neither this quantity's name, nor its unit, nor usual beside them."""
        usual, unit = self.words | _NEUTRAL, self.unit_in(header)
        # A number tells columns apart, as in "Pout 2". But without a unit, "mag 2" may be a square.
        pairs = itertools.pairwise(("", *header.words))
        squares = [word for before, word in pairs if word == "2" and not unit and before not in _NEUTRAL]
        parts = squares + [word for word in header.words if word not in usual and not word.isdigit()]
        parts += [word for word in header.remark if word not in usual and word.isalpha()]
        return parts + [other for other in header.units if self.units and other not in unit]


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The quantities of one kind of table, and the options with which a user states a column and a unit."""

    quantities: Sequence[Quantity]  # a header belongs to the first that it names
    column_option: str  # with {role} in it
    unit_option: str
    unstated_roles: Sequence[str] = ()  # those that have no such options
    notes: Mapping[str, str] = field(default_factory=dict)  # by role, the end of the advice on these options

    @functools.cached_property
    def _known(self) -> Words:
        return frozenset().union(*(quantity.words for quantity in self.quantities))

    def header(self, text: str) -> Header:
        """Parse a header with the words of these quantities."""
        return parse(text, self._known)

    def quantity_of(self, header: Header) -> Quantity | None:
        """Return the quantity that a header names, or else its remark, or else the one that it hints at."""
        if header.has(_ANOTHER):
            return None
        with_remark = dataclasses.replace(header, words=header.words + header.remark)
        fitting = [quantity for quantity in self.quantities if quantity.fits_unit_of(header)]
        named = [quantity for read in (header, with_remark) for quantity in fitting if quantity.is_named_by(read)]
        hinted = [quantity for quantity in fitting if header.has(quantity.hints)]
        last = header.units[-1] if len(header.units) > 1 else ""  # of several units, it decides
        return min(named + hinted, key=lambda one: bool(last and one.units) and last not in one.units, default=None)

    def is_name(self, text: str) -> bool:
        """Return whether a text is surely the header of one column."""
        header = self.header(text)
        quantity = self.quantity_of(header)
        return quantity is not None and not quantity.other_words(header) and not quantity.rescaling(header)


def scaled(factor: float) -> Conversion:
    """Return the conversion that multiplies by a factor."""
    return lambda values: factor * values


def from_level(reference: float, db_per_decade: float = 10) -> Conversion:
    """Return the conversion from a level in dB above a reference."""
    return lambda levels: reference * 10 ** (levels / db_per_decade)


TO_WATTS = {
    "W": scaled(1.0),
    "mW": scaled(1e-3),
    "uW": scaled(1e-6),
    "nW": scaled(1e-9),
    "pW": scaled(1e-12),
    "dBm": from_level(1e-3),
    "dBW": from_level(1.0),
}
LINEAR = {"linear": scaled(1.0)}
REAL = Quantity("real", [words("re real realteil")], LINEAR, "linear", also=words("part"), label="real part")
IMAGINARY = Quantity(
    "imaginary",
    [words("im imag imaginary imaginärteil")],
    LINEAR,
    "linear",
    also=words("part i j"),
    label="imaginary part",
)
FREQUENCY = Quantity("frequency", [words("frequency frequencies freq frequenz Hz")])
