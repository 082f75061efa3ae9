"""Vertical TEC from calibrated slant TEC by a mapping function, with its uncertainty."""

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, described, on_grid, require
from stecal.geometry import central_angle
from stecal.mapping import thin_shell
from stecal.results import per_station
from stecal.timescales import from_gps

__all__ = ["add_vertical_tec"]

_REACH = np.radians(3.0)  # a pierce point this far from the station has half the weight
_HEIGHT = 450e3  # m at which that distance is measured
_SLOPE_DAMPING = 0.1

# A shell's error at the horizon, where it is greatest: a share of the vertical TEC for the layer's
# height and gradients, more of it under the equatorial anomaly, and TECu for the plasmasphere.
_LAYER_ERROR, _ANOMALY_ERROR, _PLASMASPHERE_ERROR = 0.07, 0.10, 4.0
_ANOMALY_MODIP, _PLASMASPHERE_MODIP = 40.0, 55.0  # deg
_ZENITH_ERROR = 0.02  # share of the TEC, for structure between the rays

MODEL_MAPPING = "model_mapping"
"""The variable by which an estimator's own slant over vertical TEC takes the place of a shell's."""

_LONG_NAMES = {
    "vtec": "vertical TEC at the pierce point",
    "vtec_std": "standard uncertainty of the vertical TEC",
    "zenith_vtec": "vertical TEC above the station",
    "zenith_vtec_std": "standard uncertainty of the vertical TEC above the station",
}


def add_vertical_tec(result: xr.Dataset) -> xr.Dataset:
    r"""Add ``vtec`` at each pierce point and ``zenith_vtec`` above the station, in TECu.

    .. math:: v = s \cos\theta

    ``zenith_vtec`` is the value at the station of a plane fitted to one epoch's ``vtec``, with
    weights that fall with distance and a slope damped so that one satellite is enough.

    Where there is a ``stec_std``, ``vtec_std`` and ``zenith_vtec_std`` are added too: they hold
    it and the usual error of a shell. All four replace any that the dataset has, such as those
    of the ``"bayes"`` method's own model.

    Parameters
    ----------
    result
        A dataset with ``stec`` and the variables of :func:`~stecal.add_geometry`, of one station
        or many.

    References
    ----------
    Eq. 3 of :cite:`brunini2009`.

    Examples
    --------
    >>> sky = {"stec": [[20.0, 30.0]], "mapping": [[1.0, 1.5]]}
    >>> sky |= {"elevation": [[90.0, 37.0]], "azimuth": [[0.0, 120.0]]}
    >>> result = xr.Dataset({name: (("time", "sv"), values) for name, values in sky.items()})
    >>> add_vertical_tec(result).zenith_vtec.values.round(9)
    array([20.])
    """
    require(result, ["stec", "mapping", "elevation", "azimuth"], "calibrate")
    if set(result["stec"].dims) != set(GRID):
        added = per_station(lambda one: xr.Dataset(_vertical_variables(one)), result)
        return result.assign({name: added.variables[name] for name in added})
    result = result.transpose(*GRID, ...)
    return result.assign(_vertical_variables(result))


def _vertical_variables(result: xr.Dataset) -> dict[str, xr.Variable]:
    vertical = result["stec"].values / result["mapping"].values
    zenith = at_zenith(vertical, result)
    variables = vertical_variable("vtec", vertical) | vertical_variable("zenith_vtec", zenith)
    if "stec_std" in result:
        of_bias = result["stec_std"].values / result["mapping"].values
        std = np.hypot(of_bias, _error_of_shell(vertical, result))
        zenith_std = np.hypot(_near_zenith(std, result), _ZENITH_ERROR * zenith)
        variables |= vertical_variable("vtec_std", std)
        variables |= vertical_variable("zenith_vtec_std", zenith_std)
    return variables


def add_local_time(result: xr.Dataset) -> xr.Dataset:
    """Add ``local_time``, the station's mean solar time in hours."""
    time = from_gps(result["time"].values, "UTC")
    hours = (time - time.astype("M8[D]")) / np.timedelta64(1, "h") + result.attrs["longitude"] / 15
    return result.assign(local_time=described(hours % 24, "h", "local mean solar time", ("time",)))


def vertical_variable(name: str, values: Array) -> dict[str, xr.Variable]:
    """One of the four vertical quantities under its name, with its attributes."""
    return {name: described(values, "TECu", _LONG_NAMES[name], GRID[: values.ndim])}


def at_zenith(vertical: Array, geometry: xr.Dataset) -> Array:
    """For each epoch, the value above the station of something known at the pierce points."""
    seen = np.isfinite(vertical)
    epoch, epochs = np.nonzero(seen)[0], len(seen)
    distance, weight = _distance_and_weight(geometry["elevation"].values[seen])
    bearing = np.radians(geometry["azimuth"].values[seen])
    columns = [1.0, distance * np.sin(bearing), distance * np.cos(bearing), vertical[seen]]
    sums = np.empty((epochs, 3, 4))
    for row, column in np.ndindex(3, 4):
        sums[:, row, column] = np.bincount(epoch, weight * columns[row] * columns[column], epochs)
    some = np.asarray(seen.any(axis=1))
    damping = np.diag([0, _SLOPE_DAMPING, _SLOPE_DAMPING]) * sums[some, :1, :1]
    return on_grid(some, np.linalg.solve(sums[some, :, :3] + damping, sums[some, :, 3:])[:, 0, 0])


def _near_zenith(values: Array, geometry: xr.Dataset) -> Array:
    """Each epoch's weighted mean, which unlike a plane's value is positive if the values are."""
    seen = np.isfinite(values)
    epoch, weight = np.nonzero(seen)[0], _distance_and_weight(geometry["elevation"].values[seen])[1]
    total, weights = (np.bincount(epoch, x, len(seen)) for x in (weight * values[seen], weight))
    return on_grid(weights > 0, total[weights > 0] / weights[weights > 0])


def _distance_and_weight(elevation: Array) -> tuple[Array, Array]:
    distance = central_angle(elevation, _HEIGHT) / _REACH
    return distance, 1 / (1 + distance**4)


def _error_of_shell(vertical: Array, geometry: xr.Dataset) -> Array:
    """How far a shell's vertical TEC usually is from the true content over the pierce point."""
    seen = np.isfinite(vertical)
    modip = np.abs(geometry["ipp_modip"].values[seen]) if "ipp_modip" in geometry else 0.0
    share = _LAYER_ERROR + _ANOMALY_ERROR * np.exp(-((modip / _ANOMALY_MODIP) ** 4))
    plasmasphere = _PLASMASPHERE_ERROR * np.exp(-((modip / _PLASMASPHERE_MODIP) ** 4))
    slantness = 1 - 1 / thin_shell(geometry["elevation"].values[seen])
    return on_grid(seen, slantness * np.hypot(share * vertical[seen], plasmasphere))
