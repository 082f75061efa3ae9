"""Levelling of the precise but ambiguous phase TEC to the noisy but absolute code TEC."""

from typing import Literal

import numpy as np
import xarray as xr

from stecal._datasets import (
    GRID,
    Array,
    described,
    require,
    sampling_interval,
    seconds,
    warn,
    with_dropped,
)
from stecal.errors import InputError
from stecal.observables._groups import receiver_numbers

__all__ = ["level"]

_OUTLIER_SCATTERS = 8.0
_LEAST_OUTLIER = 15.0  # TECu at the zenith
_UNBROKEN = 0.15  # TECu of second difference; a slip of one cycle on both phases gives 0.5
_WIDEST_GAP = 300.0  # TECu
_LOWEST = 5.0  # deg; noise is taken to grow no further below it
_USUAL_NOISE = 3.0  # TECu at the zenith; worth one independent sample
_PRIOR_SAMPLES = 4.0  # independent samples that the other arcs are worth to each
_NOTABLE_SHARE = 0.01


def level(
    tracks: xr.Dataset, *, weighting: Literal["elevation", "plain"] = "elevation"
) -> xr.Dataset:
    r"""Shift each arc of the phase TEC so that it matches the code TEC on average.

    .. math::

        \mathrm{levelled\_tec} = \mathrm{phase\_tec}
        + \frac{\sum w \, (\mathrm{code\_tec} - \mathrm{phase\_tec})}{\sum w}

    Consecutive arcs between which the phase TEC runs on unbroken, as it often does at a reported
    loss of lock, share one shift. Gross outliers of the code get no weight, and are counted in
    ``dropped_code_outlier``. Their epochs keep a levelled value, since the phase is sound. An arc
    whose codes are wrong throughout, by hundreds of TECu, is dropped and counted in
    ``dropped_stray_arc``.

    Parameters
    ----------
    tracks
        What :func:`~stecal.find_arcs` returns.
    weighting
        ``"elevation"`` for :math:`w = \sin^2 E`, or ``"plain"`` for :math:`w = 1`, which
        needs no geometry.

    Returns
    -------
    xarray.Dataset
        The tracks with ``levelled_tec`` and ``levelling_std``, the standard error of its arc's
        shift, allowing for the correlation of multipath in time. [TECu]

    References
    ----------
    Eq. 1 of :cite:`brunini2009`.

    Examples
    --------
    >>> values = {"phase_tec": [100.0, 101, 102], "code_tec": [21.0, 19, 23], "arc": [0, 0, 0]}
    >>> tracks = xr.Dataset({name: ("time", value) for name, value in values.items()})
    >>> level(tracks.expand_dims(sv=["G05"]), weighting="plain").levelled_tec.values.ravel()
    array([20., 21., 22.])
    """
    check_weighting(weighting)
    require(tracks, ("phase_tec", "code_tec", "arc"), "find_arcs")
    if weighting == "elevation":
        require(tracks, ("elevation",), "add_geometry")
    phase, code, arc = (
        tracks[name].transpose(*GRID).values for name in ("phase_tec", "code_tec", "arc")
    )
    elevation = np.broadcast_to(90.0, arc.shape)
    if "elevation" in tracks:
        elevation = tracks.elevation.transpose(*GRID).values
    levelled, error = np.full(arc.shape, np.nan), np.full(arc.shape, np.nan)
    used = (arc >= 0) & np.isfinite(phase) & np.isfinite(code)
    systems = tracks.sv.values.astype("U1")
    signal = tracks.signal.transpose(*GRID).values if "signal" in tracks else np.zeros_like(arc)
    # Another receiver has other biases, as another pair of codes has.
    signal = signal + (int(signal.max(initial=0)) + 1) * receiver_numbers(tracks)[:, None]
    ticks, outliers = _ticks(tracks), 0
    for system in np.unique(systems):
        columns, rows = np.nonzero((used & (systems == system)).T)
        if not rows.size:
            continue
        at = rows, columns
        starts = (np.diff(arc[at], prepend=-1) != 0) | (np.diff(columns, prepend=-1) != 0)
        member = np.cumsum(starts & ~_unbroken(phase[at], signal[at], ticks[rows], columns)) - 1
        offset = code[at] - phase[at]
        sine = np.sin(np.radians(elevation[at]))
        noise = 1 / np.fmax(sine, np.sin(np.radians(_LOWEST)))
        sound = _inliers(offset, noise, member)
        weight = sound * (np.fmax(sine**2, 1e-6) if weighting == "elevation" else 1.0)
        weight = weight / np.bincount(member, weight)[member]
        shift = np.bincount(member, weight * offset)[member]
        levelled[at] = phase[at] + shift
        samples = (offset - shift, noise, weight, member)
        error[at] = _standard_errors(*(values[sound] for values in samples))[member]
        outliers += int(np.count_nonzero(~sound))

    stray = _stray_arcs(levelled, arc, signal)
    if stray.any():
        warn(
            f"{np.count_nonzero(stray)} observations were dropped because their codes put them "
            f"over {_WIDEST_GAP:.0f} TECu from every other arc of their satellite."
        )
        levelled[stray] = error[stray] = np.nan
        kept = (arc >= 0) & ~stray
        numbers = np.full_like(arc, -1)
        numbers[kept] = np.unique(arc[kept], return_inverse=True)[1]
        tracks = tracks.assign(arc=xr.Variable(GRID, numbers, tracks.arc.attrs))
    if outliers > _NOTABLE_SHARE * np.count_nonzero(used):
        warn(
            f"{outliers} of {np.count_nonzero(used)} codes are gross outliers and were left out "
            "of the levelling. Check the receiver, or choose other codes with signals=."
        )
    result = tracks.assign(
        levelled_tec=described(levelled, "TECu", "phase TEC levelled to the code, with its biases"),
        levelling_std=described(error, "TECu", "standard error of the arc's levelling"),
    )
    result = result.assign_attrs(levelling_weighting=weighting)
    return with_dropped(result, code_outlier=outliers, stray_arc=int(np.count_nonzero(stray)))


def check_weighting(weighting: str) -> None:
    """Refuse an unknown ``weighting``."""
    if weighting not in ("elevation", "plain"):
        raise InputError(f"Unknown weighting {weighting!r}. Use 'elevation' or 'plain'.")


def _ticks(tracks: xr.Dataset) -> Array:
    """A count of the epochs, which skips a number at each gap in the time axis itself."""
    time = tracks["time"].values
    if time.dtype.kind != "M":
        return np.arange(time.size)
    longest_gap = np.fmax(tracks.attrs.get("max_gap", 0.0), 1.5 * sampling_interval(time))
    return np.cumsum(1 + (np.diff(seconds(time), prepend=0.0) > longest_gap))


def _unbroken(phase: Array, signal: Array, ticks: Array, columns: Array) -> Array:
    """Where the phase TEC runs too smoothly into a sample, and on, to have slipped there."""
    adjacent = (np.diff(ticks) == 1) & (np.diff(columns) == 0) & (np.diff(signal) == 0)
    smooth = adjacent[:-1] & adjacent[1:] & (np.abs(np.diff(phase, 2)) < _UNBROKEN)
    unbroken = np.zeros(phase.size, bool)
    unbroken[2:-1] = smooth[:-1] & smooth[1:]
    return unbroken


def _stray_arcs(levelled: Array, arc: Array, signal: Array) -> Array:
    """The arcs that a gap no ionosphere makes parts from the bulk of their satellite's TEC."""
    stray = np.zeros(arc.shape, dtype=bool)
    for column in range(arc.shape[1]):
        known = np.flatnonzero(np.isfinite(levelled[:, column]))
        for number in np.unique(signal[known, column]):
            rows = known[signal[known, column] == number]
            rows = rows[np.argsort(levelled[rows, column])]
            cluster = np.cumsum(np.diff(levelled[rows, column], prepend=np.nan) > _WIDEST_GAP)
            apart = rows[cluster != np.argmax(np.bincount(cluster))]
            if apart.size:
                stray[:, column] |= np.isin(arc[:, column], arc[apart, column])
    return stray


def _inliers(offset: Array, noise: Array, member: Array) -> Array:
    """Which offsets of code from phase lie near the median of their arc."""
    edges = np.flatnonzero(np.diff(member)) + 1
    sound = []
    for values, scale in zip(np.split(offset, edges), np.split(noise, edges), strict=True):
        distance = np.abs(values - _median(values)) / scale
        sound.append(
            distance <= max(_OUTLIER_SCATTERS * 1.4826 * _median(distance), _LEAST_OUTLIER)
        )
    return np.concatenate(sound)


def _median(values: Array) -> float:
    """A median that is one of the values, and so never falls between two clusters."""
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle])


def _standard_errors(residual: Array, noise: Array, weight: Array, member: Array) -> Array:
    """The standard error of each arc's weighted mean, for the arcs of one system.

    A short arc hides its multipath in its own mean, so each arc's variance is drawn towards
    that of the long arcs, which also give the correlation in time.
    """
    scaled = residual / noise
    count, power = np.bincount(member), np.bincount(member, scaled**2)
    long = (count >= np.quantile(count[member], 0.8) / 2) & (power > 0)
    standard = scaled[long[member]] / np.sqrt(power / count)[member[long[member]]]
    alike = _correlated_samples(standard, count)
    freedom = count - alike
    usual = np.median(power[long] / freedom[long]) if long.any() else 0.0
    evidence = np.sum(freedom / alike)
    usual = (evidence * usual + _USUAL_NOISE**2) / (evidence + 1)
    variance = (power / alike + _PRIOR_SAMPLES * usual) / (freedom / alike + _PRIOR_SAMPLES)
    return np.asarray(np.sqrt(variance * alike * np.bincount(member, (weight * noise) ** 2)))


def _correlated_samples(standard: Array, count: Array) -> Array:
    """How many times correlation raises the variance of the mean of each count of samples."""
    size = 1 << int(standard.size + count.max()).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(standard, size)) ** 2)[1 : count.max()]
    correlation = covariance / max(standard.size, 1)
    correlation *= np.logical_and.accumulate(correlation > 0)
    totals = np.cumsum(np.cumsum(np.append(0.0, correlation)))
    return np.asarray(1 + 2 * totals[count - 1] / count)
