"""The nodes at which the model's density is summed, and the weight of each.

A slant ray, a vertical, a point, and a ray weighted by the magnetic field are all paths. So slant
TEC, maps, electron density and Faraday rotation are one calculation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stecal.core.datasets import Array, unit_vectors
from stecal.field_lines import quasi_dipole_latitude
from stecal.geometry import pierce_points
from stecal.mapping import EARTH_RADIUS

PIERCE_HEIGHT = 450e3
"""Where a ray is taken to be when only one point can stand for it. [m]"""

TECU = 1e16
"""Electrons a square metre."""

# A ray is cut into steps between these heights, and each step is sampled at one node.
LAYER_EDGES = 1e3 * np.array([130, 210, 275, 340, 410, 490, 600, 760, 1020, 1500, 2300, 4000])
PLASMASPHERE_EDGES = np.geomspace(500e3, 20_200e3, 17)
_PIERCE_NODE = 4  # the layer's node at PIERCE_HEIGHT
_LEAN_NODES = [2, 6]  # near 300 and 700 km
_ISOTROPIC_HEIGHT = 2000e3  # m; TEC that is alike in all directions can only lie far up
_POINT_THICKNESS = 1e3  # m

_LAYER_HEIGHTS = (LAYER_EDGES[1:] + LAYER_EDGES[:-1]) / 2
_PLASMASPHERE_HEIGHTS = np.sqrt(PLASMASPHERE_EDGES[1:] * PLASMASPHERE_EDGES[:-1])
RAY_HEIGHTS = np.hstack([_LAYER_HEIGHTS, _PLASMASPHERE_HEIGHTS, _ISOTROPIC_HEIGHT])
"""Of a ray's nodes in the layer, of those in the plasmasphere, and of its isotropic TEC. [m]"""

_FIRST_MIDNIGHT = np.datetime64("2000-01-01", "ns")

_Table = TypeVar("_Table", bound=tuple[Any, ...])


class Nodes(NamedTuple):
    """Each array has a row for each path, and a column for each node. [m, deg]"""

    edges: Array  # the heights between which the nodes stand for the path; one column more
    height: Array
    latitude: Array
    longitude: Array
    magnetic_latitude: Array
    weight: Array  # what the path gains from a unit of vertical TEC between the edges


class Paths(NamedTuple):
    """Weighted sums of the electron density. Each array has a row for each."""

    time: Array
    latitude: Array  # of the pierce point
    longitude: Array
    magnetic_latitude: Array
    lean: Array  # from where it is below the peak to where it is above, on the unit sphere
    isotropic: Array  # what it gains from a unit of TEC that is the same in every direction
    layer: Nodes
    plasmasphere: Nodes

    @property
    def hours(self) -> Array:
        """Since the start of the year 2000."""
        return hours_of(self.time)

    @property
    def obliquity(self) -> Array:
        """Of a ray: slant over vertical TEC, for a thin shell at its pierce point."""
        return self.layer.weight[:, _PIERCE_NODE]


def trace(
    time: Array,
    latitude: Array | float,
    longitude: Array | float,
    elevation: Array | float,
    azimuth: Array | float,
    date: np.datetime64,
) -> Paths:
    """Rays from places on the ground to the height of GPS, in the magnetic field of a date.

    The arguments broadcast to one dimension, and angles are in degrees. The TEC of a ray of
    elevation 90° is the vertical TEC over its place.
    """
    time, *angles = np.broadcast_arrays(time, latitude, longitude, elevation, azimuth)
    north, east, up, around = (angle[:, None] for angle in angles)
    vertical = (up == 90).all()  # Then all nodes of a ray lie over one place.
    closest_approach = EARTH_RADIUS * np.cos(np.radians(up))

    def nodes(edges: Array, heights: Array) -> Nodes:
        place = (north, east) if vertical else pierce_points(north, east, up, around, heights)
        lengths = np.diff(np.sqrt((EARTH_RADIUS + edges) ** 2 - closest_approach**2))
        return Nodes(
            np.broadcast_to(edges, (time.size, edges.size)),
            np.broadcast_to(heights, lengths.shape),
            np.broadcast_to(place[0], lengths.shape),
            np.broadcast_to(place[1], lengths.shape),
            quasi_dipole_latitude(*place, heights, date),
            lengths / np.diff(edges),
        )

    layer = nodes(LAYER_EDGES, _LAYER_HEIGHTS)
    ends = unit_vectors(layer.latitude[:, _LEAN_NODES], layer.longitude[:, _LEAN_NODES])
    return Paths(
        time=time,
        latitude=layer.latitude[:, _PIERCE_NODE],
        longitude=layer.longitude[:, _PIERCE_NODE],
        magnetic_latitude=layer.magnetic_latitude[:, _PIERCE_NODE],
        lean=ends[:, 1] - ends[:, 0],
        isotropic=np.ones(time.size),
        layer=layer,
        plasmasphere=nodes(PLASMASPHERE_EDGES, _PLASMASPHERE_HEIGHTS),
    )


def at_height(verticals: Paths, height: Array, date: np.datetime64) -> Paths:
    """One point of each vertical, as a path whose sum is the electron density there. [m⁻³]"""
    place, height = (verticals.latitude[:, None], verticals.longitude[:, None]), height[:, None]
    node = Nodes(
        height + _POINT_THICKNESS * np.array([-0.5, 0.5]),
        height,
        *place,
        quasi_dipole_latitude(*place, height, date),
        np.full(height.shape, TECU / _POINT_THICKNESS),
    )
    above = node._replace(weight=node.weight * (height >= PLASMASPHERE_EDGES[0]))
    return verticals._replace(isotropic=0 * verticals.isotropic, layer=node, plasmasphere=above)


def weighted(rays: Paths, factors: Array) -> Paths:
    """Rays whose every node counts by a factor; those have a column for each of RAY_HEIGHTS."""
    of_layer, of_above, isotropic = np.hsplit(factors, [_LAYER_HEIGHTS.size, -1])
    return rays._replace(
        isotropic=isotropic[:, 0],
        layer=rays.layer._replace(weight=rays.layer.weight * of_layer),
        plasmasphere=rays.plasmasphere._replace(weight=rays.plasmasphere.weight * of_above),
    )


def hours_of(time: Array) -> Array:
    """Epochs as :attr:`Paths.hours` counts them."""
    return np.asarray((time - _FIRST_MIDNIGHT) / np.timedelta64(1, "h"))


def daily_wave(hours: Array, longitude: Array, peak: float) -> Array:
    """A cosine of local time that is 1 at the hour ``peak``."""
    return np.asarray(np.cos(np.radians(15 * (hours % 24 - peak) + longitude)))


def take(table: _Table, rows: Array | slice) -> _Table:
    """Some rows of a named tuple of arrays, or of further such tuples."""
    columns = (take(one, rows) if isinstance(one, tuple) else one[rows] for one in table)
    return type(table)(*columns)


def join(tables: Sequence[_Table]) -> _Table:
    """The rows of several such tuples, one after another."""
    columns = (
        join(parts) if isinstance(parts[0], tuple) else np.concatenate(parts)
        for parts in zip(*tables, strict=True)
    )
    return type(tables[0])(*columns)
