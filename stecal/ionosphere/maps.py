"""Maps of vertical TEC."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import Duration, check_size, in_seconds
from stecal.core.datasets import Array, described
from stecal.errors import InputError
from stecal.geometry import wrap_longitude
from stecal.ionosphere.arguments import MOST_PATHS
from stecal.ionosphere.model import IonosphereModel
from stecal.ionosphere.paths import PIERCE_HEIGHT, hours_of
from stecal.ionosphere.pool import Pool
from stecal.ionosphere.prediction import Targets, predict
from stecal.mapping import EARTH_RADIUS
from stecal.timescales import from_gps, to_gps
from stecal.version import __version__

_MAP = ("time", "latitude", "longitude")
_GRID_STEPS = (1.0, 2.0, 2.5, 5.0, 10.0)  # deg; the default is the finest that gives few nodes
_MOST_DEFAULT_NODES = 2600
_DEFAULT_NODES_A_STATION = 650  # more would cost time, and show nothing that its rays can tell
_FLATTENING = 1 / 298.257
_SECOND = np.timedelta64(1, "s")


class Grid(NamedTuple):
    """What a user has asked for. An axis that is None is to cover the pierce points."""

    latitude: Array | None
    longitude: Array | None
    step: float


def checked_grid(latitude: ArrayLike | None, longitude: ArrayLike | None, step: Duration) -> Grid:
    """The arguments of a map, before any work is done."""
    if (seconds := in_seconds(step, "step")) < 1:
        raise InputError(f"step is {step!r}. Give seconds, 1 or more.")
    return Grid(_axis("latitude", latitude, 90), _axis("longitude", longitude, 720), seconds)


def make_maps(pool: Pool, model: IonosphereModel, grid: Grid, progress: bool | None) -> xr.Dataset:
    """The model's verticals at the nodes of a grid."""
    north, east = (
        default if own is None else own
        for own, default in zip(grid[:2], _covering_grid(pool), strict=True)
    )
    epochs = np.ptp(pool.samples.time[[0, -1]]) / _SECOND / grid.step + 1
    remedy = "That is too many: give a coarser grid, a longer step, or a day at a time."
    check_size("The maps", epochs, north.size, east.size, most=MOST_PATHS, remedy=remedy)
    time = _epochs(pool, grid.step)
    gps_time = to_gps(time, "UTC")
    nodes = np.broadcast_arrays(gps_time[:, None, None], _geodetic(north)[:, None], east, 90.0, 0.0)
    lag = hours_of(gps_time[0]) - hours_of(time[0])
    targets = Targets(*(x.ravel() for x in nodes))
    ((_, std, vtec, _),) = predict(pool, model, targets, progress=progress, lag=float(lag))
    shape = nodes[0].shape
    return xr.Dataset(
        {
            "vtec": described(vtec.reshape(shape), "TECu", "vertical TEC", _MAP),
            "vtec_std": described(
                std.reshape(shape), "TECu", "standard uncertainty of the vertical TEC", _MAP
            ),
        },
        {
            "time": xr.Variable("time", time, {"long_name": "time in UT"}),
            "latitude": described(north, "degrees_north", "latitude", ("latitude",)),
            "longitude": described(east, "degrees_east", "longitude", ("longitude",)),
        },
        {
            "shell_height": PIERCE_HEIGHT,
            "base_radius": EARTH_RADIUS,
            "stations": pool.stations.size,
            "station_count": pool.stations.size,
            "stecal_version": __version__,
        },
    )


def _covering_grid(pool: Pool) -> tuple[Array, Array]:
    """Latitudes and longitudes that span the pierce points."""
    latitude = meridians = np.zeros(0)
    for _, details in pool.blocks():
        x, y, z = details.pierce_point.T
        latitude = np.append(latitude, np.degrees(np.arcsin([z.min(), z.max()])))
        meridians = np.union1d(meridians, np.round(np.degrees(np.arctan2(y, x)), 1))
    # The span of longitude is all but the widest gap, wherever that is.
    gaps = np.diff(meridians, append=meridians[0] + 360)
    west = float(wrap_longitude(meridians[gaps.argmax()] + gaps.max()))
    east = west + 360 - gaps.max()
    if gaps.max() < 2 * _GRID_STEPS[-1]:
        west, east = -180.0, 180.0
    most_nodes = min(_MOST_DEFAULT_NODES, _DEFAULT_NODES_A_STATION * pool.stations.size)
    for step in _GRID_STEPS:
        north, along = (
            step * np.arange(np.floor(first / step), np.ceil(last / step) + 1)
            for first, last in ((latitude.min(), latitude.max()), (west, east))
        )
        if north.size * along.size <= most_nodes:
            break
    return north, along


def _axis(name: str, values: ArrayLike | None, limit: float) -> Array | None:
    if values is None:
        return None
    try:
        axis = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        axis = np.zeros(0)
    if axis.ndim != 1 or not axis.size or not np.all(np.abs(axis) <= limit):
        raise InputError(f"{name} must be a list of degrees within ±{limit}, as np.arange gives.")
    return axis


def _epochs(pool: Pool, step: float) -> Array:
    """Multiples of a step from midnight, between the nearest to the first and the last sample."""
    first, last = from_gps(pool.samples.time[[0, -1]], "UTC")
    midnight = pool.samples.time[0].astype("M8[D]")
    start, stop = (np.round((end - midnight) / _SECOND / step) for end in (first, last))
    nanoseconds = np.round(np.arange(start, stop + 1) * step * 1e9).astype("m8[ns]")
    return np.asarray(midnight + nanoseconds)


def _geodetic(latitude: Array) -> Array:
    """From geocentric, at the height of the pierce points."""
    shift = _FLATTENING * EARTH_RADIUS / (EARTH_RADIUS + PIERCE_HEIGHT)
    return np.asarray(latitude + np.degrees(shift * np.sin(2 * np.radians(latitude))))
