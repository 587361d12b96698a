"""Which columns of a rectifier table hold its input and its output. A column is what its header says, and no more."""

import re
from typing import NamedTuple

from irslib import checks
from irslib.io.columns import OHMS_PER_UNIT, VOLTS_PER_UNIT, WATTS_PER_UNIT, Table, unit_in, words

POWER, EFFICIENCY, VOLTAGE = "DC output", "efficiency", "voltage"  # in this order of preference
SHARE_PER_UNIT = {"%": 0.01, "percent": 0.01, "pct": 0.01, "fraction": 1.0}
ROLE_WORDS = {
    "input": {"input", "in", "pin", "level", "rf", "prf", "incident", "received"},
    "output": {"output", "out", "pout", "pwr", "dc", "pdc", "harvested", "harvest"},
}
# Powers that a bench also records, and that are neither.
FOREIGN = re.compile(
    r"\b(p?refl?\w*|reverse|rev|return|s11|loss\w*|noise|generator|gen|source|transmit\w*|tx|ptx|eirp|amplifier|pa|dissipated"
    r"|consumed|quiescent|leakage|harmonic\w*|error|std\w*|uncertainty)\b"
)
EFFICIENCY_WORDS = re.compile(r"\b(eff\w*|pce|eta|η)\b")


class Columns(NamedTuple):
    """Candidates, which must all say the same."""

    inputs: list[int]
    outputs: list[int]
    kind: str


def _role(name: str) -> str | None:
    """The plainest word decides: `output power in mW` is an output, and `pwr_in` an input."""
    parts = words(name)
    if FOREIGN.search(" ".join(parts)) or ("rf" in parts and {"out", "output"} & set(parts) and "dc" not in parts):
        return "foreign"
    if len(parts) > 2 and parts[-2] == "in" and re.search(r"\sin\s", name.lower()):
        del parts[-2]
    for vague in ({"level", "pwr", "rf", "dc"}, {"level", "pwr"}, set()):
        roles = [role for role, known in ROLE_WORDS.items() if (known - vague) & set(parts)]
        if len(roles) == 1:
            return roles[0]
    return None


def own_unit(name: str) -> str | None:
    """The unit of power, voltage or efficiency that a name ends with."""
    last = "%" if "%" in name else (words(name) or [""])[-1]
    return last if last in (*WATTS_PER_UNIT, *VOLTS_PER_UNIT, *SHARE_PER_UNIT) else None


def kind_of(unit: str | None, name: str = "") -> str:
    if unit in SHARE_PER_UNIT or (unit is None and EFFICIENCY_WORDS.search(" ".join(words(name)))):
        return EFFICIENCY
    return VOLTAGE if unit in VOLTS_PER_UNIT else POWER


def load_columns(table: Table) -> list[int]:
    """Those that hold the load, in a unit that they name."""
    named = [(i, words(name)) for i, name in enumerate(table.names)]
    return [
        i
        for i, parts in named
        if parts and parts[-1] in OHMS_PER_UNIT and not {"source", "in", "input", "zin", "rin"} & set(parts)
    ]


def _outputs(table: Table, free: list[int], unit: str | None) -> tuple[list[int], str]:
    def says(name: str, kind: str) -> bool:
        text = " ".join(words(name))
        if kind_of(own_unit(name), name) != kind or _role(name) == "foreign":
            return False
        if kind == VOLTAGE:
            return not re.search(r"\b(v?in|input|rf|v?oc|open|bias|supply)\b", text)
        if kind == EFFICIENCY:
            return bool(EFFICIENCY_WORDS.search(text))
        return _role(name) == "output" and (bool(unit_in(name)) or unit is not None or len(table.names) == 2)

    for kind in (POWER, EFFICIENCY, VOLTAGE) if unit is None else (kind_of(unit),):
        if found := [i for i in free if says(table.names[i], kind)]:
            return found, kind
    return [], kind_of(unit)


def choose(table: Table, input_column: str | int | None, output_column: str | int | None, unit: str | None) -> Columns:
    """As given, else by the header. Two columns that have no names of their own are the input and the output."""
    given = [
        [] if name is None else [table.index(f"{role} column", name)]
        for role, name in (("input", input_column), ("output", output_column))
    ]
    free = [i for i in range(len(table.names)) if [i] not in given and any(cells[i] != "" for _, cells in table.rows)]
    outputs, kind = _outputs(table, free, unit)
    if given[1]:
        name = table.names[given[1][0]]
        outputs, kind = given[1], kind_of(unit or own_unit(name), name)
    free = [i for i in free if i not in outputs]
    powers = [i for i in free if unit_in(table.names[i])] or [i for i in free if not own_unit(table.names[i])]
    inputs = given[0] or [i for i in powers if _role(table.names[i]) == "input"]
    rest = [i for i in powers if i not in inputs and _role(table.names[i]) is None]
    if not inputs and outputs and len(rest) == 1:
        inputs = rest
    nameless = [i for i in free if re.fullmatch(r"column \d+|(.* )?[xy]", table.names[i].lower())]
    if len(nameless) == len(free) == (not inputs) + (not outputs):
        inputs, outputs = inputs or nameless[:1], outputs or nameless[-1:]
    if not inputs or not outputs or set(inputs) & set(outputs):
        wanted = "an RF input and a DC output, efficiency or voltage, as in 'input_dbm,output_mw'"
        wanted += ", or --input-column and --output-column"
        raise checks.expected("columns", wanted, ", ".join(table.names))
    return Columns(inputs, outputs, kind)


def curves_of(table: Table) -> dict[str, int]:
    """Of a digitiser's export, each curve's name and its X column; empty for any other table."""
    pairs = list(zip(table.names[::2], table.names[1::2], strict=False))
    is_export = len(table.names) % 2 == 0 and all(
        (x[-1:] + y[-1:]).lower() == "xy" and x[:-1] == y[:-1] for x, y in pairs
    )
    return {x[:-1].strip() or f"{i + 1}": 2 * i for i, (x, _) in enumerate(pairs)} if is_export else {}
