"""A nuclear norm that loses nothing where the IRs' channels are orthogonal, however unequal their strengths."""

import numpy as np

from irslib.problem import Problem
from irslib.solvers.proof.bounds.views import View
from irslib.solvers.proof.kernels.nuclear import hoelder_amplitude, nuclear_view


def loaded_view(problem: Problem, info: np.ndarray, weights: np.ndarray) -> View:
    """For the IRs numbered in `info`, and any positive weights. The Gram matrix's diagonal is raised by 1 + 1/Γ."""
    sinr = problem.sinr[info]
    left = np.diag(weights / np.sqrt((1 + sinr) * problem.floor_w[info]))
    return nuclear_view(
        problem, info, left, np.eye(problem.n_antennas), 1 + 1 / sinr, float(hoelder_amplitude(weights))
    )
