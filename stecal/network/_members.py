"""Each station of a network, read and surveyed alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stecal.biases import published_codes, signal_names
from stecal.core.datasets import Array, Observations
from stecal.core.threads import one_blas_thread
from stecal.estimators.bayes import Observations as PosedObservations
from stecal.estimators.bayes import Station, pose
from stecal.ionosphere import IonosphereModel
from stecal.ionosphere.bounds import Bounds
from stecal.ionosphere.fit import Fitter, State
from stecal.ionosphere.paths import take
from stecal.network._shelf import Kept
from stecal.preparation import prepare

_SAMPLES_A_DAY = 900  # of each station in the joint solution; about what GPS alone gives
_OF_A_NEIGHBOUR = 450  # of those, where they only tell of the sky around another station


class Member(NamedTuple):
    """What the joint solution needs of a station."""

    name: str
    station: Station
    state: State
    bias: Array  # of each arc beyond its known part, as the station alone has it
    variance: Array  # of each arc's own error, its heavy tails allowed for
    bounds: Bounds  # that positive TEC sets on that bias
    codes: list[str]  # for each bias group, the codes whose satellite bias it has
    whole: Kept = Kept("", "")  # where the member waits, if this is only its outline

    @property
    def place(self) -> tuple[float, float]:
        """Latitude and longitude."""
        samples = self.station.problem.samples
        return samples.latitude[0], samples.longitude[0]

    def outline(self, whole: Kept) -> "Member":
        """With only its first sample, so that thousands can be held. It tells of the biases."""
        station, first = self.station, np.zeros(1, int)
        problem = station.problem._replace(
            samples=take(station.problem.samples, first), arcs=take(station.problem.arcs, first[:0])
        )
        station = station._replace(
            problem=problem, drift_modes=take(station.drift_modes, first[:0])
        )
        return self._replace(station=station, state=take(self.state, first), whole=whole)

    def joint_rows(self, *, as_neighbour: bool) -> Array:
        """The samples that enter the joint solution: whole epochs, and one of every group."""
        samples, regular = self.station.problem.samples, self.station.zenith_time
        days = max((samples.time[-1] - samples.time[0]) / np.timedelta64(1, "D"), 1)
        stride = round(samples.time.size / days / _SAMPLES_A_DAY + 0.3)
        if as_neighbour and samples.time.size / days > _OF_A_NEIGHBOUR:
            stride *= 2
        chosen = np.isin(samples.time, regular[::stride]) if stride > 1 else samples.arc >= 0
        group = self.station.group[samples.arc]
        groups, first = np.unique(group, return_index=True)
        chosen[first[~np.isin(groups, group[chosen])]] = True
        return np.flatnonzero(chosen)


class Tracks(NamedTuple):
    """What else a station's result is made from."""

    dataset: xr.Dataset
    posed: PosedObservations


def read_member(
    station: tuple[str, Observations],
    orbits: xr.Dataset,
    model: IonosphereModel,
    options: Mapping[str, Any],
) -> tuple[Member, Tracks]:
    """Prepare a station's observations, and survey them under the model."""
    name, observations = station
    tracks = prepare(observations, orbits, **options).assign_attrs(station=name)
    with one_blas_thread("scipy.linalg"):
        posed, observed = pose(tracks, model.prior)
        fitter = Fitter(posed.problem, model)
        state, solution = fitter.survey()
    codes = [
        "-".join(signal_names(group.sv[0], code)[0] for code in published_codes(group, tracks))
        for group in posed.groups
    ]
    bias, variance = solution.biases.mean, solution.posterior.scatter.effective
    member = Member(name, posed, state, bias, variance, fitter.bounds, codes)
    return member, Tracks(tracks.drop_vars(["wide_lane", "lock_lost"], errors="ignore"), observed)
