"""A fast heuristic: many climbs on the cheap score, then descents on the exact power.

The effort per tile and mode is fixed, so time and memory grow linearly in T·S.
"""

import math

import numpy as np

from irslib.problem import Problem, Solution
from irslib.solvers import ascent
from irslib.solvers.beams.compiled import solve_rows
from irslib.solvers.beams.solutions import conclude
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof import norms
from irslib.solvers.proof.scores import Table
from irslib.solvers.proof.table import Views, Weighted, distinct_modes, lay_out, with_tilts
from irslib.solvers.proof.tree import step_cost

TUNING_ROUNDS, TUNING_STARTS = 4, 48  # per row of the frame, to choose its weights
STARTS, GENERATIONS, ELITE = 128, 3, 24  # climbs per batch; batches that restart from the best maxima
DESCENTS, KICKS = 32, 8  # exact descents from the best maxima; and from the best design, disturbed
STRONG_MODES = 48  # random starts favour this many of a tile's strongest modes
TRIES = 8  # exact solves per visit to a tile
CALL_WORK = 2_000_000  # per kernel call, about 30 ms, between two looks at the clock

Peaks = dict[bytes, tuple[float, np.ndarray]]  # the score and the slots of each local maximum


class Search:
    """The best design so far and the views that bound it. Valid at any moment, so it can be interrupted."""

    def __init__(self, problem: Problem, rng: np.random.Generator, clock: Clock) -> None:
        self.problem, self.rng, self.clock = problem, rng, clock
        self.distinct = distinct_modes(problem)
        self.best: tuple[float, np.ndarray] = (math.inf, np.zeros(problem.n_tiles, np.int64))
        self.history: list[float] = []
        self.bound_w = 0.0
        self.frame = norms.receiver_frame(problem)
        self.views = self._lay_out([(self.frame, self.frame.need[None])])
        self._try(self.views.modes(self.best[1]))

    def offer(self, power_w: float, modes: np.ndarray) -> None:
        if power_w < self.best[0]:
            self.best = (power_w, modes)
            self.history.append(power_w)

    def run(self, effort: float = 1.0) -> None:
        estimate_w, weights = self._tune_weights()
        parts = [(estimate_w, (self.frame, with_tilts(weights)))]
        self.views = self._lay_out([parts[0][1]])
        self._improve(effort)
        if self.frame.sinr is not None and len(self.frame.sinr) > 1 and not self.clock.expired:
            parts += self._interference_parts()
            self.views = self._lay_out([part for _, part in sorted(parts, key=lambda one: -one[0])])
            self._improve(effort)
        if not self.clock.expired:
            self.bound_w = max(self.bound_w, norms.neighbourhood_bound_w(self.problem, self.best[1]))

    def _try(self, modes: np.ndarray) -> None:
        problem = self.problem
        self.offer(solve_rows(problem.channel(modes), problem.sinr, problem.floor_w, self.best[0])[0], modes)

    def _lay_out(self, parts: list[Weighted]) -> Views:
        views = lay_out(parts, self.distinct)
        self.bound_w = max(self.bound_w, views.root_bound_w())
        return views

    def _scramble(self, views: Views, slots: np.ndarray) -> np.ndarray:
        """Give two random tiles of each design a random strong mode."""
        tiles = self.rng.integers(self.problem.n_tiles, size=(len(slots), 2))
        choices = np.minimum(views.table.counts[tiles], STRONG_MODES)
        np.put_along_axis(slots, tiles, (self.rng.random(tiles.shape) ** 2 * choices).astype(int), axis=1)
        return slots

    def _fresh(self, views: Views, count: int) -> np.ndarray:
        return self._scramble(views, np.full((count, self.problem.n_tiles), -1))

    def _climb(self, table: Table, slots: np.ndarray) -> Peaks:
        """Local maxima of the score, without repeats, reached from `slots`, which are overwritten."""
        peaks: Peaks = {}
        batch = max(1, CALL_WORK * 8 // (table.flat.size * len(self.frame.need)))
        for starts in np.split(slots, range(batch, len(slots), batch)):
            values = np.empty(len(starts))
            ascent.climb(table, starts, values)
            peaks |= {row.tobytes(): (value, row) for value, row in zip(values.tolist(), starts, strict=True)}
            if self.clock.expired:
                break
        return peaks

    def _peaks(self, views: Views) -> tuple[float, np.ndarray]:
        """The bound that the highest local maximum suggests, and the maxima as modes, highest first."""
        peaks = self._climb(views.table, self._fresh(views, TUNING_STARTS))
        highest = max(value for value, _ in peaks.values())
        return views.unit_w / max(highest, 1e-30), views.modes(_ranked(peaks))

    def _tune_weights(self) -> tuple[float, np.ndarray]:
        """Row weights whose strongest design is weak, by cutting planes. Any weights give a valid bound."""
        weights, forms, best = self.frame.need, [], (0.0, self.frame.need)
        for _ in range(TUNING_ROUNDS * (len(weights) - 1) + 1):
            estimate_w, peaks = self._peaks(self.views)
            self._try(peaks[0])
            best = max(best, (estimate_w, weights), key=lambda one: one[0])
            if self.clock.expired:
                break
            forms.append(self.frame.forms(peaks[:8]))
            weights = ascent.balance(np.concatenate(forms), self.frame.need, best[1], 100 * len(weights))
            self.views = self._lay_out([(self.frame, weights[None])])
        return best

    def _interference_parts(self) -> list[tuple[float, Weighted]]:
        """The frames that know of interference, each with the bound it is expected to reach."""
        problem, k = self.problem, self.problem.n_info

        def rate(frame: norms.Frame) -> tuple[float, Weighted, np.ndarray]:
            part = (frame, np.ones((1, k)))
            views = self._lay_out([part])
            estimate_w, peaks = self._peaks(views)
            return estimate_w, part, problem.channel(peaks[0])[:k]

        local = norms.interference_frame(problem, self.best[1])
        channels = [problem.channel(self.best[1])[:k]]
        separations: list[tuple[float, Weighted]] = []
        for _ in range(2 * TUNING_ROUNDS):  # each round also discounts what the last one's best design used
            frame = None if self.clock.expired else norms.separation_frame(problem, np.array(channels))
            if frame is None:
                break
            estimate_w, part, strongest = rate(frame)
            separations.append((estimate_w, part))
            channels.append(strongest)
        parts = sorted(separations, key=lambda one: -one[0])[:1]
        return parts if local is None else [*parts, rate(local)[:2]]

    def _descend(self, slots: np.ndarray) -> None:
        problem, views = self.problem, self.views
        visit_work = TRIES * 20 * step_cost(len(problem.direct), problem.n_info, problem.n_antennas)
        visits = max(1, CALL_WORK // (visit_work + problem.tiles[0].size // 8))
        settled, last = 0, ascent.MAX_SWEEPS * problem.n_tiles
        data = problem.direct, problem.tiles, problem.sinr, problem.floor_w
        tries = max(1, min(TRIES, 2 * TRIES * CALL_WORK // visit_work))
        for first in range(0, last, visits):
            if settled == problem.n_tiles or self.clock.expired:
                break
            span = first, min(first + visits, last)
            power_w, settled = ascent.descend(views.table, views.unit_w, *data, slots, tries, *span, settled)
            self.offer(power_w, views.modes(slots))

    def _improve(self, effort: float) -> None:
        views, count = self.views, int(STARTS * effort)
        # Half the starts climb the first view alone, which has none of the ridges that a minimum of views has.
        smooth = views.table._replace(weights=views.table.weights[:1].copy())
        warmed = _ranked(self._climb(smooth, self._fresh(views, count)))
        peaks = self._climb(views.table, np.vstack([warmed, self._fresh(views, count)]))
        for _ in range(GENERATIONS):
            if not self.clock.expired:
                parents = np.resize(_ranked(peaks)[:ELITE], (count, self.problem.n_tiles))
                peaks |= self._climb(views.table, self._scramble(views, parents))
        for slots in _ranked(peaks)[: int(DESCENTS * effort)]:
            self._descend(slots)
        for _ in range(int(KICKS * effort)):
            self._descend(self._scramble(views, views.slots(self.best[1])[None])[0])


def _ranked(peaks: Peaks) -> np.ndarray:
    return np.array([slots for _, slots in sorted(peaks.values(), key=lambda peak: -peak[0])])


def search(problem: Problem, rng: np.random.Generator, clock: Clock) -> Solution:
    state = Search(problem, rng, clock)
    state.run()
    reason = clock.reason if clock.expired else "local search finished"
    return conclude(problem, state.best[1], state.bound_w, reason, history=tuple(state.history))
