"""Signal strength with its geometry: beside the TEC, or alone where there is only one band."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import (
    Observations,
    Paths,
    collected_warnings,
    listed_files,
    with_dropped,
)
from stecal.errors import InputError
from stecal.geometry import check_settings, locate
from stecal.io.observations import opened, read_observations
from stecal.observables import add_fluctuation, in_decibels, receiver_numbers, signal_strengths
from stecal.position import receiver_position
from stecal.preparation._gathering import as_orbits
from stecal.results import blank_for
from stecal.signals import system_letters
from stecal.vertical_tec import add_local_time


def signal_strength(
    observations: Observations,
    orbits: Paths | xr.Dataset | None = None,
    *,
    systems: Iterable[str] | None = None,
    band: int | None = None,
    elevation_mask: float = 10.0,
    position: ArrayLike | None = None,
    window: Duration = 300.0,
    date: Any = None,
) -> xr.Dataset:
    r"""Each satellite's signal strength and its fluctuation, which need only one band.

    .. math:: S_4 = \sqrt{\langle I^2 \rangle / \langle I \rangle^2 - 1}, \qquad I = 10^{S/10}

    The intensity :math:`I` is first divided by its moving mean. :func:`~stecal.calibrate` gives
    the same for the satellites that have TEC. :doc:`/signals` has the limits.

    Parameters
    ----------
    observations, orbits, elevation_mask, position, date
        As for :func:`~stecal.calibrate`.
    systems
        Letters of the constellations. By default all, SBAS too.
    band
        The digit of the RINEX names to use, such as 5. By default each satellite's first band.
    window
        Length of the window of ``s4_proxy``. That of ``s4`` is always a minute. [s]

    Returns
    -------
    xarray.Dataset
        Over ``time`` and ``sv``: ``signal_strength`` [dB-Hz] and the variables of
        :func:`~stecal.add_geometry`, with ``s4`` where the sampling is 10 Hz or faster and
        ``s4_proxy`` where it is slower. The coordinate ``strength_signal`` names the signals.

    Raises
    ------
    InputError
        If the observations have no signal strength in dB-Hz.

    Examples
    --------
    >>> strength = signal_strength("BELE*", "BRDC*", systems="S")  # doctest: +SKIP
    """
    window = in_seconds(window, "window")
    check_settings(elevation_mask, None, None)
    systems = None if systems is None else system_letters(systems)
    source = opened(observations, date)
    orbits = as_orbits(orbits, systems, source, date)
    recorded = read_observations(source, systems=systems)  # type: ignore[arg-type]
    receiver, position_source = receiver_position(recorded, orbits, position)
    if band is not None:
        recorded = recorded.drop_vars([name for name in recorded if str(name)[1] != str(band)])
    letters = recorded["sv"].values.astype("U1")
    parts = [signal_strengths(recorded.isel(sv=letters == one)) for one in np.unique(letters)]
    files = listed_files(recorded, "observation_files")
    strengths, dropped = in_decibels(parts, receiver_numbers(recorded))
    if strengths is None and not dropped:
        raise InputError(
            f"{files}: there is no signal strength{'' if band is None else f' on band {band!r}'}. "
            "Convert the receiver's data again with the types that begin with S, such as S1C."
        )
    if strengths is None:
        raise InputError(
            f"{files}: the signal strengths are not in dB-Hz, but in a unit of the receiver's "
            "own. Convert them in what read_observations returns, and pass that."
        )
    strengths = strengths.assign_coords(recorded["time"].coords)
    strengths = strengths.assign_attrs(recorded.attrs, position_source=position_source)
    strengths = with_dropped(strengths, strength_unit=dropped)
    located = locate(strengths, ["signal_strength"], orbits, receiver, elevation_mask, None, None)
    return add_local_time(add_fluctuation(located.dropna("sv", how="all"), window))


def with_bare_links(
    tracks: xr.Dataset, strengths: xr.Dataset | None, orbits: xr.Dataset, **settings: Any
) -> xr.Dataset:
    """Give each SBAS satellite that has no TEC a column, for its strength and its geometry.

    The keywords are the settings of :func:`~stecal.add_geometry`.
    """
    if strengths is None:
        return tracks
    sv, position = strengths["sv"].values, tracks.attrs["position"]
    bare = (sv.astype("U1") == "S") & ~np.isin(sv, tracks["sv"].values)
    if not bare.any():
        return tracks
    try:
        with collected_warnings():  # they would speak of TEC, which these never had
            strengths = strengths.assign_coords(time=tracks["time"].variable)
            links = locate(
                strengths.isel(sv=bare), ["signal_strength"], orbits, position, **settings
            )
    except InputError:  # none has an orbit and is above the mask
        return tracks
    return _with_columns(tracks, links.dropna("sv", how="all"))


def _with_columns(tracks: xr.Dataset, links: xr.Dataset) -> xr.Dataset:
    """The tracks with more satellites, blank in the variables that those do not have."""
    blanks = {
        name: blank_for(name, variable.dtype) if variable.dtype.kind in "ifU" else 0
        for name, variable in tracks.variables.items()
    }
    sv = np.union1d(tracks["sv"].values, links["sv"].values)
    wider = tracks.reindex(sv=sv, fill_value=blanks)
    added = np.searchsorted(sv, links["sv"].values)
    for name in (*links.data_vars, "strength_signal"):
        wider[name].values[..., added] = links[name].values
    return wider.assign_attrs(systems=tracks.attrs["systems"].removesuffix("S") + "S")
