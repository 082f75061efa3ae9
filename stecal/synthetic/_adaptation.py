"""NeQuick fitted to a station's own calibrated TEC."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import GRID, Array, described, on_grid, require, seconds
from stecal.errors import InputError
from stecal.results import one_station
from stecal.synthetic._climate import climate_of
from stecal.synthetic._following import followed_tec, nequick_content
from stecal.synthetic._nequick import MAX_AZ, PANELS, NeQuick, map_on_threads
from stecal.synthetic._quadrature import CHUNK, Rays, lines_of_sight, trace
from stecal.synthetic.truths import Truth, slant_tec_on_grid

_FIRST_GUESS = 90.0  # sfu
_TEC_EXPONENT = 1.4  # TEC grows roughly as this power of Az, which serves for the first step.
_FIRST_MAX_STEP = 80.0  # sfu
_TOLERANCE = 0.05  # sfu; the step after one this small is far smaller
_MAX_ITERATIONS = 30
# In following a station: s between the epochs to which Az is fitted, the deviation of the Gaussian
# that smooths it, and s between the epochs to which the factor is fitted.
_AZ_STEP, _AZ_WIDTH, _FACTOR_STEP = 600.0, 1800.0, 240.0


def adapt(
    result: xr.Dataset,
    *,
    smoothing: Duration = 0.0,
    bounds: tuple[float, float] = (10.0, 300.0),
    threads: int | None = None,
    plasmasphere: Truth | None = None,
    follow: bool = False,
) -> xr.Dataset:
    r"""Fit one effective ionisation level of NeQuick to each epoch of a calibrated result.

    .. math:: A_Z(t) = \arg\min_{A} \sum_{sv} \left[\hat s(t, sv) - \tilde s(t, sv; A)\right]^2

    The rays are those of the result, one to one, and end at the height of GPS. The month of the
    CCIR maps is that of the middle of the run, throughout.

    Parameters
    ----------
    result
        What :func:`~stecal.calibrate` returns.
    smoothing
        Width of a running mean of the fitted Az. The paper has none, so the synthetic TEC steps
        a little whenever a satellite rises or sets. [s]
    bounds
        Least and greatest Az. At a deep solar minimum the fit goes far below any real flux, where
        the model's maps are extrapolated and TEC need not fall with Az on every ray. [sfu]
    threads
        How many threads to use; by default one a processor.
    plasmasphere
        A truth to add to NeQuick, such as a :class:`Plasmasphere`. It is kept as it is, Az is
        fitted to the TEC that it leaves, and ``synthetic_stec`` is the sum of the two.
    follow
        Whether to go beyond the paper, and follow the shape of the station's
        TEC. Az is then smoothed over about an hour, and the density is multiplied by a fitted
        factor that is smooth in time and magnetic latitude. The synthetic TEC has no steps, and
        has the anomaly's crests and a storm's wall where the station saw them. Its level is
        its own, and may differ from the result's by a few TECu.

    Returns
    -------
    xarray.Dataset
        ``az(time)``, NaN at an epoch without TEC; ``az_flag(time)``, -1 or 1 where the fit met
        the lower or the upper bound and else 0; and ``synthetic_stec(time, sv)`` in TECu.

    References
    ----------
    Section 4 of :cite:`brunini2009`.

    Examples
    --------
    >>> from stecal import prepare
    >>> from stecal.synthetic import simulate
    >>> station = simulate(-34.91, -57.93, "2006-05-12", duration=3600, truth=NeQuick(85))
    >>> tracks = prepare(station.observations, station.orbits)
    >>> adapted = adapt(tracks.assign(stec=station.truth.stec))
    >>> float(adapted.az.min().round(1)), float(adapted.az.max().round(1))
    (85.0, 85.0)
    """
    require(result, ["stec", "elevation", "azimuth"], "calibrate")
    result = one_station(result)
    if not 0 <= bounds[0] < bounds[1] <= MAX_AZ:
        raise InputError(f"bounds are {bounds}. Give a least and a greatest Az, from 0 to 400.")
    smoothing = in_seconds(smoothing, "smoothing", allow_zero=True)
    if follow and smoothing:
        raise InputError("smoothing is for the paper's Az. Give it or follow=True, not both.")
    time, stec = result["time"].values, result["stec"].transpose(*GRID).values
    added_stec = np.zeros(stec.shape)
    if plasmasphere is not None and np.isfinite(stec).any():
        added_stec = slant_tec_on_grid(plasmasphere, result, np.isfinite(stec))
    nequick_stec = stec - added_stec

    used, *sight_lines = lines_of_sight(result, np.isfinite(nequick_stec))
    rays, usable = trace(*sight_lines)
    used[used.copy()] = usable
    if not used.any():
        raise InputError("The result has no slant TEC to fit. Pass what calibrate returns.")

    elapsed, observed, epoch_of_ray = seconds(time), nequick_stec[used], np.nonzero(used)[0]
    ray_counts = used.sum(axis=1)
    has_rays = ray_counts > 0
    fitted = _one_in(elapsed, has_rays, _AZ_STEP) if follow else has_rays
    chosen, ray_counts = fitted[epoch_of_ray], ray_counts[fitted]
    levels = _fit_in_chunks(rays.take(chosen), observed[chosen], ray_counts, bounds, threads)
    # An epoch between those that were fitted takes the flag of the one before.
    az = on_grid(has_rays, levels[np.cumsum(fitted)[has_rays] - 1])
    flag = (az >= bounds[1]).astype(np.int8) - (az <= bounds[0])

    if follow:
        az[has_rays] = _gaussian_mean(elapsed[has_rays], elapsed[fitted], levels).clip(*bounds)
        chosen = _one_in(elapsed, has_rays, _FACTOR_STEP)[epoch_of_ray]
        layer = nequick_content(rays.time, az[epoch_of_ray])
        tec = followed_tec(rays, layer, observed, chosen, threads)
    else:
        if smoothing:
            az = _running_mean(elapsed, az, smoothing).clip(*bounds)
        nequick = NeQuick(xr.DataArray(az, {"time": time}), threads=threads)
        tec = nequick.slant_tec(*sight_lines)[usable]
    synthetic = on_grid(used, tec) + added_stec
    return xr.Dataset(
        {
            "az": described(az, "sfu", "effective ionisation level", ("time",)),
            "az_flag": described(flag, "1", "Az met its lower (-1) or upper (1) bound", ("time",)),
            "synthetic_stec": described(synthetic, "TECu", "synthetic slant TEC"),
        },
        {name: result[name].variable for name in GRID},
        {"az_smoothing": float(smoothing), "az_bounds": np.array(bounds, float)},
    )


def _one_in(elapsed: Array, wanted: Array, step: float) -> Array:
    """Of the wanted epochs, the first in each step of time."""
    _, first = np.unique(elapsed[wanted] // step, return_index=True)
    return np.isin(np.arange(elapsed.size), np.flatnonzero(wanted)[first])


def _gaussian_mean(wanted: Array, time: Array, values: Array) -> Array:
    """A smooth curve through values at some times, in seconds, at others."""
    weights = np.exp(-(((time[:, None] - time) / _AZ_WIDTH) ** 2) / 2)
    return np.asarray(np.interp(wanted, time, weights @ values / weights.sum(axis=1)))


def _fit_in_chunks(
    rays: Rays, observed: Array, ray_counts: Array, bounds: tuple[float, float], threads: int | None
) -> Array:
    """Az of each epoch, from rays in order of epoch. A chunk holds whole epochs."""
    climate = climate_of(rays.time)
    first_ray = np.concatenate([[0], np.cumsum(ray_counts)])

    def fit_chunk(epochs: slice) -> Array:
        chunk = slice(first_ray[epochs.start], first_ray[epochs.stop])
        slant_tec = climate.slant_tec_function(rays.time[chunk], rays.take(chunk).nodes(PANELS))
        epoch_of_ray = np.repeat(np.arange(ray_counts[epochs].size), ray_counts[epochs])
        return _fit_az(slant_tec, observed[chunk], epoch_of_ray, bounds)

    _, starts = np.unique(first_ray[:-1] // CHUNK, return_index=True)
    stops = [*starts[1:], ray_counts.size]
    return map_on_threads(fit_chunk, list(map(slice, starts, stops)), threads)


def _fit_az(
    slant_tec: Callable[[Array, Array], Array],
    observed: Array,
    epoch_of_ray: Array,
    bounds: tuple[float, float],
) -> Array:
    """Least-squares Az of all epochs at once, by Gauss-Newton in a trust region.

    ``slant_tec(rays, az)`` is NeQuick's TEC on some of the rays. Its derivative with respect to Az
    is the secant through a ray's last two values, so an iteration costs one integration. A step
    that makes an epoch's fit worse is not taken, and limits the next to half its length.
    """

    def sum_by_epoch(values: Array) -> Array:
        return np.bincount(epoch_of_ray, values)

    def misfit(modelled: Array) -> Array:
        return sum_by_epoch((observed - modelled) ** 2)

    az = np.full(epoch_of_ray[-1] + 1, np.clip(_FIRST_GUESS, *bounds))
    modelled = slant_tec(np.arange(epoch_of_ray.size), az[epoch_of_ray])
    derivative = _TEC_EXPONENT * modelled / _FIRST_GUESS
    max_step, active = np.full(az.size, _FIRST_MAX_STEP), np.ones(az.size, bool)
    for iteration in range(_MAX_ITERATIONS):
        curvature = np.maximum(sum_by_epoch(derivative**2), 1e-12)
        step = sum_by_epoch(derivative * (observed - modelled)) / curvature
        trial_az = np.clip(az + np.clip(step, -max_step, max_step), *bounds)
        converged = active & (np.abs(trial_az - az) < _TOLERANCE)
        if iteration == 0:  # The derivative is a guess so far, and cannot show convergence.
            trial_az[converged] = _step_inward(az[converged], bounds)
        else:
            az[converged] = trial_az[converged]
            active &= ~converged
        if not active.any():
            break

        rays = np.flatnonzero(active[epoch_of_ray])
        trial_modelled = modelled.copy()
        trial_modelled[rays] = slant_tec(rays, trial_az[epoch_of_ray[rays]])
        derivative[rays] = (trial_modelled - modelled)[rays] / (trial_az - az)[epoch_of_ray[rays]]

        accepted = active & (misfit(trial_modelled) <= misfit(modelled))
        if iteration > 0:
            max_step = np.where(active & ~accepted, np.abs(trial_az - az) / 2, max_step)
        az = np.where(accepted, trial_az, az)
        modelled = np.where(accepted[epoch_of_ray], trial_modelled, modelled)
    return az


def _step_inward(az: Array, bounds: tuple[float, float]) -> Array:
    """Az moved by one sfu toward the farther bound, which is enough to measure a derivative."""
    farther_bound = np.where(az < np.mean(bounds), bounds[1], bounds[0])
    return np.asarray(np.clip(farther_bound, az - 1, az + 1))


def _running_mean(time: Array, values: Array, width: float) -> Array:
    """The mean of the finite values within a centred window; ``time`` and ``width`` in seconds."""
    known = np.isfinite(values)
    sums = np.concatenate([[0], np.cumsum(values[known])])
    first = np.searchsorted(time[known], time[known] - width / 2, "left")
    stop = np.searchsorted(time[known], time[known] + width / 2, "right")
    return on_grid(known, (sums[stop] - sums[first]) / (stop - first))
