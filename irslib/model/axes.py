"""Which axis of G, Hr and Hd is which, worked out from their sizes."""

import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irslib import checks

AXES = {"G": ("cells", "antennas"), "Hr": ("receivers", "cells"), "Hd": ("receivers", "antennas")}
PLACES, SIDES = ("first", "last"), ("rows", "columns")


class Reading(NamedTuple):
    """Of one array."""

    axes: tuple[str, ...]  # the name of each
    place: str | None  # of the realisations' axis
    turned: bool  # whether it is the transpose of the usual matrix

    def matrix(self, array: np.ndarray, key: str, realisation: int) -> np.ndarray:
        if self.place is not None:
            array = array[realisation] if self.place == "first" else array[..., realisation]
        own = [axis for axis in self.axes if axis != "realisations"]
        if len(own) == 2:
            return array.T if self.turned else array
        return array.reshape([-1 if axis in own else 1 for axis in AXES[key]])


Readings = dict[str, Reading]


def _options(key: str, array: np.ndarray, may_repeat: bool) -> list[Reading]:
    usual = AXES[key]
    plain = [((), False), ((usual[1],), False), ((usual[0],), False), (usual, False), (usual[::-1], True)]
    options = [Reading(axes, None, turned) for axes, turned in plain]
    for axes, turned in plain[3:] if array.ndim == 3 else plain[1:3] if may_repeat else ():
        vector = len(axes) == 1  # a row or a column per realisation: nothing shows whether it holds h or hᴴ
        options += [
            Reading(("realisations", *axes), "first", turned or vector),
            Reading((*axes, "realisations"), "last", turned or vector),
        ]
    return [one for one in options if len(one.axes) == array.ndim]


def sizes(arrays: dict[str, np.ndarray], readings: Readings) -> dict[str, int] | None:
    """The size of each kind of axis; None if the arrays disagree."""
    found: dict[str, int] = {}
    for key, reading in readings.items():
        own = dict.fromkeys(AXES[key], 1) | dict(zip(reading.axes, arrays[key].shape, strict=True))
        if any(found.setdefault(axis, size) != size for axis, size in own.items()):
            return None
    return found


def describe(arrays: dict[str, np.ndarray], readings: Readings) -> str:
    return "; ".join(
        f"{key}: "
        + (" × ".join(f"{size} {axis}" for size, axis in zip(arrays[key].shape, one.axes, strict=True)) or "one value")
        for key, one in readings.items()
    )


def _preferred(candidates: list[Readings], test: Callable[[Readings], bool]) -> list[Readings]:
    return list(filter(test, candidates)) or candidates


def _is_usual(readings: Readings) -> bool:
    return not any(one.turned for one in readings.values())


def _fitting(arrays: dict[str, np.ndarray], realisations: str | None, receivers: str | None) -> list[Readings]:
    may_repeat = realisations is not None or any(array.ndim == 3 for array in arrays.values())
    options = [_options(key, array, may_repeat) for key, array in arrays.items()]
    fitting = []
    for readings in (dict(zip(arrays, chosen, strict=True)) for chosen in itertools.product(*options)):
        found, places = sizes(arrays, readings), {one.place for one in readings.values()} - {None}
        sides = {SIDES[one.turned] for key, one in readings.items() if key != "G" and set(AXES[key]) <= set(one.axes)}
        is_allowed = len(places) <= 1 and (realisations is None or places == {realisations})
        if found and is_allowed and (receivers is None or sides <= {receivers}):
            fitting.append(readings)
    return fitting


def read_axes(
    arrays: dict[str, np.ndarray], conjugate: bool | None, realisations: str | None, receivers: str | None
) -> Readings:
    """The one reading that fits. `realisations` and `receivers` settle what the sizes leave open."""
    shapes = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
    fitting = _fitting(arrays, realisations, receivers)
    if not fitting:
        wanted = (
            "G (cells, N), Hr (K+J, cells) and Hd (K+J, N), or their transposes, with any realisations first or last"
        )
        raise checks.expected("shapes", wanted, shapes)
    fitting = _preferred(fitting, lambda one: all(reading.place for reading in one.values()))
    if not conjugate:
        fitting = _preferred(fitting, _is_usual)
    fitting = _preferred(fitting, lambda one: "cells" in one["G"].axes)
    before = len(fitting)
    fitting = _preferred(fitting, lambda one: one.get("Hd", one["Hr"]).turned == one["Hr"].turned)
    fitting = _preferred(fitting, lambda one: not one["G"].turned)
    if len(fitting) > 1:
        listed = " OR ".join(describe(arrays, one) for one in fitting[:4])
        hint = "choose with --receivers rows|columns or --realisations first|last"
        raise checks.expected("shapes", "one reading", f"{len(fitting)} ({listed}): {hint}")
    (readings,) = fitting
    if conjugate is None and not _is_usual(readings):
        hint = "yes if the receiver sees Hrᴴ Φ G + Hdᴴ, no if nothing is conjugated"
        raise checks.expected(
            "conjugate", f"yes or no (--conjugate: {hint})", f"neither, and the layout {describe(arrays, readings)}"
        )
    if (
        before > 1
        and not _is_usual(readings)
        and any(min(array.shape[-2:]) > 1 or array.ndim > 2 for array in arrays.values())
    ):
        _warn(f"equal sizes leave the axes open, so Hd is read like Hr, and G as usual: {describe(arrays, readings)}")
    if conjugate and readings["G"].turned and len(readings["G"].axes) - bool(readings["G"].place) == 2:
        _warn("G is transposed but not conjugated; if your model has Gᴴ, pass that")
    return readings


def _warn(message: str) -> None:
    warnings.warn(message, checks.InputWarning, 4)
