"""How far a thin shell's biases may be off, from how its filter answers what it leaves out.

The formal error of least squares is some hundredths of a TECu, because it takes every residual
for independent and the model for true. Neither holds.
"""

import numpy as np
import xarray as xr

from stecal.core.datasets import Array
from stecal.core.lattices import multilinear
from stecal.ionosphere.paths import trace
from stecal.ionosphere.plasmasphere import plasmasphere_tec
from stecal.ionosphere.prior import Prior
from stecal.mapping import thin_shell
from stecal.reduction import Reduction

_CELL = 5.0  # deg; residuals within such a patch of the shell count as one
_RESIDUAL_GAIN = 2.0  # the fit absorbs most of what it lacks, and shows the rest as residuals
_PLASMASPHERE = Prior(  # stated, so that these error bars do not move with the default method's
    plasmasphere_size=0.92,
    plasmasphere_slope=0.44,
    plasmasphere_rise=0.75,
    plasmasphere_base=1500e3,
    plasmapause=4.3,
    plasmasphere_afternoon=0,
)
_SKY_STEP = 10.0  # degrees of elevation and of azimuth between the rays that are integrated
_LEAST_MISFIT = 0.005  # of the vertical TEC
_HEIGHT_ERROR = 100e3  # m
_CREST_MODIP, _CREST_WIDTH, _CREST_SIZE = 22.0, 10.0, 0.3  # deg, deg, and a share of the TEC
_LEAST_VERTICAL = 5.0  # TECu


def model_std(
    points: xr.Dataset, bias: Array, group: Array, reduction: Reduction, residuals: Array
) -> Array:
    """Standard error of each observation's estimated bias; 0 where its group is -1. [TECu]"""
    elevation, mapping = points["elevation"].values, points["mapping"].values
    estimate = ((points["levelled_tec"].values - bias) / mapping)[np.isfinite(bias)]
    # The spread of the estimate stands in for its level where that has come out too low.
    low, middle, high = np.percentile(estimate, [10, 50, 90]) if estimate.size else np.zeros(3)
    vertical = max(abs(middle), (high - low) / 2, _LEAST_VERTICAL)

    height = points.attrs["shell_height"]
    from_crest = (np.abs(points["ipp_modip"].values) - _CREST_MODIP) / _CREST_WIDTH
    left_out = (
        _plasmasphere(points),
        vertical * (thin_shell(elevation, height + _HEIGHT_ERROR) - thin_shell(elevation, height)),
        vertical * mapping * _CREST_SIZE * np.exp(-(from_crest**2)),
    )
    variance = sum(reduction.filter(slant) ** 2 for slant in left_out)
    misfit = np.hypot(_RESIDUAL_GAIN * residuals.std(), _LEAST_MISFIT * vertical)
    variance += misfit**2 * reduction.variances() * _observations_a_cell(points, group)
    return np.sqrt(np.append(variance, 0)[group])


def _plasmasphere(points: xr.Dataset) -> Array:
    """Its usual slant TEC at each observation, interpolated in a table of the station's sky."""
    elevation, azimuth = np.mgrid[0:91:_SKY_STEP, 0:361:_SKY_STEP]
    time, station = points["time"].values[0], (points.attrs["latitude"], points.attrs["longitude"])
    rays = trace(time, *station, elevation.ravel(), azimuth.ravel(), time)
    table = plasmasphere_tec(rays, _PLASMASPHERE).expected.reshape(elevation.shape)
    index = [points[name].values / _SKY_STEP for name in ("elevation", "azimuth")]
    return np.asarray(multilinear(table[None], *index)[0])


def _observations_a_cell(points: xr.Dataset, group: Array) -> Array:
    """For each group, its observations over the number of cells that its pierce points visit."""
    count, rows = int(group.max()) + 2, round(360 / _CELL) + 1
    north, east = (
        ((points[name].values + 180) // _CELL).astype(int) for name in ("ipp_lat", "ipp_lon")
    )
    visited = np.unique(((group + 1) * rows + north) * rows + east) // rows**2
    cells = np.bincount(visited, minlength=count)
    return np.asarray(np.bincount(group + 1, minlength=count)[1:] / np.maximum(cells[1:], 1))
