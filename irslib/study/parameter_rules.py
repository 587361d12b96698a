"""What each parameter of the notebooks may be. A name means the same in all notebooks, so one table serves them all."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from IPython.core.getipython import get_ipython

from irslib import batches, checks
from irslib.channels import tile_shape
from irslib.scenario import Scenario
from irslib.study.parameters import as_flag, as_list, as_mapping, as_value
from irslib.study.variants import chosen

Check = Callable[[Any], object]  # raises an InputError for a wrong value


class Rule(NamedTuple):
    check: Check
    example: object  # a valid value
    fits: Callable[[Scenario, Any], object] | None = None  # checks each entry against the notebook's scenario


def _number(low: float = -checks.MAX_DB, high: float = checks.MAX_DB) -> Check:
    return lambda value: checks.number("", as_value(value), low, high)


def _positive(high: float = math.inf) -> Check:
    return lambda value: as_value(value) == high or checks.positive("", as_value(value), high)


def _whole(low: int = 1, high: float = math.inf) -> Check:
    return lambda value: checks.integer("", as_value(value), low, high)


def _or_none(check: Check) -> Check:
    return lambda value: as_value(value) is None or check(value)


def _each(check: Check, meaning: str = "") -> Check:
    """Check every entry of a list. A `meaning` such as "T, S" also fixes how many there are."""

    def check_all(value: object) -> None:
        entries = as_list(value)
        if meaning and len(entries) != len(meaning.split(",")):
            raise checks.expected("", f"the {len(meaning.split(','))} values [{meaning}]", len(entries))
        for entry in entries:
            check(entry)

    return check_all


def _scenario(value: object) -> Scenario:
    return Scenario().replace(**as_mapping("", value))


def _surface(value: object) -> None:
    _each(_whole(), "x, y")(value)
    tile_shape(_scenario({"cells": as_list(value)}))


def _modes_fit(scenario: Scenario, count: int) -> None:
    scenario.replace(n_modes=count)


def _tiles_fit(scenario: Scenario, count: int) -> None:
    tile_shape(scenario.replace(n_tiles=count))


_COUNT = Rule(_or_none(_whole(1, 10**6)), 5)
_ANY_TEXT = Rule(str, "")
_WORK = Rule(_or_none(_positive()), 3e8)
RULES = {
    **dict.fromkeys(["draws", "large_draws", "small_draws", "bound_draws", "rival_draws", "checked_draws"], _COUNT),
    **dict.fromkeys(["out_dir", "rows_dir", "scheduler"], _ANY_TEXT),
    **dict.fromkeys(["work_budget", "info_work_budget"], _WORK),
    "seed": Rule(_whole(0, 10**12), 0),
    "workers": Rule(lambda value: batches.check_workers(as_value(value)), 2),
    "scenario": Rule(_scenario, {"n_antennas": 4}),
    "small_scenario": Rule(lambda value: as_mapping("", value), {"n_phases": 1, "sinr_db": 3}),
    "variants": Rule(chosen, ["ERs at 6 m"]),
    "info_only": Rule(as_flag, True),
    "near_field": Rule(as_flag, True),
    # Sizes
    "sizes": Rule(_each(_each(_whole(), "T, S")), [[6, 30], [8, 45]]),
    "small_size": Rule(_each(_whole(), "T, S, N"), [4, 5, 2]),
    "n_modes": Rule(_each(_whole()), [15, 45], _modes_fit),
    "n_tiles": Rule(_each(_whole()), [4, 8], _tiles_fit),
    "more_tiles": Rule(_each(_whole()), [24, 60], _tiles_fit),
    "surfaces": Rule(_each(_surface), [[24, 20], [48, 40]]),
    "n_cells": Rule(_each(_whole()), [25, 100]),
    "usual_cells": Rule(_whole(), 100),
    "bits": Rule(_each(_whole(1, 16)), [1, 2]),
    # Levels in dB or dBm
    "sinr_db": Rule(_each(_number()), [0, 10]),
    "harvest_dbm": Rule(_each(_number()), [-20, -10]),
    "error_db": Rule(_each(_number()), [-30, -20]),
    "power_dbm": Rule(_each(_number()), [0, 10]),
    "rival_power_dbm": Rule(_each(_number()), [0, 10]),
    "usual_power_dbm": Rule(_number(), 0),
    "max_power_dbm": Rule(_number(), 46),
    "extra_power_db": Rule(_number(), 3),
    "direct_gain_db": Rule(_number(), 25),
    # Other numbers
    "efficiency": Rule(_positive(1), 0.5),
    "tolerance": Rule(_or_none(_positive()), 1e-3),
    "penalty_ratios": Rule(_each(_number(0, math.inf)), [1, 30]),
    "penalties_w": Rule(_each(_number(0, math.inf)), [1e3]),
    "big_m_ratios": Rule(_each(_positive()), [1.1, 10]),
    "rates": Rule(_each(_positive(99)), [2, 8]),
    "distance_m": Rule(_each(_positive()), [2, 8]),
    "deadlines_ms": Rule(_each(_number(0, math.inf)), [30, 300]),
    "scatterer_ratio": Rule(_each(_positive(), "nearest, farthest"), [1.5, 3]),
    "feed_rician_factor": Rule(_number(0, math.inf), 100),
}


def check_parameters(values: Mapping[str, Any], names: str) -> None:
    """Check a notebook's parameters, in its first cell after them.

    Parameters
    ----------
    values : mapping
        The notebook's `globals()`.
    names : str
        The names of its parameters, separated by spaces.

    Raises
    ------
    InputError
        If any is wrong. It names each such parameter with a valid value. From this call on, a notebook shows every
        InputError without a traceback, since a combination of valid parameters may still be refused later.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.check_parameters({"n_modes": "15, 45", "seed": 0}, "n_modes seed")
    """
    if get_ipython() is not None:  # IPython shows what this method returns in place of the traceback
        checks.InputError._render_traceback_ = lambda error: str(error).splitlines()  # type: ignore[attr-defined]
    lines, scenario = [], None
    for name in sorted(names.split(), key=lambda name: name != "scenario"):
        rule = RULES[name]
        try:
            checked = rule.check(values[name])
            if isinstance(checked, Scenario) and not values.get("rows_dir"):  # saved rows have sizes of their own
                scenario = checked
            if scenario and rule.fits:
                _each(functools.partial(rule.fits, scenario))(values[name])
        except checks.InputError as error:
            cause = re.sub(r"^\w*: ", "", str(error)) if rule.fits else str(error)
            cause = cause.removeprefix("parameter").removeprefix(name).removeprefix(": ")
            lines += [f"The parameter {name} = {values[name]!r} is wrong: {cause}."]
            lines += [f"A valid value is {name} = {rule.example!r}."]
    if lines:
        raise checks.InputError("\n".join(lines))
