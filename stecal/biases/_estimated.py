"""A result's biases in the terms of published products."""

from collections import defaultdict

import numpy as np
import xarray as xr

from stecal.core.checks import in_time_order
from stecal.core.datasets import GRID, Array, described, require
from stecal.core.series import quantile
from stecal.errors import InputError
from stecal.levelling import UNLEVELLED
from stecal.observables import BiasGroup, bias_groups
from stecal.results import one_station
from stecal.signals import tecu_per_nanosecond

_FEWEST_SATELLITES = 3  # whose median change is the receiver's


def code_biases(result: xr.Dataset) -> xr.Dataset:
    r"""A result's biases in nanoseconds, split between the satellites and the receiver.

    Only their sum can be observed. As in published products, the satellites' are made to average
    zero, for each system and pair of codes:

    .. math::

        \mathrm{DCB_{rcv}} = \frac{1}{n} \sum_s \frac{\bar\beta_s}{k_s}, \qquad
        \mathrm{DCB}_s = \frac{\bar\beta_s}{k_s} - \mathrm{DCB_{rcv}}

    The mean is over the satellites in the result, so compare with a published product after
    removing its mean over the same ones. Of a satellite that is alone with its pair of codes only
    the sum is known, so both parts are NaN.

    A bias that varies in time gives its mean. After a change of receiver, ``receiver_dcb`` is that
    of the receiver with the most values, which its attribute ``receiver_number`` names; the
    satellites' biases draw on all receivers. Of satellites that hold a number in turn, the one with
    the most values is given.

    Parameters
    ----------
    result
        What :func:`~stecal.calibrate` returns.

    Returns
    -------
    xarray.Dataset
        ``satellite_dcb(sv)`` and ``receiver_dcb(sv)``: the bias of the first code less that of
        the second [ns], for the pair that gave most of each satellite's values, which
        ``dcb_codes(sv)`` names.

    Examples
    --------
    >>> result = xr.Dataset(
    ...     {"bias": (("time", "sv"), [[-2.854, -14.27]]), "signal": (("time", "sv"), [[0, 0]])},
    ...     {"signals": ("sv", ["P1 P2 L1 L2"] * 2), "channel": ("sv", [np.nan] * 2)},
    ... ).assign_coords(sv=["G01", "G02"])
    >>> split = code_biases(result).round(2)
    >>> split.satellite_dcb.values, split.receiver_dcb.values
    (array([-2.,  2.]), array([3., 3.]))
    """
    require(result, ["bias"], "calibrate")
    result = in_time_order(result) if result["bias"].ndim == 2 else one_station(result)
    index, groups = bias_groups(result)
    count, weight, both = mean_biases(result, index, groups)
    receivers = np.array([group.receiver for group in groups], int)
    main_receiver = int(np.argmax(np.bincount(receivers, count, minlength=1)))
    both -= _receiver_changes(groups, both, main_receiver)

    sv = result["sv"].values.astype(str)
    total, codes = np.full(sv.size, np.nan), np.full(sv.size, "", "U7")
    for column, name in enumerate(sv):
        own = [n for n, group in enumerate(groups) if group.sv == name and np.isfinite(both[n])]
        if own:
            commonest = groups[max(reversed(own), key=count.__getitem__)]
            own = [n for n in own if groups[n]._replace(receiver=commonest.receiver) == commonest]
            total[column] = np.average(both[own], weights=weight[own])
            codes[column] = "-".join(commonest.codes)
    kinds = np.char.add(sv.astype("U1"), codes)
    alike = (total[kinds == kind] for kind in kinds)
    receiver = np.array([sums.mean() if sums.size > 1 else np.nan for sums in alike])
    sense = "differential code bias, first code minus second"
    variables = {
        "satellite_dcb": described(total - receiver, "ns", f"satellite's {sense}", ("sv",)),
        "receiver_dcb": described(receiver, "ns", f"receiver's {sense}", ("sv",)),
    }
    if "receiver_number" in result.variables:
        variables["receiver_dcb"].attrs["receiver_number"] = main_receiver
    named = described(codes, "1", "codes of the differential biases", ("sv",))
    return xr.Dataset(variables, {"sv": result.variables["sv"], "dcb_codes": named})


def mean_biases(
    result: xr.Dataset, index: Array, groups: list[BiasGroup]
) -> tuple[Array, Array, Array]:
    """For each group: its count of values, their total weight, and their mean in nanoseconds."""
    if "live" in str(result.attrs.get("method")).split("; "):
        raise InputError(
            "The bias of a live result holds the noise of single codes, and gives no code bias. "
            "Use satellite_dcb and receiver_dcb of the daily files, or calibrate the recorded data."
        )
    bias = np.where(index >= 0, result["bias"].transpose(*GRID).values, np.nan)
    if "levelling_std" in result:  # the bias of an arc without codes is no code bias
        bias[result["levelling_std"].transpose(*GRID).values >= UNLEVELLED] = np.nan
    known = np.isfinite(bias)
    bias = bias - _common_drift(result, bias, index, groups)
    # Where each arc has its own bias, a short arc's counts for little.
    weight = np.ones(np.count_nonzero(known))
    if "stec_std" in result:
        std = result["stec_std"].transpose(*GRID).values[known]
        weight = np.where(np.isfinite(std), std, 1e3).clip(1e-3) ** -2.0
    count, total, weighted = (
        np.bincount(index[known], terms, len(groups))
        for terms in (None, weight, weight * bias[known])
    )
    scale = np.array([tecu_per_nanosecond(*group.frequencies) for group in groups])
    return count, total, weighted / np.where(count > 0, total, np.nan) / scale


def _common_drift(result: xr.Dataset, bias: Array, index: Array, groups: list[BiasGroup]) -> Array:
    """The change of the bias that all satellites of a system share, about its mean in time.

    Left in, it would pass for a difference between satellites that are in view at different hours.
    """
    drift = np.zeros(bias.shape)
    arc = result["arc"].transpose(*GRID).values if "arc" in result else index
    runs_on = (index[1:] == index[:-1]) & (arc[1:] == arc[:-1])
    steps = np.where(runs_on, np.diff(bias, axis=0), np.nan)
    if not (np.abs(steps) > 0).any():
        return drift
    kinds = [(group.sv[0], group.codes, group.receiver) for group in groups]
    for kind in dict.fromkeys(kinds):
        member = np.append([one == kind for one in kinds], False)[index] & np.isfinite(bias)
        if member.any():
            own_steps = np.where(member[1:], steps, np.nan)[:, member.any(axis=0)]
            is_shared = np.isfinite(own_steps).sum(axis=1) >= _FEWEST_SATELLITES
            course = np.append(0.0, np.cumsum(np.where(is_shared, quantile(own_steps, 0.5), 0.0)))
            drift += member * (course - course[member.any(axis=1)].mean())[:, None]
    return drift


def _receiver_changes(groups: list[BiasGroup], biases: Array, main_receiver: int) -> Array:
    """For each group, its receiver's bias less the main receiver's, from the satellites of both.

    A pair of codes that the main receiver lacks has its bias as it is.
    """
    known = {group: bias for group, bias in zip(groups, biases, strict=True) if np.isfinite(bias)}
    differences = defaultdict(list)
    for group, bias in known.items():
        if (counterpart := group._replace(receiver=main_receiver)) in known:
            differences[group.sv[0], group.codes, group.receiver].append(bias - known[counterpart])
    return np.array(
        [np.median(differences.get((one.sv[0], one.codes, one.receiver), 0.0)) for one in groups]
    )
