"""The paper's Table 1, for any station and any estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from stecal.assessment._pairs import colocation, prepare_receivers
from stecal.assessment._scenarios import (
    PlasmasphereChoice,
    TruthChoice,
    choose_plasmasphere,
    choose_truth,
    scenario,
)
from stecal.assessment._trials import calibrated, p95, percentiles
from stecal.core.checks import Duration
from stecal.core.datasets import GRID, Array, Paths, described, name_of, warn
from stecal.errors import InputError
from stecal.estimators import Estimator, resolve
from stecal.estimators.bayes import BayesMethod
from stecal.io.netcdf import CONVENTIONS, FORMAT_VERSION
from stecal.ionosphere.fitted import FittedIonosphere
from stecal.network import fit_ionosphere
from stecal.synthetic.truths import Truth
from stecal.version import __version__

WITH_PLASMASPHERE = "_with_plasmasphere"
"""Ends the name of each variable of the second experiment."""

_DEFAULT_METHOD = "bayes"
# A method is immune to levelling if shifting its arcs by about one TECu moves it by less than this.
_IMMUNITY_TOLERANCE = 0.01  # TECu
_BY_METHOD = ("method", *GRID)
_SUMMARY = ("model_error", "levelling_error", "combined_error", "misfit")

Method = str | Estimator


def assess(
    observations: Paths | xr.Dataset,
    orbits: Paths | xr.Dataset,
    *,
    colocated: Paths | xr.Dataset | None = None,
    methods: Method | Iterable[Method] | Mapping[str, Method] = ("satellite", "arc", "bayes"),
    truth: TruthChoice = None,
    smoothing: Duration | None = None,
    plasmasphere: PlasmasphereChoice = "auto",
    **options: Any,
) -> xr.Dataset:
    r"""Measure how wrong each calibration method is at a station: the paper's Table 1.

    NeQuick is adapted to the station, and gives a slant TEC :math:`\tilde s` without bias or noise.
    A method's model error is :math:`\hat s(\tilde s) - \tilde s`, and a second receiver gives its
    levelling error. See :doc:`/assessment`, and sections 3 to 5 of :cite:`brunini2009`.

    Parameters
    ----------
    observations, orbits
        As for :func:`~stecal.calibrate`.
    colocated
        Observations of a second receiver within a kilometre. Without them the levelling and the
        combined error are NaN, unless a method is immune to levelling, as ``"arc"`` is.
    methods
        Names of methods, estimators, or a mapping from labels to either.
    truth
        By default NeQuick follows the shape of the station's TEC, and with ``"paper"`` only its
        level. ``"fitted"`` is the station's own fit. Or an ionosphere to use as it is.
    smoothing
        Width of a running mean of the paper's Az. Giving it, even as 0, selects ``"paper"``. [s]
    plasmasphere
        What a second experiment adds: a vertical content at the geomagnetic equator in TECu, any
        truth, or None or 0 for no such experiment. ``"auto"`` is 6 TECu, or None without NeQuick.
    **options
        Settings of :func:`~stecal.prepare`, such as ``systems`` and ``elevation_mask``, for both
        receivers. ``position`` is the first receiver's alone.

    Returns
    -------
    xarray.Dataset
        ``model_error``, ``levelling_error``, ``combined_error`` and more, in TECu. Pick a method
        with ``.sel(estimator="arc")``, since xarray takes ``method=`` for an option of its own.
        A truth that misses the station's TEC gives a warning, kept in the attribute ``warning``.

    Examples
    --------
    An estimator that takes every bias for one TECu is wrong by just that:

    >>> from stecal.synthetic import Chapman, simulate
    >>> station = simulate(-34.91, -57.93, "2006-05-12", duration=4 * 3600)
    >>> methods = {"one": lambda tracks: xr.Dataset({"bias": 1.0})}
    >>> table = assess(station.observations, station.orbits, methods=methods, truth=Chapman())
    >>> table.model_error.sel(estimator="one").values.round(6)
    array([-1., -1.])
    """
    estimators = _label(methods)
    chosen_truth = choose_truth(truth, smoothing)
    added_plasmasphere = choose_plasmasphere(plasmasphere, chosen_truth)
    tracks, twin = prepare_receivers(observations, colocated, orbits, options)
    experimental = _with_stec(tracks, _DEFAULT_METHOD)

    is_own_fit = chosen_truth is None
    chosen_truth = fit_ionosphere(tracks) if chosen_truth is None else chosen_truth
    flattered = _flattered(estimators, chosen_truth)
    unscored = flattered if is_own_fit else []

    first = _model_experiment(tracks, estimators, scenario(experimental, chosen_truth), unscored)
    levelling = _levelling_experiment(experimental, twin, estimators, first)
    parts = [_with_combined_error(first, levelling), levelling]
    if added_plasmasphere is not None:
        synthetic = scenario(experimental, chosen_truth, added_plasmasphere)
        second = _model_experiment(tracks, estimators, synthetic, unscored)
        parts.append(_name_as_second(_with_combined_error(second, levelling), added_plasmasphere))
    if flattered:
        parts.append(_note_of_flattery(flattered, is_own_fit))
    return _assemble(parts, experimental, list(estimators))


def _label(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    """The methods by the labels that they get in the table."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    listed = list(methods.values() if isinstance(methods, Mapping) else methods)
    names = [resolve(method)[0] for method in listed]  # This also refuses what is no method.
    labels = [str(label) for label in methods] if isinstance(methods, Mapping) else names
    if not labels or len(set(labels)) < len(labels):
        raise InputError(
            f"methods must be one or more with different names, not {labels}. Label them with a "
            "mapping, such as {'slow': SatelliteMethod(step=900), 'arc': 'arc'}."
        )
    return dict(zip(labels, listed, strict=True))


def _flattered(estimators: dict[str, Method], truth: object) -> list[str]:
    """The labels of the methods that assume the very model which made the truth."""
    if not isinstance(truth, FittedIonosphere):
        return []
    return [label for label, one in estimators.items() if isinstance(resolve(one)[1], BayesMethod)]


def _note_of_flattery(labels: list[str], is_unscored: bool) -> xr.Dataset:
    outcome = "is left NaN" if is_unscored else "is too small"
    text = (
        f"A fitted ionosphere is made of the assumptions of {', '.join(labels)}, whose model error "
        f"under it {outcome}. Assess that under another truth, such as the default."
    )
    warn(text)
    return xr.Dataset(attrs={"warning": text})


def _with_stec(tracks: xr.Dataset, method: Method) -> xr.Dataset:
    """The tracks with the slant TEC that a method finds from the real observations."""
    return tracks.assign(stec=(GRID, calibrated(tracks, method)))


def _synthetic_observations(tracks: xr.Dataset, synthetic_stec: Array) -> Array:
    """The levelled phase that a perfect receiver would record.

    Published biases that the estimators are told of must be in the data; they then count as exact.
    """
    published = [tracks.get(f"published_{part}_bias", 0.0) for part in ("satellite", "receiver")]
    return np.asarray(synthetic_stec + sum(np.nan_to_num(np.asarray(bias)) for bias in published))


def _model_experiment(
    tracks: xr.Dataset, estimators: dict[str, Method], synthetic: xr.Dataset, unscored: list[str]
) -> xr.Dataset:
    """Calibrate the synthetic data by each method, and add the model errors (Eqs. 15 and 19)."""
    true_stec = synthetic["synthetic_stec"].values
    levelled = _synthetic_observations(tracks, true_stec)
    effects = [
        np.nan * true_stec
        if label in unscored
        else calibrated(tracks, method, levelled) - true_stec
        for label, method in estimators.items()
    ]
    bounds = [percentiles(effect, [2.5, 97.5]) for effect in effects]
    return synthetic.assign(
        model_error=described(
            np.array(bounds), "TECu", "95 % bounds of the model error", ("method", "bound")
        ),
        model_effect=described(
            np.array(effects), "TECu", "calibrated less synthetic TEC", _BY_METHOD
        ),
    )


def _levelling_experiment(
    experimental: xr.Dataset,
    twin: xr.Dataset | None,
    estimators: dict[str, Method],
    model_experiment: xr.Dataset,
) -> xr.Dataset:
    """Each method's levelling error (Eq. 21): zero if it is immune, else NaN without a twin."""
    tracks = experimental.drop_vars("stec")
    errors, comparison = np.full(len(estimators), np.nan), xr.Dataset()
    if twin is not None:
        pairs = [
            colocation(
                experimental if method == _DEFAULT_METHOD else _with_stec(tracks, method),
                _with_stec(twin, method),
            )
            for method in estimators.values()
        ]
        errors = np.array([pair["levelling_error"].item() for pair in pairs])
        differences = np.array([pair["difference"].reindex_like(tracks["arc"]) for pair in pairs])
        comparison["difference"] = described(
            differences, "TECu", "difference of co-located slant TEC", _BY_METHOD
        )
        comparison.attrs = {key: pairs[0].attrs[key] for key in ("colocated_station", "distance")}

    for row, method in enumerate(estimators.values()):
        if _is_immune_to_levelling(tracks, method, model_experiment.isel(method=row)):
            errors[row] = 0.0
    return comparison.assign(
        levelling_error=described(errors, "TECu", "95 % levelling error", ("method",))
    )


def _is_immune_to_levelling(tracks: xr.Dataset, method: Method, experiment: xr.Dataset) -> bool:
    """Whether a method's answer stays as it is when each arc is shifted by a constant (Eq. 18)."""
    true_stec = experiment["synthetic_stec"].values
    # Shifts of up to one TECu that look random from arc to arc, and are the same at every run.
    shifts = np.cos(tracks["arc"].values.astype(float) ** 2)
    shifted = calibrated(tracks, method, _synthetic_observations(tracks, true_stec) + shifts)
    response = shifted - true_stec - experiment["model_effect"].values
    return p95(response) < _IMMUNITY_TOLERANCE


def _with_combined_error(experiment: xr.Dataset, levelling: xr.Dataset) -> xr.Dataset:
    """Add the paper's worst case: each bound of the model error widened by the levelling error."""
    widening = np.outer(levelling["levelling_error"].values, [-1, 1])
    combined = experiment["model_error"].values + widening
    return experiment.assign(
        combined_error=described(combined, "TECu", "worst sum of both errors", ("method", "bound"))
    )


def _name_as_second(experiment: xr.Dataset, plasmasphere: Truth) -> xr.Dataset:
    """Rename an experiment's variables, so that they can stand beside those of the first."""
    renamed = {
        f"{name}{WITH_PLASMASPHERE}": values.assign_attrs(
            long_name=f"{values.attrs['long_name']}, with a plasmasphere"
        )
        for name, values in experiment.items()
    }
    attrs = {"plasmasphere": name_of(plasmasphere), "warning": experiment.attrs["warning"]}
    return xr.Dataset(renamed, attrs=attrs)


def _assemble(parts: list[xr.Dataset], experimental: xr.Dataset, labels: list[str]) -> xr.Dataset:
    """One dataset of all the experiments, which begins with the columns of Table 1."""
    variables = {str(name): values.variable for part in parts for name, values in part.items()}
    summary = {
        name: variables.pop(name)
        for name in (*_SUMMARY, *(name + WITH_PLASMASPHERE for name in _SUMMARY))
        if name in variables
    }
    real = {
        "experimental_stec": described(
            experimental["stec"].values, "TECu", "slant TEC by the default method"
        ),
        "arc": experimental["arc"].variable,
        "elevation": experimental["elevation"].variable,
    }
    coordinates = {
        # Labels to select by: xarray's sel keeps the name of their dimension for an option.
        "estimator": ("method", labels, {"long_name": "calibration method"}),
        "method": ("method", labels, {"long_name": "calibration method"}),
        **{name: experimental[name].variable for name in GRID},
        "bound": ("bound", ["lower", "upper"], {"long_name": "2.5th and 97.5th percentile"}),
    }
    attrs = {key: value for part in (experimental, *parts) for key, value in part.attrs.items()}
    warnings = "\n".join(filter(None, (part.attrs.get("warning") for part in parts)))
    # A repr shows only the first attributes.
    leading = {"select_with": f".sel(estimator={labels[0]!r})", "warning": warnings}
    attrs = leading | {key: value for key, value in attrs.items() if key not in leading}
    return xr.Dataset(summary | variables | real, coordinates, attrs).assign_attrs(
        stecal_version=__version__, format_version=FORMAT_VERSION, Conventions=CONVENTIONS
    )
