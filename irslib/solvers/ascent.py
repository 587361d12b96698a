"""Local search over modes: on the cheap score from many starts, and on the exact power."""

import math

import numpy as np

from irslib.solvers.beams.compiled import power_gradient, solve_rows
from irslib.solvers.machine.compiler import inner, kernel
from irslib.solvers.machine.simd import WIDTH
from irslib.solvers.proof.scores import Table, add_mode, first_view_norm, worst_scores

MAX_SWEEPS = 12
IMPROVEMENT = 1e-5  # relative gain below which a move is not made


@inner
def _best_slot(
    table: Table, tile: int, partial: np.ndarray, best: float, features: np.ndarray, scores: np.ndarray
) -> tuple[int, float]:
    """The slot whose score with `partial` is highest and above `best`; -1 if there is none."""
    chosen, norm = -1, math.inf
    for block in range((table.counts[tile] + WIDTH - 1) // WIDTH):
        if block == 1:
            norm = first_view_norm(table, partial)
        if (norm + table.reach[tile, block]) ** 2 < best:
            break
        worst_scores(table, tile, block, partial, features, scores)
        for slot in range(block * WIDTH, min((block + 1) * WIDTH, table.counts[tile])):
            if scores[slot] > best:
                chosen, best = slot, scores[slot]
    return chosen, best


@kernel
def climb(table: Table, starts: np.ndarray, values: np.ndarray) -> None:
    """Coordinate ascent on the score from each row of `starts`, in place. A slot of -1 is filled greedily."""
    n_tiles = len(table.counts)
    partial = np.zeros(table.flat.shape[2], np.float32)
    features = np.zeros(len(table.pairs) * WIDTH, np.float32)
    scores = np.zeros(table.flat.shape[1], np.float32)
    for run in range(len(starts)):
        slots, tile, settled, value = starts[run], run % n_tiles, 0, -1.0
        for p in range(len(partial)):
            partial[p] = 0
        for t in range(n_tiles):
            if slots[t] >= 0:
                add_mode(table, t, slots[t], 1.0, partial, partial)
        for t in range(run, run + n_tiles):
            if slots[t % n_tiles] < 0:
                slots[t % n_tiles] = max(_best_slot(table, t % n_tiles, partial, -1.0, features, scores)[0], 0)
                add_mode(table, t % n_tiles, slots[t % n_tiles], 1.0, partial, partial)
        for _ in range(MAX_SWEEPS * n_tiles):
            add_mode(table, tile, slots[tile], -1.0, partial, partial)
            slot, reached = _best_slot(table, tile, partial, value * (1 + IMPROVEMENT), features, scores)
            if slot >= 0:
                slots[tile], value, settled = slot, reached, 0
            add_mode(table, tile, slots[tile], 1.0, partial, partial)
            tile, settled = (tile + 1) % n_tiles, settled + 1
            if settled == n_tiles:
                break
        values[run] = value


@inner
def sum_rows(direct: np.ndarray, tiles: np.ndarray, modes: np.ndarray, rows: np.ndarray) -> None:
    """rows ← the end-to-end channel of an assignment."""
    for i in range(rows.shape[0]):
        for n in range(rows.shape[1]):
            total = direct[i, n]
            for t in range(len(modes)):
                total += tiles[t, modes[t], i, n]
            rows[i, n] = total


@inner
def _swap_mode(rows: np.ndarray, old: np.ndarray, new: np.ndarray, result: np.ndarray) -> None:
    for i in range(rows.shape[0]):
        for n in range(rows.shape[1]):
            result[i, n] = rows[i, n] - old[i, n] + new[i, n]


@inner
def _slope(gradient: np.ndarray, change: np.ndarray) -> float:
    total = 0.0
    for i in range(change.shape[0]):
        for n in range(change.shape[1]):
            total += (gradient[i, n] * change[i, n]).real
    return total


@inner
def _pop_best(merit: np.ndarray, other: np.ndarray) -> int:
    """The slot of the highest merit, which is then struck from both rankings; -1 when none is left."""
    chosen, best = -1, -math.inf
    for slot in range(len(merit)):
        if merit[slot] > best:
            chosen, best = slot, merit[slot]
    if chosen >= 0:
        merit[chosen] = other[chosen] = -math.inf
    return chosen


@kernel
def descend(
    table: Table,
    unit_w: float,
    direct: np.ndarray,
    tiles: np.ndarray,
    sinr: np.ndarray,
    floor: np.ndarray,
    slots: np.ndarray,
    tries: int,
    first_visit: int,
    last_visit: int,
    settled: int,
) -> tuple[float, int]:
    """Coordinate descent on the exact power, in place. Returns it, and the visits since the last move.

    At each tile it solves for at most `tries` of the modes that the bound unit_w / q allows,
    taken in turn by that bound and by the power's gradient.
    """
    n_tiles, size = len(slots), table.flat.shape[1]
    partial, features = (
        np.zeros(table.flat.shape[2], np.float32),
        np.zeros(len(table.pairs) * WIDTH, np.float32),
    )
    scores, merit = np.zeros(size, np.float32), np.empty((2, size))
    modes = np.empty(n_tiles, np.int64)
    for t in range(n_tiles):
        modes[t] = table.modes[t, slots[t]]
        add_mode(table, t, slots[t], 1.0, partial, partial)
    rows, trial = np.empty(direct.shape, np.complex128), np.empty(direct.shape, np.complex128)
    sum_rows(direct, tiles, modes, rows)
    power, _, beams, dual, _ = solve_rows(rows, sinr, floor, math.inf)
    gradient = power_gradient(rows, sinr, beams, dual)
    for visit in range(first_visit, last_visit):
        tile, settled = visit % n_tiles, settled + 1
        count = table.counts[tile]
        add_mode(table, tile, slots[tile], -1.0, partial, partial)
        for block in range((count + WIDTH - 1) // WIDTH):
            worst_scores(table, tile, block, partial, features, scores)
        for slot in range(count):
            hopeful = slot != slots[tile] and scores[slot] * power > unit_w
            merit[0, slot] = scores[slot] if hopeful else -math.inf
            merit[1, slot] = -_slope(gradient, tiles[tile, table.modes[tile, slot]]) if hopeful else -math.inf
        for turn in range(tries):
            slot = _pop_best(merit[turn % 2, :count], merit[1 - turn % 2, :count])
            if slot < 0:
                break
            _swap_mode(rows, tiles[tile, modes[tile]], tiles[tile, table.modes[tile, slot]], trial)
            found, _, beams, dual, _ = solve_rows(trial, sinr, floor, power * (1 - IMPROVEMENT))
            if found < power:
                power, slots[tile], modes[tile], settled = found, slot, table.modes[tile, slot], 1
                rows, trial = trial, rows
                gradient = power_gradient(rows, sinr, beams, dual)
        add_mode(table, tile, slots[tile], 1.0, partial, partial)
        if settled == n_tiles:
            break
    return power, settled


@kernel
def balance(features: np.ndarray, need: np.ndarray, weights: np.ndarray, steps: int) -> np.ndarray:
    """Row weights b that make max over designs of bᵀ F b / (b·need)² small, by multiplicative updates."""
    b, best, least = weights.copy(), weights.copy(), math.inf
    pulls = np.empty((len(features), len(b)))
    for step in range(steps):
        worst, largest, amplitude = 0, 0.0, 0.0
        for design in range(len(features)):
            q = 0.0
            for i in range(len(b)):
                pulls[design, i] = 0
                for j in range(len(b)):
                    pulls[design, i] += features[design, i, j] * b[j]
                q += b[i] * pulls[design, i]
            if q > largest:
                worst, largest = design, q
        for i in range(len(b)):
            amplitude += b[i] * need[i]
        if largest == 0:
            break
        if largest / amplitude**2 < least:
            best, least = b.copy(), largest / amplitude**2
        for i in range(len(b)):
            surplus = pulls[worst, i] * amplitude / (largest * need[i])
            b[i] *= min(max(surplus, 0.25), 4.0) ** (-2 / math.sqrt(step + 1))
            b[i] = max(b[i] * need[i] / amplitude, 1e-6) / need[i]
    return best
