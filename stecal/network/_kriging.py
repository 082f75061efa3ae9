"""TEC along any rays, from calibrated results, by Gaussian-process regression.

The rays are sorted into slices of time and tiles of space. Each tile is predicted from a fixed
number of samples, taken densely near it and ever more sparsely away from it, so the cost grows
only with the area that is asked for. A ray between two slices takes a blend of both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal._datasets import Array, require
from stecal._parallel import progress_bar
from stecal._results import Results, each_station
from stecal._threads import one_blas_thread
from stecal.errors import InputError
from stecal.geometry import pierce_points
from stecal.ionosphere.background import Background, smooth_background
from stecal.ionosphere.model import ABOVE_LAYER, PARAMETERS, project
from stecal.ionosphere.plasmasphere import plasmasphere_tec
from stecal.ionosphere.prior import Prior
from stecal.ionosphere.rays import (
    PIERCE_HEIGHT,
    PIERCE_NODE,
    Rays,
    hours_of,
    join,
    take,
    trace,
    unit_vectors,
)
from stecal.ionosphere.regression import (
    cholesky,
    fine_structure_std,
    krige,
    sample_covariance,
    whiten,
)
from stecal.ionosphere.samples import TICK, Samples, gather, nearest_rows

_SLICE = 0.25  # h
_TICK = TICK / 3600  # h
_SAMPLES = 1100  # for one tile
_SAMPLES_A_STATION = 500  # a small network needs fewer
_CROWDED = 400  # pierce points of one epoch; a tile with more is halved
_TARGETS_AT_ONCE = 4000
_REACH = 6.0  # h before and after a slice from which samples are taken
_NEAR = np.radians(1.5)  # as far from a tile as one tick is from a slice
_SPARSEST = 16  # ticks between an arc's samples, far from the slice

_ARC_ERROR = 0.3  # TECu; of an arc's level against its station's
_COMMON_SHARE = 0.5  # of the stations' stec_std that reaches the vertical as a common error
_OWN_SHARE_IN_NETWORK = 0.3  # of a station's stec_std, after a joint solution
_UNKNOWN_STD = 3.0  # TECu; for an estimator that gives none
_PLASMASPHERE_LEFT = 0.5  # of its prior uncertainty, once a result has an estimate of it
_SCALE_LIMITS = (0.3, 10.0)  # of the variance that the residuals may ask for
# Where nothing has been observed, the layer may hold anything.
_FAR_DISTANCE, _FAR_TIME, _FAR_STD = np.radians(30.0), 6.0, 35.0  # rad, h, TECu
_LEAST_TEC = 0.1  # TECu

_NEEDED = ("stec", "arc", "elevation", "azimuth")


class Targets(NamedTuple):
    """The rays to predict. Angles are in degrees."""

    time: Array
    latitude: Array  # of the place on the ground
    longitude: Array
    elevation: Array
    azimuth: Array


class Details(NamedTuple):
    """What else is known of each sample."""

    station: Array
    std: Array
    own_share: Array  # of that, how much is its station's alone
    plasmasphere: Array  # its part of the TEC; NaN if the method gave none
    hours: Array
    pierce_point: Array  # as a unit vector
    reach: Array  # how far from a tile it is still worth taking


class Pool(NamedTuple):
    """Every five minutes of all results, in order of time."""

    samples: Samples
    details: Details


def pool_results(results: Results) -> Pool:
    """Sample the results of one station or of many."""
    parts, first_arc = [], 0
    stations: dict[tuple[str, float], int] = {}
    for result in each_station(results, [*_NEEDED, "stec_std", "plasmasphere_stec"], by_day=True):
        require(result, _NEEDED, "calibrate")
        if not {"latitude", "longitude"} <= set(result.attrs):
            raise InputError("A result has lost its station's place. Pass what calibrate returns.")
        key = result.attrs.get("station", ""), round(result.attrs["latitude"], 2)
        if (chosen := _on_ticks(result)).any():
            parts.append(
                _sample(result, chosen, stations.setdefault(key, len(stations)), first_arc)
            )
            first_arc = parts[-1].samples.arc.max() + 1
    if not parts:
        raise InputError("The results hold no TEC. Select other stations or times.")
    samples, details = (join(tables) for tables in zip(*parts, strict=True))
    order = np.argsort(details.hours, kind="stable")
    return Pool(take(samples, order), take(details, order))


def predict(
    pool: Pool, targets: Targets, prior: Prior, progress: bool | None, lag: float = 0.0
) -> tuple[Array, Array]:
    """The TEC of each ray and its standard deviation. Slices lie ``lag`` hours past the quarters."""
    position = np.round((hours_of(targets.time) - lag) / _SLICE, 6)
    order = np.argsort(position, kind="stable")
    slices = np.unique([np.floor(position), np.ceil(position)])
    starts = np.searchsorted(position[order], slices - 1, "right")
    stops = np.searchsorted(position[order], slices + 1, "left")
    tec, std = np.zeros((2, position.size))
    with (
        one_blas_thread("scipy.linalg"),
        progress_bar("Mapping", "epoch", slices.size, progress) as advance,
    ):
        for middle, start, stop in zip(slices, starts, stops, strict=True):
            rows = order[start:stop]
            blend = 1 - np.abs(position[rows] - middle)
            own_tec, own_std = _predict_slice(
                pool, take(targets, rows), middle * _SLICE + lag, prior
            )
            tec[rows] += blend * own_tec
            std[rows] += blend * own_std
            advance(1)
    return np.maximum(tec, _LEAST_TEC), std


def _on_ticks(result: xr.Dataset) -> Array:
    """The observations nearest to each multiple of five minutes, so that stations agree."""
    time, stec = result["time"].values, result["stec"].values
    hours = hours_of(time)
    ticks = np.arange(np.floor(hours[0] / _TICK), np.ceil(hours[-1] / _TICK) + 1) * _TICK
    observed = np.flatnonzero(np.isfinite(stec).any(axis=1))
    chosen = np.zeros(stec.shape, bool)
    if observed.size:
        rows = observed[nearest_rows(hours[observed], ticks)]
        chosen[rows] = np.isfinite(stec[rows])
    return chosen


def _sample(result: xr.Dataset, chosen: Array, station: int, first_arc: int) -> Pool:
    def column(name: str) -> Array:
        return result[name].values[chosen] if name in result else np.full(chosen.sum(), np.nan)

    samples = gather(result, result["stec"].values, result["arc"].values, chosen)
    arc = np.unique(samples.arc, return_inverse=True)[1] + first_arc
    hours = hours_of(samples.time)
    # Every second tick of an arc reaches twice as far, every fourth four times, and so on. The
    # golden ratio spreads the arcs evenly, so that a dense network is thinned without a pattern.
    tick = np.round(hours / _TICK).astype(int) + arc
    reach = np.gcd(tick, _SPARSEST) * (1 + arc * (np.sqrt(5) - 1) / 2 % 1)
    std = np.nan_to_num(column("stec_std"), nan=_UNKNOWN_STD)
    own_share = _OWN_SHARE_IN_NETWORK if result.attrs.get("network_stations", 1) > 1 else 1.0
    details = Details(
        np.full(arc.size, station),
        std,
        np.full(arc.size, own_share),
        column("plasmasphere_stec"),
        hours,
        _pierce(samples),
        reach,
    )
    return Pool(samples._replace(arc=arc), details)


def _pierce(rays: Samples | Targets) -> Array:
    place = rays.latitude, rays.longitude, rays.elevation, rays.azimuth
    return unit_vectors(*pierce_points(*place, PIERCE_HEIGHT))


def _predict_slice(pool: Pool, targets: Targets, hour: float, prior: Prior) -> tuple[Array, Array]:
    # Beyond the data, or in a gap, the nearest hours serve.
    hours = pool.details.hours
    around = np.clip(np.searchsorted(hours, hour) + np.array([-1, 0]), 0, hours.size - 1)
    hour = min(hours[around], key=lambda own: abs(own - hour))
    window = slice(*np.searchsorted(hours, [hour - _REACH, hour + _REACH]))
    samples, details = take(pool.samples, window), take(pool.details, window)
    lag = np.abs(details.hours - hour) / _TICK
    count = min(_SAMPLES, _SAMPLES_A_STATION * np.unique(details.station).size)

    points = _pierce(targets)
    tec, std = np.zeros((2, len(points)))
    for tile in _tiles(points, details.pierce_point[lag < 0.5], np.arange(len(points))):
        outside = _distance_outside(points[tile], details.pierce_point) / _NEAR
        remoteness = np.sqrt(lag**2 + outside**2 + 0.003) / details.reach
        rows = np.sort(np.argsort(remoteness, kind="stable")[:count])
        local = _LocalModel(take(samples, rows), take(details, rows), prior)
        for part in np.array_split(tile, -(-tile.size // _TARGETS_AT_ONCE)):
            tec[part], std[part] = local.predict(take(targets, part), points[part])
    return tec, std


def _tiles(points: Array, observed: Array, rows: Array) -> Iterator[Array]:
    """Halve a set of targets along its longest axis, until few pierce points lie among them."""
    if (
        np.count_nonzero(_distance_outside(points[rows], observed) == 0) <= _CROWDED
        or rows.size < 2
    ):
        yield rows
        return
    order = np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")
    for half in np.array_split(rows[order], 2):
        yield from _tiles(points, observed, half)


def _distance_outside(tile: Array, points: Array) -> Array:
    """How far some points lie outside the box around a tile's, in Earth radii."""
    return np.asarray(np.linalg.norm(points - np.clip(points, tile.min(0), tile.max(0)), axis=1))


class _LocalModel:
    """The model, fitted to the samples of one tile."""

    def __init__(self, samples: Samples, details: Details, prior: Prior) -> None:
        self._date, self._details, self._prior = samples.time[0], details, prior
        rays = samples.trace(self._date)
        mean, std = _plasmasphere_parameters(rays, details.plasmasphere, prior)
        self._background = _background(rays, samples, mean, prior)
        self._model = project(rays, self._background, prior)
        fine_std = fine_structure_std(self._model, samples.roughness)
        covariance = sample_covariance(self._model, samples, fine_std, prior)
        self._root = cholesky(covariance + _level_covariance(samples, details))

        effects = self._model.effects
        self._whitened = whiten(
            self._root, np.column_stack([effects, samples.tec - self._model.mean])
        )
        effects, data = self._whitened[:, :-1], self._whitened[:, -1]
        self._covariance = np.linalg.inv(effects.T @ effects + np.diag(std**-2.0))
        self._parameters = mean + self._covariance @ effects.T @ (data - effects @ mean)
        self._scale = np.clip(np.mean((data - effects @ self._parameters) ** 2), *_SCALE_LIMITS)

    def predict(self, targets: Targets, points: Array) -> tuple[Array, Array]:
        """The TEC of some rays that pierce the shell at ``points``, and its standard deviation."""
        rays = trace(*targets, self._date)
        model = project(rays, self._background, self._prior)
        prediction = krige(self._model, self._root, self._whitened, model)
        fine_std = fine_structure_std(model, self._background.root_roughness.at(rays) ** 2)
        variance = self._scale * (prediction.std(self._covariance) ** 2 + fine_std**2)

        # The stations' levels may all be off alike, which no regression on them can show.
        nearness = self._nearness(points, rays.hours)
        typical = max(_FAR_STD, self._background.content.grid.max())
        far_std = (1 - nearness) * typical * rays.obliquity[:, PIERCE_NODE]
        level_std = _COMMON_SHARE * np.median(self._details.std) * rays.obliquity[:, PIERCE_NODE]
        return prediction.mean(self._parameters), np.sqrt(variance + level_std**2 + far_std**2)

    def _nearness(self, points: Array, hours: Array) -> Array:
        """1 where there is a sample, and 0 far from any."""
        squared_distance = 2 - 2 * (points @ self._details.pierce_point.T).max(axis=1)
        sampled = np.unique(self._details.hours)
        lag = hours - sampled[nearest_rows(sampled, hours)]
        return np.asarray(
            np.exp(-((squared_distance / _FAR_DISTANCE**2 + (lag / _FAR_TIME) ** 2) ** 2))
        )


def _plasmasphere_parameters(rays: Rays, estimated: Array, prior: Prior) -> tuple[Array, Array]:
    """The prior of the parameters, with the plasmasphere that the whole day's calibration found."""
    mean, std = np.zeros(PARAMETERS), np.ones(PARAMETERS)
    if (known := np.isfinite(estimated)).any():
        expected, effects = plasmasphere_tec(take(rays, known), prior)
        effects = np.column_stack([np.full(expected.size, prior.isotropic_std), effects])
        normal = effects.T @ effects + np.eye(ABOVE_LAYER)
        mean[:ABOVE_LAYER] = np.linalg.solve(normal, effects.T @ (estimated[known] - expected))
        std[:ABOVE_LAYER] = _PLASMASPHERE_LEFT
    return mean, std


def _background(rays: Rays, samples: Samples, parameters: Array, prior: Prior) -> Background:
    expected, effects = plasmasphere_tec(rays, prior)
    layer = samples.tec - np.maximum(expected + effects @ parameters[1:ABOVE_LAYER], 0)
    ones = np.ones(layer.size)
    return smooth_background(
        rays, layer / rays.obliquity[:, PIERCE_NODE], samples.roughness, ones, ones
    )


def _level_covariance(samples: Samples, details: Details) -> Array:
    """Errors of the arcs' and the stations' levels against each other. Their mean is left alone."""
    stations, station = np.unique(details.station, return_inverse=True)
    usual = np.array([np.median(details.std[station == number]) for number in range(stations.size)])
    share = np.bincount(station, details.own_share) / np.bincount(station)
    of_stations = (
        ((station[:, None] == np.arange(stations.size)) - 1 / stations.size) * usual * share
    )
    of_arc = np.sqrt(_ARC_ERROR**2 + np.maximum(details.std**2 - usual[station] ** 2, 0))
    same_arc = samples.arc[:, None] == samples.arc
    return np.asarray(of_stations @ of_stations.T + same_arc * np.outer(of_arc, of_arc))
