"""Compute where a configured surface sends the power, for the pictures of a design.

This is the received power of the paper's eq. (9) without the direct link, at any direction or point in place of a
receiver. N is the number of base station antennas, and K+J that of receivers.
"""

import numpy as np

from irslib import spherical, tile
from irslib.codebook import centred
from irslib.propagation import Propagation
from irslib.scenario import Scenario


def reflected_power_w(
    scenario: Scenario, paths: Propagation, coefficients: np.ndarray, beams: np.ndarray, axis: np.ndarray
) -> np.ndarray:
    """Return the power that the surface reflects in each direction, before the path loss to a receiver.

    With `scenario.near_field` the power is taken at the energy receivers' distance, and that distance's path loss is
    divided out.

    Parameters
    ----------
    scenario : Scenario
        It describes the surface.
    paths : Propagation
        The channel realisation, of which the incident paths are used.
    coefficients : ndarray
        The complex reflection coefficient of each element, of shape (x, y).
    beams : ndarray
        The beamforming vectors in √W, of shape (K+J, N).
    axis : ndarray
        The values that each of the direction cosines Ax and Ay takes, of shape (n,).

    Returns
    -------
    ndarray
        The power in watts at (Ax, Ay), of shape (n, n). It is NaN where Ax² + Ay² ≥ 1, which is no direction in front
        of the surface.
    """
    size = scenario.cell_size_wavelengths
    ax, ay = np.meshgrid(axis, axis, indexing="ij")
    height_squared = 1 - ax**2 - ay**2
    reflected = np.stack([ax, ay, np.sqrt(np.maximum(height_squared, 0))], axis=-1)
    if scenario.near_field:
        power_w, inside, radius_m = np.full(ax.shape, np.nan), height_squared > 0, scenario.energy_distance_m
        power_w[inside] = power_at_w(scenario, paths, coefficients, beams, radius_m * reflected[inside])
        return power_w * (4 * np.pi * radius_m / scenario.wavelength_m) ** 2
    responses = []
    for incident, polarisation in zip(paths.incident, paths.polarisation_rad, strict=True):
        along_x, along_y = (
            np.exp(2j * np.pi * size * np.outer(axis + incident[i], centred(scenario.cells[i]))) for i in (0, 1)
        )
        cell = tile.cell_response(incident, reflected, polarisation, size, scenario.reflection_amplitude)
        responses.append(cell * (along_x @ coefficients @ along_y.T))
    fields = np.stack(responses, axis=-1) @ (paths.feed @ beams.T)
    return np.where(height_squared > 0, np.sum(np.abs(fields) ** 2, axis=-1), np.nan)


def power_at_w(
    scenario: Scenario, paths: Propagation, coefficients: np.ndarray, beams: np.ndarray, points_m: np.ndarray
) -> np.ndarray:
    """Return the power that an isotropic antenna gets from the surface at each point.

    The waves are spherical, and the link from the surface to the point has no fading.

    Parameters
    ----------
    scenario : Scenario
        It describes the surface.
    paths : Propagation
        The channel realisation, of which the incident paths are used.
    coefficients : ndarray
        The complex reflection coefficient of each element, of shape (x, y).
    beams : ndarray
        The beamforming vectors in √W, of shape (K+J, N).
    points_m : ndarray
        The positions in metres in the surface's frame, of shape (..., 3).

    Returns
    -------
    ndarray
        The power in watts, of shape (...).
    """
    points = points_m.reshape(-1, 3) / scenario.wavelength_m
    turns, fields = coefficients.ravel(), np.zeros((len(points), len(paths.feed)), complex)
    for block, response in spherical.responses(scenario, paths, points):
        fields += np.tensordot(turns[block], response, 1)
    power_w = np.sum(np.abs(fields @ (paths.feed @ beams.T)) ** 2, axis=-1)
    return (power_w / (4 * np.pi * np.linalg.norm(points, axis=1)) ** 2).reshape(points_m.shape[:-1])
