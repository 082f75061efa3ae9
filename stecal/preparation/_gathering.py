"""From files to the observables of all systems, holding one system's observations at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.biases import bias_preference
from stecal.core.datasets import (
    Array,
    Observations,
    Paths,
    as_axis,
    listed_files,
    warn,
    with_dropped,
    with_values,
)
from stecal.errors import InputError
from stecal.io.files.prefetch import Unpacking
from stecal.io.observations import NoWantedSystem, files_with_orbits, observations_by_system
from stecal.observables import (
    Loss,
    Strengths,
    describe_losses,
    form_quietly,
    in_decibels,
    receiver_numbers,
    signal_strengths,
)
from stecal.orbits import glonass_channels, orbit_satellites, read_needed_orbits
from stecal.position import receiver_position
from stecal.preparation._handovers import split_observations
from stecal.screening import Codes, Signals, sample_codes
from stecal.signals import system_letters, system_names


class Gathered(NamedTuple):
    """What the later stages need of the observations."""

    observables: xr.Dataset
    position: Array
    codes: Codes
    strengths: xr.Dataset | None
    """Of all satellites, also of those without observables."""
    recorded: Signals
    remarks: list[str]
    """Warnings on the choice of signals, which are due only if these observables are used."""


def as_orbits(
    orbits: Paths | xr.Dataset | None,
    systems: Sequence[str] | None,
    source: list[xr.Dataset] | Unpacking,
    date: Any,
) -> xr.Dataset:
    """What an ``orbits`` argument stands for; without one, those that the observations hold."""
    if not isinstance(orbits, xr.Dataset):
        files = files_with_orbits(source) if orbits is None else orbits
        orbits = read_needed_orbits(files, systems, date)
    if "precise_sv" not in orbits:
        raise InputError(
            "The second argument is no dataset of orbits. Pass the observations first, and then "
            "orbit files or what read_orbits returns."
        )
    return orbits


def gather(
    source: Observations | Unpacking,
    orbits: xr.Dataset,
    *,
    holders: Mapping[str, Sequence[str]],
    systems: Sequence[str] | None,
    biases: xr.Dataset | None,
    position: ArrayLike | None,
    signals: Mapping[str, str | Sequence[str]] | None,
    channels: Mapping[str, int] | None,
    engine: str,
    avoided: Signals,
) -> Gathered:
    """Read the systems that have orbits, form their observables, and note what is lost.

    The keywords are those of :func:`~stecal.prepare`, the holders of each number that passes on,
    and signals not to use.
    """
    served = _systems_with_orbits(orbits, systems)
    parts: list[xr.Dataset] = []
    samples: list[Codes] = []
    heard: list[Strengths] = []
    losses: list[Loss] = []
    remarks: list[str] = []
    recorded: dict[str, list[str]] = {}
    read = partial(_read, source, orbits, systems, engine=engine)
    for observations in read(served):
        system = str(observations["sv"].values[0])[0]
        recorded[system] = [str(name) for name in observations.data_vars]
        observations = observations.drop_vars(avoided.get(system, ()))
        if not parts:
            unread = observations.attrs.pop("unread_records", {})
            others = partial(read, [other for other in served if other != system])
            receiver, position_source = _position(observations, others, orbits, position)
        observations = split_observations(observations, orbits, holders, receiver)
        heard.append(signal_strengths(observations))
        broadcast = glonass_channels(orbits, observations["time"].values)
        preference = None if biases is None else bias_preference(observations, biases)
        part, lost, changes = form_quietly(observations, signals, channels, broadcast, preference)
        remarks += changes
        parts.append(part)
        losses += lost
        if part.sizes["sv"]:
            samples.append(sample_codes(observations, part))
        del observations

    files = listed_files(parts[0], "observation_files")
    kept = sum(int(np.count_nonzero(part["signal"].values >= 0)) for part in parts)
    remarks += describe_losses(losses, kept)
    if not kept:
        if any(system.sv.size for system in heard):
            remarks.append("stecal.signal_strength needs only one band.")
        raise InputError(f"{files}: no satellite gives TEC. {' '.join(remarks)}")
    lost_sbas = any(loss.sv[0] == "S" and loss.notable for loss in losses)
    if lost_sbas and heard[-1].sv.size:  # SBAS is read last
        remarks[-1] += " An SBAS satellite without TEC keeps its signal strength."
    if absent := set(served if systems else ()) - set(recorded):
        remarks.append(f"no dual-frequency observations of {system_names(absent)}.")
    observables = _side_by_side(parts).assign_attrs(position_source=position_source)
    observables = _count_unread(observables, unread, orbits, systems)
    strengths, other_unit = in_decibels(heard, receiver_numbers(observables))
    if strengths is not None:
        observables = _with_strengths(observables, strengths)
    if other_unit:
        observables = with_dropped(observables, strength_unit=other_unit)
    remarks = [f"{files}: {remark}" for remark in remarks]
    return Gathered(observables, receiver, _joined(samples), strengths, recorded, remarks)


def _position(
    observations: xr.Dataset,
    others: Callable[[], Iterator[xr.Dataset]],
    orbits: xr.Dataset,
    position: ArrayLike | None,
) -> tuple[Array, str]:
    """From the first system, or from another if that has too few orbits, as in a short log."""
    try:
        return receiver_position(observations, orbits, position)
    except InputError:
        with suppress(InputError):  # There may be no other.
            for other in others():
                with suppress(InputError):
                    return receiver_position(other, orbits, position)
        raise


def _systems_with_orbits(orbits: xr.Dataset, systems: Sequence[str] | None) -> list[str]:
    held = {sv[0] for sv in orbit_satellites(orbits)}
    asked = system_letters(systems)
    served = [system for system in asked if system in held]
    if systems is None:
        if served == ["S"]:
            raise InputError(_no_orbits(orbits, set("GRECJ")))
        return [system for system in served if system != "S"]
    if len(served) < len(asked):
        problem = f"{_no_orbits(orbits, set(asked) - held)} Check systems=."
        if not served:
            raise InputError(problem)
        warn(problem)
    return served


def _read(
    source: Observations | Unpacking,
    orbits: xr.Dataset,
    systems: Sequence[str] | None,
    served: list[str],
    engine: str,
) -> Iterator[xr.Dataset]:
    try:
        return observations_by_system(source, served, engine)
    except NoWantedSystem as error:
        held = set(error.held)
        if systems is None and held == {"S"}:
            raise InputError(
                "The observations are of SBAS alone, whose TEC has no level without satellites "
                "that move. stecal.signal_strength needs no others."
            ) from error
        is_wanted = systems is None or not held.isdisjoint(systems)
        if is_wanted and held.isdisjoint(sv[0] for sv in orbit_satellites(orbits)):
            raise InputError(
                f"The observations are of {system_names(held)} alone. {_no_orbits(orbits, held)}"
            ) from error
        raise


def _no_orbits(orbits: xr.Dataset, systems: set[str]) -> str:
    held = {sv[0] for sv in orbit_satellites(orbits)}
    remedy = "Add the missing orbits."
    if systems == {"I"}:
        remedy = "Orbits of NavIC are not supported."
    return (
        f"{listed_files(orbits, 'orbit_files')}: no orbits of {system_names(systems)}, only of "
        f"{system_names(held)}. {remedy}"
    )


def _count_unread(
    observables: xr.Dataset,
    unread: Mapping[str, int],
    orbits: xr.Dataset,
    systems: Sequence[str] | None,
) -> xr.Dataset:
    """Count the records of the systems that were wanted, but left unread."""
    lost = {system: unread[system] for system in system_letters(systems) if unread.get(system)}
    if lost and systems is None:  # a system asked for by name has had its warning
        cause = "SBAS is used only if systems= names it."
        if missing := set(lost) - {"S"}:
            # In brackets, so that a network gives one warning for stations with SBAS and without.
            cause = _no_orbits(orbits, missing) + (f" ({cause})" if "S" in lost else "")
        warn(
            f"{cause} {sum(lost.values())} observations were dropped; "
            "to leave systems out without this warning, name the others in systems=."
        )
    return with_dropped(observables, no_orbit=sum(lost.values()))


def _side_by_side(parts: list[xr.Dataset]) -> xr.Dataset:
    """The observables of several systems as one dataset, with their counts of losses summed."""
    paired = sorted((part for part in parts if part.sizes["sv"]), key=lambda part: part.sv.item(0))
    dropped = Counter[str]()
    for part in parts:
        dropped.update({key: n for key, n in part.attrs.items() if key.startswith("dropped_")})
    if len(paired) == 1:
        return paired[0].assign_attrs(dropped)
    # By variables, here and below: xarray's concat and reindex would import Dask.
    first = paired[0]
    variables = dict(first.variables)
    for name, one in first.variables.items():
        if "sv" in one.dims:
            values = np.concatenate([part[name].values for part in paired], one.get_axis_num("sv"))
            variables[name] = with_values(one, values)
    variables["sv"] = as_axis("sv", variables["sv"].values, first["sv"].attrs)
    coords = {name: variables.pop(name) for name in first.coords}
    return xr.Dataset(variables, coords, first.attrs | dropped)


def _with_strengths(observables: xr.Dataset, strengths: xr.Dataset) -> xr.Dataset:
    column = strengths.indexes["sv"].get_indexer(observables["sv"].values)

    def own(name: str, blank: float | str) -> xr.Variable:
        variable = strengths.variables[name]
        return with_values(variable, np.where(column < 0, blank, variable.values[..., column]))

    return observables.assign(signal_strength=own("signal_strength", np.nan)).assign_coords(
        strength_signal=own("strength_signal", "")
    )


def _joined(samples: list[Codes]) -> Codes:
    """The codes of several systems, in the order of :func:`_side_by_side`."""
    time, sv, ranges = zip(*sorted(samples, key=lambda codes: codes.sv[0]), strict=True)
    return Codes(time[0], np.concatenate(sv), np.hstack(ranges))
