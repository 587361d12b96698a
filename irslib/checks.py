"""Input checks. Every message gives the key, what was expected and what was found."""

import difflib
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

MAX_ENTRIES = 2**26  # of any one array: 1 GiB of complex numbers, 870 times the paper's largest problem
MAX_RECEIVERS = 128
MAX_ANTENNAS = 4096
MAX_DB = 300.0  # keeps every power, and the product of two, inside double precision


class InputError(ValueError):
    """Something the user supplied is wrong; the message says what."""


class InputWarning(UserWarning):
    """The input was used, but part of it was set aside or looks unphysical."""


def expected(key: str, wanted: str, found: object) -> InputError:
    return InputError(f"{key}: expected {wanted}, found {found}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name as a question, or the whole list."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"expected one of {', '.join(names)}"


def known_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    allowed = list(known)
    for name in names:
        if name not in allowed:
            raise InputError(f"unknown {kind} '{name}': {suggestion(name, allowed)}")


def within_size(key: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise expected(key, f"at most {MAX_ENTRIES:,} entries (the size limit)", f"shape {shape}")


def numbers(key: str, value: Any, dtype: type = float) -> np.ndarray:
    """A finite, C-ordered copy of `value` as real or complex numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise expected(key, "an array of numbers", "rows of different lengths") from None
    if array.dtype.kind not in "iufc":
        raise expected(key, "numbers", f"{value!r:.60}")
    if dtype is float and array.dtype.kind == "c":
        if np.any(array.imag != 0):
            raise expected(key, "real numbers", "complex ones")
        array = array.real
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        word = "NaN" if np.isnan(array[where]) else "infinity"
        raise expected(key, "finite numbers", f"{word} at index {where}" if where else word)
    return np.array(array, dtype=dtype, order="C")


def number(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    array = numbers(key, value)
    if array.size != 1:
        raise expected(key, "one value", f"shape {array.shape}")
    if not low <= array.item() <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"a value from {low:g} to {high:g}"
        raise expected(key, wanted, f"{array.item():g}")
    return float(array.item())


def positive(key: str, value: Any, high: float = math.inf) -> float:
    result = number(key, value)
    if not 0 < result <= high:
        limit = "" if high == math.inf else f" of at most {high:g}"
        raise expected(key, f"a positive value{limit}", f"{result:g}")
    return result


def integer(key: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    if type(value) is int and low <= value <= high:
        return value
    result = number(key, value, low, high)
    if not result.is_integer():
        raise expected(key, "a whole number", result)
    return int(result)


def flag(key: str, value: Any) -> bool:
    if np.ndim(value) or value not in (True, False):
        raise expected(key, "True or False", f"{value!r:.60}")
    return bool(value)


def integer_pair(key: str, value: Any) -> tuple[int, int]:
    array = numbers(key, value).ravel()
    if array.size != 2:
        raise expected(key, "two whole numbers (along x, along y)", f"{value!r:.60}")
    return integer(key, array[0], 1), integer(key, array[1], 1)


def per_receiver(key: str, value: Any, count: int, kind: str) -> np.ndarray:
    """One value for all receivers of a kind, or one each, as a vector of length `count`."""
    array = numbers(key, value)
    if array.size not in (1, count) or np.squeeze(array).ndim > 1:
        raise expected(key, f"one value or {count} (one per {kind} receiver)", f"shape {array.shape}")
    return np.resize(array, count)


def levels_db(key: str, value: Any, count: int, kind: str) -> np.ndarray:
    array = per_receiver(key, value, count, kind)
    for level in array[np.abs(array) > MAX_DB]:
        raise expected(key, f"a level within ±{MAX_DB:g} dB", f"{level:g}")
    return array


def warn_of_decibels(key: str, amplitudes: np.ndarray) -> None:
    """A passive link's amplitudes are never all real, negative and this large."""
    if amplitudes.size and amplitudes.real.max() < -3 and not amplitudes.imag.any():
        found = f"{amplitudes.real.min():g} to {amplitudes.real.max():g}"
        warnings.warn(
            f"{key}: values from {found} look like dB, but amplitudes are wanted: 10^(dB/20)", InputWarning, 3
        )


def warn_of_watts(key: str, levels_dbm: np.ndarray) -> None:
    """Nobody means a level within a hundredth of a dB above 1 mW."""
    for level in levels_dbm[(levels_dbm > 0) & (levels_dbm < 0.01)][:1]:
        meant = f"{level:g} W would be {30 + 10 * math.log10(level):.4g} dBm"
        warnings.warn(f"{key}: {level:g} looks like a power in W or mW, but is taken as dBm ({meant})", InputWarning, 4)
