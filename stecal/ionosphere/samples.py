"""The few observations to which the model is fitted, and how rough TEC is around each."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, sampling_interval, seconds
from stecal.core.lattices import gaussian_mean
from stecal.ionosphere.paths import Paths, trace
from stecal.mapping import thin_shell

TICK = 300.0
"""The closest spacing of samples, and the step over which roughness is measured. [s]"""

_SPACING = 1200.0  # s between samples; what limits the biases is structure that lasts longer
_FEWEST_EPOCHS = 36  # a short span is sampled more densely, to keep about this many
_ROUGHNESS_STEP = 120.0  # s between the epochs at which it is measured
_SKY_WIDTH, _RAY_WIDTH = 2400.0, 1200.0  # s; smoothing over all satellites, and along one
_USUAL_ROUGHNESS = 0.1  # TECu, where no arc is long enough to show any
_FALLBACK = 0.05  # weight of a wider mean, which takes over where there is nothing to measure


class Samples(NamedTuple):
    """Observations of slant TEC, from one station or several. Each array has an entry for each."""

    time: Array
    latitude: Array  # of the station
    longitude: Array
    elevation: Array
    azimuth: Array
    tec: Array
    arc: Array
    roughness: Array

    def trace(self, date: np.datetime64) -> Paths:
        """Their rays, in the magnetic field of a date."""
        return trace(self.time, self.latitude, self.longitude, self.elevation, self.azimuth, date)


def gather(station: xr.Dataset, tec: Array, arc: Array, chosen: Array) -> Samples:
    """The samples at the chosen cells of a station's grid, in order of time."""
    time, elevation = station["time"].values, station["elevation"].values
    rows, columns = np.nonzero(chosen)
    return Samples(
        time=time[rows],
        latitude=np.full(rows.size, station.attrs["latitude"]),
        longitude=np.full(rows.size, station.attrs["longitude"]),
        elevation=elevation[chosen],
        azimuth=station["azimuth"].values[chosen],
        tec=tec[chosen],
        arc=arc[chosen],
        roughness=_roughness(time, tec, arc, elevation, rows, columns),
    )


def choose_samples(time: Array, where: Array, arc: Array) -> tuple[Array, Array]:
    """A mask of the samples, and the regular epochs among them.

    Every satellite is sampled at the regular epochs. The ends of an arc, which say most about its
    bias, are added unless such an epoch is near; a short arc gets only its middle. ``arc``
    counts from 0, and is given for the cells of ``where``.
    """
    first = np.unique(arc, return_index=True)[1]
    last = arc.size - 1 - np.unique(arc[::-1], return_index=True)[1]
    elapsed = seconds(time)
    row, column = np.nonzero(where)
    start, span = elapsed[row[0]], elapsed[row[-1]] - elapsed[row[0]]
    interval = np.nan_to_num(sampling_interval(time), nan=TICK)
    spacing = max(np.clip(span / _FEWEST_EPOCHS, TICK, _SPACING), interval)
    observed = np.unique(row)
    wanted = start + np.arange(min(spacing, span) / 2, span + interval / 2, spacing)
    regular = np.unique(observed[nearest_rows(elapsed[observed], wanted)])
    chosen = np.zeros_like(where)
    chosen[regular] = where[regular]

    long = elapsed[row[last]] - elapsed[row[first]] > spacing
    ends = np.concatenate([first[long], last[long]])
    nearest = regular[nearest_rows(elapsed[regular], elapsed[row[ends]])]
    sampled = where[nearest, column[ends]]
    ends = ends[~sampled | (np.abs(elapsed[nearest] - elapsed[row[ends]]) > spacing / 4)]
    chosen[row[ends], column[ends]] = True

    missed = np.flatnonzero(np.bincount(arc, chosen[where])[arc] == 0)
    missed = missed[np.argsort(arc[missed], kind="stable")]
    _, starts, counts = np.unique(arc[missed], return_index=True, return_counts=True)
    middles = missed[starts + counts // 2]
    chosen[row[middles], column[middles]] = True
    return chosen, regular


def nearest_rows(elapsed: Array, wanted: Array) -> Array:
    """The place of the nearest of some sorted times to each wanted one."""
    return np.asarray(np.searchsorted((elapsed[1:] + elapsed[:-1]) / 2, wanted))


def _roughness(
    time: Array, tec: Array, arc: Array, elevation: Array, rows: Array, columns: Array
) -> Array:
    """The usual size of the third difference of vertical TEC over five minutes. [TECu]

    No bias and almost no smooth ionosphere contributes to it, so it can be had before any fit.
    """
    elapsed = seconds(time)
    interval = float(np.nan_to_num(sampling_interval(time), nan=TICK))
    lag, step = (interval * max(1, round(span / interval)) for span in (TICK, _ROUGHNESS_STEP))
    starts = np.arange(0, elapsed[-1] + step / 2, step) - round(1.5 * lag / interval) * interval
    wanted = starts + lag * np.arange(4)[:, None]
    at = nearest_rows(elapsed, wanted)
    on_time = (np.abs(elapsed[at] - wanted) < interval / 4).all(axis=0)
    third_difference = np.diff(tec[at], 3, axis=0)[0] * TICK / lag
    root = np.sqrt(np.abs(third_difference) / thin_shell(elevation[at[1]]))
    known = np.isfinite(root) & (arc[at[0]] == arc[at[3]]) & on_time[:, None]
    sums = np.array([np.where(known, root, 0), known])

    def mean(totals: Array, width: float, fallback: Array | float) -> Array:
        total, count = gaussian_mean(totals, width / step, axis=1, mirrored=True)
        return np.asarray((total + _FALLBACK * fallback) / (count + _FALLBACK))

    overall = (sums[0].sum() + np.sqrt(_USUAL_ROUGHNESS)) / (known.sum() + 1)
    of_sky = mean(sums.sum(axis=2), _SKY_WIDTH, overall)
    of_ray = mean(sums, _RAY_WIDTH, of_sky[:, None])
    nearest = np.minimum(np.round(elapsed[rows] / step).astype(int), starts.size - 1)
    return np.asarray(of_ray[nearest, columns] ** 2)
