"""Each station's result, given what the network has found."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal._datasets import GRID, Array, name_of
from stecal._results import blank_for, stack_stations
from stecal.calibration import estimate
from stecal.estimators import BayesMethod
from stecal.estimators.bayes._answer import answer
from stecal.estimators.bayes._fit import State, fit
from stecal.estimators.bayes._problem import pose
from stecal.estimators.bayes._scatter import Shared
from stecal.network._members import PackedTracks


class Findings(NamedTuple):
    """What the network has found for one station."""

    bias: Array  # of each of its groups
    level_std: float  # the uncertainty that all those have in common
    departure_std: Array  # and each one's own
    parameters: Array
    state: State
    stations: int  # how many took part


def finish_station(
    station: tuple[PackedTracks, Findings | None], method: BayesMethod, roti_window: float
) -> xr.Dataset:
    """The result of a station in the network, or without findings that of the station alone."""
    packed, findings = station
    if findings is None:
        result = estimate(packed.unpack(), method, roti_window=roti_window)
        return result.assign_attrs(network_stations=1)

    def network(tracks: xr.Dataset) -> xr.Dataset:
        """The default method, which takes the network's biases as it takes published ones."""
        problem, observations = pose(tracks, method.prior)
        group = problem.group
        departures = Shared.by_label(group, findings.departure_std[group])
        problem = problem.less(findings.bias[group])._replace(
            arcs=problem.arcs._replace(shared=problem.drift_modes + departures),
            known_std=np.hypot(problem.known_std, findings.level_std),
            known_parameters=findings.parameters,
        )
        return answer(tracks, problem, observations, fit(problem, method.prior, findings.state))

    return estimate(packed.unpack(), network, roti_window=roti_window).assign_attrs(
        method="bayes", estimator=name_of(method), network_stations=findings.stations
    )


def stack_as_they_come(
    results: Iterable[xr.Dataset], tracks: Mapping[str, PackedTracks]
) -> xr.Dataset:
    """As ``stack_stations``, but without holding the results beside the stack."""
    axes = {
        "station": np.array(sorted(tracks)),
        "time": np.unique(np.concatenate([one.time for one in tracks.values()])),
        "sv": np.unique(np.concatenate([one.sv for one in tracks.values()])),
    }
    shape = tuple(axis.size for axis in axes.values())
    grids: dict[str, xr.Variable] = {}
    remainders, order = [], []
    for result in results:
        own = [result.attrs["station"]], result["time"].values, result["sv"].values
        cells = np.ix_(*map(np.searchsorted, axes.values(), own))
        order = [str(name) for name in result.data_vars]
        gridded = [name for name in order if result[name].dims == GRID]
        for name in gridded:
            if name not in grids:
                blanks = np.full(shape, blank_for(name, result[name].dtype))
                grids[name] = xr.Variable(tuple(axes), blanks, result[name].attrs)
            grids[name].values[cells] = result[name].values
        remainders.append(result.drop_vars(gridded))

    first_free = 0
    for arc in grids["arc"].values:  # one station after another
        count = arc.max() + 1
        arc[arc >= 0] += first_free
        first_free += count
    stacked = stack_stations(remainders).assign(grids)
    return stacked[list(dict.fromkeys([*order, *stacked.data_vars]))]
