"""One name, colour and marker for each method, so that it looks the same in every figure and table.

A *look* is a dict of the keywords `color`, `marker` and `linestyle`, to pass to Matplotlib's `Axes.plot`.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
SPARE = (("#000000", "P"), ("#B2182B", "8"), ("#3B7D7A", "d"), ("#6B4C9A", "H"), ("#A67C00", "p"))  # for other things
# For the second and later curves of one method. Neighbours in this list differ in hue and in lightness.
FURTHER_COLOURS = ("#000000", "#E377C2", "#029E73", "#6B4C9A", "#E6C200", "#56B4E9", "#B2182B", "#9C6B43", "#7F7F7F")

Look = dict[str, Any]  # keywords of Axes.plot


class Method(NamedTuple):
    """How one method is shown.

    Parameters
    ----------
    name : str
        Its name in legends and tables.
    colour : str
        Its colour, as "#RRGGBB".
    marker : str
        Its Matplotlib marker.
    """

    name: str
    colour: str
    marker: str


METHODS = {
    "optimal": Method("branch and bound", "#0173B2", "o"),
    "search": Method("search", "#029E73", "s"),
    "sca": Method("sca", "#DE8F05", "D"),
    "algorithm1": Method("Algorithm 1", "#D52B1E", "X"),
    "algorithm1/linear": Method("Algorithm 1, linear model", "#F08A80", "4"),
    "alternating": Method("alternating optimisation", "#4B7F1F", "_"),
    "exhaustive": Method("every assignment", "#1B2A49", "*"),
    "random_modes": Method("random modes, optimal beams", "#8E5EA2", "^"),
    "random_mrt": Method("random modes, MRT", "#9C6B43", "v"),
    "no_surface": Method("no surface", "#7F7F7F", "x"),
    "linear_design/scale": Method("linear model, scaled up", "#E377C2", "<"),
    "linear_design/add": Method("linear model, beams added", "#8B1A55", ">"),
    "cells": Method("physical cells", "#17AFC6", "h"),
    "cells/unit": Method("unit-gain cells", "#8F9A1B", "p"),
    "far_design": Method("far-field design", "#C2410C", "P"),
    "far_codebook": Method("far-field modes, true channels", "#0F766E", "H"),
    "optimal/robust": Method("robust design", "#5B21B6", "8"),
    "optimal/turned_up": Method("optimum, turned up", "#86B6D9", "d"),
    "maximise/tiles": Method("maximise, on tiles", "#1F5FA8", "1"),
    "maximise/cells": Method("maximise, on free cells", "#0E9AA7", "2"),
    "maximise/none": Method("maximise, without the surface", "#6E6E6E", "|"),
    "maximise/linear": Method("maximise, for linear harvesters", "#CC6FB0", "3"),
    "maximise/rician": Method("maximise, on Rician cells", "#2C6FBB", "."),
    "cvxpy": Method("CVXPY, fixed modes", "#4D4D4D", "+"),
}
"""How each method is shown, by its value in the rows' `method` column."""


def name(method: str) -> str:
    """Return the name under which a method is shown.

    Parameters
    ----------
    method : str
        A value of the rows' `method` column.

    Returns
    -------
    str
        Its name in `METHODS`, or `method` itself if it is not there.

    Examples
    --------
    >>> import irslib.study.looks
    >>> irslib.study.looks.name("optimal")
    'branch and bound'
    """
    return METHODS[method].name if method in METHODS else method


def styles(names: Iterable[str]) -> dict[str, Look]:
    """Return a look for each name: a method's own, or else one that no method has.

    The looks also differ in their markers or dashes, so colour is never the only cue.

    Parameters
    ----------
    names : Iterable[str]
        Keys of `METHODS`, or any other names.

    Returns
    -------
    dict[str, Look]
        The keywords for `Axes.plot`, by name.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.plots.styles(["optimal"])
    {'optimal': {'color': '#0173B2', 'marker': 'o', 'linestyle': '-'}}
    """
    spare = zip(itertools.cycle(SPARE), itertools.cycle(DASHES))
    result = {}
    for one in dict.fromkeys(names):
        (colour, marker), dashes = ((METHODS[one].colour, METHODS[one].marker), "-") if one in METHODS else next(spare)
        result[one] = {"color": colour, "marker": marker, "linestyle": dashes}
    return result


def of_curves(rows: pd.DataFrame) -> dict[str, Look]:
    """Return a look for each curve, from its method. Further curves of one method get other colours and dashes.

    Parameters
    ----------
    rows : DataFrame
        Rows with a `curve` column. Without a `method` column, the curves' names decide, as in `styles`.

    Returns
    -------
    dict[str, Look]
        The keywords for `Axes.plot`, by curve.
    """
    if "method" not in rows:
        return styles(rows["curve"])
    by_method = styles(rows["method"])
    taken = {look["color"] for look in by_method.values()}
    other_colours = itertools.cycle([colour for colour in FURTHER_COLOURS if colour not in taken])
    counts: Counter[str] = Counter()
    result = {}
    for curve, method in rows.drop_duplicates("curve")[["curve", "method"]].itertuples(index=False):
        result[curve] = by_method[method] | {"linestyle": DASHES[counts[method] % len(DASHES)]}
        if counts[method]:
            result[curve]["color"] = next(other_colours)
        counts[method] += 1
    return result


def named(rows: pd.DataFrame, variant: str = "") -> pd.DataFrame:
    """Name each curve after its method, for a legend.

    Parameters
    ----------
    rows : DataFrame
        Rows with a `method` column.
    variant : str, optional
        A format to append, such as "S = {n_modes}", which is filled from each row's columns.

    Returns
    -------
    DataFrame
        A copy of the rows with a new `curve` column.

    Examples
    --------
    >>> import irslib.study
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"method": ["optimal"], "n_modes": [45]})
    >>> irslib.study.plots.named(rows, "S = {n_modes}")["curve"].tolist()
    ['branch and bound, S = 45']
    """
    suffix = [f", {variant.format(**row)}" for row in rows.to_dict("records")] if variant else ""
    return rows.assign(curve=rows["method"].map(name) + suffix)
