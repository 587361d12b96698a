"""Build the paper's problem (10) from ray-traced paths in place of random ones.

A ray tracer gives each path's amplitude and directions in its own coordinates, the world frame. This file turns them
into the surface's frame, and hands them to the same tile model, eqs. (4) and (5), that random paths go through.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.channels import tile_problem
from irslib.problem import Problem
from irslib.propagation import Propagation, steering
from irslib.scenario import Scenario
from irslib.tile import direction


@dataclass(frozen=True, eq=False)
class Paths:
    """The L propagation paths of one link.

    Directions are unit vectors in the world frame, and point from their own end of the link outwards.
    `Paths.from_angles` and `irslib.read_paths` build this class from angles, and check their input.

    Parameters
    ----------
    amplitude : ndarray
        The complex amplitude gain of each path, with antenna gains included, of shape (L,). It is linear, and not in
        dB.
    arrival : ndarray
        The direction from the receiving end towards where each wave comes from, of shape (L, 3).
    departure : ndarray
        The direction in which each wave leaves the sending end, of shape (L, 3).
    source : str, optional
        A note on the columns and rows of the file that the paths were read from.
    """

    amplitude: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray
    source: str = ""

    @classmethod
    def from_angles(
        cls, amplitude: ArrayLike, *, arrival_deg: ArrayLike, departure_deg: ArrayLike, from_zenith: bool = False
    ) -> "Paths":
        """Build the L paths of one link from their amplitudes and angles.

        Parameters
        ----------
        amplitude : ArrayLike
            The linear complex amplitude of each path, of shape (L,). Paths whose amplitude is NaN are taken as padding,
            and dropped.
        arrival_deg : ArrayLike
            The azimuth and elevation of arrival in degrees, of shape (L, 2). The azimuth runs from the world's x axis
            towards its y axis.
        departure_deg : ArrayLike
            The azimuth and elevation of departure in degrees, of shape (L, 2).
        from_zenith : bool, default False
            Whether elevations are measured from the zenith (0 to 180), and not from the horizon (-90 to 90).

        Returns
        -------
        Paths
            The paths, with their directions as unit vectors.

        Raises
        ------
        InputError
            If a shape is wrong, or an elevation is out of range.

        Warns
        -----
        InputWarning
            If the amplitudes look like dB, or the angles like radians.

        Examples
        --------
        >>> import irslib
        >>> paths = irslib.Paths.from_angles([1e-3j], arrival_deg=[(90, 0)], departure_deg=[(270, 0)])
        >>> paths.arrival.round(6).tolist()
        [[0.0, 1.0, 0.0]]
        """
        values = checks.as_array(amplitude).ravel()
        arrival_deg, departure_deg = checks.as_array(arrival_deg), checks.as_array(departure_deg)
        real = ~np.isnan(values) if values.dtype.kind in "fc" else np.ones(len(values), bool)

        def vectors(key: str, given: ArrayLike) -> np.ndarray:
            if np.shape(given) != (len(values), 2):
                raise checks.expected(key, f"shape ({len(values)}, 2): azimuth, elevation", np.shape(given))
            return directions(key, checks.numbers(key, np.asarray(given)[real]), from_zenith)

        amplitudes = checks.numbers("amplitude", values[real], complex)
        paths = cls(amplitudes, vectors("arrival_deg", arrival_deg), vectors("departure_deg", departure_deg))
        checks.warn_of_decibels("amplitude", amplitudes)
        angles = np.abs(np.array([arrival_deg, departure_deg], float)[:, real])
        if np.any(angles % 0.5) and np.all(angles <= [2 * np.pi + 1e-3, np.pi + 1e-3]):
            message = (
                f"every angle is below {np.ceil(angles.max()):g}, which looks like radians, but degrees are wanted"
            )
            warnings.warn(message, checks.InputWarning, 2)
        return paths


def directions(key: str, angles_deg: np.ndarray, from_zenith: bool) -> np.ndarray:
    """Return unit vectors (paths, 3) for azimuths and elevations (paths, 2)."""
    azimuth, elevation = angles_deg.T
    polar = elevation if from_zenith else 90 - elevation
    for wrong in elevation[np.abs(polar - 90) > 90.001]:
        span = "0 to 180" if from_zenith else "-90 to 90 (or from_zenith=True)"
        raise checks.expected(key, f"elevations from {span}", f"{wrong:g}")
    return direction(np.radians(polar), np.radians(azimuth))


def _unit(key: str, vector: ArrayLike) -> np.ndarray:
    """Check a vector (x, y, z), and return it scaled to length 1."""
    array = checks.numbers(key, vector).ravel()
    if array.size != 3 or not array.any():
        raise checks.expected(key, "a non-zero vector (x, y, z)", vector)
    return array / np.linalg.norm(array)


def _check_links(key: str, links: object, count: int) -> None:
    """Check that there is one `Paths` for each of `count` receivers."""
    if not isinstance(links, Sequence) or len(links) != count or not all(isinstance(one, Paths) for one in links):
        found = f"{len(links)} items" if isinstance(links, Sequence) else type(links).__name__
        raise checks.expected(key, f"a list of n_info + n_energy = {count} Paths", found)


def problem_from_rays(
    station_to_surface: Paths,
    surface_to_receivers: Sequence[Paths],
    direct: Sequence[Paths] | None,
    scenario: Scenario,
    *,
    surface_normal: ArrayLike,
    surface_x_axis: ArrayLike,
    array_axis: ArrayLike,
    polarisation_deg: float = 0.0,
) -> Problem:
    """Build the problem of choosing tile modes and beams for ray-traced paths.

    The paths are traced to and from the surface's centre, and the paper's tile model, eq. (4), gives the surface's
    response. Paths behind the surface contribute nothing. All three axes are vectors in the world frame, of any length.

    Parameters
    ----------
    station_to_surface : Paths
        The paths from the base station (BS) to the surface.
    surface_to_receivers : Sequence[Paths]
        The paths from the surface to each of the K+J receivers, with the information receivers first.
    direct : Sequence[Paths] or None
        The paths from the BS to each receiver, in the same order. None blocks the direct links.
    scenario : Scenario
        It gives the surface, the codebook, the numbers of antennas and receivers, and the targets. Its distances,
        carrier and antenna gain are not used.
    surface_normal : ArrayLike
        The direction that the surface faces, of shape (3,).
    surface_x_axis : ArrayLike
        The direction of the surface's x axis, of shape (3,), at a right angle to the normal. The y axis is normal × x.
    array_axis : ArrayLike
        The direction along which the BS's antennas lie, half a wavelength apart, of shape (3,).
    polarisation_deg : float, default 0.0
        The angle of the incident magnetic field from the surface's x axis, in degrees, for all paths.

    Returns
    -------
    Problem
        The problem, with the scenario's T tiles and S pre-selected modes.

    Raises
    ------
    InputError
        If the number of links is not K+J, the surface's axes are not at a right angle, every incident path lies behind
        the surface, or the scenario has `near_field`, for which `Paths` lack the distances.

    Examples
    --------
    One information receiver, which is reached only over a surface that faces along the world's x axis:

    >>> import irslib
    >>> incoming = irslib.Paths.from_angles([1e-3], arrival_deg=[(20, 0)], departure_deg=[(200, 0)])
    >>> outgoing = irslib.Paths.from_angles([1e-3], arrival_deg=[(140, 0)], departure_deg=[(-40, 0)])
    >>> scenario = irslib.Scenario(n_info=1, n_energy=0)
    >>> axes = {"surface_normal": (1, 0, 0), "surface_x_axis": (0, 1, 0), "array_axis": (0, 1, 0)}
    >>> irslib.problem_from_rays(incoming, [outgoing], None, scenario, **axes).tiles.shape
    (8, 45, 1, 8)
    """
    count = scenario.n_info + scenario.n_energy
    if scenario.near_field:
        wanted = "False, since Paths hold no distances (trace to every cell, and use problem_from_cells)"
        raise checks.expected("near_field", wanted, True)
    if not isinstance(station_to_surface, Paths):
        raise checks.expected("station_to_surface", "one Paths", type(station_to_surface).__name__)
    _check_links("surface_to_receivers", surface_to_receivers, count)
    normal, x_axis = _unit("surface_normal", surface_normal), _unit("surface_x_axis", surface_x_axis)
    if abs(normal @ x_axis) > 1e-3:
        found = f"an angle of {np.degrees(np.arccos(np.clip(normal @ x_axis, -1, 1))):.1f} degrees"
        raise checks.expected("surface_x_axis", "a right angle to surface_normal", found)
    to_surface = np.column_stack([x_axis, np.cross(normal, x_axis), normal])
    incident, axis = station_to_surface.arrival @ to_surface, _unit("array_axis", array_axis)
    if len(incident) and not (incident[:, 2] > 0).any():
        raise checks.expected("surface_normal", "a surface that faces the station", "every path behind it")

    def from_station(link: Paths) -> np.ndarray:
        return link.amplitude[:, None] * steering(link.departure @ axis, scenario.n_antennas)

    longest = max((len(link.amplitude) for link in surface_to_receivers), default=0)
    gain, reflected = np.zeros((count, longest), complex), np.zeros((count, longest, 3))
    for i, link in enumerate(surface_to_receivers):
        gain[i, : len(link.amplitude)] = link.amplitude
        reflected[i, : len(link.amplitude)] = link.departure @ to_surface
    rows = np.zeros((count, scenario.n_antennas), complex)
    if direct is not None:
        _check_links("direct", direct, count)
        rows[:] = [from_station(link).sum(axis=0) for link in direct]
    polarisation = np.full(len(incident), np.radians(checks.number("polarisation_deg", polarisation_deg)))
    paths = Propagation(from_station(station_to_surface), incident, polarisation, gain, reflected, rows)
    return tile_problem(scenario, paths)
