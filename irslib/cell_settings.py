"""Reading the setting of single cells, which users give as phases in radians or as reflection coefficients."""

import warnings

import numpy as np

from irslib import checks

MODULUS_TOLERANCE = 1e-6  # of a free cell's coefficient; numbers kept in single precision stay within it
STATE_TOLERANCE = 1e-3  # a value this close to a state is that state, so that four printed digits are enough
# Phases in radians hardly ever reach 50, which is eight turns, whereas phases in degrees nearly always do.
LIKE_DEGREES = (50, 360)


def as_free_phases(values: np.ndarray, is_complex: bool) -> np.ndarray:
    """Return phases in radians, shape (T,). `is_complex` says whether the user gave `values` as complex numbers."""
    moduli = np.abs(values)
    if is_complex or np.all(moduli == 1):  # real numbers that are all ±1 are coefficients too
        is_wrong = np.abs(moduli - 1) > MODULUS_TOLERANCE
        if is_wrong.any():
            cell = is_wrong.argmax()
            raise checks.expected(f"cell {cell}", "a coefficient of modulus 1", f"the modulus {moduli[cell]:.7g}")
        return np.angle(values)
    if moduli.any() and np.isin(moduli, (0, 1)).all():
        wanted = "phases in radians, or complex coefficients of modulus 1"
        raise checks.expected("phases", wanted, "only 0 and ±1, which could be bits, or cells that are off")
    if LIKE_DEGREES[0] < moduli.max() <= LIKE_DEGREES[1]:
        warnings.warn("phases up to 360 look like degrees, but are taken as radians", checks.InputWarning, 4)
    return values.real.copy()


def as_state_numbers(
    values: np.ndarray, is_complex: bool, phases_rad: np.ndarray, amplitudes: np.ndarray | None
) -> np.ndarray:
    """Return the number of each cell's state, shape (T,), for states with these phases and amplitudes (T, S)."""
    phasors = np.exp(1j * phases_rad)
    coefficients = phasors if amplitudes is None else phasors * amplitudes

    # A reading says, for each cell and state, whether the value means that state. Real values could also be phases.
    readings = [np.abs(values[:, None] - coefficients) <= STATE_TOLERANCE]
    if not is_complex:
        readings.append(np.abs(np.exp(1j * values.real)[:, None] - phasors) <= STATE_TOLERANCE)
    complete = [reading for reading in readings if reading.any(axis=1).all()]

    if not complete:
        is_understood = max((reading.any(axis=1) for reading in readings), key=np.sum)
        cell = is_understood.argmin()
        found = f"the coefficient {values[cell]:.4g}" if is_complex else f"{values[cell].real:.4g}"
        raise checks.expected(f"cell {cell}", f"one of its {phases_rad.shape[1]} phase levels or states", found)
    n_meanings = np.logical_or.reduce(complete).sum(axis=1)
    if amplitudes is not None and not is_complex and n_meanings.max() > 1:
        raise checks.expected("phases", "modes or complex coefficients", "real numbers that fit more than one state")
    return complete[0].argmax(axis=1)
