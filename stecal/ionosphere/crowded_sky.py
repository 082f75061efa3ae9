"""Very many rays from one place, interpolated between fewer that are summed in full.

The model is smooth over a few degrees and a quarter of an hour. So where rays crowd, it is summed
on a lattice of directions at each quarter hour. A polyharmonic spline leads across the sky, and a
cubic through time. Some of each quarter's own rays are summed too, as a check, and a quarter that
fails it is summed ray by ray.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.ionosphere.paths import PIERCE_HEIGHT, join, take
from stecal.ionosphere.prediction import Targets
from stecal.mapping import EARTH_RADIUS, central_angle

_QUARTER = np.timedelta64(900, "s")
_AROUND = np.arange(-1, 3)  # the lattice's epochs that serve a quarter, counted from its start
_CROWDED = 2  # rays of one quarter, for each direction of the lattice
# The k-th direction pierces the shell at this angle from the zenith, times k to this power.
_FIRST_ANGLE, _SPREAD = np.radians(0.24), 0.75
_GOLDEN_ANGLE = 180 * (3 - np.sqrt(5))  # deg; from each direction's azimuth to the next
_MARGIN = np.radians(0.7)  # of the lattice beyond the lowest ray's pierce point
_FEWEST_DIRECTIONS = 20
_CHECKS = 12  # rays of each quarter
# Their greatest rms error as a share of their std, for a value and for the std itself. That has
# kinks where the nearest sample changes, which interpolation rounds off.
_TOLERANCE, _STD_TOLERANCE = 0.05, 0.1
_RAYS_AT_ONCE = 128


class Sums(NamedTuple):
    """Along each ray. [TECu, rad/m²]"""

    tec: Array
    tec_std: Array
    above: Array  # the plasmasphere's part
    rotation: Array
    rotation_std: Array


def sum_rays(
    rays: Targets, in_full: Callable[[Targets, str], Sums], per_tecu: Callable[[Targets], Array]
) -> Sums:
    """What ``in_full`` would give, by interpolation wherever that is quicker and close enough.

    ``in_full`` takes rays and a precision. ``per_tecu`` gives the rotation of one TECu at each
    ray's pierce point.
    """
    elevation, azimuth = _directions(rays.elevation.min(initial=90))
    quarters = _crowded_quarters(rays, _CROWDED * elevation.size)
    epochs = np.unique([start + _QUARTER * _AROUND for start in quarters])
    if sum(rows.size for rows in quarters.values()) <= epochs.size * elevation.size:
        return in_full(rays, "float64")

    place = rays.latitude[0], rays.longitude[0]
    grid = np.broadcast_arrays(epochs[:, None], *place, elevation, azimuth)
    lattice = Targets(*(one.ravel() for one in grid))
    summed = np.ones(rays.time.size, bool)
    for rows in quarters.values():
        summed[rows] = False
        summed[rows[_checked(rows.size)]] = True
    sums, count = np.empty((len(Sums._fields), summed.size)), lattice.time.size
    both = in_full(join([lattice, take(rays, summed)]), "float32")
    sums[:, summed] = take(both, slice(count, None))

    # In the field of one day for all, since only what it leaves over is interpolated.
    sky = take(lattice, slice(elevation.size))
    on_lattice, factors = np.split(per_tecu(join([sky, rays])), [elevation.size])
    spline = _SkySpline(elevation, azimuth)
    smooth = _smooth_parts(take(both, slice(count)), np.tile(on_lattice, epochs.size))
    coefficients = spline.fit(smooth.reshape(-1, *grid[0].shape))
    failed = np.zeros(summed.size, bool)
    for start, rows in quarters.items():
        some, first = take(rays, rows), np.searchsorted(epochs, start + _QUARTER * _AROUND[0])
        at_epochs = spline.at(coefficients[:, first : first + _AROUND.size], some)
        parts = (at_epochs * _cubic_weights((some.time - start) / _QUARTER)).sum(axis=1)
        found, checked = _from_smooth_parts(parts, factors[rows]), _checked(rows.size)
        failed[rows] = not _agree(take(found, checked), Sums(*sums[:, rows[checked]]))
        sums[:, rows] = found
    if failed.any():
        sums[:, failed] = in_full(take(rays, failed), "float64")
    return Sums(*sums)


def _directions(lowest: float) -> tuple[Array, Array]:
    """Elevations and azimuths on a sunflower's spiral, which is densest overhead."""
    reach = central_angle(np.asarray(lowest), PIERCE_HEIGHT) + _MARGIN
    number = np.arange(max((reach / _FIRST_ANGLE) ** (1 / _SPREAD), _FEWEST_DIRECTIONS)) + 0.5
    angle = _FIRST_ANGLE * number**_SPREAD
    rise = np.cos(angle) - EARTH_RADIUS / (EARTH_RADIUS + PIERCE_HEIGHT)
    return np.degrees(np.arctan2(rise, np.sin(angle))), _GOLDEN_ANGLE * number % 360


def _crowded_quarters(rays: Targets, least: int) -> dict[np.datetime64, Array]:
    """The start of each quarter hour with more rays than that, and their rows from low to high."""
    start = rays.time - (rays.time - np.datetime64(0, "s")) % _QUARTER
    order = np.lexsort((rays.elevation, start))
    starts, firsts, counts = np.unique(start[order], return_index=True, return_counts=True)
    return {
        starts[n]: order[firsts[n] : firsts[n] + counts[n]] for n in np.flatnonzero(counts > least)
    }


def _checked(count: int) -> Array:
    """Which of a quarter's rays are its check."""
    return np.linspace(0, count - 1, _CHECKS).astype(int)


def _agree(found: Sums, true: Sums) -> bool:
    allowed = Sums(
        tec=_TOLERANCE * true.tec_std,
        tec_std=_STD_TOLERANCE * true.tec_std,
        above=_TOLERANCE * true.tec_std,
        rotation=_TOLERANCE * true.rotation_std,
        rotation_std=_STD_TOLERANCE * true.rotation_std,
    )
    return bool((np.mean((np.subtract(found, true) / allowed) ** 2, axis=1) < 1).all())


def _smooth_parts(sums: Sums, per_tecu: Array) -> Array:
    """What is interpolated. Most of the rotation is TEC times a known factor, which may be zero."""
    return np.array(
        [
            np.log(sums.tec),
            np.log(sums.tec_std),
            sums.above,
            sums.rotation - per_tecu * sums.tec,
            (sums.rotation_std / sums.tec_std) ** 2 - per_tecu**2,
        ]
    )


def _from_smooth_parts(parts: Array, per_tecu: Array) -> Sums:
    (tec, std), (above, rotation, variance) = np.exp(parts[:2]), parts[2:]
    rotation_std = std * np.sqrt(np.abs(variance + per_tecu**2))
    return Sums(tec, std, np.clip(above, 0, tec), rotation + per_tecu * tec, rotation_std)


def _cubic_weights(share: Array) -> Array:
    """Lagrange's, of the epochs around a quarter, at some shares of the way through it."""
    return np.linalg.solve(np.vander(_AROUND).T, np.vander(share, _AROUND.size).T)


class _SkySpline:
    """A sum of fifth powers of the distances from some directions, plus a quadratic."""

    def __init__(self, elevation: Array, azimuth: Array) -> None:
        self._unit = central_angle(elevation.min(), PIERCE_HEIGHT)
        self._centres = self._places(elevation, azimuth)

    def fit(self, values: Array) -> Array:
        """The coefficients for values at those directions, both along the last axis."""
        terms = self._terms(self._centres)
        count, more = len(terms), terms.shape[1] - len(terms)
        system = np.vstack([terms, np.pad(terms[:, count:].T, ((0, 0), (0, more)))])
        columns = np.pad(values.reshape(-1, count).T, ((0, more), (0, 0)))
        return np.linalg.solve(system, columns).T.reshape(*values.shape[:-1], -1)

    def at(self, coefficients: Array, rays: Targets) -> Array:
        """The values toward some rays, which take the place of the last axis."""
        places = self._places(rays.elevation, rays.azimuth)
        rows = coefficients.reshape(-1, coefficients.shape[-1])
        parts = np.array_split(places, -(-places.size // _RAYS_AT_ONCE))
        values = np.hstack([rows @ self._terms(part).T for part in parts])
        return values.reshape(*coefficients.shape[:-1], -1)

    def _places(self, elevation: Array, azimuth: Array) -> Array:
        """Of the pierce points, in the complex plane."""
        angle = central_angle(elevation, PIERCE_HEIGHT) / self._unit
        return np.asarray(angle * np.exp(1j * np.radians(azimuth)))

    def _terms(self, places: Array) -> Array:
        distance, x, y = np.abs(places[:, None] - self._centres), places.real, places.imag
        return np.column_stack([(distance**2) ** 2 * distance, x**0, x, y, x * x, x * y, y * y])
