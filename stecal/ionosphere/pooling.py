"""From calibrated results to a pool: each station-day is fitted alone, and all are joined."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, require, unit_vectors, warn
from stecal.core.spool import Spool
from stecal.core.threads import one_blas_thread
from stecal.errors import InputError
from stecal.ionosphere.fit import Fitter, Problem, State
from stecal.ionosphere.model import SHARED, IonosphereModel
from stecal.ionosphere.paths import hours_of, join, take
from stecal.ionosphere.pool import TICK_HOURS, Days, Details, Pool, cell_numbers, pierce_vectors
from stecal.ionosphere.samples import Samples, choose_samples, gather, nearest_rows
from stecal.ionosphere.scatter import Arcs, Shared
from stecal.results import Results, each_station, station_name

_SPARSEST = 16  # ticks between an arc's samples, far from the slice
_UNKNOWN_STD = 3.0  # TECu; for an estimator that gives none
_HELD = 0.01  # TECu; the fit may move a calibrated level by so much
_NEEDED = ("stec", "arc", "elevation", "azimuth")
_GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples spread evenly, and without a pattern.
# The background is smooth over a cell. So of a crowded hour it keeps only some samples in each.
_CROWDED_HOUR, _KEPT_IN_A_CELL = 4000, 8


class FittedDay(NamedTuple):
    """One day of one station."""

    pool: Pool
    set_apart: bool  # by a network whose other stations contradict it


class _Rows(NamedTuple):
    samples: Samples
    details: Details


def pool_results(results: Results, model: IonosphereModel) -> Pool:
    """Fit the model to each day of each station, with the biases as they were calibrated."""
    return join_days(fit_days(results, model))


def fit_days(results: Results, model: IonosphereModel) -> Iterator[FittedDay]:
    """The days of each station that hold any TEC."""
    for result in each_station(results, [*_NEEDED, "stec_std"], by_day=True):
        require(result, _NEEDED, "calibrate")
        if not {"latitude", "longitude"} <= set(result.attrs):
            raise InputError("A result has lost its station's place. Pass what calibrate returns.")
        if (usable := _usable(result)).any():
            # Without empty epochs, a day is the same from its own file as from a stack.
            result = result.isel(time=usable.any(axis=1), sv=usable.any(axis=0))
            with one_blas_thread("scipy.linalg"):
                pool = _fit_day(_in_usual_types(result.sortby(["time", "sv"])), model)
            yield FittedDay(pool, _is_set_apart(result))


def join_days(fitted: Iterable[FittedDay]) -> Pool:
    """One pool of all. They are taken one at a time, and their order changes nothing."""
    days, keys, arc_counts, apart = [], [], [], []
    with Spool() as rows, Spool() as states:
        for number, ((samples, details, state, day), set_apart) in enumerate(fitted):
            rows.add(number, _Rows(samples, details), (2 * details.hours).astype(int))
            states.add(number, state, state.place.hours.astype(int))
            days.append(day)
            keys.append((day.station[0], details.hours[0]))
            arc_counts.append(samples.arc.max() + 1)
            apart.append(set_apart)
        if not days:
            raise InputError("The results hold no TEC. Select other stations or times.")
        used = sorted(range(len(days)), key=keys.__getitem__)
        if any(apart) and not all(apart):
            names = ", ".join(dict.fromkeys(keys[n][0] for n in used if apart[n]))
            warn(f"{names}: The network has set this station apart, so it is given no weight.")
            used = [n for n in used if not apart[n]]
        first_arcs = np.cumsum([0, *(arc_counts[n] for n in used)])
        samples, details = rows.joined(used, lambda own, day: _numbered(own, day, first_arcs))
        state = states.joined(used, lambda own, _: _thinned(own))
    return Pool(samples, details, state, join([days[n] for n in used]))


def _numbered(rows: _Rows, day: Array, first_arcs: Array) -> _Rows:
    """In order of time, with the arcs numbered on from day to day, and with their reach."""
    samples, details = rows
    arc = samples.arc + first_arcs[day]
    # Every second tick of an arc reaches twice as far, every fourth four times, and so on.
    tick = np.round(details.hours / TICK_HOURS).astype(int) + arc
    reach = np.gcd(tick, _SPARSEST) * (1 + arc * _GOLDEN % 1)
    rows = _Rows(samples._replace(arc=arc), details._replace(day=day, reach=reach))
    return take(rows, np.argsort(details.hours, kind="stable"))


def _thinned(state: State) -> State:
    """The states of one hour in order of time; of very many, only as many as a background needs."""
    place = state.place
    if place.hours.size > _CROWDED_HOUR:
        cell = cell_numbers(unit_vectors(place.latitude, 15 * (place.local_time - place.hours)))
        lot = np.arange(cell.size) * _GOLDEN % 1
        state = take(state, lot * np.bincount(cell)[cell] < _KEPT_IN_A_CELL)
    return take(state, np.argsort(state.place.hours, kind="stable"))


def _is_set_apart(result: xr.Dataset) -> bool:
    attrs = result.attrs
    if "set_apart" in attrs:
        return bool(attrs["set_apart"])
    # Release 0.2.0 recorded it only in a warning.
    return attrs.get("network_stations") == 1 and "calibrated alone" in str(attrs.get("warnings"))


def _in_usual_types(result: xr.Dataset) -> xr.Dataset:
    """Days are joined byte by byte, and a user may have kept some in single precision."""
    result = result.assign({name: result.variables[name].astype(float) for name in _NEEDED})
    place = {name: float(result.attrs[name]) for name in ("latitude", "longitude")}
    return result.assign_coords(time=result["time"].values.astype("M8[ns]")).assign_attrs(place)


def _usable(result: xr.Dataset) -> Array:
    return np.asarray(np.isfinite(sum(result[name].values for name in _NEEDED)))


def _fit_day(result: xr.Dataset, model: IonosphereModel) -> Pool:
    where, time = _usable(result), result["time"].values
    tec, arc_grid = np.where(where, result["stec"].values, np.nan), np.full(where.shape, -1)
    _, first, arc = np.unique(result["arc"].values[where], return_index=True, return_inverse=True)
    arc_grid[where] = arc
    std = result["stec_std"].values[where] if "stec_std" in result else np.full(arc.size, np.nan)
    std = np.nan_to_num(std, nan=_UNKNOWN_STD, posinf=_UNKNOWN_STD)
    level_std = max(np.median(std), _HELD)

    # The arcs' biases are what calibration has left of them: a level, and each arc's own error.
    arcs = Arcs(
        shared=Shared.by_label(np.zeros(first.size, int), _HELD),
        variance=np.maximum(std[first] ** 2 - level_std**2, 0)
        + model.prior.levelling_std**2
        + _HELD**2,
        system=np.zeros(first.size),
        short=np.zeros(first.size, bool),
    )
    fitted = gather(result, tec, arc_grid, choose_samples(time, where, arc)[0])
    state, solution = Fitter(Problem(fitted, arcs, np.full(first.size, np.inf)), model).survey()
    posterior = solution.posterior
    unknowns = np.append(first.size + np.arange(len(SHARED)), posterior.mean.size - 1)
    joint = posterior.covariance_of(unknowns, solution.pieces)
    per_level = joint[:-1, -1] / joint[-1, -1]
    mean = posterior.mean[unknowns[:-1]] - per_level * posterior.mean[-1]
    covariance = joint[:-1, :-1] - np.outer(per_level, joint[-1, :-1])

    samples = gather(result, tec, arc_grid, _on_ticks(time, where))
    misfit = state.misfit_of_arcs(fitted.arc)
    hours, unset = hours_of(samples.time), np.zeros(samples.arc.size)
    arc_std = np.sqrt(posterior.scatter.effective)[samples.arc]
    points = pierce_vectors(samples)
    details = Details(unset.astype(int), arc_std, misfit[samples.arc], hours, points, unset)
    place = f"({result.attrs['latitude']:.2f}, {result.attrs['longitude']:.2f})"
    name, in_network = (
        f"{station_name(result)} {place}",
        result.attrs.get("network_stations", 1) > 1,
    )
    day = name.strip(), in_network, level_std, mean, covariance, per_level
    return Pool(samples, details, state, Days(*(np.array([value]) for value in day)))


def _on_ticks(time: Array, usable: Array) -> Array:
    """The observations nearest to each multiple of five minutes, so that stations agree."""
    position, observed = hours_of(time) / TICK_HOURS, np.flatnonzero(usable.any(axis=1))
    ticks = np.arange(np.floor(position[0]), np.ceil(position[-1]) + 1)
    rows = observed[nearest_rows(position[observed], ticks)]
    chosen = np.zeros(usable.shape, bool)
    chosen[rows] = usable[rows]
    return chosen
