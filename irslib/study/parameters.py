"""Notebook parameters as they were meant, however papermill, YAML or a shell delivered them."""

import math
import re
from typing import Any

import yaml

from irslib import checks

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
    if _RANGE.fullmatch(value):
        found = f"'{value}', which MATLAB and Python would read as different ranges"
        raise checks.expected("parameter", "the values listed, as in [1, 2, 3]", found)
    if _NUMBER.fullmatch(value):
        return int(value) if _INTEGER.fullmatch(value) else float(value)
    return _WORDS.get(value, value)


def as_value(value: Any) -> Any:
    """A number, boolean, list or mapping, from itself or from its text."""
    if isinstance(value, str):
        try:
            value = yaml.load(value.replace("(", "[").replace(")", "]"), _Loader)
        except yaml.YAMLError:
            raise checks.expected("parameter", "a number, a [list] or a {mapping}", repr(value)) from None
    return _numbers_restored(value)


def as_list(value: Any) -> list[Any]:
    """A non-empty list from a list, one value, "[1, 2]" or "1,2"."""
    if isinstance(value, str) and not value.lstrip().startswith(("[", "(", "{")):
        value = f"[{value}]"
    result = as_value(value.tolist() if hasattr(value, "tolist") else value)
    if result is None or result == []:
        raise checks.expected("parameter", "at least one value", "none")
    return result if isinstance(result, list) else [result]


def as_mapping(key: str, value: Any) -> dict[str, Any]:
    result = as_value(value) or {}
    if not isinstance(result, dict):
        raise checks.expected(key, "a mapping such as {n_antennas: 4}", repr(value))
    return result


def as_flag(value: Any) -> bool:
    """A boolean from True, "true", "no", 0 and the like."""
    return checks.flag("parameter", as_value(value))
