"""The depth-first search of branch and bound, in lanes that can be paused and resumed.

The tiles are walked once from each starting tile, in cyclic order. Every design that beats the
target has a start from which each partial sum carries its share of the final norm (docs/bounds.md),
so a node that falls short of its share is cut.
"""

import math
from typing import NamedTuple

import numpy as np

from irslib.solvers.ascent import sum_rows
from irslib.solvers.beams.compiled import solve_rows
from irslib.solvers.machine.compiler import inner, kernel
from irslib.solvers.machine.simd import WIDTH, at_least, splat, store, trailing_zeros
from irslib.solvers.proof.scores import Table, add_mode, block_features, couples_allow, view_score

LANES = 8  # fixed, so that the result does not depend on the number of threads
TIE = 1e-6  # a leaf is solved in full only if it may improve on the best by this much
START, DEPTH, WORK, LEAVES = range(4)  # places in Lane.position


class Lane(NamedTuple):
    """One lane's stack. Entry d of each array belongs to the node with d tiles assigned."""

    number: int
    position: np.ndarray  # starting tile, depth, work done, leaves solved
    partial: np.ndarray  # (depth, D)
    norm: np.ndarray  # (depth,): √q of the partial sum in the first view
    block: np.ndarray  # (depth,): the block whose children are being visited
    waiting: np.ndarray  # (depth,): bit mask of that block's children still to visit
    scores: np.ndarray  # (depth, 16): their q in the first view
    slots: np.ndarray  # (depth,): the child being visited
    features: np.ndarray


@inner
def _expand(table: Table, lane: Lane, tile: int, depth: int, needed: np.ndarray) -> int:
    """Bit mask of the children in the node's current block that reach `needed` in every view."""
    block, partial = lane.block[depth], lane.partial[depth]
    block_features(table, tile, block, partial, lane.features, 0, table.first_features)
    first = view_score(table, 0, lane.features)
    store(lane.scores, depth * WIDTH, first)
    alive = at_least(first, splat(needed[0] * needed[0]))
    alive &= (1 << min(table.counts[tile] - block * WIDTH, WIDTH)) - 1
    if alive:
        block_features(table, tile, block, partial, lane.features, table.first_features, table.weights.shape[1])
    for view in range(1, len(needed)):
        if alive == 0:
            break
        if needed[view] > 0:
            alive &= at_least(view_score(table, view, lane.features), splat(needed[view] * needed[view]))
    return alive


@inner
def _sift_leaves(table: Table, lane: Lane, tile: int, depth: int, alive: int, target_w: float) -> int:
    """Those of the leaves in `alive` that pass the two-user test."""
    first, last = table.weights.shape[1], len(table.pairs)
    block_features(table, tile, lane.block[depth], lane.partial[depth], lane.features, first, last)
    left = alive
    while left:
        place, left = trailing_zeros(left), left & (left - 1)
        if not couples_allow(table, lane.features, place, target_w):
            alive &= ~(1 << place)
    return alive


@inner
def _next_leaf(table: Table, lane: Lane, needed: np.ndarray, target_w: float, until: int) -> bool:
    """Walk on to the next full assignment that no view rules out. False at `until` work or at the end."""
    n_tiles = len(table.counts)
    start, depth, work = lane.position[START], lane.position[DEPTH], lane.position[WORK]
    cost = 2 + len(table.pairs) * table.row_size // 16
    split, found = min(1, n_tiles - 1), False
    while start < n_tiles and work < until and not found:
        tile = start + depth if start + depth < n_tiles else start + depth - n_tiles
        waiting = lane.waiting[depth]
        if waiting:
            place = trailing_zeros(waiting)
            lane.waiting[depth] = waiting & (waiting - 1)
            lane.slots[depth] = lane.block[depth] * WIDTH + place
            if depth == split and (start + 3 * lane.slots[0] * split + lane.slots[split]) % LANES != lane.number:
                continue
            found = depth == n_tiles - 1
            if not found:
                add_mode(table, tile, lane.slots[depth], 1.0, lane.partial[depth], lane.partial[depth + 1])
                lane.norm[depth + 1] = math.sqrt(lane.scores[depth, place])
                depth += 1
                lane.block[depth], lane.waiting[depth] = -1, 0
            continue
        block = lane.block[depth] = lane.block[depth] + 1
        if block * WIDTH < table.counts[tile] and (
            lane.norm[depth] + table.reach[tile, block] >= needed[start, depth, 0]
        ):
            alive = _expand(table, lane, tile, depth, needed[start, depth])
            if alive and depth == n_tiles - 1 and len(table.couples):
                alive = _sift_leaves(table, lane, tile, depth, alive, target_w)
            lane.waiting[depth], work = alive, work + cost
        elif depth > 0:
            depth -= 1
        else:
            start, lane.block[0] = start + 1, -1
    lane.position[START], lane.position[DEPTH], lane.position[WORK] = start, depth, work
    return found


@kernel
def advance(
    table: Table,
    lane: Lane,
    needed: np.ndarray,
    target_w: float,
    direct: np.ndarray,
    tiles: np.ndarray,
    sinr: np.ndarray,
    floor: np.ndarray,
    cutoff: float,
    quantum: int,
) -> tuple[float, np.ndarray, float]:
    """Do `quantum` more work. `needed` (start, depth, view) is the √q on the way to `target_w`.

    Returns the best power found (inf if no leaf's bound was below `cutoff`), its modes,
    and the least lower bound of any leaf that was solved.
    """
    n_tiles = len(table.counts)
    rows, modes = np.empty(direct.shape, np.complex128), np.zeros(n_tiles, np.int64)
    best, best_modes, least = math.inf, modes.copy(), math.inf
    until = lane.position[WORK] + quantum
    while _next_leaf(table, lane, needed, target_w, until):
        for depth in range(n_tiles):
            tile = (lane.position[START] + depth) % n_tiles
            modes[tile] = table.modes[tile, lane.slots[depth]]
        sum_rows(direct, tiles, modes, rows)
        power, bound, _, _, steps = solve_rows(rows, sinr, floor, cutoff)
        least = min(least, bound)
        if power < best:
            best, best_modes, cutoff = power, modes.copy(), min(cutoff, power * (1 - TIE))
        lane.position[WORK] += step_cost(len(rows), len(sinr), direct.shape[1]) * (steps + 2)
        lane.position[LEAVES] += 1
    return best, best_modes, least


@inner
def step_cost(count: int, n_info: int, n_antennas: int) -> int:
    """The work of one Newton step, in the unit that a block of children is counted in."""
    rank = min(count, n_antennas)
    return 20 + count * (max(n_info, 1) * rank * (count + rank) + count * count // 4 + n_antennas) // 6
