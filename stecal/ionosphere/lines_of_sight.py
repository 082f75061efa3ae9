r"""Slant TEC and Faraday rotation along any rays from one place.

.. math:: \mathrm{RM} = \frac{e^3}{8 \pi^2 \varepsilon_0 m_e^2 c^3} \int N_e B_\parallel \, ds
"""

from typing import NamedTuple

import numpy as np
import pymap3d
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.datasets import Array, warn
from stecal.core.threads import one_blas_thread
from stecal.errors import InputError
from stecal.field_lines import magnetic_field
from stecal.ionosphere.arguments import Broadcast, broadcast, ground_position
from stecal.ionosphere.crowded_sky import Sums, sum_rays
from stecal.ionosphere.model import IonosphereModel
from stecal.ionosphere.paths import PIERCE_HEIGHT, RAY_HEIGHTS, TECU, Paths, take, weighted
from stecal.ionosphere.pool import Pool
from stecal.ionosphere.prediction import Targets, predict
from stecal.mapping import EARTH_RADIUS, thin_shell
from stecal.published_maps import along_rays

_HIGHEST_GROUND = 6e3  # m; no observatory stands higher
_RAYS_AT_ONCE = 5000
_ROTATION = 2.631e-13 * TECU  # rad/m² for one TECu in one tesla


class Rays(NamedTuple):
    """What a user has asked for."""

    position: Array
    arguments: Broadcast
    valid: Array  # in their shape
    targets: Targets  # the valid ones

    def dataset(
        self, tec: Array, tec_std: Array, above: Array, rotation: Array, rotation_std: Array
    ) -> xr.Dataset:
        """The answer, from the values of the valid rays."""
        return self.arguments.dataset(
            self.valid,
            stec=(tec, "TECu", "predicted slant TEC"),
            stec_std=(tec_std, "TECu", "standard uncertainty of the slant TEC"),
            plasmasphere_stec=(above, "TECu", "part of the slant TEC that lies above the layer"),
            rotation_measure=(rotation, "rad m-2", "Faraday rotation measure"),
            rotation_measure_std=(rotation_std, "rad m-2", "standard uncertainty of the rotation"),
        ).assign_attrs(position=self.position)


def checked_rays(
    position: ArrayLike, time: ArrayLike, elevation: ArrayLike, azimuth: ArrayLike
) -> Rays:
    """The arguments of some rays, before any work is done."""
    latitude, longitude, height = ground_position(position)
    if height > _HIGHEST_GROUND:
        # How much longer a level ray is in a thin shell from that height than from the ground.
        shell = EARTH_RADIUS + PIERCE_HEIGHT
        gain = np.sqrt((shell**2 - EARTH_RADIUS**2) / (shell**2 - (EARTH_RADIUS + height) ** 2))
        warn(
            f"position is {height / 1e3:.0f} km high, but the rays start on the ground below it. "
            f"Near the horizon stec is therefore too small, by about {gain - 1:.0%}."
        )
    arguments = broadcast("ray", time=time, elevation=elevation, azimuth=azimuth)
    epochs, up, around = arguments.values
    if np.any(np.abs(up) > 90):
        raise InputError(f"An elevation is {np.nanmax(np.abs(up)):g}. Give degrees, up to 90.")
    valid = ~np.isnat(epochs) & (up >= 0) & np.isfinite(around)
    targets = np.broadcast_arrays(epochs[valid], latitude, longitude, up[valid], around[valid])
    return Rays(np.asarray(position, float).ravel(), arguments, valid, Targets(*targets))


def through_model(
    rays: Rays, pool: Pool, model: IonosphereModel, progress: bool | None
) -> xr.Dataset:
    """Sum a fitted model along the rays, once as it is and once weighted by the magnetic field."""

    def in_full(targets: Targets, precision: str) -> Sums:
        factors, direction = _rotation_at_nodes(targets)

        def with_rotation(paths: Paths, rows: Array) -> list[Paths]:
            return [paths, weighted(paths, factors[direction[rows]])]

        tec, rotation = predict(
            pool, model, targets, with_rotation, progress=progress, precision=precision
        )
        above = np.clip(tec.above_layer, 0, tec.positive)
        return Sums(tec.positive, tec.std, above, rotation.mean, rotation.std)

    with one_blas_thread():
        return rays.dataset(*sum_rays(rays.targets, in_full, _rotation_at_shell))


def through_shell(rays: Rays, maps: xr.Dataset) -> xr.Dataset:
    """Take the vertical TEC of maps to the rays, as if it all lay on the maps' thin shell."""
    height, targets = maps.attrs.get("shell_height", PIERCE_HEIGHT), rays.targets
    maps = maps.assign_attrs(shell_height=height)
    vertical = along_rays(maps, rays.position, targets.time, targets.elevation, targets.azimuth)
    tec = vertical["vtec"].values * thin_shell(targets.elevation, height)
    std = np.asarray(vertical.get("vtec_std", np.nan)) * thin_shell(targets.elevation, height)
    factor = _rotation_at_shell(targets, height)
    return rays.dataset(tec, std, np.nan * tec, tec * factor, std * np.abs(factor))


def _rotation_at_nodes(rays: Targets) -> tuple[Array, Array]:
    """At RAY_HEIGHTS, a row for each distinct day and direction; and the row of each ray."""
    day = rays.time.astype("M8[D]").astype(float)
    keys = np.column_stack([day, rays.elevation, rays.azimuth])
    keys, first, row = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    new_days = np.flatnonzero(np.diff(keys[:, 0])) + 1
    parts = np.split(first, np.union1d(new_days, np.arange(0, first.size, _RAYS_AT_ONCE)[1:]))
    factors = [_rotation_per_tecu(take(rays, part), RAY_HEIGHTS) for part in parts]
    return np.vstack(factors), row.ravel()


def _rotation_at_shell(rays: Targets, height: float = PIERCE_HEIGHT) -> Array:
    return _rotation_per_tecu(rays, np.array([height]))[:, 0]


def _rotation_per_tecu(rays: Targets, heights: Array) -> Array:
    """Where each ray reaches each of some heights, on the first ray's day. [rad/m²]"""
    place = rays.latitude, rays.longitude
    toward = pymap3d.enu2uvw(*pymap3d.aer2enu(rays.azimuth, rays.elevation, 1.0), *place)
    direction, start = np.transpose(toward), np.transpose(pymap3d.geodetic2ecef(*place, 0))
    rise = EARTH_RADIUS * np.sin(np.radians(rays.elevation))[:, None]
    distance = np.sqrt(rise**2 + heights * (heights + 2 * EARTH_RADIUS)) - rise
    points = start[:, None] + distance[..., None] * direction[:, None]
    field = magnetic_field(points, rays.time[0]) if rays.time.size else points
    return np.asarray(-_ROTATION * np.einsum("rnk,rk->rn", field, direction))
