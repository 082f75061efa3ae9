"""Whether some epochs belong to this calibration: by their system, place, time and receiver."""

import math

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Observations, collected_warnings, require, warn
from stecal.core.equipment import Equipment, what_changes
from stecal.errors import InputError
from stecal.io.observations import read_observations
from stecal.live._rows import SATELLITES
from stecal.live._schedule import CORRECTIONS, FIRST_REFIT
from stecal.live._settings import Settings
from stecal.live._state import State
from stecal.orbits import satellite_positions
from stecal.position import pseudoranges, receiver_position

_MOVED = 1e3  # m; a receiver's own fixes wander by less
_ELSEWHERE = 10e3  # m
_WRONG_RANGE = 4e5  # m; the satellites' clocks explain up to 300 km
_MISDATED = (
    "The ranges at {} do not fit the orbits, so such epochs are dropped. "
    "Check the receiver's time, its position and the orbits."
)


def as_dataset(observations: Observations, settings: Settings) -> xr.Dataset:
    """The wanted systems. The library's own datasets are not read again, which saves time."""
    if isinstance(observations, xr.Dataset):
        require(observations, GRID, "read_observations")
        if not observations["time"].ndim:
            observations = observations.expand_dims("time")
    if (
        not isinstance(observations, xr.Dataset)
        or observations.attrs.get("time_system") != "GPS"
        or "rinextype" in observations.attrs  # as from georinex
    ):
        observations = read_observations(observations, engine=settings.engine)
    sv = observations["sv"].values.astype(str)
    wanted = np.isin(sv.astype("U1"), settings.systems) & np.isin(sv, SATELLITES)
    return observations if wanted.all() else observations.isel(sv=wanted)


def has_moved(stated: list[float], before: list[float]) -> bool:
    """Whether the observations state a position, and another than they did."""
    return len(stated) == 3 and not (len(before) == 3 and math.dist(stated, before) < _MOVED)


def fits_orbits(epoch: xr.Dataset, state: State, settings: Settings) -> bool:
    """Whether the first epoch after a gap is of this place, and of the time that it says.

    A wrong time that was believed would make all the true epochs before it late.
    """
    time, sv = epoch["time"].values, epoch["sv"].values.astype(str)
    ranges = pseudoranges(epoch, np.zeros(1, int))[0]
    orbits, attrs = state.orbits_for(time[0]), state.progress.attrs
    satellites = satellite_positions(orbits, time, sv)[0]
    if not np.isfinite(ranges + satellites[:, 0]).any():
        state.count(no_orbit=np.count_nonzero(np.isfinite(ranges)))
        return False
    with collected_warnings() as remarks:
        try:
            position, source = receiver_position(epoch, orbits, settings.options.get("position"))
        except InputError:
            if "position" not in attrs:
                state.count(no_position=np.count_nonzero(np.isfinite(ranges)))
                return False
            position, source = np.array(attrs["position"]), attrs["position_source"]
    misfit = ranges - np.linalg.norm(satellites - position, axis=1)
    if np.nanmedian(np.abs(misfit - np.nanmedian(misfit))) > _WRONG_RANGE:
        state.count(misdated_epochs=1)
        state.warn_once([_MISDATED.format(np.datetime_as_string(time[0], "s"))])
        return False
    if "position" not in attrs:
        state.warn_once(remarks if "position" in epoch.attrs else ())
        attrs |= {"position": position.tolist(), "position_source": source}
        attrs |= {name: epoch.attrs[name] for name in CORRECTIONS if name in epoch.attrs}
        attrs.setdefault("station", str(epoch.attrs.get("station") or "LIVE"))
    elif (distance := np.linalg.norm(position - attrs["position"])) > _ELSEWHERE:
        raise InputError(
            f"These observations are from {distance / 1e3:.0f} km away from the earlier ones, "
            f"of {attrs['station']}. Give each station a calibration and a state of its own."
        )
    return True


def note_equipment(equipment: Equipment, now: int, state: State) -> None:
    """Begin new arcs and new biases if the observations name another receiver or antenna."""
    progress = state.progress
    known = Equipment(*progress.equipment)
    if change := what_changes(known, equipment):
        warn(f"The equipment has changed ({change}), so its biases are estimated anew.")
        progress.receiver += 1
        progress.cold_since = now
        progress.next_refit = min(progress.next_refit, now + FIRST_REFIT)
        state.tracks["time"], known = 0, Equipment()
    progress.equipment = [new or old for new, old in zip(equipment, known, strict=True)]
    progress.attrs |= dict(zip(Equipment._fields, progress.equipment, strict=True))
