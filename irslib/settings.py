"""Reading a surface's setting as users give it: modes, or for single cells their phases or reflection coefficients."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from irslib import checks

if TYPE_CHECKING:
    from irslib.problem import Problem

UNIT_SLACK = 1e-6  # of a free coefficient's modulus; single precision stays within it
NEAR = 1e-3  # a coefficient or a phase this close to a state's is that state


def _free_phases(values: np.ndarray, is_complex: bool) -> np.ndarray:
    moduli = np.abs(values)
    if is_complex or np.all(moduli == 1):
        for cell in np.flatnonzero(np.abs(moduli - 1) > UNIT_SLACK):
            raise checks.expected(f"cell {cell}", "a coefficient of modulus 1", f"the modulus {moduli[cell]:.7g}")
        return np.angle(values)
    if moduli.any() and np.isin(moduli, (0, 1)).all():
        wanted = "phases in radians, or complex coefficients of modulus 1"
        raise checks.expected("phases", wanted, "only 0 and ±1, which could be bits, or cells that are off")
    if 50 < moduli.max() <= 360:
        warnings.warn("phases up to 360 look like degrees, but are taken as radians", checks.InputWarning, 4)
    return values.real.copy()


def _states(values: np.ndarray, is_complex: bool, phases: np.ndarray, amplitudes: np.ndarray | None) -> np.ndarray:
    """The modes of cells whose states have these phases (T, S) and amplitudes (S,)."""
    turns = np.exp(1j * phases)
    readings = [np.abs(values[:, None] - turns * (1 if amplitudes is None else amplitudes)) <= NEAR]
    if not is_complex:
        readings.append(np.abs(np.exp(1j * values.real)[:, None] - turns) <= NEAR)
    fitting = [matches for matches in readings if matches.any(axis=1).all()]
    if not fitting:
        cell = np.argmin(max((matches.any(axis=1) for matches in readings), key=np.sum))
        found = f"the coefficient {values[cell]:.4g}" if is_complex else f"{values[cell].real:.4g}"
        raise checks.expected(f"cell {cell}", f"one of its {phases.shape[1]} phase levels or states", found)
    if amplitudes is not None and np.logical_or.reduce(fitting).sum(axis=1).max() > 1 and not is_complex:
        raise checks.expected("phases", "modes or complex coefficients", "real numbers that fit more than one state")
    return fitting[0].argmax(axis=1)


def read_setting(problem: "Problem", given: Any) -> np.ndarray:
    """Phases in radians (T,) if they are free, and else modes (T,). Whole numbers from 0 are always modes."""
    levels = problem.tile_phases_rad
    if not problem.has_free_phases and (levels is None or levels[0, 0].size > 1):
        return problem.check_modes(given)
    values, is_complex = checks.numbers("modes", given, complex).ravel(), bool(np.iscomplexobj(given))
    if not problem.has_free_phases and not is_complex and np.all((values.real % 1 == 0) & (values.real >= 0)):
        return problem.check_modes(given)
    if len(values) != problem.n_tiles:
        raise checks.expected("phases", f"{problem.n_tiles} in radians, or as many coefficients", len(values))
    if levels is None or problem.has_free_phases:
        return _free_phases(values, is_complex)
    return _states(values, is_complex, levels[:, :, 0, 0], problem.mode_amplitudes)
