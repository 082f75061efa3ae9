"""Calibrated slant TEC: the stages in a row."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.biases import code_biases
from stecal.core.checks import Duration, in_seconds, in_time_order
from stecal.core.datasets import (
    GRID,
    Observations,
    Paths,
    described,
    name_of,
    require,
    warn,
    with_dropped,
)
from stecal.estimators import Estimator, import_needs, require_biases, resolve, run
from stecal.io.netcdf import CONVENTIONS, FORMAT_VERSION
from stecal.io.observations import opened
from stecal.observables import add_fluctuation
from stecal.preparation import check_options, prepare
from stecal.rates import add_rates
from stecal.screening import with_sbas_error
from stecal.signals import system_letters
from stecal.version import __version__
from stecal.vertical_tec import MODEL_MAPPING, add_local_time, add_vertical_tec, vertical_variable

__all__ = ["calibrate", "estimate"]

_KEPT_FROM_TRACKS = (
    *("arc", "signal", "levelling_std", "mapping"),
    *("elevation", "azimuth", "ipp_lat", "ipp_lon", "ipp_modip"),
)
_FIRST = (
    *("stec", "stec_std", "vtec", "vtec_std", "zenith_vtec", "zenith_vtec_std"),
    *("bias", "rot", "roti"),
)
_VAGUE, _NOTABLE_SHARE = 10.0, 0.25  # TECu, and a share of the observations


def calibrate(
    observations: Observations,
    orbits: Paths | xr.Dataset | None = None,
    *,
    method: str | Estimator = "bayes",
    systems: Iterable[str] | None = None,
    elevation_mask: float = 10.0,
    biases: Paths | xr.Dataset | None = None,
    position: ArrayLike | None = None,
    shell_height: float | None = None,
    roti_window: Duration = 300.0,
    date: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Turn one station's observations into calibrated slant TEC with its uncertainty.

    Parameters
    ----------
    observations
        RINEX, RTCM 3, UBX or SBF files as a path, a glob, an open file or a list; or datasets
        from :func:`~stecal.read_observations` or ``georinex.load``.
    orbits
        Navigation or SP3 files, or what :func:`~stecal.read_orbits` returns. By default the
        ephemerides in a receiver's own files.
    method
        ``"bayes"``, the paper's ``"satellite"`` or ``"arc"``, ``"published"``, or an
        :class:`~stecal.Estimator`. See :doc:`/methods`.
    systems
        Letters of the constellations, such as ``"GE"``. By default all that have orbits, but SBAS.
    elevation_mask
        Lowest elevation used. [deg]
    biases
        Files of published code biases, or what :func:`~stecal.read_biases` returns. Only the
        biases that they lack are estimated.
    position
        The receiver's ECEF x, y, z. By default the header's, checked against the codes. [m]
    shell_height
        Of the thin shell, by default 450e3. If given, it also sets the ``vtec`` of ``"bayes"``. [m]
    roti_window
        Length of the window of ``roti``. [s]
    date
        Any day within three of the data, for RTCM 3 that does not tell its week.
    **options
        Rarer settings of :func:`~stecal.prepare`: ``signals``, ``mapping``, ``min_arc`` and more.

    Returns
    -------
    xarray.Dataset
        ``stec``, ``vtec`` and ``zenith_vtec`` in TECu, each with a ``_std``, and ``roti``, the
        geometry and more, over GPS ``time`` and ``sv``. See :doc:`/conventions`.

    Raises
    ------
    InputError
        If the input cannot be used. A :class:`~stecal.DataWarning` says that it was used only in
        part, or that the result needs care.

    Examples
    --------
    >>> tec = calibrate("AREG00PER_R_2020*.crx.gz", "COD*.EPH.Z")  # doctest: +SKIP
    """
    name, estimator = resolve(method)
    require_biases(name, biases is not None)
    roti_window = in_seconds(roti_window, "roti_window")
    known = [*inspect.signature(prepare).parameters, "method", "roti_window"]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(
            f"calibrate has no setting {', '.join(unknown)}. It takes {', '.join(known)}. "
            "Those of a method go in its object: method=stecal.SatelliteMethod(step=600)."
        )
    systems = None if systems is None else system_letters(systems)
    options |= {"systems": systems, "elevation_mask": elevation_mask}
    options |= {"position": position, "shell_height": shell_height}
    check_options(**options)
    # Unpacking goes on in the background, and outlasts the reading of the orbits. On a first
    # call, the time that would be spent waiting for it is enough to import what the method needs.
    source = cast(Observations, opened(observations, date))
    import_needs(name)
    # The tracks get no name here, so that estimate can let go of them.
    return estimate(
        prepare(source, orbits, biases=biases, date=date, **options),
        estimator,
        roti_window=roti_window,
    )


def estimate(
    tracks: xr.Dataset, method: str | Estimator = "bayes", *, roti_window: Duration = 300.0
) -> xr.Dataset:
    r"""Estimate the biases of prepared tracks, subtract them and derive the products.

    .. math:: \hat{s} = L - B \hat\beta

    Parameters
    ----------
    tracks
        What :func:`~stecal.prepare` returns.
    method, roti_window
        As for :func:`calibrate`, whose result this returns.

    References
    ----------
    Eqs. 9 and 11 of :cite:`brunini2009`.
    """
    require(tracks, ["levelled_tec", *_KEPT_FROM_TRACKS], "prepare")
    roti_window = in_seconds(roti_window, "roti_window")
    tracks = in_time_order(tracks).transpose(*GRID, ...)
    name, estimator = resolve(method)
    answer = run(estimator, tracks)
    levelled, bias = tracks["levelled_tec"].values, answer["bias"].values
    std = np.where(np.isnan(bias), np.nan, answer.get("bias_std", np.nan))
    uncalibrated = int(np.count_nonzero(np.isfinite(levelled) & np.isnan(bias)))

    result = tracks[["levelled_tec", *_KEPT_FROM_TRACKS]].assign(
        stec=described(levelled - bias, "TECu", "calibrated slant TEC"),
        stec_std=described(std, "TECu", "standard uncertainty of the slant TEC"),
        bias=described(bias, "TECu", "bias subtracted from the levelled phase"),
    )
    if MODEL_MAPPING in answer:
        result = result.assign(mapping=answer[MODEL_MAPPING].variable)
        result = result.assign_attrs(mapping_function="3-D model")
    has_vertical = all(name in answer for name in ("vtec_std", "zenith_vtec", "zenith_vtec_std"))
    used = ["stec", "bias", "bias_std", MODEL_MAPPING, *tracks.data_vars]
    own = answer.drop_vars(used, errors="ignore")
    strength = tracks.variables.get("signal_strength")
    del tracks, answer, levelled  # At 1 Hz, what the result does not keep is half a gigabyte.

    if has_vertical:
        vtec = result["stec"].values / result["mapping"].values
        result = result.assign(vertical_variable("vtec", vtec))
    else:
        result = add_vertical_tec(result)
    result = add_local_time(add_rates(result, roti_window))
    if strength is not None:
        result = add_fluctuation(result.assign(signal_strength=strength), roti_window)
    result = with_sbas_error(result.assign(own.data_vars))
    result = result.drop_vars(["levelled_tec", "ambiguity_step"], errors="ignore")
    result = result.assign(code_biases(result).drop_vars("sv").variables).set_coords("dcb_codes")
    result = result[list(dict.fromkeys([*_FIRST, *result.data_vars]))]
    for message in _cautions(result, name, uncalibrated):
        warn(message)
    return with_dropped(result, no_bias=uncalibrated).assign_attrs(
        method=name,
        estimator=name_of(estimator),
        stecal_version=__version__,
        format_version=FORMAT_VERSION,
        Conventions=CONVENTIONS,
    )


def _cautions(result: xr.Dataset, name: str, uncalibrated: int) -> Iterator[str]:
    stec = result["stec"].values
    count = np.count_nonzero(np.isfinite(stec))
    if uncalibrated and name != "published":  # which has said itself what the files lack
        yield (
            f"The data do not determine the {name} method's bias for {uncalibrated} of "
            f"{count + uncalibrated} observations, whose stec is NaN. Give a longer span."
        )
    if negative := np.count_nonzero(stec < 0):
        yield (
            f"{negative} of {count} slant TEC values ({negative / count:.1%}) are negative, down "
            f"to {np.nanmin(stec):.2f} TECu: the {name} method's biases are off by that at least."
        )
    if (vague := np.count_nonzero(result["stec_std"].values > _VAGUE)) > _NOTABLE_SHARE * count:
        yield (
            f"The {name} method determines the biases poorly here: stec_std is over {_VAGUE:g} "
            f"TECu for {vague / count:.0%} of the observations."
        )
