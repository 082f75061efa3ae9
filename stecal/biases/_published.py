"""The published biases of each observation."""

import numpy as np
import xarray as xr

from stecal._datasets import GRID, Paths, described, listed_files, require, warn
from stecal.biases._matching import Matcher, periods, relevant_biases, station_code
from stecal.io._products.records import from_variables
from stecal.io.biases import read_biases
from stecal.observables import bias_groups

_VARIABLES = {
    "published_satellite_bias": "published code bias of the satellite",
    "published_satellite_std": "standard uncertainty of the satellite's published bias",
    "published_receiver_bias": "published code bias of the receiver",
    "published_receiver_std": "standard uncertainty of the receiver's published bias",
}


def add_published_biases(tracks: xr.Dataset, biases: xr.Dataset | Paths) -> xr.Dataset:
    r"""Give each observation the published biases of its own two codes and its own time.

    .. math::

        \mathrm{levelled\_tec} = \mathrm{stec} + k\,(\mathrm{DCB_{sat}} + \mathrm{DCB_{rcv}})

    Here :math:`k` is :func:`~stecal.signals.tecu_per_nanosecond`, and each DCB is the bias of the
    first code less that of the second. Published biases are chained where they must be, as
    C1C-C2W is C1C-C1W plus C1W-C2W. :doc:`/published` has the rules.

    Parameters
    ----------
    tracks
        What :func:`~stecal.prepare` returns.
    biases
        Files of biases, or what :func:`~stecal.read_biases` returns.

    Returns
    -------
    xarray.Dataset
        The tracks with ``published_satellite_bias``, ``published_receiver_bias`` and the
        ``_std`` of each, in TECu; NaN where the files give none. The attribute ``bias_gaps``
        says what is missing and how to supply it.
    """
    biases = biases if isinstance(biases, xr.Dataset) else read_biases(biases)
    require(biases, ["bias_sv", "bias_value"], "read_biases")
    index, groups = bias_groups(tracks)
    if "levelled_tec" in tracks:
        index = np.where(np.isfinite(tracks["levelled_tec"].transpose(*GRID).values), index, -1)
    files = listed_files(biases, "bias_files")
    time, sv = tracks["time"].values, tracks["sv"].values.tolist()
    matcher = Matcher(station_code(tracks), groups)
    records = relevant_biases(from_variables(biases, "bias"), matcher.station, time, files)

    grids = np.full((len(_VARIABLES), *index.shape), np.nan)
    for rows, links in periods(records, time):
        for number, group in enumerate(groups):
            column = sv.index(group.sv)
            own = rows[index[rows, column] == number]
            if own.size:
                grids[:, own, column] = matcher.in_tecu(group, links)[:, None]

    for message in matcher.complaints():
        warn(f"{files}: {message}")
    if corrected := set(tracks.attrs.get("dcbs_applied", "")) & {name[0] for name in sv}:
        warn(
            f"{listed_files(tracks, 'observation_files')}: the header says that biases were "
            f"applied to the codes of {''.join(sorted(corrected))}, so the published ones may "
            "count twice. Calibrate without biases=."
        )
    variables = {
        name: described(grid, "TECu", meaning)
        for (name, meaning), grid in zip(_VARIABLES.items(), grids, strict=True)
    }
    attrs = {"bias_files": biases.attrs.get("bias_files", ""), "bias_gaps": matcher.gaps()}
    return tracks.assign(variables).assign_attrs(attrs)
