"""The co-location experiment: two receivers that see the same ionosphere."""

from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, Paths, described, require, sampling_interval, warn
from stecal.errors import InputError
from stecal.orbits import read_orbits
from stecal.preparation import prepare
from stecal.results import one_station

_CLOCK_SLACK = 0.5  # s by which two receivers may tag the same epoch differently
_SHARED_HOURS = 0.8  # the share of their hours that two results need in common to err alike


def colocation(tec_a: xr.Dataset, tec_b: xr.Dataset, *, max_distance: float = 1000.0) -> xr.Dataset:
    r"""The levelling error of a receiver, from the results of two side by side.

    Both see the same slant TEC and make the same model error, so both cancel:

    .. math:: \hat s_1 - \hat s_2 = \Delta \hat s_{lev,1} - \Delta \hat s_{lev,2}
        + \varepsilon_1 - \varepsilon_2

    That holds as far as the two results come from the same method, days and satellites. Only
    the epochs and satellites that they share are compared, so their sampling may differ.

    Parameters
    ----------
    tec_a, tec_b
        What :func:`~stecal.calibrate` returns for each receiver, or a selection of one station
        from a network or from :func:`~stecal.open_results`.
    max_distance
        Receivers further apart than this are refused. [m]

    Returns
    -------
    xarray.Dataset
        ``difference(time, sv)``, first less second, and ``levelling_error``, the 95th percentile
        of its magnitude over :math:`\sqrt 2`, in TECu. The attribute ``distance`` is in metres.

    References
    ----------
    Eqs. 20 and 21 and section 5.3 of :cite:`brunini2009`.

    Examples
    --------
    >>> grid = {"time": np.array(["2020-01-01"], "datetime64[ns]"), "sv": ["G01"]}
    >>> a = xr.Dataset({"stec": (("time", "sv"), [[20.0]])}, grid, {"position": [6378137, 0, 0]})
    >>> b = a.assign(stec=a.stec - np.sqrt(2))
    >>> float(colocation(a, b).levelling_error.round(6))
    1.0
    """
    tec_a, tec_b = (one_station(tec, ["stec"]) for tec in (tec_a, tec_b))
    for tec in (tec_a, tec_b):
        require(tec, ["stec"], "calibrate")
    names = _names(tec_a, tec_b)
    distance = separation(tec_a, tec_b, max_distance)
    first, second = (tec["stec"].transpose(*GRID).sortby("time") for tec in (tec_a, tec_b))
    rows, other_rows = _common_epochs(first["time"].values, second["time"].values)
    _, columns, other_columns = np.intersect1d(
        first["sv"].values.astype(str), second["sv"].values.astype(str), return_indices=True
    )
    first = first.isel(time=rows, sv=columns)
    difference = first.values - second.values[np.ix_(other_rows, other_columns)]
    shared = np.isfinite(difference)
    if not shared.any():
        raise InputError(
            f"The results of {' and '.join(names)} share no epoch with the same satellite. "
            "Calibrate the same days and systems at both."
        )
    _report_mismatch(tec_a, tec_b)
    error = np.percentile(np.abs(difference[shared]), 95) / np.sqrt(2)
    place = {
        key: tec_a.attrs[key] for key in ("latitude", "longitude", "method") if key in tec_a.attrs
    }
    return xr.Dataset(
        {
            "difference": described(difference, "TECu", "difference of co-located slant TEC"),
            "levelling_error": described(error, "TECu", "95 % levelling error of a receiver", ()),
        },
        {name: first[name].variable for name in GRID},
        {"station": names[0], "colocated_station": names[1], "distance": distance, **place},
    )


def prepare_receivers(
    observations: Paths | xr.Dataset,
    colocated: Paths | xr.Dataset | None,
    orbits: Paths | xr.Dataset | None,
    options: dict[str, Any],
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The tracks of the station, and those of its co-located twin if it has one."""
    if colocated is None:
        return prepare(observations, orbits, **options), None
    if orbits is not None and not isinstance(orbits, xr.Dataset):
        orbits = read_orbits(orbits, date=options.get("date"))
    tracks = prepare(observations, orbits, **options)
    shared_options = {name: value for name, value in options.items() if name != "position"}
    twin = prepare(colocated, orbits, **shared_options)
    separation(tracks, twin)  # Refuses receivers that are far apart, before the long work.
    if tracks["levelled_tec"].variable.equals(twin["levelled_tec"].variable):
        raise InputError("colocated holds the same observations. Give a second receiver's.")
    return tracks, twin


def separation(first: xr.Dataset, second: xr.Dataset, limit: float = 1000.0) -> float:
    """Metres between two stations, which must be co-located."""
    if any(np.shape(tec.attrs.get("position", ())) != (3,) for tec in (first, second)):
        raise InputError("A result has lost its attribute position. Pass what calibrate returns.")
    distance = float(np.linalg.norm(np.subtract(first.attrs["position"], second.attrs["position"])))
    if not distance <= limit:
        names = " and ".join(_names(first, second))
        raise InputError(
            f"{names} are {distance / 1e3:.1f} km apart, so they do not see the same ionosphere. "
            f"Co-location needs two receivers within {limit:g} m."
        )
    return distance


def _common_epochs(first: Array, second: Array) -> tuple[Array, Array]:
    """Rows of each that are the same epoch, allowing for tags a little off the second."""
    if not first.size or not second.size:
        return np.zeros(0, int), np.zeros(0, int)
    slack = np.nanmin([_CLOCK_SLACK, *(sampling_interval(time) / 2 for time in (first, second))])
    nearest = np.searchsorted(second[:-1] + np.diff(second) // 2, first)
    rows = np.flatnonzero(np.abs(second[nearest] - first) / np.timedelta64(1, "s") < slack)
    return rows, nearest[rows]


def _report_mismatch(first: xr.Dataset, second: xr.Dataset) -> None:
    settings = ("method", "elevation_mask", "shell_height")
    causes = [key for key in settings if first.attrs.get(key) != second.attrs.get(key)]
    if _systems_observed(first) != _systems_observed(second):
        causes.append("systems")
    hours, other_hours = _hours_observed(first), _hours_observed(second)
    if len(hours & other_hours) < _SHARED_HOURS * len(hours | other_hours):
        causes.append("time span")
    if causes:
        warn(
            f"The two results differ in {', '.join(causes)}, so their model errors do not cancel "
            "and the levelling error may be overstated. Calibrate both alike."
        )


def _names(*results: xr.Dataset) -> list[str]:
    return [str(tec.attrs.get("station") or "a station") for tec in results]


def _systems_observed(tec: xr.Dataset) -> set[str]:
    observed = tec["stec"].notnull().any("time").values
    return {str(sv)[0] for sv in tec["sv"].values[observed]}


def _hours_observed(tec: xr.Dataset) -> set[np.datetime64]:
    observed = tec["stec"].notnull().any("sv").values
    return set(tec["time"].values[observed].astype("datetime64[h]"))
