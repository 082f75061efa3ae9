"""From observations, tracks or results to a fitted ionosphere."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from stecal.calibration import estimate
from stecal.core.datasets import Path, Paths
from stecal.errors import InputError
from stecal.estimators import BayesMethod
from stecal.ionosphere import IonosphereModel
from stecal.ionosphere.fitted import FittedIonosphere
from stecal.network._calibration import solve_network


def fit_ionosphere(
    observations: Paths | xr.Dataset | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset | None = None,
    *,
    model: IonosphereModel | None = None,
    output: Path | None = None,
    client: Any = None,
    **options: Any,
) -> FittedIonosphere:
    """Fit the 3-D ionosphere to one station or many, and keep the fit.

    It gives maps, TEC and Faraday rotation along any ray, and electron density, and it can be
    saved. See :doc:`/networks`.

    Parameters
    ----------
    observations
        Folders, globs or files of observations, as :func:`~stecal.calibrate_network` takes them.
        Or, with no further argument but ``model``: results of any method, whose biases are then
        kept; or what :func:`~stecal.prepare` returns.
    orbits
        Folders, globs or files of navigation or SP3, or what :func:`~stecal.read_orbits` returns.
    model
        By default the usual one, with the prior that any results were calibrated with.
    output, client, **options
        As for :func:`~stecal.calibrate_network`, such as ``systems``, ``elevation_mask``,
        ``biases`` and ``progress``.

    Returns
    -------
    FittedIonosphere
        It has ``results``, and the methods ``map``, ``rays``, ``density`` and ``save``.

    Examples
    --------
    >>> from stecal.synthetic import Chapman, simulate
    >>> station = simulate(50, 5, "2020-03-20", duration=14400, interval=100, truth=Chapman(20))
    >>> fitted = fit_ionosphere(station.observations, station.orbits)
    >>> ray = fitted.rays(station.truth.position, "2020-03-20T02:00", elevation=60, azimuth=180)
    >>> bool(ray.rotation_measure > 0)
    True
    """
    given: Any = list(observations) if isinstance(observations, Iterator) else observations
    items = given if isinstance(given, list | tuple) else [given]

    def have(name: str) -> bool:
        return all(isinstance(item, xr.Dataset) and name in item for item in items)

    if have("stec") or have("levelled_tec"):
        if unused := [
            *options,
            *["orbits"] * (orbits is not None),
            *["output"] * (output is not None),
            *["client"] * (client is not None),
        ]:
            raise InputError(f"These data are past the stage that takes {unused[0]}. Leave it out.")
        if not have("stec"):
            results = [estimate(tracks, BayesMethod(model=model)) for tracks in items]
            given = results[0] if isinstance(given, xr.Dataset) else results
        return FittedIonosphere(given, model)
    if any(isinstance(item, str | os.PathLike) and str(item).endswith(".nc") for item in items):
        raise InputError("Open a saved result with read_result, and a fit with read_ionosphere.")
    if model is not None and "method" in options:
        raise InputError("Give model= or method=, not both: a method holds its own model.")
    method = options.setdefault("method", BayesMethod(model=model))
    sharing = client, options.pop("workers", None), options.pop("progress", None)
    network, pool = solve_network(given, orbits, output, *sharing, options, with_pool=True)
    return FittedIonosphere(network, model or getattr(method, "model", None), _pool=pool)
