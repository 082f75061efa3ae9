"""The samples of calibrated results, with all that the fit finds of them."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stecal.core.datasets import Array, unit_vectors
from stecal.core.spool import in_blocks
from stecal.geometry import pierce_points
from stecal.ionosphere.fit import State
from stecal.ionosphere.paths import PIERCE_HEIGHT, join, take
from stecal.ionosphere.samples import TICK, Samples

TICK_HOURS = TICK / 3600  # h

_REACH = 6.0  # h before and after a slice from which samples are taken
_CELLS_A_RADIUS = 6  # which makes a cell about 10° wide
# Where rays are dense, a tile has its fill of samples within a short time. So beyond some number,
# those that are remote in time are not even read. The greatest lag is in ticks for a unit of reach.
_MOST_AROUND = 100_000
_GREATEST_LAG, _LEAST_GREATEST_LAG = 16.0, 0.5  # with one ray in a cell, and with any number


class Details(NamedTuple):
    """What else is known of each sample."""

    day: Array  # its row in Days
    arc_std: Array  # of its arc's level against its station's [TECu]
    misfit: Array  # as in State
    hours: Array
    pierce_point: Array  # as a unit vector
    reach: Array  # how far from a tile it is still worth taking


class Days(NamedTuple):
    """For each day of each station, the joint posterior of its level and the SHARED parameters."""

    station: Array  # its name and place
    in_network: Array  # whether its level was found together with the others'
    level_std: Array  # of the error that all its TEC has in common [TECu]
    mean: Array  # of the parameters, if that error is nil
    covariance: Array
    per_level: Array  # what they change by for each TECu of that error


class Pool(NamedTuple):
    """All that a fitted ionosphere holds.

    The first three are in order of time. If they are large they lie in a temporary file, and are
    best read through :meth:`around` or :meth:`blocks`.
    """

    samples: Samples  # every five minutes
    details: Details
    state: State  # at the fewer samples that the fit takes
    days: Days

    @property
    def stations(self) -> Array:
        """The name and place of each."""
        return np.unique(self.days.station)

    def blocks(self) -> Iterator[tuple[Samples, Details]]:
        """All samples, some at a time."""
        for rows in in_blocks(self.details.hours):
            yield take(self.samples, rows), take(self.details, rows)

    def around(self, hour: float) -> tuple[Samples, Details, Array, State]:
        """What serves a slice of time: samples, their lag from it in ticks, and the state."""
        state = take(self.state, _rows_around(self.state.place.hours, hour)[0])
        hours, points, reach = self.details.hours, self.details.pierce_point, self.details.reach
        rows, middle = _rows_around(hours, hour)
        if rows.stop - rows.start <= _MOST_AROUND:
            samples, details = take(self.samples, rows), take(self.details, rows)
        else:
            tick = slice(*(bisect_left(hours, middle + side * TICK_HOURS) for side in (-0.5, 0.5)))
            rays = np.bincount(cell_numbers(points[tick]), minlength=(2 * _CELLS_A_RADIUS + 1) ** 3)
            limit = np.maximum(_GREATEST_LAG / np.maximum(rays, 1), _LEAST_GREATEST_LAG)
            parts = []
            for block in in_blocks(hours, rows):
                greatest = TICK_HOURS * reach[block] * limit[cell_numbers(points[block])]
                near = block.start + np.flatnonzero(np.abs(hours[block] - middle) <= greatest)
                parts.append((take(self.samples, near), take(self.details, near)))
            samples, details = join([one for one, _ in parts]), join([one for _, one in parts])
        return samples, details, np.abs(details.hours - middle) / TICK_HOURS, state


def _rows_around(hours: Array, hour: float) -> tuple[slice, float]:
    """The rows within reach, and their middle. Beyond the data, or in a gap, the nearest serve."""
    beside = hours[np.clip(bisect_left(hours, hour) + np.array([-1, 0]), 0, hours.size - 1)]
    middle = beside[np.abs(beside - hour).argmin()]
    return slice(bisect_left(hours, middle - _REACH), bisect_left(hours, middle + _REACH)), middle


def cell_numbers(points: Array) -> Array:
    """The cell of a coarse grid in which each of some unit vectors lies."""
    steps = (_CELLS_A_RADIUS * (points + 1) + 0.5).astype(int)
    return np.asarray(steps @ (2 * _CELLS_A_RADIUS + 1) ** np.arange(3))


def pierce_vectors(rays: Any) -> Array:
    """The pierce points of samples or of other rays from the ground, as unit vectors."""
    place = pierce_points(
        rays.latitude, rays.longitude, rays.elevation, rays.azimuth, PIERCE_HEIGHT
    )
    return unit_vectors(*place)
