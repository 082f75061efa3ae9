"""From a station's name and a date to calibrated TEC."""

from __future__ import annotations

from typing import Any

import xarray as xr

from stecal.archives import TIMEOUT, Date, Downloader, days_between, station_names
from stecal.calibration import calibrate
from stecal.core.checks import Duration
from stecal.core.datasets import Path, Paths
from stecal.errors import InputError
from stecal.estimators import resolve
from stecal.preparation import check_options

__all__ = ["calibrate_station"]


def calibrate_station(
    station: str,
    start: Date,
    end: Date | None = None,
    *,
    cache: Path | None = None,
    mirror: Path | None = None,
    orbits: Paths | xr.Dataset | None = None,
    biases: bool | Paths | xr.Dataset | None = None,
    archives: Path | None = None,
    timeout: Duration = TIMEOUT,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Download a station's observations and their orbits, and calibrate them.

    This is :func:`~stecal.download` followed by :func:`~stecal.calibrate`. See :doc:`/data`.

    Parameters
    ----------
    station
        A name of four or nine characters in either case, such as ``"BELE"`` or ``"BELE00BRA"``.
    start, end
        The first and the last day, such as ``"2024-01-10"``. By default one day. Whole days are
        calibrated, all in one solution.
    cache, mirror, archives, timeout, progress
        As for :func:`~stecal.download`.
    orbits
        Orbits of your own, in place of downloaded ones.
    biases
        True to download published code biases, or files of your own. By default they are
        downloaded only for ``method="published"``.
    **options
        Settings of :func:`~stecal.calibrate`, such as ``method``, ``systems``, ``elevation_mask``
        and ``shell_height``.

    Returns
    -------
    xarray.Dataset
        The result of :func:`~stecal.calibrate`. Its attribute ``source_urls`` says where each
        downloaded file came from.

    Raises
    ------
    InputError
        If no observations or no orbits are found, or they cannot be used.

    Warns
    -----
    DataWarning
        If some days are missing, and as :func:`~stecal.calibrate` does.

    Examples
    --------
    >>> tec = calibrate_station("BELE", "2024-01-10", systems="GE")  # doctest: +SKIP
    """
    stations, days = station_names(station), days_between(start, end)
    if len(stations) != 1:
        raise InputError(
            "calibrate_station takes one station. For several, download them and pass the files "
            "to calibrate_network or calibrate_many."
        )
    # A mistake in the options should not cost a download.
    method, _ = resolve(options.get("method", "bayes"))
    check_options(**{k: v for k, v in options.items() if k not in ("method", "roti_window")})

    products = ["observations"]
    if orbits is None:
        products.append("orbits")
    if biases is True or (biases is None and method == "published"):
        products.append("biases")
    with Downloader(cache, mirror, archives, timeout, progress) as downloader:
        files = downloader.fetch(stations, days, products)

    inputs: dict[str, Any] = {"orbits": orbits, "biases": None if biases is False else biases}
    inputs |= {product: [file.path for file in files[product]] for product in products}
    urls = [file.url for product in products for file in files[product]]
    return calibrate(**inputs, **options).assign_attrs(source_urls="\n".join(urls))
