"""The columns of a list of paths: by their header where there is one, and else in the usual order."""

import re
import warnings
from typing import NamedTuple

from irslib import checks
from irslib.io.columns import words
from irslib.io.tables import Cell

USUAL = ("phase", "delay", "power", "arrival azimuth", "arrival elevation", "departure azimuth", "departure elevation")
LINK = "link"
_ENDS = {"arrival": r"arr\w*|[aez]oa|doa|rx|r", "departure": r"dep\w*|[aez]od|dod|tx|t"}
_ZENITH = r"zen\w*|zo[ad]|theta|θ|polar"
_ANGLES = {"elevation": rf"el\w*|eo[ad]|{_ZENITH}", "azimuth": r"az\w*|ao[ad]|phi|φ"}
_OTHERS = {
    "phase": r"phase|pha?s?",
    "delay": r"delay|toa|tau|time",
    "power": r"power|pwr|pow|prx|gain|amp\w*|mag\w*|loss|pathloss|pl",
    LINK: r"user|ue|link|receiver|rx",
}


class Column(NamedTuple):
    place: int
    words: tuple[str, ...] = ()

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def is_zenith(self) -> bool:
        return self.has(_ZENITH)


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"([aez]o[ad]|do[ad])", r" \1 ", name, flags=re.IGNORECASE)
    return tuple(words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spaced)))


def _role(column: Column) -> str | None:
    ends = [end for end, pattern in _ENDS.items() if column.has(pattern)]
    angles = [angle for angle, pattern in _ANGLES.items() if column.has(pattern)]
    if len(ends) == 1 and angles:
        return f"{ends[0]} {angles[0]}"
    return next((role for role, pattern in _OTHERS.items() if column.has(pattern)), None)


def header_of(cells: list[Cell]) -> list[Column] | None:
    """The row's columns, if it names at least two of a path's numbers."""
    names = [str(cell) for cell in (cells[1:] if cells[0] in ("#", "%") else cells)]
    columns = [Column(index, _words(name)) for index, name in enumerate(names)]
    return columns if len({_role(one) for one in columns} & set(USUAL)) >= 2 else None


def by_role(header: list[Column] | None, width: int) -> dict[str, Column]:
    """A header that is understood only in part must at least agree with the usual order."""
    usual = {role: Column(index) for index, role in enumerate(USUAL)}
    if header is None:
        return usual
    roles = [_role(one) for one in header]
    needed = [role for role in USUAL if role != "delay"]
    unclear = [role for role in needed if roles.count(role) != 1]
    if not unclear and len(header) == width:
        return {
            role: one
            for role, one in zip(roles, header, strict=True)
            if role in needed or (role == LINK and roles.count(LINK) == 1)
        }
    leading = [role for role in dict.fromkeys(roles) if role in USUAL[:3]]
    is_usual = (
        all(role in (None, USUAL[i]) for i, role in enumerate(roles[:7]))
        if len(header) == width
        else leading == list(USUAL[:3])
    )
    if width != len(USUAL) or not is_usual:
        found = (
            f"no single column for {', '.join(unclear)}" if unclear else f"{len(header)} names above {width} numbers"
        )
        raise checks.expected("header", "names such as phase_deg, power_dbm, aoa_az, aoa_el, aod_az and aod_el", found)
    warnings.warn(
        f"the header is not understood in full, so the columns are taken as {', '.join(USUAL)}", checks.InputWarning, 5
    )
    return dict(zip(USUAL, header, strict=True)) if len(header) == width else usual
