"""Checks of what users supply. Every message names the argument, what was expected, and what was found."""

import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

MAX_ENTRIES = 2**26  # of any one array: 1 GiB of complex numbers, 870 times the paper's largest problem
MAX_RECEIVERS = 128  # at this number, with as many antennas, the beams for one channel already take half a minute
MAX_ANTENNAS = 4096  # more than any array that is being built, so a larger number means a mistaken axis
MAX_DB = 300.0  # keeps every power, and the product of two, inside double precision

Seed = int | np.random.Generator


class InputError(ValueError):
    """Something that the user supplied is wrong. The message says what."""


class InputWarning(UserWarning):
    """The input was used, but a part of it was set aside or looks unphysical."""


def expected(key: str, wanted: str, found: object) -> InputError:
    """Build the error for the argument `key`, in the form that all messages share."""
    return InputError(f"{key}: expected {wanted}, found {found}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the known name that is nearest to a mistyped one, or else list them all."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"expected one of {', '.join(names)}"


def known_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of `names` that is not among the `known` ones."""
    allowed = list(known)
    for name in names:
        if name not in allowed:
            raise InputError(f"unknown {kind} '{name}': {suggestion(name, allowed)}")


def within_size(key: str, shape: tuple[int, ...]) -> None:
    """Refuse an array that would be too large, before it is allocated."""
    if math.prod(shape) > MAX_ENTRIES:
        raise expected(key, f"at most {MAX_ENTRIES:,} entries (the size limit)", f"shape {shape}")


def within_link_limits(key: str, n_receivers: int = 1, n_antennas: int = 1) -> None:
    """Refuse the channel `key` if it has too many receivers or antennas."""
    if n_receivers > MAX_RECEIVERS:
        raise expected(key, f"at most {MAX_RECEIVERS} receivers", n_receivers)
    if n_antennas > MAX_ANTENNAS:
        raise expected(key, f"at most {MAX_ANTENNAS} antennas", n_antennas)


def beyond(value: float, *limits: float) -> str:
    """Write a value that breaks a limit: with six digits, or with all if it would then look like that limit."""
    short = f"{value:g}"
    looks_like_a_limit = any(short == f"{limit:g}" and value != limit for limit in limits)
    return repr(float(value)) if looks_like_a_limit else short


def as_array(value: object) -> np.ndarray:
    """Do as `np.asarray`, also for PyTorch tensors that are conjugated views, need gradients or lie on a GPU."""
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        try:
            return value.numpy(force=True)
        except TypeError:  # a type that NumPy lacks, such as bfloat16
            return np.array(value.detach().tolist())
    try:
        return np.asarray(value)
    except (RuntimeError, TypeError):  # which is how such a tensor inside a list refuses
        if not isinstance(value, list | tuple):
            raise
        return np.asarray([as_array(item) for item in value])


def numbers(key: str, value: object, dtype: type = float) -> np.ndarray:
    """Return a C-ordered copy of `value`, as finite real or complex numbers."""
    try:
        array = as_array(value)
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


def number(key: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return one finite real number from `low` to `high`."""
    array = numbers(key, value)
    if array.size != 1:
        raise expected(key, "one value", f"shape {array.shape}")
    if not low <= array.item() <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"a value from {low:g} to {high:g}"
        raise expected(key, wanted, beyond(array.item(), low, high))
    return float(array.item())


def positive(key: str, value: object, high: float = math.inf) -> float:
    """Return one number above 0, and at most `high`."""
    result = number(key, value)
    if not 0 < result <= high:
        limit = "" if high == math.inf else f" of at most {high:g}"
        raise expected(key, f"a positive value{limit}", beyond(result, high))
    return result


def integer(key: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """Return one whole number from `low` to `high`. It may be written as a float, as MATLAB does."""
    if type(value) is int and low <= value <= high:
        return value
    result = number(key, value, low, high)
    if not result.is_integer():
        raise expected(key, "a whole number", result)
    return int(result)


def flag(key: str, value: object) -> bool:
    """Return True or False, which may be written as 1 or 0."""
    if np.ndim(np.asarray(value, object)) or value not in (True, False):
        raise expected(key, "True or False", f"{value!r:.60}")
    return bool(value)


def generator(seed: Seed) -> np.random.Generator:
    """Return the source of random numbers for a seed. A generator is used as it is."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(integer("seed", seed))


def integer_pair(key: str, value: object) -> tuple[int, int]:
    """Return two positive whole numbers, such as a count along x and one along y."""
    array = numbers(key, value).ravel()
    if array.size != 2:
        raise expected(key, "two whole numbers (along x, along y)", f"{value!r:.60}")
    return integer(key, array[0], 1), integer(key, array[1], 1)


def per_receiver(key: str, value: object, count: int, kind: str) -> np.ndarray:
    """Return a vector of length `count`, from one value for all receivers of a kind or from one for each."""
    array = numbers(key, value)
    if array.size not in (1, count) or np.squeeze(array).ndim > 1:
        raise expected(key, f"one value or {count} (one per {kind} receiver)", f"shape {array.shape}")
    return np.resize(array, count)


def levels_db(key: str, value: object, count: int, kind: str) -> np.ndarray:
    """The same as `per_receiver`, for levels in dB or dBm."""
    array = per_receiver(key, value, count, kind)
    too_large = array[np.abs(array) > MAX_DB]
    if too_large.size:
        raise expected(key, f"a level within ±{MAX_DB:g} dB", beyond(too_large[0], -MAX_DB, MAX_DB))
    return array


def warn_of_decibels(key: str, amplitudes: np.ndarray) -> None:
    """Warn of a channel that looks like dB. A passive link's amplitudes are never all real and below -3."""
    if amplitudes.size and amplitudes.real.max() < -3 and not amplitudes.imag.any():
        found = f"{amplitudes.real.min():g} to {amplitudes.real.max():g}"
        message = f"{key}: values from {found} look like dB, but amplitudes are wanted: 10^(dB/20)"
        warnings.warn(message, InputWarning, 3)


_are_derived = ContextVar("are_derived", default=False)  # unlike a warning filter, each thread has its own


@contextmanager
def derived_levels() -> Iterator[None]:
    """Raise no doubts about levels in this block, since irslib has computed them."""
    token = _are_derived.set(True)
    try:
        yield
    finally:
        _are_derived.reset(token)


def warn_of_watts(key: str, levels_dbm: np.ndarray) -> None:
    """Warn of a level that looks like watts. Nobody means a level within a hundredth of a dB above 1 mW."""
    suspects = levels_dbm[(levels_dbm > 0) & (levels_dbm < 0.01)]
    if suspects.size and not _are_derived.get():
        level = suspects[0]
        meant = f"{level:g} W would be {30 + 10 * math.log10(level):.4g} dBm"
        warnings.warn(f"{key}: {level:g} looks like a power in W or mW, but is taken as dBm ({meant})", InputWarning, 5)


def has_own_class(value: object) -> bool:
    """Return whether a value's class is a user's, and not one of irslib's."""
    return not type(value).__module__.startswith("irslib.")
