"""The rate of TEC and its index, which measure ionospheric irregularities."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import GRID, Array, as_variable, described, require, seconds, warn
from stecal.core.sampling import in_words, samplings
from stecal.core.series import extents, window_sums
from stecal.core.station_warnings import merged_warnings
from stecal.results import Results, as_list, per_station, station_name

__all__ = ["add_rates", "check_roti_window"]

_LEAST_RATES = 3  # in a window, for a standard deviation to mean anything
_JITTER = 0.005  # s by which an epoch may miss its nominal time
_SHORTER = 0.9  # of the common interval; a step under this belongs to a faster sampling
_INPUTS = ("arc", "stec", "bias", "levelled_tec")


@overload
def add_rates(result: xr.Dataset, window: Duration = ...) -> xr.Dataset: ...
@overload
def add_rates(result: Sequence[xr.Dataset], window: Duration = ...) -> list[xr.Dataset]: ...
@merged_warnings()
def add_rates(result: Results, window: Duration = 300.0) -> xr.Dataset | list[xr.Dataset]:
    r"""Add the rate of slant TEC, ``rot``, and its standard deviation, ``roti``, in TECu/min.

    .. math::

        \mathrm{RoT}_k = \frac{s_k - s_{k-1}}{t_k - t_{k-1}}, \qquad
        \mathrm{ROTI} = \sqrt{\langle \mathrm{RoT}^2 \rangle - \langle \mathrm{RoT} \rangle^2}

    Neither reaches across the end of an arc, and neither depends on the calibration: ``bias`` is
    added back, since it may step within an arc, and where ``stec`` is NaN the rate comes from
    ``levelled_tec``, if the dataset has them.

    A rate's noise grows as its interval shrinks. So if a station's sampling changes, ROTI is taken
    throughout from rates over the slowest sampling that the window suits. ``rot`` is not.

    Parameters
    ----------
    result
        A result, tracks or a network, with ``arc`` and with ``stec`` or ``levelled_tec``. A list
        gives a list.
    window
        Length of the moving window. ROTI at time *t* takes the rates of its arc in
        (*t* - window/2, *t* + window/2]. It is NaN unless there are at least three, and they
        cover half of the window. [s]

    Warns
    -----
    DataWarning
        If the window is too short for the sampling, so that ROTI is NaN, or the sampling changes.

    Examples
    --------
    TEC that rises and falls by 0.5 TECu every 30 s:

    >>> time = np.datetime64("2020-01-01", "ns") + np.arange(20) * np.timedelta64(30, "s")
    >>> stec = 20.0 + 0.5 * (np.arange(20) % 2)
    >>> result = xr.Dataset({"stec": ("time", stec), "arc": ("time", [0] * 20)}, {"time": time})
    >>> rates = add_rates(result.expand_dims(sv=["G05"])).isel(time=10, sv=0)
    >>> rates.rot.item(), rates.roti.item()
    (-1.0, 1.0)
    """
    window = check_roti_window(window)
    if not isinstance(result, xr.Dataset):
        return [add_rates(one, window) for one in as_list(result)]
    require(result, ["arc", "levelled_tec" if "levelled_tec" in result else "stec"], "calibrate")
    rates = per_station(lambda one: _rates(one, window), result, _INPUTS, takes_empty=True)
    result = result.drop_vars("roti_window", errors="ignore")  # where stations differed in it
    variables = {name: rates.variables[name] for name in rates}
    return result.assign(variables).assign_attrs(roti_window=float(window))


def check_roti_window(window: Duration) -> float:
    """The window of ROTI in seconds, so that a wrong one is refused before any work is done.

    Whether it suits the sampling is known only with the data: :func:`add_rates` warns of that.
    """
    return in_seconds(window, "The window of ROTI")


def station_samplings(station: xr.Dataset, name: str) -> list[float]:
    """The samplings at which any system has values of a variable, from fast to slow. [s]"""
    known, time = np.isfinite(station[name].values), station["time"].values
    system = station["sv"].values.astype("U1")
    return samplings(*(time[known[:, system == one].any(axis=1)] for one in set(system)))


def even_rates(station: xr.Dataset, window: float) -> Array:
    """One station's ``rot`` over a common interval: its slowest sampling that suits ROTI's window.

    Rates over shorter intervals are averaged back to that length, and are NaN early in an arc.
    """
    rot, found = station["rot"].values, station_samplings(station, "rot")
    if not found:
        return rot
    common = max([found[0], *(sampling for sampling in found if _suits(window, sampling))])
    if len(found) > 1:
        warn(
            f"{station_name(station) or 'The result'}: the sampling changes ({in_words(found)}), "
            f"and with it the noise of rot. ROTI and AATR take rates over {common:g} s or more "
            "throughout. For faster ones, select a spell of one sampling and call add_rates."
        )
    even = rot.copy()
    for cells, elapsed, interval, arc_starts in _satellites(station):
        if (fast := interval < _SHORTER * common).any():
            rate, end = rot[cells], np.arange(1, elapsed.size + 1)
            begin = np.searchsorted(elapsed, elapsed - common + _JITTER)
            begin = np.maximum(begin, extents(arc_starts)[0])
            known = np.isfinite(rate) & ~arc_starts
            change, covered = (
                window_sums(np.where(known, values, 0.0), begin, end)
                for values in (rate * interval, interval)
            )
            covered[covered < _SHORTER * common] = np.nan
            even[cells] = np.where(fast & known, change / covered, rate)
    return np.asarray(even)


def _satellites(station: xr.Dataset) -> Iterator[tuple[tuple[Array, int], Array, Array, Array]]:
    """Each satellite's cells, their seconds, those since the one before, and where arcs start."""
    arc, elapsed = station["arc"].values, seconds(station["time"].values)
    for column in np.flatnonzero((arc >= 0).any(axis=0)):
        rows = np.flatnonzero(arc[:, column] >= 0)
        arc_starts = np.diff(arc[rows, column], prepend=-1) != 0
        interval = np.where(arc_starts, np.nan, np.diff(elapsed[rows], prepend=np.nan))
        yield (rows, int(column)), elapsed[rows], interval, arc_starts


def _rates(station: xr.Dataset, window: float) -> xr.Dataset:
    """``rot`` and ``roti`` of one station."""
    rot, roti = (np.full(station["arc"].shape, np.nan) for _ in range(2))
    series, satellites = _uncalibrated_tec(station), list(_satellites(station))
    for cells, _, interval, _ in satellites:
        for tec in series:
            change = np.diff(tec[cells], prepend=np.nan)
            rot[cells] = np.where(np.isnan(rot[cells]), 60 * change / interval, rot[cells])
    station = station.assign(rot=as_variable(GRID, rot))
    even = even_rates(station, window)
    for cells, elapsed, interval, arc_starts in satellites:
        roti[cells] = moving_deviation(even[cells], elapsed, interval, arc_starts, window)
    _report_short_window(station, window)
    return xr.Dataset(
        {
            "rot": described(rot, "TECu/min", "rate of slant TEC since the previous observation"),
            "roti": described(
                roti, "TECu/min", "rate of TEC index: standard deviation of the rate"
            ),
        }
    )


def _uncalibrated_tec(result: xr.Dataset) -> list[Array]:
    """The series that a rate may be taken from, the preferred one first."""
    series = [result[name].values for name in ("stec", "levelled_tec") if name in result]
    if "stec" in result and "bias" in result:
        series[0] = series[0] + result.variables["bias"].set_dims(result["stec"].sizes).values
    return series


def _suits(window: float, sampling: float) -> bool:
    """Whether the window, being centred, reaches past an epoch's two neighbours."""
    return window > 2 * sampling + 2 * _JITTER


def _report_short_window(station: xr.Dataset, window: float) -> None:
    found = station_samplings(station, "rot")
    if found and not _suits(window, slowest := found[-1]):
        warn(
            f"{station_name(station) or 'The result'}: roti is NaN"
            f"{' in part' if _suits(window, found[0]) else ''}, because a window of "
            f"{window:g} s holds fewer than {_LEAST_RATES} rates at a sampling of {slowest:g} s. "
            f"For ROTI, give a roti_window of {_LEAST_RATES * slowest:g} s or more."
        )


def moving_deviation(
    rate: Array,
    elapsed: Array,
    interval: Array,
    arc_starts: Array,
    window: float,
    *,
    centred: bool = True,
) -> Array:
    """The standard deviation of rates within their arc, in a window about each or ending at it."""
    window_end = elapsed + (window / 2 if centred else 0) + _JITTER
    arc_begin, arc_end = extents(arc_starts)
    begin = np.maximum(np.searchsorted(elapsed, window_end - window), arc_begin)
    end = np.minimum(np.searchsorted(elapsed, window_end), arc_end)
    known = np.isfinite(rate)
    count, covered, total, squares = (
        window_sums(np.where(known, values, 0.0), begin, end)
        for values in (1.0, interval, rate, rate**2)
    )
    count[(count < _LEAST_RATES) | (covered < window / 2 - _JITTER)] = np.nan
    variance = squares / count - (total / count) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))
