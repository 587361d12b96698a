"""Problem (27) in the form that the interior-point method takes, and the memory that this needs.

It is the program of `irslib/lifting.py`, made smaller in three ways.

- The program is convex and symmetric in the energy beams, so one matrix stands for all J of them. That is exact.
- All matrices are restricted to the span of all channels, since power outside it reaches nobody. That is exact too.
- *Compression*: a pair of two tiles keeps only the block of Ŵ, and of C6, in the span of the tiles' channels. That span
  has as many dimensions as the link to the surface has paths. This is exact at a binary b, but in between it loosens
  the program a little, so it can be switched off.
"""

import numpy as np

from irslib import checks
from irslib.problem import Problem
from irslib.solvers.lifted.matrices import coordinates
from irslib.solvers.lifted.pairs import Mapper, Pairs, TilePairs, block_bytes
from irslib.solvers.machine.resources import free_bytes

NEGLIGIBLE = 1e-9  # a direction with a smaller singular value, relative to the largest, is only rounding error


def _span(channels: np.ndarray) -> np.ndarray:
    """Return orthonormal columns Q for which h = h Q Qᴴ holds of all these channels, of shape (..., N)."""
    _, values, directions = np.linalg.svd(channels.reshape(-1, channels.shape[-1]), full_matrices=False)
    return directions[: max(1, np.count_nonzero(values > NEGLIGIBLE * values[0]))].conj().T


class Program:
    """The data of problem (27), with powers in units of Pmax. M counts the information beams and one energy beam.

    Attributes
    ----------
    span : ndarray, shape (antennas, N)
        The span of all channels, in whose N dimensions the matrices W are stated.
    copies : ndarray, shape (M,)
        How many beams each W stands for.
    floor : ndarray, shape (K+J,)
        The right-hand sides of the targets, eqs. (21) and (22).
    direct_gains : ndarray, shape (K+J, M N²)
        What the direct link alone adds to their left-hand sides, for each coordinate of each W.
    groups : list of Pairs
        The pairs of two modes, and those of a mode and the direct link.
    """

    def __init__(self, problem: Problem, big_m_w: float, compress: bool, mapper: Mapper) -> None:
        self.shape = (problem.n_tiles, problem.n_modes)
        n_info, n_targets, n_weights = problem.n_info, len(problem.direct), problem.n_tiles * problem.n_modes
        channels = np.concatenate([problem.tiles.reshape(n_weights, n_targets, -1), problem.direct[None]])
        norms = np.linalg.norm(channels, axis=2).max(axis=0)
        self.floor = problem.floor_w / norms**2 / big_m_w
        self.span = _span(channels / norms[:, None])
        channels = channels / norms[:, None] @ self.span
        everything = np.eye(self.span.shape[1])
        tile_span = _span(channels[:-1]) if compress else everything

        self.copies = np.array([1.0] * n_info + [problem.n_energy] * (problem.n_energy > 0))
        _check_memory(problem, len(self.copies), tile_span.shape[1], len(everything))
        signs = np.ones((n_targets, len(self.copies)))  # an ER gains from every beam, and an IR from its own alone
        signs[:n_info] = -1
        signs[range(n_info), range(n_info)] = 1 / problem.sinr
        signs *= self.copies
        direct = coordinates(channels[-1, :, :, None].conj() * channels[-1, :, None, :])
        self.direct_gains = (signs[:, :, None] * direct[:, None]).reshape(n_targets, -1)

        first, second = np.triu_indices(n_weights)
        can_be_on = (first == second) | (first // problem.n_modes != second // problem.n_modes)
        self.groups = [
            TilePairs(channels, first[can_be_on], second[can_be_on], tile_span, signs, mapper),
            Pairs(channels, np.arange(n_weights), np.full(n_weights, n_weights), everything, signs, mapper),
        ]


def _check_memory(problem: Problem, n_beams: int, tile_rank: int, rank: int) -> None:
    """Refuse a program that would not fit into the memory that is free."""
    n_weights, n_targets = problem.n_tiles * problem.n_modes, len(problem.direct)
    n_pairs = n_weights * (n_weights - problem.n_modes) // 2 + n_weights
    needed = n_beams * (n_pairs * block_bytes(tile_rank, n_targets) + n_weights * block_bytes(rank, n_targets))
    needed += 4 * 8 * (n_beams * rank**2 + n_weights) ** 2  # Newton's matrix, its parts and its factors
    free = free_bytes()
    if needed > free:
        raise checks.InputError(
            f"algorithm1 needs {needed / 1e9:,.1f} GB of memory for the {n_pairs:,} pairs of modes of this problem, "
            f"and {free / 1e9:,.1f} GB are free. The need grows with the square of the tiles times the modes. Method "
            "'optimal' solves the same problem without the lifting"
        )
