"""What a design achieves: eqs. (6) to (9), and the constraints C1 and C2. Every solver's answer is judged here."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks, harvesters
from irslib.problem import SLACK, Problem, check_problem, read_setting
from irslib.units import from_dbm, to_db
from irslib.worst_case import error_ratio, worst_case


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a design achieves. Under a channel error, each receiver's figure is that of its own worst case.

    Parameters
    ----------
    power_w : float
        The transmit power, in watts.
    sinr : ndarray, shape (K,)
        Each information receiver's SINR, as a power ratio.
    received_w : ndarray, shape (J,)
        The RF power at each energy receiver, in watts.
    harvested_w : ndarray, shape (J,)
        What each energy receiver's harvester makes of that, in watts.
    margins_db : ndarray, shape (K+J,)
        Each receiver's SINR or harvested power over its target, in dB.
    feasible : bool
        Whether every target and the power cap are met, to a relative 1e-6.
    """

    power_w: float
    sinr: np.ndarray
    received_w: np.ndarray
    harvested_w: np.ndarray
    margins_db: np.ndarray
    feasible: bool


def evaluate(problem: Problem, modes: ArrayLike, beams: ArrayLike, channel_error_db: float | None = None) -> Evaluation:
    """Compute the SINRs, the harvested powers and the margins of any design.

    Parameters
    ----------
    problem : Problem
        The channels and the targets.
    modes : array_like, shape (T,)
        Each tile's mode, counted from 0. Single cells may instead be given by their phases in radians, or by their
        reflection coefficients. `Solution.setting` is always in the right form.
    beams : array_like, shape (K+J, N)
        One beam per receiver in √W, with the information beams first.
    channel_error_db : float, optional
        20 log10 ε, where each receiver's channel vector h may be off by up to ε ‖h‖. The result is then the exact
        worst case.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> import irslib
    >>> problem = irslib.Problem(direct=[[1]], tiles=[[[[1]], [[-1]]]], n_info=1, sinr_db=3, noise_dbm=30)
    >>> found = irslib.evaluate(problem, modes=[0], beams=[[1]])
    >>> found.sinr, found.feasible
    (array([4.]), True)
    """
    check_problem(problem)
    checked_beams = checks.numbers("beams", beams, complex)
    if checked_beams.shape != problem.direct.shape:
        raise checks.expected("beams", f"shape (K+J, N) = {problem.direct.shape}", checked_beams.shape)
    channel = problem.channel(read_setting(problem, modes))
    return evaluate_on(problem, channel, checked_beams, error_ratio(channel_error_db))


def transmit_power_w(beams: np.ndarray | None) -> float:
    """Return the objective of problem (10), Σ ‖w‖² + Σ ‖v‖². Having no beams counts as an infinite power."""
    return math.inf if beams is None else float(np.vdot(beams, beams).real)


def evaluate_on(problem: Problem, channel: np.ndarray, beams: np.ndarray, error: float = 0.0) -> Evaluation:
    """Evaluate beams on a given channel, both of shape (K+J, N), whose vectors may be off by the share `error`."""
    n_info = problem.n_info
    if error:
        sinr, received_w = np.split(worst_case(channel, beams, problem.noise_w, error), [n_info])
    else:
        powers_w = np.abs(channel @ beams.T) ** 2  # what each receiver gets from each beam
        is_own_beam = np.eye(n_info, len(beams), dtype=bool)
        interference_w = np.where(is_own_beam, 0, powers_w[:n_info]).sum(axis=1)
        sinr = powers_w.diagonal()[:n_info] / (interference_w + problem.noise_w)  # eq. (8)
        received_w = powers_w[n_info:].sum(axis=1)  # eq. (9)
    pairs = zip(problem.harvesters, received_w, strict=True)
    harvested_w = np.array([harvesters.harvested_w(*pair) for pair in pairs])  # eq. (6)

    ratios = np.concatenate([sinr / problem.sinr, harvested_w / from_dbm(problem.harvest_dbm)])
    meets_targets = bool((ratios >= 1 - SLACK).all())  # C1 and C2
    power_w = transmit_power_w(beams)
    feasible = meets_targets and power_w <= problem.max_power_w * (1 + SLACK)
    return Evaluation(power_w, sinr, received_w, harvested_w, to_db(ratios), feasible)
