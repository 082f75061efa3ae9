"""A block of epochs through the stages, while the fit and the receiver stay the same."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, collected_warnings, warn
from stecal.errors import InputError
from stecal.geometry import add_geometry
from stecal.live._handovers import of_present_holders
from stecal.live._levelling import level
from stecal.live._refit import guess
from stecal.live._rows import GEOMETRY, SATELLITES, number_signals, samples
from stecal.live._settings import SECOND, Settings
from stecal.live._signals import form_rows
from stecal.live._slips import find_slips
from stecal.live._state import State
from stecal.orbits import glonass_channels
from stecal.rates import moving_deviation

_SAMPLING = 30 * SECOND  # of the history
_GEOMETRY_OPTIONS = ("elevation_mask", "shell_height", "mapping")
_GEOMETRY_ATTRS = ("latitude", "longitude", "height", "modip", "elevation_mask", "shell_height")
_STEPPED = (
    "The code biases stepped at {}, as when the receiver is changed, so they are estimated anew."
)


def calibrate_block(observations: xr.Dataset, state: State, settings: Settings) -> Array:
    """The finished rows of some epochs, which the state has taken in."""
    progress, channels = state.progress, _channels(observations, state, settings)
    formed, unpaired = form_rows(observations, state.choices, settings.signals, channels)
    rows = of_present_holders(formed, state.handovers(settings.history), formed["time"])
    state.count(no_signal_pair=unpaired, handover=formed.size - rows.size)
    rows = _located(rows, state, settings) if rows.size else rows
    if not rows.size:
        return rows
    rows["receiver"] = progress.receiver
    find_slips(rows, state.tracks, settings.max_gap)
    level(rows, state.levels, partial(guess, state.forecast))
    if state.forecast is not None:
        rows["stec_std"] = np.hypot(rows["stec_std"], state.forecast.common_std)
    number_signals(rows, progress.signals)
    _add_roti(rows, state, settings)

    time = rows["time"].astype(np.int64)
    if rows["receiver"][-1] != progress.receiver:
        progress.receiver = int(rows["receiver"][-1])
        progress.cold_since = int(time[np.argmax(rows["receiver"] == progress.receiver)])
        warn(_STEPPED.format(np.datetime64(progress.cold_since // SECOND, "s")))
    # The history has the first epoch of each half minute, allowing for a clock that is early.
    epochs = np.unique(np.append(progress.last, time))
    sampled = epochs[1:][np.diff((epochs + SECOND // 2) // _SAMPLING) > 0]
    state.history.add(samples(rows[np.isin(time, sampled)]))
    state.recent.add(rows)
    progress.first, progress.last = progress.first or int(time[0]), int(time[-1])
    return rows


def _channels(observations: xr.Dataset, state: State, settings: Settings) -> dict[str, float]:
    """GLONASS channels: the argument's, a refit's, the observations', or else the orbits'."""
    known, sv = state.progress.channels, observations["sv"].values.astype(str).tolist()
    if missing := [name for name in sv if name[0] == "R" and name not in known]:
        stated: dict[str, Any] = glonass_channels(state.orbits_for(observations["time"].values[0]))
        if "channel" in observations.variables:
            stated |= observations["channel"].to_series().dropna().to_dict()
        known |= {name: float(stated[name]) for name in missing if name in stated}
    known |= settings.options.get("channels") or {}
    return known


def _located(rows: Array, state: State, settings: Settings) -> Array:
    """The rows above the mask, with their geometry."""
    time, row = np.unique(rows["time"], return_inverse=True)
    satellites, column = np.unique(rows["satellite"], return_inverse=True)
    grid = np.full((time.size, satellites.size), np.nan)
    grid[row, column] = 0
    observables = xr.Dataset(
        {"phase_tec": (GRID, grid), "code_tec": (GRID, grid)},
        {"time": time, "sv": SATELLITES[satellites]},
    )
    options = {name: value for name, value in settings.options.items() if name in _GEOMETRY_OPTIONS}
    attrs = state.progress.attrs
    # Satellites without an orbit are ordinary here, until their ephemeris has come.
    with collected_warnings():
        try:
            located = add_geometry(
                observables, state.orbits_for(time[0]), position=attrs["position"], **options
            )
        except InputError:
            state.count(no_orbit=rows.size)
            return rows[:0]
    if (shell := attrs.get("shell_height", located.shell_height)) != located.shell_height:
        raise InputError(
            f"The state has its pierce points at shell_height={shell:g}, and now "
            f"{located.shell_height:g} is asked for. Give the same, or another state and output."
        )
    state.count(no_orbit=located.dropped_no_orbit, below_mask=located.dropped_below_mask)
    attrs |= {name: located.attrs[name] for name in _GEOMETRY_ATTRS}
    for name in GEOMETRY:
        rows[name] = located.variables[name].values[row, column]
    return rows[np.isfinite(rows["elevation"])]


def _add_roti(rows: Array, state: State, settings: Settings) -> None:
    start = int(rows["time"][0].astype(np.int64))
    before = state.recent.between(start - int(settings.roti_window * SECOND), start)
    arc, time, rot, step = (
        np.append(before[name], rows[name]) for name in ("arc", "time", "rot", "step")
    )
    order = np.argsort(arc, kind="stable")
    begins = np.diff(arc[order], prepend=-1) != 0
    elapsed = (time[order] - time[0]) / np.timedelta64(1, "s")
    elapsed += np.cumsum(begins) * (elapsed.max() + 1)  # the arcs, laid end to end
    roti = np.empty(arc.size)
    roti[order] = moving_deviation(
        rot[order], elapsed, step[order], begins, settings.roti_window, centred=False
    )
    rows["roti"] = roti[before.size :]
