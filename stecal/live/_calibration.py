"""The running calibration: which epochs count, and in which blocks they are worked."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, Observations, Path, Paths, require
from stecal.core.equipment import from_attributes
from stecal.errors import InputError
from stecal.io.observations import files_with_orbits, opened
from stecal.live._blocks import calibrate_block
from stecal.live._intake import as_dataset, fits_orbits, has_moved, note_equipment
from stecal.live._rows import ROW, SATELLITES, to_result
from stecal.live._schedule import Schedule
from stecal.live._settings import DAY, SECOND, Settings
from stecal.live._state import Folder, State
from stecal.observables import receiver_numbers
from stecal.orbits import join_orbits, read_orbits

_ORBIT_REACH = DAY // 4  # for which orbits are kept before the history


class LiveCalibration:
    """Calibrated TEC for each new epoch of one station, from the past alone.

    It starts cold, with wide error bars that narrow as the data grow. At intervals the last days
    go through :func:`~stecal.prepare` and the default method. In between, slips are found as they
    happen and each arc is levelled as it grows. :doc:`/live` has the method and its accuracy.

    Parameters
    ----------
    orbits
        Navigation or SP3 files, or what :func:`~stecal.read_orbits` returns. More may come with
        each :meth:`update`.
    state
        A folder that is current whenever :meth:`update` returns. If it holds a state already, the
        calibration goes on from there.
    refit_interval
        Time between refits. They are more frequent in the first hour. [s]
    history
        How far back a refit reaches. [s]
    roti_window
        Length of the window of ``roti``, which here ends at its epoch. [s]
    station
        The station's name. By default that of the first observations.
    **options
        Settings of :func:`~stecal.prepare`, such as ``systems``, ``elevation_mask``, ``position``
        and ``biases``.

    Raises
    ------
    InputError
        If another process is using the state, or it is damaged or of a newer release.

    Examples
    --------
    >>> from stecal.synthetic import simulate
    >>> station = simulate(45.0, 10.0, "2024-03-20", duration=120)
    >>> live = LiveCalibration(station.orbits)
    >>> live.update(station.observations.isel(time=[0, 1, 2])).sizes["time"]
    3
    >>> tec = live.update(station.observations)
    >>> tec.sizes["time"], tec.dropped_late_epochs
    (1, 3)
    """

    def __init__(
        self, orbits: Paths | xr.Dataset | None = None, *, state: Path | None = None, **options: Any
    ) -> None:
        self._run = Run(Settings(**options), state)
        self._run.add_orbits(orbits)

    def update(
        self, observations: Observations, orbits: Paths | xr.Dataset | None = None
    ) -> xr.Dataset:
        """Take in the next epochs, and give their result.

        Parameters
        ----------
        observations
            One epoch or many, as :func:`~stecal.read_observations` takes or returns them. How they
            are cut into pieces makes no difference.
        orbits
            More orbits, which join those that are known. A receiver's own file brings its own.

        Returns
        -------
        xarray.Dataset
            A result for the new epochs, which may be none. An epoch is left out if it is not later
            than the last one given out, or has no satellite with an orbit above the mask. The
            attributes ``dropped_<reason>`` count from the cold start.

        Raises
        ------
        InputError
            If the observations are of a station over 10 km from the earlier ones.
        OSError
            If the state cannot be saved. Nothing is lost: the next call gives these epochs too.
        """
        if orbits is None and not isinstance(observations, xr.Dataset):
            with suppress(InputError):  # Only a receiver's own file has ephemerides.
                self._run.add_orbits(files_with_orbits(opened(observations)))
        self._run.add_orbits(orbits)
        observations = as_dataset(observations, self._run.settings)
        self._run.take(observations, patient=True)
        return self._run.give(observations["sv"].values.astype(str))

    def close(self) -> None:
        """Let other processes use the state, as the end of a ``with`` block does."""
        self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Run:
    """The steps of an update, which :func:`~stecal.follow` takes one by one."""

    def __init__(self, settings: Settings, folder: Path | None, has_output: bool = False) -> None:
        self.settings, self.state = settings, State()
        self._folder = None if folder is None else Folder(folder, self.state)
        if settings.station:
            self.state.progress.attrs["station"] = str(settings.station)
        self._schedule = Schedule(self.state, settings)
        self._has_output = has_output
        self._unsent: list[Array] = []
        self._given_orbits: xr.Dataset | None = None
        self.saved = self.state.progress.last
        """The last epoch that the folder holds."""

    def add_orbits(self, orbits: Paths | xr.Dataset | None) -> None:
        """Join more orbits to those known, and forget those that no refit needs."""
        if orbits is None or orbits is self._given_orbits:
            return
        new = orbits if isinstance(orbits, xr.Dataset) else read_orbits(orbits)
        require(new, ["precise_sv"], "read_orbits")
        since = np.datetime64(self.state.progress.last - self.settings.history - _ORBIT_REACH, "ns")
        self.state.orbits, self._given_orbits = join_orbits([new, self.state.orbits], since), new

    def take(self, observations: xr.Dataset, *, patient: bool) -> None:
        """Work through some epochs, whose rows then wait for :meth:`give`."""
        state, settings, progress = self.state, self.settings, self.state.progress
        time = observations["time"].values.astype("M8[ns]").astype(np.int64)
        receivers, gap = receiver_numbers(observations), settings.max_gap * SECOND
        stated = np.ravel(observations.attrs.get("position", [])).astype(float).tolist()
        breaks = (time[1:] <= time[:-1]) | (np.diff(time) > gap) | (np.diff(receivers) != 0)
        ends, start = np.append(np.flatnonzero(breaks) + 1, time.size), 0
        while start < time.size:
            stop, now = int(ends[np.searchsorted(ends, start, "right")]), int(time[start])
            if late := int(np.searchsorted(time[start:stop], progress.last, "right")):
                state.count(late_epochs=late)
                start += late
                continue
            if now - progress.last > gap or has_moved(stated, progress.stated_position):
                if not fits_orbits(observations.isel(time=[start]), state, settings):
                    start += 1
                    continue
                progress.stated_position = stated
            number = int(receivers[start]) if "receiver_number" in observations.coords else None
            note_equipment(from_attributes(observations.attrs, number), now, state)
            # A block ends at midnight too, since the magnetic field is that of its day.
            until = min(self._schedule.advance(now, patient=patient), (now // DAY + 1) * DAY)
            stop = start + int(np.searchsorted(time[start:stop], until))
            block = observations.isel(time=slice(start, stop))
            self._unsent.append(calibrate_block(block, state, settings))
            needed = progress.last - int((settings.roti_window + 1) * SECOND)
            state.recent.expire(min(needed, progress.written) if self._has_output else needed)
            start = stop

    def give(self, sv: Array) -> xr.Dataset:
        """Save the state, and only then hand out the rows that wait, over ``sv`` at least."""
        if self._folder is not None:
            self._folder.save()
        self.state.recent.unsaved.clear()
        self.state.history.unsaved.clear()
        self.saved = self.state.progress.last
        rows, self._unsent = np.concatenate([np.zeros(0, ROW), *self._unsent]), []
        sv, progress = np.union1d(sv, SATELLITES[np.unique(rows["satellite"])]), self.state.progress
        return to_result(rows, sv, progress.signals, progress.channels, self.attributes())

    def attributes(self) -> dict[str, Any]:
        """Those of a result, as they now stand."""
        progress, settings = self.state.progress, self.settings
        attrs = {"station": "", "longitude": np.nan} | progress.attrs
        attrs |= {
            "position": np.array(attrs.get("position", [np.nan] * 3)),
            "time_system": "GPS",
            "method": "live",
            "max_gap": settings.max_gap,
            "roti_window": settings.roti_window,
            "refit_interval": settings.refit_interval / SECOND,
            "refit_history": settings.history / SECOND,
        }
        return attrs | {f"dropped_{reason}": count for reason, count in progress.dropped.items()}

    def close(self) -> None:
        """Release the folder."""
        if self._folder is not None:
            self._folder.close()
