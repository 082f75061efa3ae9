"""The fitted ionosphere that a user holds, and the functions that make one for a single answer."""

from __future__ import annotations

import ast
import os
import re
from functools import cached_property
from typing import Any, cast

import numpy as np
import pymap3d
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import Duration
from stecal.core.datasets import Array, Path, Paths, on_grid, warn
from stecal.io.ionex import read_ionex
from stecal.ionosphere import lines_of_sight, maps, profiles, storage
from stecal.ionosphere.model import IonosphereModel, model_of
from stecal.ionosphere.paths import take
from stecal.ionosphere.pool import Pool
from stecal.ionosphere.pooling import pool_results
from stecal.ionosphere.prediction import Targets, predict
from stecal.ionosphere.prior import Prior
from stecal.results import Results, as_list, stack_stations

_MOST_NAMED = 8  # stations in a repr


class FittedIonosphere:
    """The 3-D ionosphere over some stations, as :func:`~stecal.fit_ionosphere` returns it.

    It holds samples of the calibrated TEC with their weights, the background, and the posterior of
    the level and of the plasmasphere. Every answer is kriged from those, and has an uncertainty.
    It is a :class:`~stecal.synthetic.Truth`, so a real day can drive a simulation.
    """

    model: IonosphereModel
    """The model that was fitted."""

    def __init__(
        self, results: Results, model: IonosphereModel | None = None, *, _pool: Pool | None = None
    ) -> None:
        self._given = results if isinstance(results, xr.Dataset) else as_list(results)
        self.model = _recorded_model(self._given) if model is None else model_of(model, Prior())
        self._pool = _pool or pool_results(self._given, self.model)

    def __repr__(self) -> str:
        pool, stations = self._pool, self._pool.stations
        more = f" and {stations.size - _MOST_NAMED} more" if stations.size > _MOST_NAMED else ""
        first, last = np.datetime_as_string(pool.samples.time[[0, -1]], "m")
        arcs = np.unique(np.concatenate([np.unique(samples.arc) for samples, _ in pool.blocks()]))
        rows = {
            "stations": ", ".join(stations[:_MOST_NAMED]) + more,
            "time": f"{first} to {last} (GPS)",
            "samples": f"{pool.samples.tec.size:,} in {arcs.size:,} arcs",
            "level": f"uncertain by {np.median(pool.days.level_std):.2f} TECu",
            "model": repr(self.model),
        }
        title = f"<FittedIonosphere of {stations.size} station{'s' * (stations.size > 1)}>"
        return "\n".join([title, *(f"  {name:<9} {text}" for name, text in rows.items())])

    @cached_property
    def results(self) -> xr.Dataset:
        """The stations' calibrated TEC. A list of results is stacked like a network."""
        return self._given if isinstance(self._given, xr.Dataset) else stack_stations(self._given)

    def map(
        self,
        latitude: ArrayLike | None = None,
        longitude: ArrayLike | None = None,
        step: Duration = 900.0,
        *,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Maps of ``vtec`` and ``vtec_std``, as :func:`~stecal.map_tec` gives them.

        The grid is in degrees, and by default covers the pierce points. ``step`` is in seconds.
        """
        grid = maps.checked_grid(latitude, longitude, step)
        masks = _recorded(self._given, "elevation_mask")
        mapped = maps.make_maps(self._pool, self.model, grid, progress)
        return mapped.assign_attrs({"elevation_mask": float(min(masks))} if masks else {})

    def rays(
        self,
        position: ArrayLike,
        time: ArrayLike,
        elevation: ArrayLike,
        azimuth: ArrayLike,
        *,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Slant TEC and Faraday rotation, as :func:`~stecal.predict_tec` gives them.

        ``position`` is ECEF in metres, ``time`` is GPS time, and the angles are in degrees.
        """
        rays = lines_of_sight.checked_rays(position, time, elevation, azimuth)
        return lines_of_sight.through_model(rays, self._pool, self.model, progress)

    def density(
        self, time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike
    ) -> xr.Dataset:
        """The electron density at any points, with its uncertainty.

        Stations on the ground measure the content of a column, and say little of how it is spread
        over height. So the profile is mostly the model's, and ``density_std`` is a third of the
        density or more.

        Parameters
        ----------
        time
            GPS time, as ``datetime64`` or ISO text. All arguments broadcast: data arrays by their
            dimensions' names, others by numpy's rules. A point with NaN gives NaN.
        latitude, longitude
            Geodetic coordinates. [deg]
        height
            Above the ground, up to the height of GPS. [m]

        Returns
        -------
        xarray.Dataset
            ``density`` and ``density_std``, in the shape of the points. [m⁻³]
        """
        return profiles.electron_density(self._pool, self.model, time, latitude, longitude, height)

    def slant_tec(self, time: ArrayLike, receiver: ArrayLike, satellite: ArrayLike) -> Array:
        """TECu from receivers on the ground toward satellites, up to the height of GPS.

        The positions are ECEF in metres, along the last axis. A ray below the horizon gives NaN.
        """
        start = pymap3d.ecef2geodetic(*np.moveaxis(np.asarray(receiver, float), -1, 0))
        end = np.moveaxis(np.asarray(satellite, float), -1, 0)
        azimuth, elevation, _ = pymap3d.ecef2aer(*end, *start)
        rays = Targets(
            *np.broadcast_arrays(np.asarray(time, "M8[ns]"), *start[:2], elevation, azimuth)
        )
        valid = ~np.isnat(rays.time) & (rays.elevation >= 0)
        (tec,) = predict(self._pool, self.model, take(rays, valid))
        return on_grid(valid, tec.positive)

    def save(self, path: Path) -> None:
        """Save the fit with its results as one netCDF file, for :func:`~stecal.read_ionosphere`."""
        storage.write(path, self.results, self.model, self._pool)


def read_ionosphere(path: Path, *, model: IonosphereModel | None = None) -> FittedIonosphere:
    """Open what :meth:`FittedIonosphere.save` wrote. It answers as it did, without a new fit.

    Parameters
    ----------
    path
        The file.
    model
        A file holds numbers and no code. So if the fit had a layer, a plasmasphere or fields of
        your own, give that model again.

    Raises
    ------
    InputError
        If the file is no saved fit, or needs another ``model``.
    """
    results, model, pool = storage.read(path, model)
    return FittedIonosphere(results, model, _pool=pool)


def map_tec(
    results: Results,
    *,
    latitude: ArrayLike | None = None,
    longitude: ArrayLike | None = None,
    step: Duration = 900.0,
    prior: Prior | None = None,
    model: IonosphereModel | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Maps of vertical TEC, from the ground to the height of GPS, with their uncertainty.

    The 3-D model of the default method is fitted to the calibrated slant TEC, and read off along
    each vertical. Away from the rays ``vtec_std`` grows to tens of TECu: mask by it. For more
    than one answer, keep the fit: see :func:`~stecal.fit_ionosphere`.

    Parameters
    ----------
    results
        A result, a list of results, a network, or what :func:`~stecal.open_results` gives.
    latitude, longitude
        The grid. Latitudes are geocentric, as in IONEX. By default it covers the pierce points,
        and across the date line runs on past 180°. [deg]
    step
        Between maps, which lie at its multiples in UT and span the data. [s]
    prior, model
        A :class:`~stecal.Prior`, or a whole :class:`~stecal.IonosphereModel`. By default the prior
        with which the results were calibrated.
    progress
        Whether to show a progress bar. By default only terminals and notebooks do.

    Returns
    -------
    xarray.Dataset
        ``vtec`` and ``vtec_std`` over ``time``, ``latitude`` and ``longitude``, as
        :func:`~stecal.read_ionex` gives them. Like IONEX, and unlike results, ``time`` is in UT.

    Examples
    --------
    >>> import stecal
    >>> from stecal.synthetic import Chapman, simulate
    >>> truth = Chapman(20, diurnal=0)
    >>> station = simulate(60, 10, "2020-03-20", duration=4 * 3600, interval=100, truth=truth)
    >>> tec = stecal.calibrate(station.observations, station.orbits)
    >>> maps = map_tec(tec, latitude=[60, 0], longitude=[10], step=7200).isel(time=1, longitude=0)
    >>> bool(abs(maps.vtec[0] - 20) < 1.5), bool(maps.vtec_std[1] > 20)
    (True, True)
    """
    maps.checked_grid(latitude, longitude, step)
    fitted = FittedIonosphere(results, _chosen_model(model, prior))
    return fitted.map(latitude, longitude, step, progress=progress)


def predict_tec(
    results: Results | Paths,
    position: ArrayLike,
    time: ArrayLike,
    elevation: ArrayLike,
    azimuth: ArrayLike,
    *,
    prior: Prior | None = None,
    model: IonosphereModel | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Slant TEC and Faraday rotation from a place on the ground, with their uncertainties.

    The 3-D model is summed along each ray up to the height of GPS, so no mapping function is used.
    For more than one answer, keep the fit: see :func:`~stecal.fit_ionosphere`. Crowded rays are
    interpolated, to a few hundredths of their std: see :doc:`/performance`.

    Parameters
    ----------
    results
        As for :func:`map_tec`. Or, for comparison, IONEX files or maps: their TEC is put on their
        thin shell, so ``plasmasphere_stec`` is NaN and the stds are only what the maps state.
    prior, model, progress
        As for :func:`map_tec`.
    position
        ECEF x, y, z of the place. Its height is not modelled, which is warned of above 6 km. [m]
    time
        GPS time, as ``datetime64`` or ISO text.
    elevation, azimuth
        The directions. [deg] The last three arguments broadcast: data arrays by their dimensions'
        names, others by numpy's rules. A ray with NaN, or below the horizon, gives NaN.

    Returns
    -------
    xarray.Dataset
        In the shape of the rays: ``stec``, ``stec_std`` and ``plasmasphere_stec`` in TECu, and
        ``rotation_measure`` and ``rotation_measure_std`` in rad/m². The rotation is positive where
        the field points toward the place.

    Examples
    --------
    What a single-frequency receiver beside a network should subtract:

    >>> predict_tec(network, tec.position, tec.time, tec.elevation, tec.azimuth)  # doctest: +SKIP
    """
    rays = lines_of_sight.checked_rays(position, time, elevation, azimuth)
    if not isinstance(results, xr.Dataset | str | os.PathLike):
        results = as_list(results)
    if (published := _published_maps(results)) is not None:
        return lines_of_sight.through_shell(rays, published)
    fitted = FittedIonosphere(cast(Results, results), _chosen_model(model, prior))
    return lines_of_sight.through_model(rays, fitted._pool, fitted.model, progress)


def _published_maps(given: Any) -> xr.Dataset | None:
    """The maps that an argument is or names; None if it is results."""
    if isinstance(given, xr.Dataset):
        return given if {"latitude", "longitude"} <= set(given.dims) else None
    names = given if isinstance(given, list) else [given]
    is_files = names and all(isinstance(name, str | os.PathLike) for name in names)
    return read_ionex(given) if is_files else None


def _chosen_model(model: IonosphereModel | None, prior: Prior | None) -> IonosphereModel | None:
    return model if prior is None else model_of(model, prior)


def _recorded(results: xr.Dataset | list[Any], name: str) -> list[Any]:
    """The distinct values of an attribute, which a stacked dataset may hold as a variable."""
    values: set[Any] = set()
    for result in [results] if isinstance(results, xr.Dataset) else results:
        if isinstance(result, xr.Dataset):
            values.update(np.ravel(result.get(name, result.attrs.get(name, ()))).tolist())
    return sorted(value for value in values if value == value and value != "")


def _recorded_model(results: xr.Dataset | list[Any]) -> IonosphereModel:
    """The model with the prior that the results' attribute ``estimator`` records."""
    methods = [str(one) for one in _recorded(results, "estimator") if "BayesMethod(" in str(one)]
    if own := [one for one in methods if re.search(r"\b(layer|plasmasphere|fields)=", one)]:
        warn(
            f"The results were made by {own[0]}. Give that model= here, or its parts are not used."
        )
    priors = {"".join(re.findall(r"\bPrior\((.*?)\)+$", one)) for one in methods}
    if len(priors) > 1:
        warn("The results were made with different priors, so the default is used. Give prior=.")
    settings = re.findall(
        r"(\w+)=(?:np\.\w+\()?([-+.\de]+)", priors.pop() if len(priors) == 1 else ""
    )
    return IonosphereModel(prior=Prior(**{name: ast.literal_eval(text) for name, text in settings}))
