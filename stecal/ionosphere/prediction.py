"""Kriging along any paths, given the posterior of the level and of the parameters.

The paths are sorted into slices of time and tiles of space. Each tile is kriged from a fixed number
of samples, taken densely near it and ever more sparsely away from it, so the cost grows only with
the area that is asked for. A path between two slices takes a blend of both.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.parallel import progress_bar
from stecal.core.threads import one_blas_thread
from stecal.ionosphere.background import Background
from stecal.ionosphere.bounds import positive_mean
from stecal.ionosphere.fields import Scene
from stecal.ionosphere.fit import added_std
from stecal.ionosphere.model import SHARED, IonosphereModel
from stecal.ionosphere.paths import Paths, hours_of, take, trace
from stecal.ionosphere.pool import Days, Details, Pool, pierce_vectors
from stecal.ionosphere.regression import Window, fine_structure_std
from stecal.ionosphere.samples import Samples, nearest_rows
from stecal.ionosphere.tiles import Candidates, tiles

_SLICE = 0.5  # h
_OWN = 0.25  # of a slice, to either side of its middle, that it serves alone
_SAMPLES = 700  # for one tile
_SAMPLES_A_STATION = 350  # a small network needs fewer
_TARGETS_AT_ONCE = 2000


class Targets(NamedTuple):
    """Rays from the ground, or verticals on which points lie. Angles are in degrees."""

    time: Array
    latitude: Array  # of the place on the ground
    longitude: Array
    elevation: Array
    azimuth: Array


class Estimate(NamedTuple):
    """Of the sum along each path."""

    mean: Array
    std: Array
    positive: Array  # the mean, given that the sum cannot be negative
    above_layer: Array  # the plasmasphere's part


def predict(
    pool: Pool,
    model: IonosphereModel,
    targets: Targets,
    variants: Callable[[Paths, Array], Sequence[Paths]] = lambda rays, rows: [rays],
    *,
    progress: bool | None = False,
    lag: float = 0.0,
    precision: str = "float64",
) -> list[Estimate]:
    """The TEC of some rays; or for each of their ``variants`` its sum, given rays and their rows.

    Each slice serves alone two quarter hours of GPS time, or those of UT if ``lag`` is its lead.
    A ``precision`` of float32 is quicker, and may change a mean by a few hundredths of its std.
    """
    position = np.round((hours_of(targets.time) - lag) / _SLICE - _OWN, 6)
    order = np.argsort(position, kind="stable")
    slices = np.unique([np.floor(position + _OWN), np.ceil(position - _OWN)])
    starts = np.searchsorted(position[order], slices - 1 + _OWN, "right")
    stops = np.searchsorted(position[order], slices + 1 - _OWN, "left")
    none = trace(*take(targets, order[:0]), pool.samples.time[0])
    sums = np.zeros((len(variants(none, order[:0])), len(Estimate._fields), position.size))
    with (
        one_blas_thread("scipy.linalg"),
        progress_bar("Mapping", "epoch", slices.size, progress) as advance,
    ):
        for middle, start, stop in zip(slices, starts, stops, strict=True):
            points = pierce_vectors(take(targets, order[start:stop]))
            for tile, local in _local_fits(pool, model, points, (middle + _OWN) * _SLICE + lag):
                for part in np.array_split(tile, -(-tile.size // _TARGETS_AT_ONCE)):
                    rows = order[start:stop][part]
                    paths = variants(trace(*take(targets, rows), local.date), rows)
                    estimates = [local.estimate(one, points[part], precision) for one in paths]
                    blend = (1 - _OWN - np.abs(position[rows] - middle)) / (1 - 2 * _OWN)
                    sums[..., rows] += np.minimum(blend, 1) * np.array(estimates)
            advance(1)
    return [Estimate(*one) for one in sums]


def _local_fits(
    pool: Pool, model: IonosphereModel, points: Array, hour: float
) -> Iterator[tuple[Array, "_LocalFit"]]:
    """For one slice, the rows of the pierce points in each tile, and the samples around it."""
    samples, details, lag, state = pool.around(hour)
    background = state.background()
    stations = np.unique(pool.days.station[np.unique(details.day)]).size
    candidates = Candidates(details, lag)
    for tile in tiles(points, details.pierce_point[lag < 0.5], np.arange(len(points))):
        near = candidates.for_tile(points[tile], min(_SAMPLES, _SAMPLES_A_STATION * stations))
        yield (
            tile,
            _LocalFit(take(samples, near), take(details, near), pool.days, model, background),
        )


class _LocalFit:
    """A window of calibrated samples, whose unknowns are their common level and the parameters."""

    def __init__(
        self,
        samples: Samples,
        details: Details,
        days: Days,
        model: IonosphereModel,
        background: Background,
    ) -> None:
        self.date, self._details = samples.time[0], details
        self._model, self._background = model, background
        present, day, counts = np.unique(details.day, return_inverse=True, return_counts=True)
        days = take(days, present)
        errors, level_std = _level_errors(days, day)
        np.add(errors, details.arc_std**2, out=errors, where=samples.arc[:, None] == samples.arc)
        projection = model.project(samples.trace(self.date), background)
        level = np.ones((day.size, 1))
        self._window = Window(
            samples, projection, model.prior, level, added_std(details.misfit), errors
        )

        # The SHARED parameters start from what the whole days have found, the others from nothing.
        shared, share = slice(len(SHARED)), counts / counts.sum()
        whitened = self._window.whitened
        effects = whitened[:, 1:-1]
        precision = np.eye(effects.shape[1])
        precision[shared, shared] = np.linalg.inv(np.tensordot(share, days.covariance, 1))
        covariance = np.linalg.inv(effects.T @ effects + precision)
        mean, per_level = (
            covariance @ (effects.T @ data + precision[:, shared] @ (share @ start))
            for data, start in ((whitened[:, -1], days.mean), (-whitened[:, 0], days.per_level))
        )
        # These samples have had their part in the level already, so its error stays as it is.
        with_level = level_std * np.append(1, per_level)
        self._mean = np.append(0, mean)
        self._covariance = np.pad(covariance, (1, 0)) + np.outer(with_level, with_level)

    def estimate(self, paths: Paths, points: Array, precision: str) -> Estimate:
        """The sums along some paths that pierce the shell at ``points``."""
        scene = self._model.scene(paths, self._background)
        targets = self._model.vary(scene)
        fields = (one._replace(modes=one.modes.astype(precision)) for one in targets.fields)
        prediction = self._window.predict(targets._replace(fields=tuple(fields)))
        mean, fine_std = prediction.mean(self._mean), fine_structure_std(targets, targets.roughness)
        std = np.hypot(prediction.std(self._covariance), fine_std)
        unobserved = self._unobserved_std(points, scene) * scene.layer.weights.sum(axis=1)
        above = targets.above_layer(self._mean[1:])
        return Estimate(mean, np.hypot(std, unobserved), positive_mean(mean, std), above)

    def _unobserved_std(self, points: Array, scene: Scene) -> Array:
        """The error of the background itself, which has only been extrapolated from the samples.

        Near them it is a share of the content. Far from any, the layer may hold anything.
        """
        prior, sampled = self._model.prior, np.unique(self._details.hours)
        squared_distance = 2 - 2 * (points @ self._details.pierce_point.T).max(axis=1)
        hours = scene.paths.hours
        lag = 3600 * (hours - sampled[nearest_rows(sampled, hours)])
        remoteness = squared_distance / np.radians(prior.unobserved_distance) ** 2
        remoteness += (lag / prior.unobserved_time) ** 2
        greatest = max(prior.unobserved_std, self._background.greatest_content)
        near = prior.unobserved_size * scene.conditions.content * remoteness * np.exp(-remoteness)
        return np.asarray(near - np.expm1(-(remoteness**2)) * greatest)


def _level_errors(days: Days, day: Array) -> tuple[Array, float]:
    """The covariance of the samples' levels about their common level, and that one's std.

    The stations of a network have one level. Those that were calibrated alone may each be off by
    their own, which the samples then settle. They may also all be off alike, since one model
    served them all, so their number does not make the common level any surer.
    """
    group = np.unique(
        np.where(days.in_network, -1, np.arange(days.level_std.size)), return_inverse=True
    )[1]
    std = np.bincount(group, days.level_std) / np.bincount(group)
    weight = std**-2
    covariance = np.diag(std**2) - 1 / weight.sum()
    return covariance[:, group[day]].take(group[day], axis=0), float(weight @ std / weight.sum())
