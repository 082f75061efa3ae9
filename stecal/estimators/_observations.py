"""The usable observations of some tracks as one flat list, and the biases that they share."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, as_variable, described, on_grid, require
from stecal.errors import InputError
from stecal.observables import BiasGroup, bias_groups

_COLUMNS = (
    *("levelled_tec", "levelling_std", "arc", "mapping"),
    *("elevation", "azimuth", "ipp_lat", "ipp_lon", "ipp_modip"),
)


def usable(tracks: xr.Dataset) -> Array:
    """Mask of the observations that belong to an arc."""
    require(tracks, _COLUMNS, "prepare")
    mask = (tracks["arc"].values >= 0) & np.isfinite(tracks["levelled_tec"].values)
    if not mask.any():
        raise InputError("No observation belongs to an arc. Give a longer span of data.")
    return np.asarray(mask)


def flatten(tracks: xr.Dataset, where: Array) -> xr.Dataset:
    """The chosen observations along one dimension, by time and then by satellite."""
    columns = {name: as_variable("point", tracks[name].values[where]) for name in _COLUMNS}
    time = np.repeat(tracks["time"].values, where.sum(axis=1))
    return xr.Dataset({**columns, "time": as_variable("point", time)}, attrs=tracks.attrs)


class Unknowns(NamedTuple):
    """Each observation's code bias, as a published part and a part to estimate."""

    published: Array
    published_std: Array
    group: Array  # number of the unknown; -1 where all is published
    labels: list[str]


def unknown_biases(tracks: xr.Dataset, where: Array) -> Unknowns:
    """One unknown for each satellite and code pair, or for the receiver where that is enough."""
    index, groups = bias_groups(tracks)
    index = index[where]
    own = [f"{group.satellite} {_codes_and_receiver(group)}" for group in groups]
    # A receiver delays each GLONASS channel differently, so the frequency is part of its label.
    receiver = [
        f"receiver {group.sv[0]} {_codes_and_receiver(group)} {group.frequencies[0] / 1e6:.4f} MHz"
        for group in groups
    ]
    satellite_bias, receiver_bias, satellite_std, receiver_std = (
        tracks[name].values[where] if name in tracks else np.full(index.size, np.nan)
        for name in (
            *("published_satellite_bias", "published_receiver_bias"),
            *("published_satellite_std", "published_receiver_std"),
        )
    )
    has_satellite = np.isfinite(satellite_bias)
    has_both = has_satellite & np.isfinite(receiver_bias)
    names, number = np.unique([*own, *receiver], return_inverse=True)
    unknown = number[index + len(groups) * has_satellite]
    used = np.bincount(unknown[~has_both], minlength=names.size) > 0
    # Whatever is estimated takes its level from the published receiver biases, and their error too.
    inherited = np.median(receiver_std[has_both]) if has_both.any() else 0.0
    return Unknowns(
        published=np.where(has_satellite, satellite_bias, 0) + np.where(has_both, receiver_bias, 0),
        published_std=np.hypot(
            np.where(has_satellite, satellite_std, 0), np.where(has_both, receiver_std, inherited)
        ),
        group=np.where(has_both, -1, np.cumsum(used)[unknown] - 1),
        labels=names[used].tolist(),
    )


def _codes_and_receiver(group: BiasGroup) -> str:
    return "-".join(group.codes) + (f" #{group.receiver}" if group.receiver else "")


def bias_dataset(tracks: xr.Dataset, where: Array, bias: Array, std: Array) -> xr.Dataset:
    """An estimator's answer, from a bias and its uncertainty for each chosen observation."""
    variables = {
        "bias": described(on_grid(where, bias), "TECu", "estimated bias"),
        "bias_std": described(on_grid(where, std), "TECu", "standard uncertainty of the bias"),
    }
    return xr.Dataset(variables, tracks["arc"].coords)
