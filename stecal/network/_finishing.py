"""Each station's result, given what the network has found."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.calibration import estimate
from stecal.core.datasets import Array, name_of
from stecal.core.threads import one_blas_thread
from stecal.estimators import BayesMethod
from stecal.estimators.bayes import answer
from stecal.ionosphere.model import model_of
from stecal.ionosphere.scatter import Shared
from stecal.network._members import Member, Tracks


class Findings(NamedTuple):
    """What the network has found for one station."""

    bias: Array  # of each of its groups
    bias_std: Array
    departure_std: Array  # by which this receiver may see each differently
    parameters: Array
    stations: int  # how many took part


def finish_station(
    member: Member,
    tracks: Tracks,
    findings: Findings | None,
    method: BayesMethod,
    roti_window: float,
) -> xr.Dataset:
    """The result of a station in the network, or without findings that of the station alone."""
    if findings is None:
        result = estimate(tracks.dataset, method, roti_window=roti_window)
        return result.assign_attrs(network_stations=1)

    def network(dataset: xr.Dataset) -> xr.Dataset:
        """The default method, which takes the network's biases as it takes published ones.

        They hold this station's data already. So they are not fitted again, and their uncertainty
        is added to that of the rest.
        """
        model = model_of(method.model, method.prior)
        with one_blas_thread("scipy.linalg"):
            posed = member.station
            group, bias = posed.group, findings.bias[posed.group]
            shared = posed.drift_modes + Shared.by_label(group, findings.departure_std[group])
            problem = posed.problem.less(bias)._replace(
                arcs=posed.problem.arcs._replace(shared=shared),
                known_parameters=findings.parameters,
            )
            posed = posed._replace(
                problem=problem,
                known_bias=posed.known_bias + bias,
                known_std=np.hypot(
                    posed.known_std, member.state.widening * findings.bias_std[group]
                ),
            )
            return answer(dataset, posed, tracks.posed, model, member.state)

    return estimate(tracks.dataset, network, roti_window=roti_window).assign_attrs(
        method="bayes", estimator=name_of(method), network_stations=findings.stations
    )
