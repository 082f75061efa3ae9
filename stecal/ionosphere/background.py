"""Observations smoothed over magnetic latitude and local time.

TEC varies in proportion to itself, and far more on a disturbed day than on a quiet one. So the
model takes the size of its random fields from the data, through smooth surfaces.
"""

from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.lattices import gaussian_mean, multilinear
from stecal.ionosphere.paths import Paths

_LATITUDE_STEP, _HOUR_STEP = 3.0, 0.2
_LOCAL_HOURS = round(24 / _HOUR_STEP)
_LATITUDE_WIDTH = 8.0  # deg; standard deviation of the smoothing
_MARGIN = 15.0  # deg beyond the data, past which a surface is flat
_CONTENT_WIDTH = 0.6  # h
_SHEET_STEP = 4.0  # h of universal time between the sheets over latitude and local time
_FALLBACK = 1e-3  # weight of a wider mean, which takes over where no sample is near
_POLAR_CAP = 18.0  # deg from a pole, within which local time loses its meaning
_LEAST_CONTENT = 1.0  # TECu


class Surface:
    """Weighted means of some columns of values, under a Gaussian that is some ``hours`` wide.

    The ionosphere stands nearly still under the Sun, so the means are taken over local time, on a
    sheet for every few hours. Local time goes all around the Earth, and so no meridian is a seam.
    Near a pole, and at a local time that no sample has, means over universal time take over.
    """

    def __init__(
        self, place: "Place", values: Array, weights: Array, hours: float = _CONTENT_WIDTH
    ) -> None:
        self._first_hour = place.hours.min()
        self._first_latitude = place.magnetic_latitude.min() - _MARGIN
        row = np.round(self._row(place.magnetic_latitude)).astype(int)
        rows = np.arange(row.max() + _MARGIN / _LATITUDE_STEP + 1)
        across = np.exp(-(((rows[:, None] - rows) * _LATITUDE_STEP / _LATITUDE_WIDTH) ** 2) / 2)
        columns = weights[:, None] * np.column_stack([values, np.ones(weights.size)])

        def binned(cell: Array, cells: int, share: Array | float = 1.0) -> Array:
            index = cell * rows.size + row
            sums = [np.bincount(index, share * one, cells * rows.size) for one in columns.T]
            return np.asarray(np.reshape(sums, (-1, cells, rows.size)) @ across)

        elapsed = place.hours - self._first_hour
        tick = np.round(elapsed / _HOUR_STEP).astype(int)
        sums = binned(tick, tick.max() + 1)
        sums = gaussian_mean(sums, hours / _HOUR_STEP, axis=1, mirrored=False)
        least = _FALLBACK * sums[-1].max()
        overall = columns.sum(axis=0)[:-1, None, None] / weights.sum()
        self._by_time = (sums[:-1] + least * overall) / (sums[-1] + least)

        sheet, later = np.divmod(elapsed / _SHEET_STEP, 1)
        local = np.round(place.local_time / _HOUR_STEP).astype(int) % _LOCAL_HOURS
        cell, cells = sheet.astype(int) * _LOCAL_HOURS + local, int(sheet.max() + 2) * _LOCAL_HOURS
        sums = binned(cell, cells, 1 - later) + binned(cell + _LOCAL_HOURS, cells, later)
        # The first hour comes again at the end, to interpolate across midnight.
        apart = _HOUR_STEP * (np.arange(_LOCAL_HOURS + 1)[:, None] - np.arange(_LOCAL_HOURS))
        around = np.exp(-((((apart + 12) % 24 - 12) / hours) ** 2) / 2)
        self._sheets = around @ sums.reshape(len(sums), -1, _LOCAL_HOURS, rows.size)
        self._sheets /= _FALLBACK * self._sheets[-1].max()

    def at(self, place: "Place") -> Array:
        """The means at some places, whose arrays broadcast, with the columns on the last axis."""
        elapsed, row = place.hours - self._first_hour, self._row(place.magnetic_latitude)
        by_time = multilinear(self._by_time, elapsed / _HOUR_STEP, row)
        sums = multilinear(self._sheets, elapsed / _SHEET_STEP, place.local_time / _HOUR_STEP, row)
        by_local_time = (sums[:-1] + by_time) / (sums[-1] + 1)
        polar = np.exp(-(((90 - np.abs(place.latitude)) / _POLAR_CAP) ** 2))
        return np.moveaxis(by_local_time + polar * (by_time - by_local_time), 0, -1)

    def _row(self, magnetic_latitude: Array) -> Array:
        return np.asarray((magnetic_latitude - self._first_latitude) / _LATITUDE_STEP)


class Place(NamedTuple):
    """Where and when some pierce points are."""

    hours: Array
    local_time: Array
    latitude: Array
    magnetic_latitude: Array

    @classmethod
    def of(cls, paths: Paths) -> "Place":
        """The pierce points of some paths."""
        hours = paths.hours
        local_time = (hours + paths.longitude / 15) % 24
        return cls(hours, local_time, paths.latitude, paths.magnetic_latitude)


class Conditions(NamedTuple):
    """What sets the size of the model's variation, with a row for each sample or path."""

    content: Array  # the layer's vertical TEC [TECu]
    roughness: Array  # [TECu]
    amplitudes: Array  # over the prior's: a column for each field, and one for fine structure


class Background:
    """The conditions that some samples show, smoothed, so that they are known everywhere."""

    def __init__(self, place: Place, seen: Conditions, weights: Array) -> None:
        self.first_hour = place.hours.min()
        self.greatest_content = np.quantile(seen.content, 0.99)
        self._content = Surface(place, np.maximum(seen.content, 0) + _LEAST_CONTENT, weights)
        # Roughness is smoothed as its square root, so that no single ray rules it.
        others = np.column_stack([np.sqrt(seen.roughness), seen.amplitudes])
        self._others = Surface(place, others, weights)

    def at(self, paths: Paths) -> tuple[Conditions, Array]:
        """The conditions at each pierce point, and the content at each of the layer's nodes."""
        place = Place.of(paths)
        latitudes = np.column_stack([place.magnetic_latitude, paths.layer.magnetic_latitude])
        along = Place(*(column[:, None] for column in place))._replace(magnetic_latitude=latitudes)
        content, others = self._content.at(along)[..., 0], self._others.at(place)
        return Conditions(content[:, 0], others[:, 0] ** 2, others[:, 1:]), content[:, 1:]
