"""The kernel of `directions`: a depth-first walk over boxes of directions, 16 children at a time.

A mode is a row of 2·d numbers: a and c, the weighted rows of the two receivers. In a direction w and at an angle ψ its
value is Re⟨w, exp(-jψ) a + exp(jψ) c⟩. With one receiver there is no c, and ψ stays 0.
"""

import math
from typing import NamedTuple

import numpy as np

from irslib.solvers.machine.compiler import inlined, lean_kernel
from irslib.solvers.machine.simd import WIDTH, at_least, load, maximum, splat, sqrt, store, trailing_zeros

FACE, DEPTH, LANE, LANES, PICKED, NEXT, N_OTHERS = range(7)  # places in Lane.position
WAITING, ACTIVE, UNDECIDED, CHILD = range(4)  # columns of Lane.stack
SPLIT_DEPTH = 1  # whose children are dealt out to the lanes
LIST_RATIO = 0.05  # a box is listed once its size explains less of its slack than this share of the rest


class Cones(NamedTuple):
    rows: np.ndarray  # (mode, d or 2·d), tile by tile, and then zeros for a vector to run into
    tile: np.ndarray  # (mode,)
    direct: np.ndarray  # (d or 2·d,)
    offsets: (
        np.ndarray
    )  # (axis, depth, d + 2, 16): a child's centre less its parent's; then the cosine and sine of that in ψ
    halves: np.ndarray  # (axis, depth, d + 1): the children's half widths; then the half width in ψ
    spans: np.ndarray  # (axis, depth, 3): their half diagonal, and the cosine and sine of the half width in ψ
    checks: np.ndarray  # (view, 4): a squared norm is their product with (‖a‖², ‖c‖², |a cᴴ|, 1)
    outside: np.ndarray  # (2,): the part of a cᴴ that lies outside the span
    margin: float  # more than the rounding error of any sum of values
    few: int  # a box with no more modes than this beside its best design is listed, and not split


class Lane(NamedTuple):
    """Entry d of the arrays that have a depth belongs to the box that has been split d times."""

    position: np.ndarray
    stack: np.ndarray  # (depth, 4)
    centres: np.ndarray  # (depth, d + 2): the first coordinate is the face's, 1; then cos ψ and sin ψ
    active: np.ndarray  # (depth, mode): the modes still in question, of the tiles that have several
    fixed: np.ndarray  # (depth, row size): the sum over the other tiles, and the direct link
    values: np.ndarray  # (depth, active mode, 16)
    tops: np.ndarray  # (depth, tile, 16): each tile's largest value
    slacks: np.ndarray  # (depth, 2, 16): the support above what the box needs, and above the target norm
    chosen: np.ndarray  # (tile,): its only or its best mode
    others: np.ndarray  # (mode,): in a box being listed, the other modes, by rising loss
    losses: np.ndarray  # (mode,)
    picks: np.ndarray  # (tile + 1,): the places in `others` of the design being listed
    sums: np.ndarray  # (tile + 2, row size): its row after each pick
    budgets: np.ndarray  # (tile + 2,): the slack left after each pick
    scratch: np.ndarray  # (2·d, 16)


@inlined
def _aim_children(cones: Cones, lane: Lane, depth: int) -> np.ndarray:
    """Put the children's turned unit directions in `scratch`. Returns the cosine of their angular radius, or less."""
    size, face, centre = cones.halves.shape[2] - 1, lane.position[FACE], lane.centres[depth]
    spans, squares = cones.spans[face // 2, depth], splat(0)
    first = (face // 2 * cones.halves.shape[1] + depth) * (size + 2) * WIDTH
    for i in range(size):
        x = splat(centre[i]) + load(cones.offsets, first + i * WIDTH)
        store(lane.scratch, (face // 2 + i) % size * WIDTH, x)
        squares = squares + x * x
    scale = splat(1) / sqrt(squares)
    sine = splat(spans[0]) * scale
    scale = scale * splat(1 - 2 * (face % 2))
    a, b = load(cones.offsets, first + size * WIDTH), load(cones.offsets, first + (size + 1) * WIDTH)
    cos = (splat(centre[size]) * a - splat(centre[size + 1]) * b) * scale
    sin = (splat(centre[size + 1]) * a + splat(centre[size]) * b) * scale
    for i in range(0, size, 2):
        a, b = load(lane.scratch, i * WIDTH), load(lane.scratch, (i + 1) * WIDTH)
        store(lane.scratch, i * WIDTH, a * cos - b * sin)
        store(lane.scratch, (i + 1) * WIDTH, b * cos + a * sin)
        store(lane.scratch, (size + i) * WIDTH, a * cos + b * sin)
        store(lane.scratch, (size + i + 1) * WIDTH, b * cos - a * sin)
    return sqrt(splat(1) - sine * sine) * splat(spans[1]) - sine * splat(spans[2])


@inlined
def _expand(cones: Cones, lane: Lane, depth: int, target: float) -> int:
    """Evaluate the 16 children of the box at `depth`. Returns a bit mask of those that may hold a design."""
    cosine, rows, directions = _aim_children(cones, lane, depth), cones.rows, lane.scratch
    count, active, first = lane.stack[depth, ACTIVE], lane.active[depth], depth * lane.values.shape[1] * WIDTH
    for m in range(0, count, 4):  # past the end it reads modes of an earlier box, whose values go unused
        p, q, r, s = np.uint64(active[m]), np.uint64(active[m + 1]), np.uint64(active[m + 2]), np.uint64(active[m + 3])
        a = b = c = d = splat(0)
        for i in range(np.uint64(rows.shape[1])):
            w = load(directions, np.int64(i) * WIDTH)
            a, b = a + splat(rows[p, i]) * w, b + splat(rows[q, i]) * w
            c, d = c + splat(rows[r, i]) * w, d + splat(rows[s, i]) * w
        store(lane.values, first + m * WIDTH, a)
        store(lane.values, first + (m + 1) * WIDTH, b)
        store(lane.values, first + (m + 2) * WIDTH, c)
        store(lane.values, first + (m + 3) * WIDTH, d)
    support, m = splat(cones.margin), 0
    for i in range(rows.shape[1]):
        support = support + splat(lane.fixed[depth, i]) * load(directions, i * WIDTH)
    while m < count:
        tile, top = cones.tile[np.uint64(active[m])], load(lane.values, first + m * WIDTH)
        while m < count and cones.tile[np.uint64(active[np.uint64(m)])] == tile:
            top, m = maximum(top, load(lane.values, first + m * WIDTH)), m + 1
        store(lane.tops, (depth * lane.tops.shape[1] + tile) * WIDTH, top)
        support = support + top
    # A box of a right angle or more says nothing: the root of a negative cosine makes its slack NaN, which passes.
    slack = support - splat(target) * sqrt(cosine) * sqrt(cosine)
    store(lane.slacks, 2 * depth * WIDTH, slack)
    store(lane.slacks, (2 * depth + 1) * WIDTH, support - splat(target))
    return at_least(slack, splat(0))


@inlined
def _enter(cones: Cones, lane: Lane, depth: int, child: int) -> None:
    """Set up the box at depth + 1. A mode that alone loses more than the slack is out of the question there."""
    size, slack = cones.halves.shape[2] - 1, lane.slacks[depth, 0, child]
    centre, offsets, active, kept = (
        lane.centres[depth],
        cones.offsets[lane.position[FACE] // 2, depth],
        lane.active[depth],
        lane.active[depth + 1],
    )
    for i in range(size):
        lane.centres[depth + 1, i] = centre[i] + offsets[i, child]
    lane.centres[depth + 1, size] = centre[size] * offsets[size, child] - centre[size + 1] * offsets[size + 1, child]
    lane.centres[depth + 1, size + 1] = (
        centre[size + 1] * offsets[size, child] + centre[size] * offsets[size + 1, child]
    )
    for i in range(cones.rows.shape[1]):
        lane.fixed[depth + 1, i] = lane.fixed[depth, i]
    m = count = undecided = 0
    total, values = lane.stack[depth, ACTIVE], lane.values[depth]
    while m < total:
        tile, before = cones.tile[np.uint64(active[m])], count
        least = lane.tops[depth, tile, child] - slack
        while m < total and cones.tile[np.uint64(active[np.uint64(m)])] == tile:
            kept[np.uint64(count)] = active[np.uint64(m)]
            count, m = count + (not values[np.uint64(m), np.uint64(child)] < least), m + 1
        if count == before + 1:
            count, lane.chosen[tile] = before, kept[before]
            for i in range(cones.rows.shape[1]):
                lane.fixed[depth + 1, i] += cones.rows[np.uint64(kept[before]), i]
        else:
            undecided += 1
    lane.stack[depth + 1, ACTIVE], lane.stack[depth + 1, UNDECIDED], lane.stack[depth, CHILD] = count, undecided, child


@inlined
def _begin_listing(cones: Cones, lane: Lane, depth: int, child: int) -> None:
    """The child's best design, and the other modes in question by what they lose against it."""
    slack, count, last = lane.slacks[depth, 0, child], 0, -1
    for i in range(cones.rows.shape[1]):
        lane.sums[0, i] = lane.fixed[depth, i]
    for m in range(lane.stack[depth, ACTIVE]):
        mode = lane.active[depth, m]
        loss = lane.tops[depth, cones.tile[mode], child] - lane.values[depth, m, child]
        if loss == 0 and cones.tile[mode] != last:
            last, lane.chosen[cones.tile[mode]] = cones.tile[mode], mode
            for i in range(cones.rows.shape[1]):
                lane.sums[0, i] += cones.rows[mode, i]
        elif not loss > slack:
            place, count = count, count + 1
            while place > 0 and lane.losses[place - 1] > loss:
                lane.losses[place], lane.others[place], place = (
                    lane.losses[place - 1],
                    lane.others[place - 1],
                    place - 1,
                )
            lane.losses[place], lane.others[place] = loss, mode
    lane.budgets[0], lane.position[PICKED], lane.position[NEXT], lane.position[N_OTHERS] = slack, 0, -1, count


@inlined
def _next_design(cones: Cones, lane: Lane) -> bool:
    """Step to the next set of other modes, on distinct tiles, whose losses fit the slack. False after the last."""
    picked, place = lane.position[PICKED], lane.position[NEXT]
    while place >= 0:
        if place < lane.position[N_OTHERS] and not lane.losses[place] > lane.budgets[picked]:
            mode, free = lane.others[place], True
            for k in range(picked):
                free &= cones.tile[lane.others[lane.picks[k]]] != cones.tile[mode]
            if free:
                size, old = cones.rows.shape[1], lane.chosen[cones.tile[mode]]
                for i in range(0, size, WIDTH):
                    change = load(cones.rows, mode * size + i) - load(cones.rows, old * size + i)
                    store(
                        lane.sums,
                        (picked + 1) * lane.sums.shape[1] + i,
                        load(lane.sums, picked * lane.sums.shape[1] + i) + change,
                    )
                lane.picks[picked], lane.budgets[picked + 1] = place, lane.budgets[picked] - lane.losses[place]
                picked += 1
                break
            place += 1
        elif picked == 0:
            lane.position[PICKED] = -1
            return False
        else:
            picked -= 1
            place = lane.picks[picked] + 1
    lane.position[PICKED], lane.position[NEXT] = picked, place + 1
    return True


@inlined
def _is_leaf(cones: Cones, lane: Lane, depth: int, row: np.ndarray, whole: float) -> bool:
    """Whether the design reaches the norm `whole` in every view, and its own direction lies in the box at depth + 1."""
    size, face = cones.halves.shape[2] - 1, lane.position[FACE]
    two, first, second, real, imaginary = cones.rows.shape[1] > size, 0.0, 0.0, 0.0, 0.0
    for i in range(size // 2):
        a, b = np.float64(row[2 * i]), np.float64(row[2 * i + 1])
        c, d = (
            (np.float64(row[np.uint64(size + 2 * i)]), np.float64(row[np.uint64(size + 2 * i + 1)]))
            if two
            else (0.0, 0.0)
        )
        first, second, real, imaginary = (
            first + a * a + b * b,
            second + c * c + d * d,
            real + a * c + b * d,
            imaginary + b * c - a * d,
        )
    overlap = math.sqrt((real + cones.outside[0]) ** 2 + (imaginary + cones.outside[1]) ** 2)
    for view in range(len(cones.checks)):
        check = cones.checks[np.uint64(view)]
        if check[0] * first + check[1] * second + check[2] * overlap + check[3] < whole * whole:
            return False
    overlap, centre = math.sqrt(real * real + imaginary * imaginary), lane.centres[depth + 1]
    cos, sin, tolerance = (
        np.float64(centre[size]),
        np.float64(centre[size + 1]),
        4 * math.sqrt(size) * cones.margin / math.sqrt(first + second),
    )
    if two:
        tolerance *= (first + second) / overlap
    if not tolerance < 0.05 or cones.halves[face // 2, depth, size] > 1:
        return True  # its direction is too uncertain to leave it to another box
    if two:
        # The best ψ is half the phase of a cᴴ; `turn` is that less the centre's.
        twice_cos, twice_sin = cos * cos - sin * sin, 2 * sin * cos
        turn = math.atan2(imaginary * twice_cos - real * twice_sin, real * twice_cos + imaginary * twice_sin) / 2
        if abs(turn) > cones.halves[face // 2, depth, size] + tolerance:
            return False
        cos, sin = cos * math.cos(turn) - sin * math.sin(turn), sin * math.cos(turn) + cos * math.sin(turn)
    lead = 0.0
    for i in range(size):
        at = (face // 2 + i) % size
        other, sign = at ^ 1, 1 - 2 * (at & 1)
        x = row[at] * cos + sign * row[other] * sin
        x = (x + row[size + at] * cos - sign * row[size + other] * sin if two else x) * (1 - 2 * (face % 2))
        lead = lead if i else x
        if abs(x - centre[i] * lead) > (cones.halves[face // 2, depth, i] + tolerance) * lead:
            return False
    return True


@lean_kernel
def walk(cones: Cones, lane: Lane, target: float, whole: float, leaves: np.ndarray, quantum: int) -> tuple[int, int]:
    """Walk on until `quantum` work is done or `leaves` is full. Returns the work, and the number of leaves.

    A design must reach the norm `whole`, and so `target` within the span.
    """
    position, stack, size, work, found = lane.position, lane.stack, cones.halves.shape[2] - 1, 0, 0
    depth = position[DEPTH]
    while position[FACE] < 2 * size and work < quantum and found < len(leaves):
        if position[PICKED] >= 0:
            work += 3
            if _next_design(cones, lane) and _is_leaf(cones, lane, depth, lane.sums[position[PICKED]], whole):
                for tile in range(len(lane.chosen)):
                    leaves[found, tile] = lane.chosen[tile]
                for k in range(position[PICKED]):
                    leaves[found, cones.tile[lane.others[lane.picks[k]]]] = lane.others[lane.picks[k]]
                found += 1
        elif stack[depth, WAITING] < 0:
            stack[depth, WAITING] = _expand(cones, lane, depth, target)
            work += 10 + stack[depth, ACTIVE] * cones.rows.shape[1] // 24
        elif stack[depth, WAITING]:
            child = trailing_zeros(stack[depth, WAITING])
            stack[depth, WAITING] &= stack[depth, WAITING] - 1
            turn = (position[FACE] + 3 * stack[0, CHILD] + child + child // 8 + stack[0, CHILD] // 4) % position[LANES]
            if depth == SPLIT_DEPTH and turn != position[LANE]:
                continue
            _enter(cones, lane, depth, child)
            work += 3 + stack[depth, ACTIVE] // 8
            slack, surplus = lane.slacks[depth, 0, child], lane.slacks[depth, 1, child]
            few = stack[depth + 1, ACTIVE] - stack[depth + 1, UNDECIDED] <= cones.few
            if depth >= SPLIT_DEPTH and (
                few or slack - surplus < LIST_RATIO * surplus or depth + 1 == cones.halves.shape[1]
            ):
                _begin_listing(cones, lane, depth, child)
                work += 3 + stack[depth, ACTIVE] // 3 + position[N_OTHERS] ** 2 // 64
            else:
                depth += 1
                stack[depth, WAITING] = -1
        elif depth > 0:
            depth -= 1
        else:
            position[FACE], stack[0, WAITING] = position[FACE] + 1, -1
    position[DEPTH] = depth
    return work, found
