"""Running an estimator on real observations, or on synthetic ones put in their place."""

import numpy as np
import xarray as xr

from stecal.core.datasets import Array
from stecal.estimators import Estimator, resolve, run

Z95 = 1.96
"""Standard deviations that hold 95 % of normal errors."""

_OBSERVABLES = ("levelled_tec", "phase_tec", "code_tec")


def with_observed(tracks: xr.Dataset, levelled: Array) -> xr.Dataset:
    """The tracks with ``levelled`` in place of what was observed."""
    # All three are replaced, so that no estimator can get at the real observations.
    observables = {
        name: tracks[name].copy(data=levelled) for name in _OBSERVABLES if name in tracks
    }
    return tracks.assign(observables).assign(arc=tracks["arc"].where(np.isfinite(levelled), -1))


def calibrated(tracks: xr.Dataset, method: str | Estimator, levelled: Array | None = None) -> Array:
    """The slant TEC that a method gives, with ``levelled`` in place of what was observed."""
    if levelled is not None:
        tracks = with_observed(tracks, levelled)
    _, estimator = resolve(method)
    bias = run(estimator, tracks)["bias"].values
    return np.asarray(tracks["levelled_tec"].values - bias)


def percentiles(values: Array, shares: list[float]) -> Array:
    """Percentiles of the finite values; NaN if there are none."""
    finite = values[np.isfinite(values)]
    return np.percentile(finite, shares) if finite.size else np.full(len(shares), np.nan)


def p95(errors: Array) -> float:
    """The magnitude within which 95 % of the finite errors lie."""
    return float(percentiles(np.abs(errors), [95])[0])
