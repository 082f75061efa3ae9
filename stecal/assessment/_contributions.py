"""The rows of an error budget: each changes one thing, calibrates again, and sees what moves."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.assessment._scenarios import misfit_of
from stecal.assessment._trials import Z95, calibrated, p95, with_observed
from stecal.calibration import estimate
from stecal.core.datasets import GRID, Array, on_grid
from stecal.estimators import BayesMethod, Estimator
from stecal.ionosphere.model import model_of
from stecal.levelling import UNLEVELLED, levelling_weights
from stecal.observables import bias_groups
from stecal.synthetic.families import followed_truths

_DRAWS = 4  # of the levelling errors
_USUAL_ARCS = 4  # so many arcs of just the expected scatter are counted with a station's own
# Each mean of the prior that moves the level, its std, and whether that is a fraction of the mean.
_PRIORS = {
    "plasmasphere_size": ("plasmasphere_size_std", True),
    "plasmasphere_slope": ("plasmasphere_slope_std", False),
    "plasmasphere_rise": ("plasmasphere_rise_std", False),
    "peak_height": ("steady_height_std", False),
    "scale_height": ("steady_thickness_std", True),
}


class Baseline(NamedTuple):
    """Thinned tracks, and what the method and the default method make of them unchanged."""

    tracks: xr.Dataset
    estimator: Estimator
    result: xr.Dataset
    default: xr.Dataset

    def response(self, **added: Array) -> Array:
        """The change of slant TEC when something is added to the named observables."""
        changed = {name: (GRID, self.tracks[name].values + added[name]) for name in added}
        stec = calibrated(self.tracks.assign(changed), self.estimator)
        return np.asarray(stec - self.result["stec"].values)

    def arcs(self) -> tuple[Array, Array]:
        """A mask of the observations that were levelled, and the arc of each, counted from 0."""
        where = (self.tracks["levelling_std"] < UNLEVELLED) & self.default["stec"].notnull()
        return where.values, np.unique(self.tracks["arc"].values[where], return_inverse=True)[1]

    def levelled(self, values: Array) -> Array:
        """What levelling makes of an error in the codes: its weighted mean over each arc."""
        where, arc = self.arcs()
        weighting = self.tracks.attrs["levelling_weighting"]
        weight = levelling_weights(self.tracks["elevation"].values[where], weighting)
        means = np.bincount(arc, weight * values[where]) / np.bincount(arc, weight)
        return np.nan_to_num(on_grid(where, means[arc]))


class Trial(NamedTuple):
    """The errors of slant TEC under a truth. [TECu]"""

    name: str
    errors: Array
    mapping_error: float
    misfit: float
    doubts: list[str]


def levelling_error(base: Baseline) -> float:
    """Shift each arc at random by its own uncertainty, and see how much the method lets through."""
    where, arc = base.arcs()
    std = base.tracks["levelling_std"].values[where] * _excess_scatter(base)
    draws = np.random.default_rng(0).standard_normal((_DRAWS, arc.size))
    shifts = [np.nan_to_num(on_grid(where, std * draw[arc])) for draw in draws]
    return p95(np.array([base.response(levelled_tec=shift) for shift in shifts]))


def _excess_scatter(base: Baseline) -> float:
    """How many times more the arcs of one satellite disagree on its bias than their codes explain.

    That is the multipath which is too slow to show within an arc. The drift is taken out first.
    """
    where, arc = base.arcs()
    first = np.unique(arc, return_index=True)[1]
    drift = base.levelled(base.default["receiver_bias_drift"].values)
    bias = (base.default["bias"].values - drift)[where][first]
    weight = base.tracks["levelling_std"].values[where][first] ** -2.0
    groups, group = np.unique(bias_groups(base.tracks)[0][where][first], return_inverse=True)
    mean = np.bincount(group, weight * bias) / np.bincount(group, weight)
    squares, freedom = np.sum(weight * (bias - mean[group]) ** 2), first.size - groups.size
    return float(np.sqrt(max((squares + _USUAL_ARCS) / (freedom + _USUAL_ARCS), 1)))


def drift_error(base: Baseline) -> float:
    """Add the drift that code less phase shows a second time, and see how much is left of it."""
    drift = np.nan_to_num(base.default["receiver_bias_drift"].values)
    return p95(base.response(code_tec=drift, levelled_tec=base.levelled(drift)))


def model_trials(base: Baseline) -> Iterator[Trial]:
    """Calibrate data with constant biases and no other fault, under each truth."""
    # Without biases, a method that draws them toward zero would look better than it is.
    biases = base.default["bias"].mean("time").values
    for name, stec, vtec in followed_truths(base.default):
        found = estimate(with_observed(base.tracks, stec + biases), base.estimator)
        mapping_error = p95(stec / found["mapping"].values - vtec)
        misfit = misfit_of(name, stec, base.default)
        yield Trial(name, found["stec"].values - stec, mapping_error, *misfit)


def other_priors(estimator: Estimator) -> dict[str, tuple[float, float, BayesMethod]]:
    """For each mean of the prior: its value, its 95 % limit, and the method with it at that limit.

    There are none unless the method is the default one, with its usual layer and plasmasphere.
    """
    if not isinstance(estimator, BayesMethod):
        return {}
    model = model_of(estimator.model, estimator.prior)
    if {"layer", "plasmasphere"} & set(model.own_parts):
        return {}
    others = {}
    for name, (std, is_fraction) in _PRIORS.items():
        value = getattr(model.prior, name)
        limit = value + Z95 * getattr(model.prior, std) * (value if is_fraction else 1)
        prior = dataclasses.replace(model.prior, **{name: limit})
        others[name] = value, limit, BayesMethod(model=dataclasses.replace(model, prior=prior))
    return others
