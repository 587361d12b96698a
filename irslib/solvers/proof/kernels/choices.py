"""The choices that the kernels see: distinct modes only, and tiles of few modes joined so that they fill a vector."""

import math
from dataclasses import dataclass

import numpy as np

from irslib.problem import Problem
from irslib.solvers.machine.simd import WIDTH


def distinct_modes(problem: Problem) -> np.ndarray:
    """(T, S): False for a mode whose channel equals an earlier mode's on the same tile."""
    flat = problem.tiles.reshape(problem.n_tiles, problem.n_modes, -1)
    distinct = np.ones(flat.shape[:2], bool)
    sums = np.sort(flat.view(float)[..., :16].sum(axis=2), axis=1)
    for t in np.flatnonzero((sums[:, 1:] == sums[:, :-1]).any(axis=1)):
        first_seen: dict[bytes, int] = {}
        distinct[t] = [first_seen.setdefault((row + 0).tobytes(), s) == s for s, row in enumerate(flat[t])]
    return distinct


@dataclass(frozen=True, eq=False)
class Choices:
    """Groups of `size` tiles. A group's choice counts through its tiles' modes, the first tile's fastest."""

    n_tiles: int
    size: int
    digits: np.ndarray  # (choice, size): the modes of each choice
    distinct: np.ndarray  # (group, choice)
    sizes: np.ndarray  # (group,): the last group can be smaller

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """The sums (group, choice, D) of rows (T, S, D)."""
        return rows if self.size == 1 else _by_group(rows, self.size, self.digits).sum(axis=2)

    def modes(self, choices: np.ndarray) -> np.ndarray:
        """(design, T) from (design, group)."""
        return choices if self.size == 1 else self.digits[choices].reshape(len(choices), -1)[:, : self.n_tiles]

    def of_modes(self, modes: np.ndarray) -> np.ndarray:
        """(group,) from (T,)."""
        if self.size == 1:
            return modes
        padded = np.pad(modes, (0, -self.n_tiles % self.size)).reshape(-1, self.size)
        return padded @ (self.digits.max() + 1) ** np.arange(self.size)


def _by_group(values: np.ndarray, size: int, digits: np.ndarray) -> np.ndarray:
    """(group, choice, size, ...) from (T, S, ...), with zeros for the tiles that the last group lacks."""
    padded = np.concatenate([values, np.zeros((-len(values) % size, *values.shape[1:]), values.dtype)])
    return padded.reshape(-1, size, *values.shape[1:])[:, np.arange(size), digits]


def choices_of(problem: Problem) -> Choices:
    n_tiles, n_modes, distinct = problem.n_tiles, problem.n_modes, distinct_modes(problem)
    size = max(1, min(int(math.log(WIDTH + 1, max(n_modes, 2))), n_tiles))
    digits = np.arange(n_modes**size)[:, None] // n_modes ** np.arange(size) % n_modes
    if size > 1:
        lacking = np.tile(np.arange(n_modes) == 0, (-n_tiles % size, 1))
        distinct = _by_group(np.concatenate([distinct, lacking]), size, digits).min(axis=2)
    return Choices(n_tiles, size, digits, distinct, np.minimum(n_tiles - size * np.arange(len(distinct)), size))
