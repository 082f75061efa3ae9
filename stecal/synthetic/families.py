"""Ionospheres of three families, each made to follow one station.

A station sees how TEC varies across its sky, but hardly how it is spread in height. So each family
has its own layer and its own plasmasphere, and none has the default method's. The layer is scaled
by the smooth factor of ``_following``, and the plasmasphere by one number.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, on_grid
from stecal.synthetic._adaptation import adapt
from stecal.synthetic._following import Content, followed_tec, nequick_content
from stecal.synthetic._layers import Chapman, Plasmasphere, sin_geomagnetic_latitude
from stecal.synthetic._quadrature import RADIUS, TECU, TOP, Nodes, ecef, lines_of_sight, trace
from stecal.synthetic.truths import Density

_AZ_EPOCHS = 24  # at which NeQuick's one Az is fitted
_REAL_FLUX = (60.0, 300.0)  # sfu
_LEAST_CONTENT = 1.0  # TECu
# The decimal logarithm of the density in cm⁻³ is a - b L, constant along a field line.
_CARPENTER = (3.9043, 0.3145)  # Carpenter and Anderson (1992), J. Geophys. Res. 97, 1097
_GALLAGHER = (5.3, 0.79)  # Gallagher et al. (2000), J. Geophys. Res. 105, 18819
_PLASMAPAUSE, _PLASMAPAUSE_WIDTH = 4.5, 0.3  # Earth radii
_BASE, _BASE_WIDTH = 1000e3, 250e3  # m, where the plasmasphere takes over from the layer
_PEAK, _SCALE, _SCALE_GROWTH = 320e3, 40e3, 0.075  # of the Vary-Chap layer: m, m, and m for each m


class Followed(NamedTuple):
    """A truth on a station's ``(time, sv)``. [TECu]"""

    name: str
    stec: Array
    vtec: Array  # over each pierce point


def followed_truths(result: xr.Dataset) -> Iterator[Followed]:
    """A truth of each family. Every observation is fitted, so thin the result to a few minutes."""
    stec = result["stec"].values
    used, time, receiver, satellites = lines_of_sight(result, np.isfinite(stec))
    pierce = result["ipp_lat"].values[used], result["ipp_lon"].values[used]
    # The slant rays come first, and then a vertical one through each pierce point.
    starts = np.vstack([np.broadcast_to(receiver, satellites.shape), ecef(*pierce, 0)])
    ends = np.tile(time, 2), starts, np.vstack([satellites, ecef(*pierce, TOP)])
    rays, usable = trace(*ends)
    slant = (np.arange(usable.size) < time.size)[usable]
    observed = np.tile(stec[used], 2)[usable]

    epochs = np.flatnonzero(used.any(axis=1))
    few = result.isel(time=epochs[:: max(epochs.size // _AZ_EPOCHS, 1)])
    az = np.full(rays.time.size, adapt(few, bounds=_REAL_FLUX)["az"].median())
    chapman = Chapman(max(float(result["vtec"].mean()), _LEAST_CONTENT))
    families = {
        "NeQuick": (nequick_content(rays.time, az), Plasmasphere()),
        "Chapman": (_content(chapman.density, rays.time), Density(partial(_tubes, _CARPENTER))),
        "Vary-Chap": (
            _content(partial(_vary_chap, chapman), rays.time),
            Density(partial(_tubes, _GALLAGHER)),
        ),
    }
    for name, (layer, plasmasphere) in families.items():
        tec = followed_tec(
            rays, layer, observed, slant, above=plasmasphere.slant_tec(*ends)[usable]
        )
        yield Followed(name, *(on_grid(used, half) for half in on_grid(usable, tec).reshape(2, -1)))


def _content(density: Callable[..., Array], time: Array) -> Content:
    def content(chunk: slice, nodes: Nodes) -> Array:
        values = density(time[chunk, None], *nodes.angles(), nodes.height)
        return np.asarray(np.sum(values * nodes.length, axis=1) / TECU)

    return content


def _vary_chap(like: Chapman, time: Array, north: Array, east: Array, height: Array) -> Array:
    """A layer with the peak density of another, whose scale height grows above its peak."""
    z = (height - _PEAK) / (_SCALE + _SCALE_GROWTH * np.maximum(height - _PEAK, 0))
    profile = np.exp((1 - z - np.exp(-z)) / 2) * (1 - _step((height - _BASE) / _BASE_WIDTH))
    return np.asarray(profile * like.density(time, north, east, like.peak_height))


def _tubes(law: tuple[float, float], _: Array, north: Array, east: Array, height: Array) -> Array:
    """A plasmasphere whose density depends on the shell L alone."""
    cos_squared = np.maximum(1 - sin_geomagnetic_latitude(north, east) ** 2, 1e-6)
    shell = (1 + height / RADIUS) / cos_squared
    inside = _step((_PLASMAPAUSE - shell) / _PLASMAPAUSE_WIDTH)
    above_base = _step((height - _BASE) / _BASE_WIDTH)
    return np.asarray(1e6 * 10 ** (law[0] - law[1] * shell) * inside * above_base)


def _step(x: Array) -> Array:
    return np.asarray((1 + np.tanh(x)) / 2)
