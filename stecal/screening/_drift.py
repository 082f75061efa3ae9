"""A smooth error of a phase, measured in the wide lane and taken out.

The wide lane shows such an error to about 0.1 TECu and knows nothing of the ionosphere, so the
repair leaves every real change of TEC as it was. To drop the arc instead would cost more: with GPS
alone, the paper's methods move by up to some TECu for want of a single arc.
"""

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev

from stecal.core.datasets import GRID, Array, seconds, with_values
from stecal.observables import bias_groups
from stecal.screening._divergence import (
    CODE_LESS_PHASE,
    WIDE_LANE,
    WINDOW,
    tecu_per_wide_lane_cycle,
    zenith_factor,
)
from stecal.screening._faults import ArcFault

_DEGREES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36)
_FEWEST_SAMPLES = 6
_PENALTY = 8.0  # of a degree in the information criterion; high, since multipath is correlated
_WORST_FIT = 2.5  # times the usual departure
_LEAST_NOISE = 0.05  # TECu
_OUTLIER = 6.0  # median sizes
_WORST_RATIO = 4.0  # standard errors from that of either phase
_CORRELATED = 1.5  # how much multipath raises the error of a slope over that of white noise


def without_drifts(tracks: xr.Dataset, faults: list[ArcFault]) -> tuple[xr.Dataset, list[int]]:
    """The tracks with the phases of some arcs repaired, and the arcs for which that succeeded."""
    tracks = tracks.transpose(*GRID, ...)
    phase, wide_lane = tracks["phase_tec"].values.copy(), tracks["wide_lane"].values.copy()
    sine = np.ones(phase.shape)
    if "elevation" in tracks:
        sine = zenith_factor(tracks["elevation"].values)
    elapsed, (index, groups) = seconds(tracks["time"].values), bias_groups(tracks)
    repaired = []
    for fault in faults:
        cells = np.nonzero(tracks["arc"].values == fault.arc)
        time, frequencies = elapsed[cells[0]], groups[index[cells][0]].frequencies
        per_cycle = tecu_per_wide_lane_cycle(*frequencies)
        common = fault.common_mode.at(time)
        lane = wide_lane[cells] * per_cycle - common[:, WIDE_LANE]
        error = _smooth_error(time, lane, sine[cells], fault.usual[WIDE_LANE])
        if error is None:
            continue
        offset = tracks["code_tec"].values[cells] - phase[cells] - common[:, CODE_LESS_PHASE]
        scale = _scale(time, error, offset, sine[cells], fault.usual[CODE_LESS_PHASE], frequencies)
        phase[cells] += scale * error
        wide_lane[cells] -= error / per_cycle
        repaired.append(fault.arc)
    mended = {"phase_tec": phase, "wide_lane": wide_lane}
    variables = {name: with_values(tracks[name], values) for name, values in mended.items()}
    return tracks.assign(variables), repaired


def _smooth_error(time: Array, lane: Array, sine: Array, usual: float) -> Array | None:
    """The polynomial that describes the wide lane best, less its mean; None if none does well."""
    if time.size < _FEWEST_SAMPLES:
        return None
    window = np.unique(time // WINDOW, return_inverse=True)[1]
    count = np.bincount(window)
    candidates = []
    for degree in (degree for degree in _DEGREES if degree == 1 or 2 * degree < count.size):
        residual = (lane - Chebyshev.fit(time, lane, degree, w=sine)(time)) * sine
        inlier = np.abs(residual) <= _OUTLIER * np.median(np.abs(residual))
        curve = Chebyshev.fit(time, lane, degree, w=sine * np.where(inlier, 1, 1e-2))(time)
        window_means = np.bincount(window, (lane - curve) * sine) / count
        misfit = max(np.sqrt(np.average(window_means**2, weights=count)), _LEAST_NOISE / 2)
        candidates.append((2 * count.size * np.log(misfit) + _PENALTY * degree, misfit, curve))
    _, misfit, curve = min(candidates, key=lambda candidate: candidate[0])
    return curve - curve.mean() if misfit < _WORST_FIT * max(usual, _LEAST_NOISE) else None


def _scale(
    time: Array,
    error: Array,
    offset: Array,
    sine: Array,
    usual: float,
    frequencies: tuple[float, float],
) -> float:
    """How much code less phase moves for one unit of the wide lane's error.

    For an error of one phase alone, that is its wavelength over the mean of both. The measured
    ratio says how likely each phase is, and is itself used only where it suits neither.
    """
    measured = float(np.polyfit(error, offset, 1, w=sine)[0])
    size = np.sqrt(np.cov(error, aweights=sine**2, bias=True) * np.sum(sine**2) / sine.size)
    uncertainty = _CORRELATED * usual / (size * np.sqrt(1 + np.ptp(time) / WINDOW))
    wavelengths = 1 / np.array(frequencies)
    ratios = wavelengths / wavelengths.mean()
    squares = ((ratios - measured) / uncertainty) ** 2
    if squares.min() > _WORST_RATIO**2:
        return measured
    return float(np.average(ratios, weights=np.exp((squares.min() - squares) / 2)))
