"""The baseline for the sum rate: WMMSE beams and cell-by-cell phases in turn, from one random start, in plain NumPy."""

import numpy as np

import irslib

MAX_ROUNDS, TOLERANCE = 1000, 1e-5  # it ends when a round gains less, relatively


def _beams(rows: np.ndarray, receivers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(N, K), with a power of 1. The power's multiplier has a closed form once the receivers may be scaled too."""
    loads = weights * np.abs(receivers) ** 2
    beams = np.linalg.solve((rows.conj().T * loads) @ rows + loads.sum() * np.eye(rows.shape[1]), rows.conj().T)
    beams *= weights * receivers
    return beams / np.linalg.norm(beams)


def _receivers(heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The MMSE receivers, and one over their errors, which is 1 + SINR."""
    total, own = np.sum(np.abs(heard) ** 2, axis=1) + 1, np.diag(heard)
    return own / total, total / (total - np.abs(own) ** 2)


def sum_rate(problem: irslib.Problem, max_power_dbm: float, seed: int = 0) -> float:
    """In bit/s/Hz, for free phases and equal weights."""
    scales = np.sqrt(10 ** (max_power_dbm / 10 - 3) / problem.noise_w)[:, None]
    direct, cells = problem.direct * scales, problem.tiles[:, 0] * scales
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(cells)))
    rows, rate = direct + np.tensordot(turns, cells, 1), 0.0
    beams = rows.conj().T / np.linalg.norm(rows)
    for _ in range(MAX_ROUNDS):
        beams = _beams(rows, *_receivers(rows @ beams))
        receivers, weights = _receivers(rows @ beams)
        # The weighted errors are a sum of squares that is linear in the cells' coefficients.
        parts = ((np.sqrt(weights) * receivers.conj())[:, None] * (cells @ beams)).reshape(len(cells), -1)
        errors = (np.sqrt(weights)[:, None] * (receivers.conj()[:, None] * (rows @ beams) - np.eye(len(rows)))).ravel()
        for cell, part in enumerate(parts):
            errors -= turns[cell] * part
            pull = -np.vdot(part, errors)
            turns[cell] = pull / abs(pull)
            errors += turns[cell] * part
        rows = direct + np.tensordot(turns, cells, 1)
        before, rate = rate, float(np.log2(_receivers(rows @ beams)[1]).sum())
        if rate - before < TOLERANCE * rate:
            break
    return rate
