"""The parameters of the simulated system: section V and Table I of the paper.

A `Scenario` describes the base station, the surface, the receivers and their targets. It holds no channels:
`irslib.draw_problem` draws a channel realisation from it. Where the paper leaves a value open, docs/model.md gives the
reason for our default.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict, Unpack

from numpy.typing import ArrayLike

from irslib import checks, codebook, harvesters
from irslib.harvesters import Harvester

SPEED_OF_LIGHT_M_S = 299_792_458.0  # exact, by the definition of the metre

# One value for all receivers of a kind, or one for each. `Scenario` finds such fields by this annotation.
PerReceiver = float | tuple[float, ...]


class ScenarioChanges(TypedDict, total=False):
    """The keywords of `Scenario.replace`, for editors and type checkers. `Scenario` explains each.

    Examples
    --------
    >>> import irslib
    >>> list(irslib.scenario.ScenarioChanges.__annotations__) == list(irslib.Scenario.__annotations__)
    True
    """

    n_info: int
    n_energy: int
    n_antennas: int
    sinr_db: ArrayLike
    noise_dbm: ArrayLike
    harvest_dbm: ArrayLike
    max_power_dbm: float | None
    eh_saturation_w: ArrayLike
    eh_steepness_per_w: ArrayLike
    eh_midpoint_w: ArrayLike
    harvesters: Harvester | Sequence[Harvester] | None
    cells: int | Sequence[int]
    n_tiles: int
    n_modes: int
    n_reflections: int
    n_phases: int
    n_foci: int
    preselection: str
    cell_size_wavelengths: float
    reflection_amplitude: float
    near_field: bool
    scatterer_ratio: float | Sequence[float]
    carrier_hz: float
    station_gain_dbi: float
    station_distance_m: float
    energy_distance_m: float
    info_distance_m: float | Sequence[float]
    n_paths: int
    direct_shadowing_db: float
    max_elevation_deg: float


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All parameters of the random system model, by default as close to the paper's Table I as we can set them.

    A base station (BS) with N antennas serves K information receivers (IRs) and J energy receivers (ERs), directly and
    over a surface of T tiles. Each tile takes one of S modes. All arguments are keywords. A scenario cannot be changed,
    but `replace` makes a changed copy.

    Some defaults are our own, and docs/model.md gives the reason for each. The paper does not place the receivers, so
    their distances are ours, as is τ. The harvester's two constants are swapped, and one is rescaled. S = 45 follows
    the paper's text, where Table I has 15. The waves are plane as in the paper, although the ERs stand far nearer than
    `far_field_m`.

    Parameters
    ----------
    n_info : int, default 2
        The number of IRs K, from 0 to 128.
    n_energy : int, default 2
        The number of ERs J, from 0 to 128.
    n_antennas : int, default 8
        The number of BS antennas N, which the paper calls N_T.
    sinr_db : float or sequence of float, default 10.0
        The SINR target of constraint C1 in problem (10), in dB: one value, or shape (K,).
    noise_dbm : float or sequence of float, default -90.0
        The noise power σ² of eq. (8), in dBm: one value, or shape (K,).
    harvest_dbm : float or sequence of float, default -10.0
        The harvested power that constraint C2 requires, in dBm: one value, or shape (J,).
    max_power_dbm : float, optional
        The power budget of the BS, in dBm. By default there is none.
    eh_saturation_w : float or sequence of float, default 0.02
        The logistic harvester's largest output, a in eqs. (6) and (7), in watts: one value, or shape (J,).
    eh_steepness_per_w : float or sequence of float, default 6400.0
        Its steepness ϱ, in 1/W: one value, or shape (J,).
    eh_midpoint_w : float or sequence of float, default 0.003
        Its midpoint c, in watts: one value, or shape (J,).
    harvesters : Harvester or sequence of Harvester, optional
        A built-in `Harvester` or your own, for all ERs or one for each. It replaces the three constants above.
    cells : tuple[int, int] or int, default (24, 20)
        The numbers of elements (unit cells) along x and y. One number n is a single row, and is stored as (n, 1).
    n_tiles : int, default 8
        The number of tiles T. Some grid of T equal tiles must divide the surface.
    n_modes : int, default 45
        The number of modes S that pre-selection keeps. It must be a multiple of `n_phases`, and at most the size of the
        full codebook.
    n_reflections : int, default 11
        The number of phase slopes along each axis. The codebook has its square as reflection modes.
    n_phases : int, default 3
        The number of wavefront phases of each reflection mode.
    n_foci : int, default 0
        The number of focal points along each axis, for further modes that focus at the ERs' distance. It needs
        `near_field`.
    preselection : str, default "all"
        The receivers whose channels rank the reflection modes: "all", or "info" for the IRs alone, as the paper prints
        it. With "all" the ERs decide in practice, because they stand much nearer than the IRs.
    cell_size_wavelengths : float, default 0.5
        The side and spacing of the elements, in wavelengths.
    reflection_amplitude : float, default 0.8
        The elements' reflection amplitude τ, above 0 and at most 1.
    near_field : bool, default False
        Whether the waves at the surface are spherical, in place of the paper's plane ones. Each tile then pre-selects
        its own modes.
    scatterer_ratio : tuple[float, float], default (1.0, 1.0)
        With `near_field`, each path's point source lies at its link's length times a number drawn uniformly from this
        range. One number fixes the ratio.
    carrier_hz : float, default 2.5e9
        The carrier frequency, in hertz.
    station_gain_dbi : float, default 5.0
        The gain of each BS antenna, in dBi.
    station_distance_m : float, default 30.0
        The distance from the surface to the BS, in metres.
    energy_distance_m : float, default 2.0
        The distance from the surface to each ER, in metres.
    info_distance_m : tuple[float, float], default (10.0, 30.0)
        The range from which each IR's distance to the surface is drawn uniformly, in metres. One number fixes the
        distance.
    n_paths : int, default 4
        The number of paths L of each link, which the paper calls its scatterers.
    direct_shadowing_db : float, default -30.0
        The gain that shadowing adds to the direct links, in dB. A negative value is a loss.
    max_elevation_deg : float, default 45.0
        The largest angle between a path and the normal, at the surface and at the BS, in degrees from 0 to 90.

    Raises
    ------
    InputError
        If a value is out of range, or does not fit the others. The message names the field.

    Examples
    --------
    >>> import irslib
    >>> scenario = irslib.Scenario(n_tiles=6, n_modes=30, sinr_db=(3, 17))
    >>> irslib.draw_problem(scenario, seed=0).tiles.shape  # (T, S, K+J, N)
    (6, 30, 4, 8)
    """

    # The receivers and their targets.
    n_info: int = 2
    n_energy: int = 2
    n_antennas: int = 8
    sinr_db: PerReceiver = 10.0
    noise_dbm: PerReceiver = -90.0
    harvest_dbm: PerReceiver = -10.0
    max_power_dbm: float | None = None
    eh_saturation_w: PerReceiver = 0.02
    eh_steepness_per_w: PerReceiver = 6400.0
    eh_midpoint_w: PerReceiver = 0.003
    harvesters: Harvester | tuple[Harvester, ...] | None = None

    # The surface and its codebook.
    cells: tuple[int, int] = (24, 20)
    n_tiles: int = 8
    n_modes: int = 45
    n_reflections: int = 11
    n_phases: int = 3
    n_foci: int = 0
    preselection: str = "all"
    cell_size_wavelengths: float = 0.5
    reflection_amplitude: float = 0.8

    # The propagation.
    near_field: bool = False
    scatterer_ratio: tuple[float, float] = (1.0, 1.0)
    carrier_hz: float = 2.5e9
    station_gain_dbi: float = 5.0
    station_distance_m: float = 30.0
    energy_distance_m: float = 2.0
    info_distance_m: tuple[float, float] = (10.0, 30.0)
    n_paths: int = 4
    direct_shadowing_db: float = -30.0
    max_elevation_deg: float = 45.0

    def __post_init__(self) -> None:
        """Check every field, and store it in one standard form, so that equal scenarios compare equal."""
        self._check_sizes()
        self._check_physics()
        self._check_targets()
        self._store_lists_as_tuples()
        codebook.tile_grid(self.cells, self.n_tiles)  # raises an error unless the tiles divide the surface
        codebook.check_size(self.n_modes, self.n_reflection_modes, self.n_phases)
        checks.known_names("preselection", [self.preselection], codebook.PRESELECTIONS)

    def _set(self, name: str, value: object) -> None:
        """Store a checked value. The class is frozen, so a plain assignment would be refused."""
        object.__setattr__(self, name, value)

    def _check_sizes(self) -> None:
        """Check the numbers of receivers, antennas, elements, tiles, modes and paths."""
        for name in ("n_info", "n_energy"):
            self._set(name, checks.integer(name, getattr(self, name), 0, checks.MAX_RECEIVERS))
        for name in ("n_antennas", "n_tiles", "n_modes", "n_reflections", "n_phases", "n_paths"):
            self._set(name, checks.integer(name, getattr(self, name), 1))
        self._set("near_field", checks.flag("near_field", self.near_field))
        self._set("n_foci", checks.integer("n_foci", self.n_foci))
        if self.n_foci and not self.near_field:
            raise checks.expected("n_foci", "near_field=True, since a plane wave has no focus", "near_field=False")
        cells = checks.numbers("cells", self.cells).ravel()
        if cells.size == 1:  # one number stands for a single row of elements
            self._set("cells", (cells[0], 1))
        self._set("cells", checks.integer_pair("cells", self.cells))
        checks.within_size("cells", self.cells)

    def _check_physics(self) -> None:
        """Check the lengths, gains and angles."""
        for name in ("cell_size_wavelengths", "carrier_hz", "station_distance_m", "energy_distance_m"):
            self._set(name, checks.positive(name, getattr(self, name)))
        for name in ("station_gain_dbi", "direct_shadowing_db"):
            self._set(name, checks.number(name, getattr(self, name), -checks.MAX_DB, checks.MAX_DB))
        self._set("reflection_amplitude", checks.positive("reflection_amplitude", self.reflection_amplitude, 1))
        self._set("max_elevation_deg", checks.number("max_elevation_deg", self.max_elevation_deg, 0, 90))
        for name in ("info_distance_m", "scatterer_ratio"):
            span = checks.numbers(name, getattr(self, name)).ravel()
            if span.size not in (1, 2) or not 0 < span[0] <= span[-1]:
                raise checks.expected(name, "a positive distance, or the nearest and the farthest", getattr(self, name))
            self._set(name, (float(span[0]), float(span[-1])))

    def _check_targets(self) -> None:
        """Check the targets, the noise, the power budget and the harvesters."""
        for name in ("sinr_db", "noise_dbm"):
            checks.levels_db(name, getattr(self, name), self.n_info, "information")
        checks.levels_db("harvest_dbm", self.harvest_dbm, self.n_energy, "energy")
        if self.max_power_dbm is not None:
            checks.number("max_power_dbm", self.max_power_dbm, -checks.MAX_DB, checks.MAX_DB)
        self.receiver_harvesters()  # building the harvesters checks their constants

    def _store_lists_as_tuples(self) -> None:
        """Make the scenario hashable. A per-receiver field with a single value becomes a plain float."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type == PerReceiver:
                values = checks.numbers(field.name, value).ravel().tolist()
                self._set(field.name, values[0] if len(values) == 1 else tuple(values))
            elif isinstance(value, list):
                self._set(field.name, tuple(value))

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength λ, in metres."""
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def n_reflection_modes(self) -> int:
        """The number of reflection modes before pre-selection: every pair of slopes, alone and with each lens."""
        n_slopes = self.n_reflections**2
        n_lenses = self.n_foci**2
        return n_slopes * (1 + n_lenses)

    @property
    def far_field_m(self) -> float:
        """The distance in metres at which the surface's far field begins: 2D²/λ, where D is its diagonal."""
        cells_x, cells_y = self.cells
        squared_diagonal_wavelengths = self.cell_size_wavelengths**2 * (cells_x**2 + cells_y**2)
        return 2 * squared_diagonal_wavelengths * self.wavelength_m

    def receiver_harvesters(self) -> tuple[Harvester, ...]:
        """Return the harvester of each ER.

        Returns
        -------
        tuple[Harvester, ...]
            J harvesters: those of the field `harvesters` if it is set, and otherwise logistic ones with the `eh_`
            constants.
        """
        if self.harvesters is not None:
            return harvesters.per_receiver(self.harvesters, self.n_energy)
        return harvesters.logistic_per_receiver(
            self.eh_saturation_w, self.eh_steepness_per_w, self.eh_midpoint_w, self.n_energy
        )

    def replace(self, **changes: Unpack[ScenarioChanges]) -> "Scenario":
        """Return a copy with some fields changed.

        Parameters
        ----------
        **changes : ScenarioChanges
            New values for any fields of `Scenario`, in the shapes and units given there.

        Returns
        -------
        Scenario
            The copy, which is checked like a new scenario.

        Raises
        ------
        InputError
            If a name is no field, or a value is invalid.

        Examples
        --------
        >>> import irslib
        >>> irslib.Scenario().replace(cells=100, n_tiles=4).cells
        (100, 1)
        """
        checks.known_names("scenario field", changes, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]  # __post_init__ converts the wider types
