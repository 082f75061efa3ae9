"""Ways to find the bias of every observation, behind one interface."""

import dataclasses
import importlib
from typing import Protocol

import numpy as np
import xarray as xr

from stecal.core.datasets import name_of, with_values
from stecal.errors import InputError
from stecal.estimators.arc import ArcMethod
from stecal.estimators.bayes import BayesMethod
from stecal.estimators.published import NEEDS_BIASES, apply_published
from stecal.estimators.satellite import SatelliteMethod

__all__ = ["ArcMethod", "BayesMethod", "Estimator", "SatelliteMethod"]

_SCIPY_NEEDED = {"bayes": ("scipy.linalg", "scipy.special")}


class Estimator(Protocol):
    """Any function from tracks to the bias of each observation."""

    def __call__(self, tracks: xr.Dataset, /) -> xr.Dataset:
        """Estimate from what :func:`~stecal.prepare` returns.

        The answer must have ``bias(time, sv)`` in TECu, to be subtracted from ``levelled_tec``.
        ``bias_std(time, sv)`` becomes ``stec_std``, which is NaN without it. Other variables
        pass into the result, even in place of ``vtec`` or ``zenith_vtec``; ``stec`` and those
        that the tracks have do not. ``model_mapping(time, sv)`` takes the place of ``mapping``.
        """


def resolve(method: str | Estimator) -> tuple[str, Estimator]:
    """The name and the estimator that a ``method`` argument stands for."""
    built_in: dict[str, Estimator] = {
        "bayes": BayesMethod(),
        "satellite": SatelliteMethod(),
        "arc": ArcMethod(),
        "published": apply_published,
    }
    if isinstance(method, str) and method in built_in:
        return method, built_in[method]
    if isinstance(method, str | type) or not callable(method):
        raise InputError(
            f"method is {method!r}. Give one of {', '.join(built_in)}, or an estimator such as "
            "stecal.SatelliteMethod(step=600)."
        )
    for name, estimator in built_in.items():
        if method is estimator or (
            dataclasses.is_dataclass(method) and type(method) is type(estimator)
        ):
            return name, method
    return name_of(method), method


def require_biases(name: str, given: bool) -> None:
    """Refuse, before any work is done, the one method that cannot do without published biases."""
    if name == "published" and not given:
        raise InputError(NEEDS_BIASES)


def import_needs(name: str) -> None:
    """Import now the parts of scipy that a built-in method would import when it first runs."""
    for module in _SCIPY_NEEDED.get(name, ()):
        importlib.import_module(module)


def run(estimator: Estimator, tracks: xr.Dataset) -> xr.Dataset:
    """An estimator's answer on the grid of the tracks, its bias NaN where it is of no use.

    A bias for each satellite, or a single one, is spread over the grid.
    """
    answer, grid = estimator(tracks), tracks["levelled_tec"]
    if not isinstance(answer, xr.Dataset) or "bias" not in answer:
        raise InputError(
            f"The estimator {name_of(estimator)} must return an xarray.Dataset with bias(time, sv)."
        )
    try:
        answer = xr.align(answer, grid, join="right", copy=False)[0]
        spread = {
            name: answer[name].variable.set_dims(grid.sizes).transpose(*grid.dims)
            for name in ("bias", "bias_std")
            if name in answer
        }
    except ValueError as error:
        raise InputError(
            f"The estimator {name_of(estimator)} must answer on the tracks' time and sv: {error}"
        ) from error
    bias = spread["bias"].values
    bias = np.where(np.isfinite(bias) & np.isfinite(grid.values), bias, np.nan)
    spread["bias"] = with_values(spread["bias"], bias)
    return answer.assign(spread)
