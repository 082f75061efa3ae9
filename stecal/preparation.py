"""From files to tracks: levelled observations with their geometry, ready for any estimator."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from stecal._datasets import Observations, Paths, listed_files, warn
from stecal._misplaced import without_misplaced
from stecal.arcs import find_arcs
from stecal.biases import add_published_biases
from stecal.errors import InputError
from stecal.geometry import add_geometry, check_settings
from stecal.io.observations import observations_by_system, opened
from stecal.levelling import check_weighting, level
from stecal.mapping import MappingFunction
from stecal.observables import form_observables
from stecal.observables._channels import check_channels
from stecal.observables._pairs import parse_overrides
from stecal.orbits import glonass_channels, orbit_satellites, read_orbits
from stecal.position import checked_position, receiver_position
from stecal.signals import SYSTEM_NAMES, system_letters

__all__ = ["prepare"]


def prepare(
    observations: Observations,
    orbits: Paths | xr.Dataset,
    *,
    systems: Iterable[str] | None = None,
    elevation_mask: float = 10.0,
    biases: Paths | xr.Dataset | None = None,
    position: ArrayLike | None = None,
    shell_height: float | None = None,
    mapping: MappingFunction | None = None,
    signals: Mapping[str, str | Sequence[str]] | None = None,
    channels: Mapping[str, int] | None = None,
    max_gap: float = 150.0,
    min_arc: float = 300.0,
    weighting: Literal["elevation", "plain"] = "elevation",
    engine: str = "native",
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
    engine
        Parser of the observation files. See :func:`~stecal.read_observations`.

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
    source = opened(observations)
    orbits = orbits if isinstance(orbits, xr.Dataset) else read_orbits(orbits)
    if "precise_sv" not in orbits:
        raise InputError(
            "The second argument is no dataset of orbits. Pass the observations first, and then "
            "orbit files or what read_orbits returns."
        )
    served = _systems_with_orbits(orbits, systems)

    parts: list[xr.Dataset] = []
    for part in observations_by_system(source, served, engine):
        if not parts:
            receiver, position_source = receiver_position(part, orbits, position)
        part = without_misplaced(part, orbits, receiver)
        broadcast = glonass_channels(orbits, part["time"].values)
        parts.append(
            form_observables(part, signals=signals, channels=channels, orbit_channels=broadcast)
        )
        del part
    tracks = _side_by_side(parts, None if systems is None else served)
    del parts

    tracks = add_geometry(
        tracks,
        orbits,
        position=receiver,
        elevation_mask=elevation_mask,
        shell_height=shell_height,
        mapping=mapping,
    )
    tracks = level(find_arcs(tracks, max_gap=max_gap, min_arc=min_arc), weighting=weighting)
    tracks = _satellites_in_arcs(tracks).assign_attrs(
        position_source=position_source, orbit_files=orbits.attrs.get("orbit_files", "")
    )
    return tracks if biases is None else add_published_biases(tracks, biases)


def check_options(**options: Any) -> None:
    """Refuse any keyword that :func:`prepare` would refuse, without reading a file.

    Examples
    --------
    >>> check_options(systems="GE", weighting="plain")
    >>> check_options(weighting="flat")
    Traceback (most recent call last):
    stecal.errors.InputError: Unknown weighting 'flat'. Use 'elevation' or 'plain'.
    """
    defaults = prepare.__kwdefaults__ or {}
    if unknown := sorted(set(options) - set(defaults)):
        raise InputError(f"There is no option {unknown[0]}. Choose among {', '.join(defaults)}.")
    chosen = defaults | options
    system_letters(chosen["systems"])
    check_settings(chosen["elevation_mask"], chosen["shell_height"], chosen["mapping"])
    parse_overrides(chosen["signals"])
    check_channels(chosen["channels"])
    check_weighting(chosen["weighting"])
    if chosen["position"] is not None:
        checked_position(chosen["position"])
    if not (isinstance(chosen["max_gap"], Real) and chosen["max_gap"] > 0):
        raise InputError(f"max_gap is {chosen['max_gap']!r}. It must be positive, in seconds.")
    if not (isinstance(chosen["min_arc"], Real) and 0 <= chosen["min_arc"] < math.inf):
        raise InputError(f"min_arc is {chosen['min_arc']!r}. Give seconds, zero or more.")
    if chosen["engine"] not in ("native", "georinex"):
        raise InputError(f"Unknown engine {chosen['engine']!r}. Use 'native' or 'georinex'.")


def _systems_with_orbits(orbits: xr.Dataset, systems: Iterable[str] | None) -> list[str]:
    held = {sv[0] for sv in orbit_satellites(orbits)}
    asked = system_letters(systems)
    served = [system for system in asked if system in held]
    if systems is not None and len(served) < len(asked):
        problem = (
            f"{listed_files(orbits, 'orbit_files')}: no orbits of {_names(set(asked) - held)}, "
            f"only of {_names(held)}. Add orbits of that system, or change systems=."
        )
        if not served:
            raise InputError(problem)
        warn(problem)
    return served


def _side_by_side(parts: list[xr.Dataset], asked: list[str] | None) -> xr.Dataset:
    """The observables of several systems as one dataset, with their counts of losses summed."""
    files = listed_files(parts[0], "observation_files")
    paired = sorted((part for part in parts if part.sizes["sv"]), key=lambda part: part.sv.item(0))
    if not paired:
        raise InputError(
            f"{files}: no satellite has code and phase on two frequencies far enough apart for "
            "TEC, as L1 and L2 are and L2 and L5 are not. Use a dual-frequency receiver's file."
        )
    if missing := set(asked or ()) - {part.sv.item(0)[0] for part in paired}:
        warn(f"{files}: no dual-frequency observations of {_names(missing)}.")
    dropped = Counter[str]()
    for part in parts:
        dropped.update({key: n for key, n in part.attrs.items() if key.startswith("dropped_")})
    joined = paired[0] if len(paired) == 1 else xr.concat(paired, "sv", join="exact")
    return joined.assign_attrs(dropped)


def _satellites_in_arcs(tracks: xr.Dataset) -> xr.Dataset:
    kept = (tracks["arc"].values >= 0).any(axis=0)
    if not kept.any():
        raise InputError(
            f"{listed_files(tracks, 'observation_files')}: no satellite was tracked above the mask "
            f"for {tracks.attrs['min_arc']:g} s without a gap or slip. Give a longer span of data."
        )
    tracks = tracks if kept.all() else tracks.isel(sv=kept)
    present = {sv[0] for sv in tracks["sv"].values}
    return tracks.assign_attrs(systems="".join(s for s in SYSTEM_NAMES if s in present))


def _names(systems: set[str]) -> str:
    return ", ".join(name for system, name in SYSTEM_NAMES.items() if system in systems)
