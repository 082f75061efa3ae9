"""From files to tracks: levelled observations with their geometry, ready for any estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.arcs import arc_limits, find_arcs
from stecal.biases import add_published_biases
from stecal.core.checks import Duration
from stecal.core.datasets import Observations, Paths, listed_files, selected, warn
from stecal.errors import InputError
from stecal.geometry import check_settings, locate
from stecal.io.biases import read_biases
from stecal.io.observations import opened
from stecal.io.streams.dating import check_date
from stecal.levelling import check_weighting, level
from stecal.mapping import MappingFunction
from stecal.observables import check_channels, parse_overrides
from stecal.orbits import with_holders_apart
from stecal.position import checked_position
from stecal.preparation._gathering import Gathered, as_orbits, gather
from stecal.preparation._handovers import with_holders_joined
from stecal.preparation._strength import signal_strength, with_bare_links
from stecal.screening import (
    Attempt,
    Signals,
    check_geometry,
    earlier,
    report_short_arcs,
    with_sound_signals,
    without_faults,
    without_noisy_links,
    without_sbas_codes,
)
from stecal.signals import SYSTEM_NAMES, system_letters

__all__ = ["prepare", "signal_strength"]

_TEC = ["phase_tec", "code_tec"]
_BY_DEFAULT = tuple(system for system in SYSTEM_NAMES if system != "S")


def prepare(
    observations: Observations,
    orbits: Paths | xr.Dataset | None = None,
    *,
    systems: Iterable[str] | None = None,
    elevation_mask: float = 10.0,
    biases: Paths | xr.Dataset | None = None,
    position: ArrayLike | None = None,
    shell_height: float | None = None,
    mapping: MappingFunction | None = None,
    signals: Mapping[str, str | Sequence[str]] | None = None,
    channels: Mapping[str, int] | None = None,
    max_gap: Duration = 150.0,
    min_arc: Duration = 300.0,
    weighting: Literal["elevation", "plain"] = "elevation",
    engine: str = "native",
    date: Any = None,
) -> xr.Dataset:
    """Run every stage that comes before the estimator.

    Prepare once and call :func:`~stecal.estimate` for each method, to compare methods quickly.

    Parameters
    ----------
    observations, orbits, systems, elevation_mask, biases, position
        As for :func:`~stecal.calibrate`.
    shell_height, mapping
        The shell of the pierce points [m], and the ratio of slant to vertical TEC on it;
        by default a thin shell at 450 km. See :func:`~stecal.add_geometry`.
    signals, channels
        Signals and GLONASS channels, in place of the automatic choice.
        See :func:`~stecal.form_observables`.
    max_gap, min_arc
        Longest gap within an arc, and shortest arc. See :func:`~stecal.find_arcs`. [s]
    weighting
        Of the levelling. See :func:`~stecal.level`.
    engine, date
        Parser of RINEX, and the day of RTCM 3 that does not tell its week.
        See :func:`~stecal.read_observations`.

    Returns
    -------
    xarray.Dataset
        The *tracks*, over ``time`` and ``sv``; :doc:`/conventions` lists their variables.
    """
    systems = None if systems is None else system_letters(systems)
    check_options(
        elevation_mask=elevation_mask,
        position=position,
        shell_height=shell_height,
        mapping=mapping,
        signals=signals,
        channels=channels,
        max_gap=max_gap,
        min_arc=min_arc,
        weighting=weighting,
        engine=engine,
    )
    source = opened(observations, date)  # unpacks in the background while the orbits are read
    orbits, holders = with_holders_apart(as_orbits(orbits, systems or _BY_DEFAULT, source, date))
    biases = biases if biases is None or isinstance(biases, xr.Dataset) else read_biases(biases)
    gather_from = partial(
        gather,
        orbits=orbits,
        holders=holders,
        systems=systems,
        biases=biases,
        position=position,
        signals=signals,
        channels=channels,
        engine=engine,
    )
    geometry: dict[str, Any] = {
        "elevation_mask": elevation_mask,
        "shell_height": shell_height,
        "mapping": mapping,
    }

    def place(gathered: Gathered) -> xr.Dataset:
        return _place(gathered, orbits, **geometry)

    def cut(located: xr.Dataset) -> xr.Dataset:
        arcs = find_arcs(without_noisy_links(located), max_gap=max_gap, min_arc=min_arc)
        return without_sbas_codes(arcs)

    def attempt(avoided: Signals) -> Attempt:
        gathered = gather_from(source, avoided=avoided)
        return Attempt(cut(place(gathered)), gathered.remarks)

    gathered = gather_from(source, avoided={})
    for remark in gathered.remarks:
        warn(remark)
    forced = signals or {}
    choice = {system: names for system, names in gathered.recorded.items() if system not in forced}
    tracks, strengths, remarks = place(gathered), gathered.strengths, gathered.remarks
    del gathered  # at 1 Hz, the observables before the mask are worth freeing
    tracks, faults = with_sound_signals(Attempt(cut(tracks), remarks), choice, attempt)
    report_short_arcs(tracks)
    tracks = _satellites_in_arcs(level(without_faults(tracks, faults), weighting=weighting))
    tracks = with_bare_links(tracks, strengths, orbits, **geometry)
    tracks = with_holders_joined(tracks).assign_attrs(
        orbit_files=orbits.attrs.get("orbit_files", "")
    )
    return tracks if biases is None else add_published_biases(tracks, biases)


_DEFAULTS = dict(prepare.__kwdefaults__ or {})


def check_options(**options: Any) -> None:
    """Refuse any keyword that :func:`prepare` would refuse, without reading a file.

    Examples
    --------
    >>> check_options(systems="GE", weighting="plain")
    >>> check_options(weighting="flat")
    Traceback (most recent call last):
    stecal.errors.InputError: Unknown weighting 'flat'. Use 'elevation' or 'plain'.
    """
    if unknown := sorted(set(options) - set(_DEFAULTS)):
        raise InputError(f"There is no option {unknown[0]}. Choose among {', '.join(_DEFAULTS)}.")
    chosen = _DEFAULTS | options
    system_letters(chosen["systems"])
    check_settings(chosen["elevation_mask"], chosen["shell_height"], chosen["mapping"])
    parse_overrides(chosen["signals"])
    check_channels(chosen["channels"])
    check_weighting(chosen["weighting"])
    check_date(chosen["date"])
    if chosen["position"] is not None:
        checked_position(chosen["position"])
    arc_limits(chosen["max_gap"], chosen["min_arc"])
    if chosen["engine"] not in ("native", "georinex"):
        raise InputError(f"Unknown engine {chosen['engine']!r}. Use 'native' or 'georinex'.")


def _place(gathered: Gathered, orbits: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Add the geometry of the time at which the codes fit the orbits, whatever the tags say."""
    position, tags = gathered.position, gathered.observables["time"].variable
    observables, offset = check_geometry(gathered.observables, gathered.codes, orbits, position)
    if not offset:
        return locate(observables, _TEC, orbits, position, **settings)
    shifted = observables.assign_coords(time=earlier(tags.values, offset))
    located = locate(shifted, _TEC, orbits, position, **settings)
    return located.assign_coords(time=tags).assign_attrs(time_tag_offset=round(offset, 1))


def _satellites_in_arcs(tracks: xr.Dataset) -> xr.Dataset:
    kept = np.asarray((tracks["arc"].values >= 0).any(axis=0))
    if not kept.any():
        raise InputError(
            f"{listed_files(tracks, 'observation_files')}: no satellite was tracked above the mask "
            f"for {tracks.attrs['min_arc']:g} s without a gap or slip. Give a longer span of data."
        )
    tracks = tracks if kept.all() else selected(tracks, "sv", kept)
    present = {sv[0] for sv in tracks["sv"].values}
    return tracks.assign_attrs(systems="".join(s for s in SYSTEM_NAMES if s in present))
