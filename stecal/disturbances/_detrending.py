"""TEC without its trend: the waves that are left."""

from __future__ import annotations

from functools import partial
from typing import Literal, NamedTuple, overload

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import GRID, described, name_of, require, warn
from stecal.core.station_warnings import merged_warnings
from stecal.disturbances import _filters
from stecal.disturbances._arcs import PHASE_VARIABLES, Filter, phase_source, stretches
from stecal.disturbances._inputs import checked_band, shell_of
from stecal.errors import InputError
from stecal.mapping import thin_shell
from stecal.results import Results, each_station, is_stacked, per_station, station_name

_NEEDED = (*PHASE_VARIABLES, "elevation")
_ADDED = {
    "detrended_stec": ("TECu", "detrended slant TEC"),
    "detrended_vtec": ("TECu", "detrended vertical TEC"),
    "near_arc_end": ("1", "within half the filter's length of the end of an arc"),
}

# The recipes that take a window, and those that take a band, with the band that each is known for.
_BY_WINDOW = {"mit": _filters.sliding_line, "running_mean": _filters.running_mean}
_BY_BAND: dict[str, tuple[partial, tuple[float, float]]] = {
    "butterworth": (partial(_filters.butterworth), (600.0, 3600.0)),
    "acoustic": (partial(_filters.butterworth), (120.0, 720.0)),
    "high_pass": (partial(_filters.butterworth, order=4), (0.0, 900.0)),
    "simurg": (partial(_filters.spline_and_means), (600.0, 1200.0)),
    "oasis": (partial(_filters.difference_of_means), (900.0, 3600.0)),
}
METHODS = (*_BY_WINDOW, *_BY_BAND, "varion")
_VARION_DEGREE = 10


class _Recipe(NamedTuple):
    function: Filter
    length: float  # s; half of it at each end of an arc is not to be trusted
    description: str


@overload
def add_detrended_tec(
    results: xr.Dataset,
    *,
    window: Duration = ...,
    band: tuple[Duration, Duration] | None = ...,
    method: str | Filter | None = ...,
    ends: Literal["blank", "keep"] = ...,
) -> xr.Dataset: ...
@overload
def add_detrended_tec(
    results: list[xr.Dataset],
    *,
    window: Duration = ...,
    band: tuple[Duration, Duration] | None = ...,
    method: str | Filter | None = ...,
    ends: Literal["blank", "keep"] = ...,
) -> list[xr.Dataset]: ...
@merged_warnings()
def add_detrended_tec(
    results: Results,
    *,
    window: Duration = 3600.0,
    band: tuple[Duration, Duration] | None = None,
    method: str | Filter | None = None,
    ends: Literal["blank", "keep"] = "blank",
) -> xr.Dataset | list[xr.Dataset]:
    r"""Add TEC less its trend, ``detrended_stec`` and ``detrended_vtec``, in TECu.

    .. math:: \delta s = s - \operatorname{trend}(s), \qquad \delta v = \delta s \cos\theta

    Each arc is filtered apart, never across a slip or a gap, and then made vertical with the thin
    shell at the results' ``shell_height``. Only the phases enter, so the calibration has no effect.
    :doc:`/disturbances` gives each method's response.

    Parameters
    ----------
    results
        A result or tracks, a list of them, or a dataset of many stations. One from
        :func:`open_results` stays lazy, and is computed a station at a time.
    window
        Length of the sliding fit, which removes longer periods. [s]
    band
        The shortest and the longest period to keep. [s]
    method
        By default ``"mit"``, a line fitted in a sliding ``window``, or with a ``band``,
        ``"butterworth"``. The others are ``"running_mean"``, ``"acoustic"``, ``"high_pass"``,
        ``"simurg"``, ``"oasis"`` and ``"varion"``. Or a function ``method(seconds, tec)`` that
        returns the detrended TEC of one evenly sampled arc.
    ends
        A filter invents waves within half its length of an arc's ends; the length is the
        ``window``, or the band's longest period, or more for a band under an octave wide.
        ``near_arc_end`` marks those values. With ``"blank"`` they are also NaN, except in the
        middle third of an arc that is about as long as the filter. With ``"keep"`` all remain.

    Returns
    -------
    xarray.Dataset or list of xarray.Dataset
        The results with the three variables, and the method in the attribute ``detrending``.

    Examples
    --------
    A wave of 0.2 TECu and 20 minutes, on a slope of 10 TECu an hour:

    >>> seconds = np.arange(0, 4 * 3600, 30)
    >>> stec = seconds / 360 + 0.2 * np.sin(2 * np.pi * seconds / 1200)
    >>> time = np.datetime64("2020-01-01", "ns") + seconds.astype("m8[s]")
    >>> result = xr.Dataset({"stec": ("time", stec)}, {"time": time, "sv": "G05"})
    >>> result = result.assign(arc=0 * result.stec, elevation=90 + 0 * result.stec)
    >>> float(add_detrended_tec(result).detrended_vtec.max().round(2))
    0.2
    """
    recipe = _recipe(method, in_seconds(window, "window"), band)
    if ends not in ("blank", "keep"):
        raise InputError(f"ends is {ends!r}. Give 'blank' or 'keep'.")
    if isinstance(results, xr.Dataset):
        return _with_detrended(results, recipe, ends)
    if not isinstance(results, list | tuple):
        results = list(each_station(results))  # which refuses what is no collection of results
    return [_with_detrended(result, recipe, ends) for result in results]


def _recipe(method: str | Filter | None, window: float, band: object) -> _Recipe:
    periods = None if band is None else checked_band(band)
    if method is None:
        method = "mit" if periods is None else "butterworth"
    if callable(method):
        return _Recipe(method, window if periods is None else periods[1], name_of(method))
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Give a function, or one of {', '.join(METHODS)}.")
    if method in _BY_BAND:
        function, usual = _BY_BAND[method]
        shortest, longest = periods = periods or usual
        description = f"{method}, periods of {shortest:g} to {longest:g} s"
        rings = function.func is _filters.butterworth
        length = _filters.butterworth_length(periods) if rings else longest
        return _Recipe(partial(function, band=periods), length, description)
    if periods is not None:
        raise InputError(f"The method {method} takes no band. Leave out one of the two.")
    if method == "varion":
        return _Recipe(partial(_filters.polynomial, degree=_VARION_DEGREE), window, method)
    description = f"{method}, window of {window:g} s"
    return _Recipe(partial(_BY_WINDOW[method], window=window), window, description)


def _with_detrended(results: xr.Dataset, recipe: _Recipe, ends: str) -> xr.Dataset:
    require(results, [*GRID, "elevation"], "calibrate or prepare")
    phase_source(results)
    inputs = results.drop_vars(
        name
        for name, variable in results.data_vars.items()
        if name not in _NEEDED and name not in ("shell_height", "overlap")
    )
    detrend = partial(_detrend_stations, recipe=recipe, ends=ends)
    added = _lazily(detrend, inputs) if is_stacked(inputs) and inputs.chunks else detrend(inputs)
    variables = {name: added[name].variable for name in _ADDED}
    return results.assign(variables).assign_attrs(detrending=recipe.description)


def _lazily(detrend: partial[xr.Dataset], inputs: xr.Dataset) -> xr.Dataset:
    """One task a station. It holds all days, because arcs run across midnight."""
    inputs = inputs.chunk({dim: 1 if dim == "station" else -1 for dim in inputs.dims})
    return xr.map_blocks(detrend, inputs, template=_blanks(inputs))


def _blanks(inputs: xr.Dataset) -> xr.Dataset:
    """The added variables where there is no observation."""
    like = inputs["elevation"].transpose("station", *GRID, missing_dims="ignore")
    blanks = {}
    for name, (units, meaning) in _ADDED.items():
        fill, dtype = (False, bool) if name == "near_arc_end" else (np.nan, float)
        blanks[name] = xr.full_like(like, fill, dtype).reset_coords(drop=True)
        blanks[name].attrs = {"units": units, "long_name": meaning}
    return xr.Dataset(blanks)


def _detrend_stations(inputs: xr.Dataset, recipe: _Recipe, ends: str) -> xr.Dataset:
    """The added variables, in the layout of the inputs."""
    if not inputs["elevation"].notnull().any():
        return _blanks(inputs)
    added = per_station(partial(_detrend_station, recipe=recipe, ends=ends), inputs)
    added["near_arc_end"] = added["near_arc_end"].copy(data=added["near_arc_end"].values == 1)
    return added.reset_coords(drop=True)


def _detrend_station(station: xr.Dataset, recipe: _Recipe, ends: str) -> xr.Dataset:
    slant = np.full(station["arc"].shape, np.nan)
    near_end = station["arc"].values >= 0
    for stretch in stretches(station, recipe.length):
        place = stretch.rows, stretch.column
        near_end[place] = stretch.from_ends() < recipe.length / 2
        kept = stretch.trusted(recipe.length) | (ends == "keep")
        if kept.any():
            slant[place] = np.where(kept, stretch.filtered(recipe.function), np.nan)
    detrended = np.isfinite(slant)
    if not detrended.any():
        warn(
            f"{station_name(station) or 'The dataset'}: no arc is long enough for a filter of "
            f"{recipe.length:g} s, so the detrended TEC is NaN. Give a shorter window or band."
        )
    vertical = slant.copy()
    vertical[detrended] /= thin_shell(station["elevation"].values[detrended], shell_of(station))
    arrays = zip(_ADDED, (slant, vertical, near_end), strict=True)
    return xr.Dataset({name: described(values, *_ADDED[name]) for name, values in arrays})
