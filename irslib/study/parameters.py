"""Notebook parameters as they were meant, however papermill, YAML or a shell delivered them."""

import re
from typing import Any

import yaml

from irslib import checks

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _numbers_restored(value: Any) -> Any:
    """YAML reads 1e-3 as text."""
    if isinstance(value, dict):
        return {key: _numbers_restored(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_numbers_restored(item) for item in value]
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value)
    return None if isinstance(value, str) and value == "None" else value


def as_value(value: Any) -> Any:
    """A number, boolean, list or mapping, from itself or from its text."""
    if isinstance(value, str):
        try:
            value = yaml.safe_load(value.replace("(", "[").replace(")", "]"))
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
