"""What given beams deliver when each row h may be off by any Δ with ‖Δ‖ ≤ ε ‖h‖. The minima are exact."""

import math
from typing import Any

import numpy as np

from irslib import checks


def error_ratio(channel_error_db: Any) -> float:
    """ε from 20 log10 ε. None and -inf are a perfect channel."""
    if channel_error_db is None or (isinstance(channel_error_db, float) and channel_error_db == -math.inf):
        return 0.0
    return 10 ** (checks.number("channel_error_db", channel_error_db, -checks.MAX_DB, checks.MAX_DB) / 20)


def _root(function: Any, low: float, high: float) -> float:
    """Where a falling function of a positive number crosses zero; an end if it does not."""
    from scipy.optimize import brentq

    def of_log(log: float) -> float:
        return function(math.exp(log))

    ends = math.log(low), math.log(high)
    if of_log(ends[0]) <= 0:
        return low
    return high if of_log(ends[1]) >= 0 else math.exp(brentq(of_log, *ends, xtol=1e-12, maxiter=200))


def _least(heard: np.ndarray, columns: np.ndarray, signs: np.ndarray, radius: float) -> float:
    """The least Σ sign_b |heard_b + Δ columns_b|² over ‖Δ‖ ≤ radius.

    A trust-region problem, so it equals its dual: the most of c - Σ |g_i|² / (q_i + λ) - λ radius² over λ ≥ max(0, -q).
    """
    values, vectors = np.linalg.eigh((columns * signs) @ columns.conj().T)
    pulls = np.abs(vectors.conj().T @ (columns @ (signs * heard.conj()))) ** 2
    shift, at_centre = max(0.0, -values[0]), float(signs @ np.abs(heard) ** 2)
    values, most = values + shift, math.sqrt(pulls.sum()) / radius
    if most == 0:
        return at_centre - shift * radius**2
    more = _root(lambda more: math.log(pulls @ (values + more) ** -2.0 / radius**2), most * 1e-20, most)
    return at_centre - pulls @ (1 / (values + more)) - (shift + more) * radius**2


def _least_sinr(heard: np.ndarray, columns: np.ndarray, own: int, noise: float, radius: float) -> float:
    is_own, lengths = np.arange(len(heard)) == own, np.linalg.norm(columns, axis=0)
    weakest, leaked = abs(heard[own]) - radius * lengths[own], np.abs(heard[~is_own])
    if weakest <= 0:
        return 0.0
    low = weakest**2 / (np.sum((leaked + radius * lengths[~is_own]) ** 2) + noise)
    high = abs(heard[own]) ** 2 / (np.sum(leaked**2) + noise)
    return _root(lambda sinr: _least(heard, columns, np.where(is_own, 1, -sinr), radius) - sinr * noise, low, high)


def worst_case(rows: np.ndarray, beams: np.ndarray, noise_w: np.ndarray, error: float) -> np.ndarray:
    """(K+J,): each IR's least SINR, then each ER's least RF power in watts."""
    lengths, size, worst = np.linalg.norm(rows, axis=1), np.linalg.norm(beams), np.zeros(len(rows))
    if size == 0 or error >= 1:
        return worst
    columns = np.linalg.qr(beams.T / size).R  # an error outside the beams' span does nothing
    for i in np.flatnonzero(lengths).tolist():
        heard, unit_w = beams @ rows[i] / (size * lengths[i]), (size * lengths[i]) ** 2
        if i < len(noise_w):
            worst[i] = _least_sinr(heard, columns, i, noise_w[i] / unit_w, error)
        else:
            worst[i] = unit_w * max(_least(heard, columns, np.ones(len(rows)), error), 0)
    return worst
