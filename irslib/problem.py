"""The optimisation problem, eq. (10) of the paper: the channels of every tile and mode, and the receivers' targets.

The sizes are those of the paper throughout: K information receivers (IRs), J energy receivers (ERs), N antennas at the
base station, T tiles, and S modes for each tile.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from irslib import addresses, cell_settings, checks
from irslib.harvesters import Harvester, LogisticHarvester, per_receiver
from irslib.units import from_db, from_dbm

SLACK = 1e-6  # the relative shortfall that still counts as meeting a target: 4e-6 dB, which is above any rounding
HEADROOM = 1e-9  # beams are scaled to exceed each target by this share, so that rounding cannot leave them short
UNUSED_SHARE = SLACK  # an energy beam that gives every ER less than this share of its need is switched off
LARGEST_AMPLITUDE = 1e30  # channel amplitudes from 1e-60 to 1e30 keep every power within the range of a float


class ProblemFields(TypedDict, total=False):
    """The keywords of `Problem`, with every type that each one accepts."""

    direct: ArrayLike
    tiles: ArrayLike | None
    n_info: int
    sinr_db: ArrayLike
    noise_dbm: ArrayLike
    harvest_dbm: ArrayLike
    harvesters: Harvester | Sequence[Harvester]
    max_power_dbm: float | None
    mode_phases_rad: ArrayLike | None
    tile_grid: tuple[int, int] | None
    mode_amplitudes: ArrayLike | None
    free_phases: bool | None


NO_CODEBOOK: ProblemFields = {"mode_phases_rad": None, "tile_grid": None, "mode_amplitudes": None}
STALE_CHANNELS = (
    "the modes' phases or amplitudes have changed, but their channels have not, so a solution will report a setting of "
    "the cells that does not achieve its power. To change the modes, give codebook= to draw_problem or to "
    "problem_from_cells"
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem:
    """The least transmit power over one mode per tile and one beam per receiver: eq. (10) of the paper.

        minimise    Σ ‖w_k‖² + Σ ‖v_j‖²     over the beams w_k and v_j, and the choice of modes b
        subject to  C1: Γ_k ≥ Γ_req,k       each information receiver reaches its SINR, eq. (8)
                    C2: Υ_j ≥ E_req,j       each energy receiver harvests enough, eqs. (6), (7) and (9)
                    C3: b_s,t ∈ {0, 1}      tile t uses mode s, or does not
                    C4: Σ_s b_s,t = 1       and it uses exactly one

    A channel vector is stored as the paper's hᴴ, so a receiver sees ``h @ x`` when x is sent. The information receivers
    (IRs) come first, and the energy receivers (ERs) follow. A target may be given once for all receivers of its kind,
    and is then stored for each. A Problem does not change: `replace` makes a changed copy.

    Parameters
    ----------
    direct : array_like, shape (K+J, N)
        The direct link from the base station to each receiver, eq. (5), as complex amplitudes.
    tiles : array_like of shape (T, S, K+J, N), optional
        What each tile adds to that link in each of its modes, eq. (4). Without it there is no surface, which is stored
        as one tile whose only mode adds nothing.
    n_info : int
        The number K of IRs. The remaining J receivers are ERs.
    sinr_db : float or array_like of shape (K,)
        The SINR that each IR requires, in dB (C1).
    noise_dbm : float or array_like of shape (K,)
        The noise power at each IR, in dBm.
    harvest_dbm : float or array_like of shape (J,)
        The power that each ER must harvest, in dBm after its harvester (C2).
    harvesters : harvester or sequence of J harvesters
        Each is a built-in `Harvester`, such as a `LogisticHarvester`, or one of your own.
    max_power_dbm : float, optional
        A cap on the transmit power, in dBm. For `maximise` it is the power budget.
    mode_phases_rad : array_like of shape (S, x, y) or (T, S, x, y), optional
        The phases of a tile's cells in each mode, in radians. They only describe `tiles`, so that a solution can
        report the phase of every cell. To change the modes themselves, give `codebook` to `draw_problem`.
    tile_grid : tuple of two ints, optional
        The number of tiles along x and along y, where y runs fastest. It goes with `mode_phases_rad`.
    mode_amplitudes : array_like of shape (S,) or that of `mode_phases_rad`, optional
        The magnitudes of a real cell's states, or of each cell in each mode. They too only describe `tiles`.
    free_phases : bool, optional
        Whether each tile is a cell that may take any phase, which needs S = 1. The functions that build problems state
        this. Where it is not stated, tiles with a single mode are such cells, unless `mode_phases_rad` gives them
        several cells each, or the only tile is all zero.

    Examples
    --------
    One IR with one antenna, and one tile whose two modes either add to the direct link or subtract from it:

    >>> problem = Problem(direct=[[1]], tiles=[[[[0.5]], [[-0.5]]]], n_info=1, sinr_db=10)
    >>> problem
    Problem(K=1, J=0, N=1, T=1, S=2)
    >>> problem.channel([0])
    array([[1.5+0.j]])
    """

    # These are the types as they are stored.
    direct: np.ndarray
    tiles: np.ndarray = None  # type: ignore[assignment]
    n_info: int
    sinr_db: np.ndarray = 10.0  # type: ignore[assignment]
    noise_dbm: np.ndarray = -90.0  # type: ignore[assignment]
    harvest_dbm: np.ndarray = -10.0  # type: ignore[assignment]
    harvesters: tuple[Harvester, ...] = LogisticHarvester()  # type: ignore[assignment]
    max_power_dbm: float | None = None
    mode_phases_rad: np.ndarray | None = None
    tile_grid: tuple[int, int] | None = None
    mode_amplitudes: np.ndarray | None = None
    free_phases: bool | None = None

    if TYPE_CHECKING:  # the constructor accepts more than it stores

        def __init__(self, **fields: Unpack[ProblemFields]) -> None: ...

    def __post_init__(self) -> None:
        self._check_channels()
        self._check_targets()
        self._check_surface()

    def __repr__(self) -> str:
        sizes = f"K={self.n_info}, J={self.n_energy}, N={self.n_antennas}"
        return f"Problem({sizes}, T={self.n_tiles}, S={self.n_modes})"

    @property
    def n_energy(self) -> int:
        """The number J of energy receivers."""
        return len(self.direct) - self.n_info

    @property
    def n_antennas(self) -> int:
        """The number N of antennas at the base station."""
        return self.direct.shape[1]

    @property
    def n_tiles(self) -> int:
        """The number T of tiles."""
        return self.tiles.shape[0]

    @property
    def n_modes(self) -> int:
        """The number S of modes of each tile."""
        return self.tiles.shape[1]

    @cached_property
    def sinr(self) -> np.ndarray:
        """The SINR targets Γ as power ratios, shape (K,)."""
        return from_db(self.sinr_db)

    @cached_property
    def noise_w(self) -> np.ndarray:
        """The IRs' noise powers in watts, shape (K,)."""
        return from_dbm(self.noise_dbm)

    @cached_property
    def floor_w(self) -> np.ndarray:
        """Each IR's noise power, and then the RF power that each ER needs, in watts, shape (K+J,).

        These are the right-hand sides of the constraints in their linear form, eqs. (21) and (22). A harvester's output
        rises with its input, so C2 is a threshold on the received RF power, which in the paper's symbols is
        -ln(C_req) / ϱ. It is infinite if the target lies at or above the harvester's saturation.
        """
        thresholds_w = []
        for j, target_w in enumerate(from_dbm(self.harvest_dbm)):
            threshold_w = self.harvesters[j].input_w(target_w)
            thresholds_w.append(threshold_w)
            if target_w > threshold_w * (1 + SLACK):
                message = f"energy receiver {j} operates at an efficiency of {target_w / threshold_w:.0%}"
                warnings.warn(f"{message}: above 100 %, which no passive circuit gives", checks.InputWarning, 1)
        return np.concatenate([self.noise_w, thresholds_w])

    @cached_property
    def max_power_w(self) -> float:
        """The power cap in watts, which is infinite if there is none."""
        return math.inf if self.max_power_dbm is None else float(from_dbm(self.max_power_dbm))

    @property
    def is_reached(self) -> np.ndarray:
        """Whether the direct link or any mode reaches each receiver at all, shape (K+J,)."""
        return np.logical_or(self.direct.any(axis=1), self.tiles.any(axis=(0, 1, 3)))

    @cached_property
    def has_free_phases(self) -> bool:
        """Whether the tiles are cells that may take any phase: `free_phases`, or its default where it is None."""
        return has_free_phases_by_default(self) if self.free_phases is None else self.free_phases

    @property
    def tile_phases_rad(self) -> np.ndarray | None:
        """`mode_phases_rad` with the shape (T, S, x, y), whether or not the tiles share one codebook."""
        phases = self.mode_phases_rad
        return None if phases is None else np.broadcast_to(phases, (self.n_tiles, *phases.shape[-3:]))

    @property
    def tile_amplitudes(self) -> np.ndarray | None:
        """`mode_amplitudes` with the shape of `tile_phases_rad`, or None if either is not known."""
        phases, amplitudes = self.tile_phases_rad, self.mode_amplitudes
        if phases is None or amplitudes is None:
            return None
        return np.broadcast_to(amplitudes[:, None, None] if amplitudes.ndim == 1 else amplitudes, phases.shape)

    @property
    def has_surface(self) -> bool:
        """Whether there is more than the one tile that stands for no surface."""
        return self.tiles.shape[:2] != (1, 1) or bool(self.tiles.any())

    def replace(self, **changes: Unpack[ProblemFields]) -> "Problem":
        """Return a copy with some fields changed.

        Parameters
        ----------
        **changes
            Any keywords of `Problem`. A new number of tiles or modes resets `free_phases`, unless that is given too.
        """
        checks.known_names("problem field", changes, [field.name for field in dataclasses.fields(self)])
        if "direct" in changes and not self.has_surface:
            changes.setdefault("tiles", None)  # which then follows the new shape
        elif changes.get("tiles", self.tiles) is None:
            changes = NO_CODEBOOK | {"free_phases": None} | changes  # type: ignore[assignment]
        tiles = changes.get("tiles", self.tiles)
        if tiles is not None:
            shape = tiles.shape if isinstance(tiles, np.ndarray) else checks.numbers("tiles", tiles, complex).shape
            if shape[:2] != self.tiles.shape[:2]:
                changes.setdefault("free_phases", None)
        changed = dataclasses.replace(self, **changes)  # type: ignore[arg-type]
        if changes.keys() & NO_CODEBOOK.keys() and _has_stale_channels(self, changed):
            warnings.warn(STALE_CHANNELS, checks.InputWarning, 2)
        return changed

    def without_codebook(self, **changes: Unpack[ProblemFields]) -> "Problem":
        """Return a copy that no longer knows the phases behind its modes, as is needed when `tiles` is replaced.

        Parameters
        ----------
        **changes
            Any further changes, as for `replace`.
        """
        return self.replace(**NO_CODEBOOK | changes)

    def check_modes(self, modes: ArrayLike) -> np.ndarray:
        """Return modes as T integers, or raise an InputError.

        Parameters
        ----------
        modes : array_like, shape (T,)
            Whole numbers from 0 to S - 1.
        """
        if isinstance(modes, np.ndarray) and modes.dtype == np.int64 and modes.shape == (self.n_tiles,):
            listed = modes.tolist()  # the solvers call this often, and on so few numbers plain Python is fastest
            if min(listed) >= 0 and max(listed) < self.n_modes:
                return modes.copy()
        values = checks.numbers("modes", modes)
        wanted = f"{self.n_tiles} whole numbers from 0 to {self.n_modes - 1} (modes count from 0)"
        if values.size != self.n_tiles or np.squeeze(values).ndim > 1:
            raise checks.expected("modes", wanted, f"shape {values.shape}")
        listed = values.ravel().tolist()
        if not all(0 <= mode < self.n_modes and mode.is_integer() for mode in listed):
            raise checks.expected("modes", wanted, ", ".join(f"{mode:g}" for mode in listed))
        return np.array(listed, dtype=np.int64)

    def channel(self, modes: ArrayLike) -> np.ndarray:
        """Return the end-to-end channel, shape (K+J, N): the sum over the tiles in eqs. (2) and (3).

        Parameters
        ----------
        modes : array_like, shape (T,)
            Each tile's mode, counted from 0; or each cell's phase in radians, if the phases are free.
        """
        if self.has_free_phases:
            return self.channel_at(read_setting(self, modes))
        return self.direct + self.tiles[np.arange(self.n_tiles), self.check_modes(modes)].sum(axis=0)

    def channel_at(self, phases_rad: np.ndarray) -> np.ndarray:
        """Return the end-to-end channel, shape (K+J, N), of cells that have one mode each.

        Parameters
        ----------
        phases_rad : ndarray, shape (T,) or (x, y)
            The phase that each cell adds, in radians.
        """
        return self.direct + np.tensordot(np.exp(1j * checks.as_array(phases_rad).ravel()), self.tiles[:, 0], 1)

    def fixed(self, modes: ArrayLike) -> "Problem":
        """Return the problem that is left once the surface is set, in which only the beams remain to be chosen.

        Parameters
        ----------
        modes : array_like, shape (T,)
            The setting of the surface, as for `channel`.
        """
        channel = self.channel(modes)
        return self.without_codebook(direct=channel, tiles=None)

    def cell_phases(self, modes: ArrayLike) -> np.ndarray | None:
        """Return the phase of every cell in radians, shape (x, y), or None if the codebook is not known.

        Parameters
        ----------
        modes : array_like, shape (T,)
            Each tile's mode, counted from 0.
        """
        return self._on_surface(self.tile_phases_rad, modes)

    def _on_surface(self, values: np.ndarray | None, modes: ArrayLike) -> np.ndarray | None:
        """Lay each tile's values in its mode, from an array of shape (T, S, x, y), side by side."""
        if values is None or self.tile_grid is None:
            return None
        by_tile = values[np.arange(self.n_tiles), self.check_modes(modes)]
        (tiles_x, tiles_y), (cells_x, cells_y) = self.tile_grid, by_tile.shape[1:]
        blocks = by_tile.reshape(tiles_x, tiles_y, cells_x, cells_y)
        return blocks.swapaxes(1, 2).reshape(tiles_x * cells_x, tiles_y * cells_y)

    def setting_fields(self, setting: np.ndarray) -> dict[str, np.ndarray | None]:
        """Return the fields in which a Solution holds a setting of this surface.

        Parameters
        ----------
        setting : ndarray, shape (T,)
            The modes, or the phases in radians if those are free.
        """
        if self.has_free_phases:
            return {"cell_phases_rad": (setting % (2 * np.pi)).reshape(self.tile_grid or -1)}
        fields = {"modes": setting, "cell_phases_rad": self.cell_phases(setting)}
        amplitudes = self._on_surface(self.tile_amplitudes, setting)
        return fields if amplitudes is None else fields | {"cell_amplitudes": amplitudes}

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)  # the way to set a field of a frozen dataclass

    def _check_channels(self) -> None:
        direct = checks.numbers("direct", self.direct, complex)
        tiles = checks.numbers("tiles", np.zeros((1, 1, *direct.shape)) if self.tiles is None else self.tiles, complex)
        if direct.ndim != 2 or direct.shape[1] == 0:
            raise checks.expected("direct", "shape (K+J, N)", direct.shape)
        checks.within_link_limits("direct", *direct.shape)
        if tiles.ndim != 4 or tiles.shape[2:] != direct.shape or 0 in tiles.shape[:2]:
            wanted = f"shape (T, S, {len(direct)}, {direct.shape[1]}) to match direct, with T, S >= 1"
            raise checks.expected("tiles", wanted, tiles.shape)
        for key, array in (("direct", direct), ("tiles", tiles)):
            largest = np.abs(array.view(float)).max(initial=0.0)
            if largest > LARGEST_AMPLITUDE or 0 < largest < LARGEST_AMPLITUDE**-2:
                wanted = f"a largest amplitude from {LARGEST_AMPLITUDE**-2:g} to {LARGEST_AMPLITUDE:g}, or 0"
                raise checks.expected(key, wanted, checks.beyond(largest, LARGEST_AMPLITUDE**-2, LARGEST_AMPLITUDE))
            self._store(key, array)

    def _check_targets(self) -> None:
        self._store("n_info", checks.integer("n_info", self.n_info, 0, len(self.direct)))
        self._store("sinr_db", checks.levels_db("sinr_db", self.sinr_db, self.n_info, "information"))
        self._store("noise_dbm", checks.levels_db("noise_dbm", self.noise_dbm, self.n_info, "information"))
        self._store("harvest_dbm", checks.levels_db("harvest_dbm", self.harvest_dbm, self.n_energy, "energy"))
        for targets in (self.sinr_db, self.noise_dbm, self.harvest_dbm):
            targets.flags.writeable = False  # what follows from them is cached, so they change only through replace()
        checks.warn_of_watts("noise_dbm", self.noise_dbm)
        checks.warn_of_watts("harvest_dbm", self.harvest_dbm)
        self._store("harvesters", per_receiver(self.harvesters, self.n_energy))
        if self.max_power_dbm is not None:
            cap_dbm = checks.number("max_power_dbm", self.max_power_dbm, -checks.MAX_DB, checks.MAX_DB)
            self._store("max_power_dbm", cap_dbm)

    def _check_surface(self) -> None:
        if self.mode_phases_rad is not None or self.tile_grid is not None:
            self._check_codebook()
        if self.mode_amplitudes is not None:
            self._check_amplitudes()
        if self.free_phases is not None:
            self._store("free_phases", checks.flag("free_phases", self.free_phases))
        if self.free_phases and self.n_modes > 1:
            message = f"free_phases is set aside, since it needs one mode per cell, and these have {self.n_modes}"
            warnings.warn(message, checks.InputWarning, 4)
            self._store("free_phases", None)

    def _check_amplitudes(self) -> None:
        amplitudes, phases = checks.numbers("mode_amplitudes", self.mode_amplitudes), self.mode_phases_rad
        if amplitudes.size == self.n_modes:
            self._store("mode_amplitudes", amplitudes.ravel())
        elif phases is not None and amplitudes.squeeze().shape == phases.squeeze().shape:
            self._store("mode_amplitudes", amplitudes.reshape(phases.shape))
        else:
            wanted = f"{self.n_modes}, one per mode, or the shape of mode_phases_rad"
            raise checks.expected("mode_amplitudes", wanted, f"shape {amplitudes.shape}")

    def _check_codebook(self) -> None:
        if self.mode_phases_rad is None or self.tile_grid is None:
            raise checks.expected("mode_phases_rad and tile_grid", "both or neither", "only one")
        phases = checks.numbers("mode_phases_rad", self.mode_phases_rad)
        if phases.shape[:-2] not in ((self.n_modes,), (self.n_tiles, self.n_modes)):
            wanted = f"shape ({self.n_modes}, x, y), or ({self.n_tiles}, {self.n_modes}, x, y) where tiles differ"
            raise checks.expected("mode_phases_rad", wanted, phases.shape)
        grid = checks.integer_pair("tile_grid", self.tile_grid)
        if math.prod(grid) != self.n_tiles:
            raise checks.expected("tile_grid", f"a grid of {self.n_tiles} tiles", grid)
        self._store("mode_phases_rad", phases)
        self._store("tile_grid", grid)


def has_free_phases_by_default(problem: Problem) -> bool:
    """Whether a problem that does not state `free_phases` has them, as in files and programs that predate the field."""
    are_single_cells = problem.mode_phases_rad is None or problem.mode_phases_rad.shape[-2:] == (1, 1)
    return problem.n_modes == 1 and are_single_cells and problem.has_surface


def _has_stale_channels(old: Problem, new: Problem) -> bool:
    """Whether two problems give the same channels to different reflection patterns."""
    before, after = old.tile_phases_rad, new.tile_phases_rad
    if before is None or after is None or not np.array_equal(old.tiles, new.tiles):
        return False
    if before.shape != after.shape:
        return True
    amplitudes = [one.tile_amplitudes for one in (old, new)]
    are_amplitudes_kept = amplitudes[0] is None or amplitudes[1] is None or np.allclose(amplitudes[0], amplitudes[1])
    return not (are_amplitudes_kept and np.allclose(np.exp(1j * before), np.exp(1j * after)))


def check_problem(problem: object, key: str = "problem") -> Problem:
    """Return a function's argument if it is a Problem, and else raise an InputError that says how to make one.

    A user's harvester may have changed since the last call, so the RF power that it needs is found anew.
    """
    if not isinstance(problem, Problem):
        raise checks.expected(key, "a Problem, as from draw_problem or load_problem", type(problem).__name__)
    if any(map(checks.has_own_class, problem.harvesters)):
        vars(problem).pop("floor_w", None)
    return problem


def read_setting(problem: Problem, given: ArrayLike | None) -> np.ndarray:
    """Read a setting of the surface as a user gives it. Return phases in radians if they are free, and else modes.

    Tiles take only modes. Single cells with a few states may also be given by their phases or their reflection
    coefficients, but whole numbers from 0 are always modes. Without a surface, None will do.
    """
    codebook, amplitudes = problem.tile_phases_rad, problem.tile_amplitudes
    if given is None and not problem.has_surface:
        return np.zeros(1, np.int64)
    given = cast(ArrayLike, given)
    if not problem.has_free_phases and (codebook is None or codebook[0, 0].size > 1):
        return problem.check_modes(given)

    values = checks.numbers("modes", given, complex).ravel()
    is_complex = bool(np.iscomplexobj(checks.as_array(given)))
    are_whole_numbers = not is_complex and np.all((values.real % 1 == 0) & (values.real >= 0))
    if are_whole_numbers and not problem.has_free_phases:
        return problem.check_modes(given)
    if len(values) != problem.n_tiles:
        raise checks.expected("phases", f"{problem.n_tiles} in radians, or as many coefficients", len(values))
    if codebook is None or problem.has_free_phases:
        return cell_settings.as_free_phases(values, is_complex)
    magnitudes = None if amplitudes is None else amplitudes[:, :, 0, 0]
    return cell_settings.as_state_numbers(values, is_complex, codebook[:, :, 0, 0], magnitudes)


__getattr__ = addresses.moved_from(__name__)
