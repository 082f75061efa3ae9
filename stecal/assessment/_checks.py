"""Checks of the error bars on the real data: calibrations that must agree, within their stds."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from stecal.assessment._trials import percentiles
from stecal.biases import add_published_biases
from stecal.core.datasets import Array, seconds
from stecal.errors import InputError
from stecal.estimators import Estimator, run
from stecal.estimators.published import apply_published
from stecal.signals import SYSTEM_NAMES

_PIECE, _SHORTEST_RECORD, _SHORTEST_DAY = 6.0, 3.5, 18.0  # hours


class Unchecked(Exception):
    """Says why a check cannot be made."""


class Comparison(NamedTuple):
    """A difference in the level of slant TEC, and its std by the error bars. [TECu]"""

    label: str
    difference: float
    std: float
    foreign_std: float = 0.0  # of what the calibration is compared with, if that is another's

    def less(self, other: "Comparison") -> "Comparison":
        """One part against another, given each against the whole."""
        label = f"{self.label} less {other.label}"
        return Comparison(label, self.difference - other.difference, np.hypot(self.std, other.std))


def limits(comparisons: list[Comparison]) -> tuple[Array, Array]:
    """What the error bars allow each difference, and the factor on them that would just allow it.

    Right error bars keep all the differences within their limits nineteen times in twenty.
    """
    z = ndtri(1 - 0.025 / len(comparisons))
    difference, std, foreign = np.array([one[1:] for one in comparisons]).T
    needed = np.sqrt(np.maximum((difference / z) ** 2 - foreign**2, 0))
    return z * np.hypot(std, foreign), needed / np.where(std > 0, std, np.nan)


def pieces(tracks: xr.Dataset, result: xr.Dataset, estimator: Estimator) -> list[Comparison]:
    """Pieces of about six hours, each calibrated alone, less the whole."""
    hours = seconds(tracks["time"].values) / 3600
    if hours[-1] < _SHORTEST_RECORD:
        raise Unchecked(f"needs {_SHORTEST_RECORD:g} hours, and the record has {hours[-1]:.1f}")
    count = max(round(hours[-1] / _PIECE), 2)
    piece = np.minimum(hours // (hours[-1] / count), count - 1)
    parts = {_start(tracks, piece == n, "m"): {"time": piece == n} for n in np.unique(piece)}
    found = list(_alone(tracks, result, estimator, parts))
    if len(found) < 2:
        raise Unchecked("fewer than two pieces can be calibrated alone")
    return [one._replace(label=f"from {one.label}") for one in found]


def systems(tracks: xr.Dataset, result: xr.Dataset, estimator: Estimator) -> list[Comparison]:
    """Each system calibrated alone, less the one that has most observations."""
    letter, counts = tracks["sv"].values.astype("U1"), result["stec"].count("time").values
    order = sorted(np.unique(letter), key=lambda one: -counts[letter == one].sum())
    parts = {SYSTEM_NAMES[one]: {"sv": letter == one} for one in order}
    found = list(_alone(tracks, result, estimator, parts)) if len(parts) > 1 else []
    if len(found) < 2:
        raise Unchecked("needs two systems that can each be calibrated alone")
    return [one.less(found[0]) for one in found[1:]]


def days(tracks: xr.Dataset, result: xr.Dataset, estimator: Estimator) -> list[Comparison]:
    """Each 24 hours calibrated alone, less the 24 before."""
    hours = seconds(tracks["time"].values) / 3600
    rows = [hours // 24 == day for day in np.unique(hours // 24)]
    whole = [day for day in rows if np.ptp(hours[day]) >= _SHORTEST_DAY]
    parts = {_start(tracks, day, "D"): {"time": day} for day in whole}
    found = list(_alone(tracks, result, estimator, parts)) if len(parts) > 1 else []
    if len(found) < 2:
        raise Unchecked(f"needs two days of {_SHORTEST_DAY:g} hours or more")
    return [later.less(earlier) for earlier, later in pairwise(found)]


def published(
    tracks: xr.Dataset, result: xr.Dataset, biases: xr.Dataset | None
) -> list[Comparison]:
    """For each system, the slant TEC less that which published biases give."""
    if biases is None:
        raise Unchecked("no published biases were given")
    try:
        theirs = apply_published(add_published_biases(tracks, biases))
    except InputError as error:
        raise Unchecked(str(error).strip()) from error
    difference = (theirs["bias"] - result["bias"]).values
    letter, found = tracks["sv"].values.astype("U1"), []
    for one, name in SYSTEM_NAMES.items():
        if (own := np.isfinite(difference) & (letter == one)).any():
            columns = difference, result["stec_std"].values, theirs["bias_std"].values
            found.append(Comparison(f"{name} less published", *(_median(x[own]) for x in columns)))
    if not found:
        raise Unchecked("no observation has both a published and an estimated bias")
    return found


def _alone(
    tracks: xr.Dataset, result: xr.Dataset, estimator: Estimator, parts: dict[str, dict[str, Array]]
) -> Iterator[Comparison]:
    """Each part against the whole, but for those that the method cannot calibrate."""
    for label, part in parts.items():
        try:
            answer = run(estimator, tracks.isel(part))
        except InputError:
            continue
        difference = result["bias"].isel(part).values - answer["bias"].values
        if (known := np.isfinite(difference)).any():
            std = answer["bias_std"].values[known] if "bias_std" in answer else np.zeros(0)
            yield Comparison(label, _median(difference), _median(std))


def _median(values: Array) -> float:
    return float(percentiles(values, [50])[0])


def _start(tracks: xr.Dataset, rows: Array, unit: str) -> str:
    return str(tracks["time"].values[rows][0].astype(f"datetime64[{unit}]")).replace("T", " ")
