"""Read a notebook's parameters as they were meant, however papermill, YAML or a shell delivered them.

A parameter that is a list in the notebook may arrive as the text "[1, 2]" or "1,2". These functions give the same value
in each case.
"""

import math
import re
from typing import Any

import yaml

from irslib import checks

# What a notebook's parameter can be, once its text has been read.
Parameter = bool | int | float | str | list["Parameter"] | dict[str, "Parameter"] | None

_INTEGER = re.compile(r"[+-]?\d+(_\d+)*")
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d+)?")
_RANGE = re.compile(rf"{_NUMBER.pattern}(\s*:\s*{_NUMBER.pattern})+")
_WORDS = {"None": None, ".inf": math.inf, "-.inf": -math.inf}


class _Loader(yaml.SafeLoader):
    """Leaves numbers and dates as text. By YAML 1.1, 1:10 would be 70, 010 would be 8, and 1e-3 no number."""

    yaml_implicit_resolvers = {
        start: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(("bool", "null"))]
        for start, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def _numbers_restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _numbers_restored(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_numbers_restored(item) for item in value]
    if not isinstance(value, str):
        return value
    if value.startswith(("(", "[")) and value.endswith((")", "]")):  # papermill turns a tuple into text at any depth
        return as_value(value)
    if _RANGE.fullmatch(value):
        found = f"'{value}', which MATLAB and Python would read as different ranges"
        raise checks.expected("parameter", "the values listed, as in [1, 2, 3]", found)
    if _NUMBER.fullmatch(value):
        return int(value) if _INTEGER.fullmatch(value) else float(value)
    return _WORDS.get(value, value)


def as_value(value: object) -> Parameter:
    """Return a parameter's value, from the value itself or from its text.

    Parameters
    ----------
    value : object
        A number, boolean, None, list, tuple, range or dict, or text in YAML's or Python's notation.

    Returns
    -------
    bool, int, float, str, list, dict or None
        The value. Numbers in text become numbers at any depth, and tuples and ranges become lists.

    Raises
    ------
    InputError
        If the text cannot be parsed, or is a range such as "1:10", which MATLAB and Python read differently.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.as_value("{cells: (8, 8), eh_midpoint_w: 1e-3}")
    {'cells': [8, 8], 'eh_midpoint_w': 0.001}
    """
    if isinstance(value, str):
        try:
            value = yaml.load(value.replace("(", "[").replace(")", "]"), _Loader)
        except yaml.YAMLError:
            raise checks.expected("parameter", "a number, a [list] or a {mapping}", repr(value)) from None
    return _numbers_restored(value)


def as_list(value: object) -> list[Parameter]:
    """Return a parameter as a list that is not empty.

    Parameters
    ----------
    value : object
        A list, an array or a single value, or text such as "[1, 2]" or "1,2".

    Returns
    -------
    list
        The values, each read as by `as_value`.

    Raises
    ------
    InputError
        If there is no value, or the text cannot be parsed.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.as_list("0,10"), irslib.study.as_list(5)
    ([0, 10], [5])
    """
    if isinstance(value, str) and not value.lstrip().startswith(("[", "(", "{")):
        value = f"[{value}]"
    result = as_value(value.tolist() if hasattr(value, "tolist") else value)
    if result is None or result == []:
        raise checks.expected("parameter", "at least one value", "none")
    return result if isinstance(result, list) else [result]


def as_mapping(key: str, value: object) -> dict[str, Any]:
    """Return a parameter as a dict.

    Parameters
    ----------
    key : str
        The parameter's name, for the error message.
    value : object
        A dict, text such as "{n_antennas: 4}", or None.

    Returns
    -------
    dict
        The mapping, which is empty for None.
    """
    result = as_value(value) or {}
    if not isinstance(result, dict):
        raise checks.expected(key, "a mapping such as {n_antennas: 4}", repr(value))
    return result


def as_flag(value: object) -> bool:
    """Return a parameter as a boolean.

    Parameters
    ----------
    value : object
        True, False, 1 or 0, or text such as "true" or "no".

    Returns
    -------
    bool
        The truth value.

    Raises
    ------
    InputError
        If the value is none of those.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.as_flag("no")
    False
    """
    return checks.flag("parameter", as_value(value))
