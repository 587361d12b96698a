"""Views laid out for the kernels, and the calls of those kernels on them."""

import math
from functools import cached_property

import numpy as np

from irslib.solvers.machine.simd import WIDTH
from irslib.solvers.proof.bounds.views import PAIRS, UPLINK, Frame, Part, View, lower_triangle
from irslib.solvers.proof.kernels import ascent, scores
from irslib.solvers.proof.kernels.choices import Choices
from irslib.solvers.proof.kernels.gram import MAX_PAIRS, SUMS

HEADROOM = 1 + 2.0**-19  # for the rounding of the weights, and of the sum over the leading parts


def aligned(*shape: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + WIDTH, np.float32)
    skip = -buffer.__array_interface__["data"][0] % 64 // 4
    return buffer[skip : skip + size].reshape(shape)


def _describe(parts: list[Part], offsets: dict[Frame, int], unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Table.parts and Table.terms."""
    lines: list[tuple] = []
    terms = np.zeros((len(parts), scores.OUTSIDE + 2 * MAX_PAIRS), np.float32)
    last, magnitudes = parts[0], 0
    for part, line in zip(parts, terms, strict=True):
        frame, stage, width = part.frame, scores.REUSE, 2 * part.frame.direct.shape[1]
        if not lines or (frame, part.first_row) != (last.frame, last.first_row) or part.n_rows > last.n_rows:
            last, magnitudes, stage = part, 0, scores.NEW_GRAM
        if part.kind == PAIRS and part.n_rows > magnitudes:
            magnitudes, stage = part.n_rows, stage | scores.NEW_MAGNITUDES
        lines.append((part.kind, part.n_rows, offsets[frame] + width * part.first_row, width, stage, part.n_separate))
        outside = frame.outside[part.first_row :, part.first_row :][lower_triangle(part.n_rows)].view(float)
        line[scores.OUTSIDE : scores.OUTSIDE + len(outside)] = outside
        line[: len(part.terms)] = part.terms
        line[scores.WEIGHT] = min(max(HEADROOM * part.weight * unit, 1e-20), 1e30)
        line[scores.MARGIN] = part.margin
    return np.array(lines), terms


def _cost(parts: list[Part]) -> int:
    """The work of scoring one block."""
    products = sum(rows**2 * frame.direct.shape[1] for frame, rows in {(one.frame, one.n_rows) for one in parts})
    rest = (np.count_nonzero(one.terms) if one.kind == PAIRS else (1 + one.kind) * one.n_rows**3 for one in parts)
    return 3 + int(products + sum(rest)) // 14


class Layout:
    """A leading view and checks of one part each. A design of power P scores at least unit / √P in all of them."""

    def __init__(self, choices: Choices, leading: View, checks: list[View] | None = None) -> None:
        parts = leading + [part for (part,) in checks or []]
        frames = list(dict.fromkeys(part.frame for part in parts))
        sizes = [2 * frame.direct.size for frame in frames]
        offsets = dict(zip(frames, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.choices, self.leading, self.n_parts = choices, leading, len(parts)
        self.unit = 1 / sum(part.weight for part in leading)
        self.cost, self.leaf_cost = _cost(leading), _cost(parts)
        self.has_norm_checks = any(part.kind != UPLINK for part in parts[len(leading) :])
        self.no_credits = np.zeros((1, len(parts)), np.float32)
        self.scratch = aligned((SUMS // WIDTH + max(sizes)) * WIDTH)
        self.counts = choices.distinct.sum(axis=1)
        n_groups, n_choices = choices.distinct.shape
        self.flat = np.zeros(
            (n_groups + 1, n_choices + -n_choices % WIDTH, sum(sizes) + -sum(sizes) % WIDTH), np.float32
        )
        for frame, size in zip(frames, sizes, strict=True):
            self.flat[:-1, :n_choices, offsets[frame] : offsets[frame] + size] = choices.joined(frame.single)
        blocks = aligned(n_groups + 1, self.flat.shape[1] // WIDTH, self.flat.shape[2], WIDTH)
        self.table = scores.Table(blocks, *_describe(parts, offsets, self.unit), len(leading))
        self._sort()

    def _pack(self) -> None:
        self.table.blocks[...] = self.flat.reshape(len(self.flat), -1, WIDTH, self.flat.shape[2]).swapaxes(2, 3)

    def _sort(self) -> None:
        """Sets `order` (group, slot), the choice in each slot, and `reach` (group, block), its first slot's norm."""
        self._pack()
        (n_groups, n_choices), choices = self.choices.distinct.shape, self.choices
        groups, nothing = np.arange(n_groups), np.zeros((n_groups, self.flat.shape[2]), np.float32)
        norms = self.scores(groups, nothing, choices.size / choices.n_tiles)[:, :n_choices]
        norms = np.where(choices.distinct, np.where(norms == norms, norms, 1e30), -1)
        self.order = np.argsort(-norms, axis=1, kind="stable")
        self.reach = norms[groups[:, None], self.order[:, ::WIDTH]].astype(float)
        self.flat[:-1, :n_choices] = self.flat[groups[:, None], self.order]
        self._pack()

    def scores(
        self, groups: np.ndarray, partials: np.ndarray, share: float, credits: np.ndarray | None = None
    ) -> np.ndarray:
        """(sum, slot): the score of each partial sum with every slot of its group, checked if there are credits."""
        out = np.empty((len(groups), self.flat.shape[1]), np.float32)
        n_parts, credits = (self.table.n_leading, self.no_credits) if credits is None else (self.n_parts, credits)
        scores.score_modes(self.table, groups, partials, float(share), n_parts, credits, self.scratch, out)
        return out

    @cached_property
    def check_reach(self) -> np.ndarray:
        """(group, part): the largest norm of a group's choices in each check alone; inf if that is no norm."""
        groups, share = np.arange(len(self.counts)), self.choices.size / self.choices.n_tiles
        nothing, parts = np.zeros((len(groups), self.flat.shape[2]), np.float32), self.table.parts.copy()
        out = np.zeros((self.n_parts, len(groups), self.flat.shape[1]), np.float32)
        parts[:, scores.STAGE] = scores.NEW_GRAM | scores.NEW_MAGNITUDES
        for number in range(self.table.n_leading, self.n_parts):
            alone = scores.Table(
                self.table.blocks, parts[number : number + 1], self.table.terms[number : number + 1], 1
            )
            scores.score_modes(alone, groups, nothing, share, 1, self.no_credits, self.scratch, out[number])
        return np.where(parts[:, scores.KIND] == UPLINK, np.inf, out.max(axis=2).T)

    def neighbours(self, slots: np.ndarray) -> np.ndarray:
        """(group, slot): the score of the design with that one slot changed; 0 for a slot not in use."""
        groups = np.arange(len(slots))
        rows = self.flat[groups, slots]
        found = self.scores(groups, rows.sum(axis=0) - rows, 1.0, self.no_credits)
        return np.where(np.arange(found.shape[1]) < self.counts[:, None], found, 0)

    def climb(self, starts: np.ndarray, checked: bool) -> np.ndarray:
        """Move each row of slots to a local maximum, in place. Returns their scores."""
        values, partials = np.empty(len(starts)), np.zeros((len(starts) + 1, self.flat.shape[2]), np.float32)
        n_parts = self.n_parts if checked else self.table.n_leading
        ascent.climb(
            self.table,
            self.flat,
            self.reach,
            self.counts,
            n_parts,
            self.no_credits[0],
            starts,
            values,
            partials,
            self.scratch,
        )
        return values

    def modes(self, slots: np.ndarray) -> np.ndarray:
        """(design, T) from (design, group)."""
        return self.choices.modes(self.order[np.arange(len(self.order)), slots])

    def slots(self, modes: np.ndarray) -> np.ndarray:
        """(group,) from (T,). A repeated mode gives the last slot in use."""
        return np.minimum((self.order == self.choices.of_modes(modes)[:, None]).argmax(axis=1), self.counts - 1)

    def power_w(self, score: float) -> float:
        """No design with this score needs less."""
        return float((self.unit / max(score, 1e-30)) ** 2)

    def root_bound_w(self) -> float:
        """The triangle inequality over all tiles."""
        return self.power_w(self.reach[:, 0].sum())
