"""Branching on the modes, depth first, in lanes that can be paused and resumed.

The tiles are walked once from each starting tile, in cyclic order. Every design that beats the
target has a start from which each partial sum carries its share of the final norm (docs/bounds.md),
so a node that falls short of its share is cut.
"""

import math

import numpy as np

from irslib.solvers.machine.compiler import lean_kernel
from irslib.solvers.machine.simd import WIDTH, at_least, load, splat, store, trailing_zeros
from irslib.solvers.proof.kernels.gram import LEADING
from irslib.solvers.proof.kernels.scores import NO_TEST, Table, add_mode, score_block
from irslib.solvers.proof.kernels.table import Layout, aligned

START, DEPTH, LANE, LANES, COST, LEAF_COST = range(6)  # places in a lane's position
BLOCK, WAITING, SLOT = range(3)  # per depth: the block being visited, a bit mask of its children to come, and the child
CHECKED_DEPTHS = 3  # higher up, the checks would cut too little to pay
WALKERS = 1024  # partial sums per depth, in estimating the tree's size


@lean_kernel
def _walk(
    table: Table,
    flat: np.ndarray,
    reach: np.ndarray,
    counts: np.ndarray,
    needed: np.ndarray,
    credits: np.ndarray,
    shares: np.ndarray,
    position: np.ndarray,
    stack: np.ndarray,
    partial: np.ndarray,
    norms: np.ndarray,
    scratch: np.ndarray,
    leaves: np.ndarray,
    quantum: int,
) -> tuple[int, int]:
    """Walk on until `quantum` work is done or `leaves` is full. Returns the work, and the number of leaves."""
    n_tiles, start, depth, work, found = len(counts), position[START], position[DEPTH], 0, 0
    split = min(1, n_tiles - 1)
    while start < n_tiles and work < quantum and found < len(leaves):
        tile = start + depth if start + depth < n_tiles else start + depth - n_tiles
        node = stack[np.uint64(depth)]
        if node[WAITING]:
            node[SLOT] = node[BLOCK] * WIDTH + trailing_zeros(node[WAITING])
            node[WAITING] &= node[WAITING] - 1
            if depth == split and (start + 3 * stack[0, SLOT] * split + node[SLOT]) % position[LANES] != position[LANE]:
                continue
            if depth == n_tiles - 1:
                for d in range(n_tiles):
                    leaves[found, (start + d) % n_tiles] = stack[d, SLOT]
                found += 1
                continue
            add_mode(flat, tile, node[SLOT], 1.0, partial[np.uint64(depth)], partial[np.uint64(depth + 1)])
            depth += 1
            stack[np.uint64(depth), BLOCK] = -1
            continue
        block = node[BLOCK] = node[BLOCK] + 1
        floor, left = needed[np.uint64(start), np.uint64(depth)], counts[np.uint64(tile)] - block * WIDTH
        norm = norms[np.uint64(depth - 1), np.uint64(stack[np.uint64(depth - 1), SLOT] & WIDTH - 1)] if depth else 0.0
        if left > 0 and not norm + reach[np.uint64(tile), np.uint64(block)] < floor:
            rest = n_tiles - 1 - depth
            last, credit = (
                rest < credits.shape[1],
                credits[np.uint64(start), np.uint64(min(rest, credits.shape[1] - 1))],
            )
            n_parts, share = len(table.parts) if last else table.n_leading, shares[np.uint64(start), np.uint64(depth)]
            score = score_block(table, tile, block, partial[np.uint64(depth)], share, n_parts, credit, floor, scratch)
            store(norms, depth * WIDTH, load(scratch, LEADING))
            node[WAITING] = at_least(score, splat(floor)) & ((1 << min(left, WIDTH)) - 1)
            work += position[LEAF_COST] if last else position[COST]
        elif depth > 0:
            depth -= 1
        else:
            start, node[BLOCK] = start + 1, -1
    position[START], position[DEPTH] = start, depth
    return work, found


class Tree:
    """Lists every design that the layout's views cannot place at or above a target power."""

    def __init__(self, layout: Layout, n_lanes: int) -> None:
        self.layout, self.n_lanes, n = layout, n_lanes, len(layout.counts)
        self._cyclic = cyclic = (np.arange(n)[:, None] + np.arange(n)) % n
        self._done = layout.reach[cyclic, 0].cumsum(axis=1)
        self._shares = layout.choices.sizes[cyclic].cumsum(axis=1) / layout.choices.n_tiles
        pad = WIDTH  # keeps the arrays of two lanes off each other's cache lines
        self._positions = np.zeros((n_lanes, 2 * pad), np.int64)
        self._stacks = np.zeros((n_lanes, n + pad, 3), np.int64)
        self._buffers = [
            (aligned(n + 1, layout.flat.shape[2]), aligned(n + 1, WIDTH), aligned(len(layout.scratch)))
            for _ in range(n_lanes)
        ]

    def _needed(self, target_w: float) -> tuple[np.ndarray, np.ndarray]:
        """(start, depth): the norm that a partial sum must reach, by the triangle rule and the share rule.

        And (start, tiles to come, part): what a check is credited with, to make that its own triangle rule.
        """
        layout, whole = self.layout, self._done[:, -1:]
        total = layout.unit / math.sqrt(target_w)
        floors = np.minimum(np.maximum(total - (whole - self._done), total * self._done / whole) * (1 - 2.0**-22), 1e30)
        credits = np.zeros(
            (len(floors), min(CHECKED_DEPTHS if layout.has_norm_checks else 1, len(floors)), layout.n_parts), np.float32
        )
        for rest in range(1, credits.shape[1]):
            to_come = layout.check_reach[self._cyclic[:, -rest:]].sum(axis=1)
            credits[:, rest] = np.minimum(
                to_come * (1 + 2.0**-21) + floors[:, -1 - rest, None] - total * (1 - 2.0**-21), NO_TEST
            )
        return floors, credits

    def restart(self) -> None:
        layout = self.layout
        self._positions[:, : LEAF_COST + 1] = 0, 0, 0, self.n_lanes, layout.cost, (layout.cost + layout.leaf_cost) // 2
        self._positions[:, LANE] = np.arange(self.n_lanes)
        self._stacks[...] = -1, 0, 0

    def aim(self, target_w: float) -> None:
        """During a walk the target may only fall."""
        self._floors, self._credits = self._needed(target_w)

    def is_open(self, lane: int) -> bool:
        return bool(self._positions[lane, START] < len(self._done))

    def walk(self, lane: int, quantum: int, most: int) -> tuple[int, np.ndarray]:
        """The work done, and at most `most` designs (design, T)."""
        layout, leaves = self.layout, np.empty((most, len(self._done)), np.int64)
        fixed = layout.table, layout.flat, layout.reach, layout.counts, self._floors, self._credits, self._shares
        work, found = _walk(*fixed, self._positions[lane], self._stacks[lane], *self._buffers[lane], leaves, quantum)
        return work, layout.modes(leaves[:found]) if found else leaves[:0]

    def estimate(self, target_w: float, leaf_work: float) -> float:
        """The work of a whole walk, from a sample of the nodes at each depth. Most leaves need no whole solve."""
        layout, (floors, credits), n = self.layout, self._needed(target_w), len(self._done)
        starts, norms, partials = np.arange(n), np.zeros(n), np.zeros((n, layout.flat.shape[2]), np.float32)
        rng = np.random.default_rng(0)
        weight, work, slots = 1.0, 0.0, np.arange(layout.flat.shape[1])
        for depth in range(n):
            groups, floor, last = (starts + depth) % n, floors[starts, depth, None], depth == n - 1
            blocks = np.count_nonzero(norms[:, None] + layout.reach[groups] >= floor)
            found = layout.scores(groups, partials, self._shares[0, depth])
            passed = found >= floor
            work += weight * blocks * layout.cost
            if n - depth <= credits.shape[1]:
                passed = (
                    layout.scores(groups, partials, self._shares[0, depth], credits[starts, n - 1 - depth]) >= floor
                )
                work += weight * blocks * (layout.leaf_cost - layout.cost) / 2
            alive = np.flatnonzero(passed & (slots < layout.counts[groups, None]))
            if last or len(alive) == 0:
                return min(work + weight * len(alive) * leaf_work / 4, 1e300)
            stride = max(len(alive) / WALKERS, 1)
            kept = alive[((np.arange(min(len(alive), WALKERS)) + rng.random()) * stride).astype(int)]
            parents, chosen = np.divmod(kept, len(slots))
            starts, norms, weight = starts[parents], found[parents, chosen], min(weight * stride, 1e280)
            partials = partials[parents] + layout.flat[groups[parents], chosen]
        return work

    def reachable_w(self, low_w: float, goal_w: float, work: float, leaf_work: float) -> float:
        """About the highest target between the two whose walk takes no more than this work."""
        high_w = min(goal_w, 1e4 * low_w)
        if self.estimate(high_w, leaf_work) <= work:
            return high_w
        while high_w > 1.006 * low_w:
            middle_w = math.sqrt(low_w * high_w)
            low_w, high_w = (middle_w, high_w) if self.estimate(middle_w, leaf_work) <= work else (low_w, middle_w)
        return low_w
