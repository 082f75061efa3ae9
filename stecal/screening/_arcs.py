"""Arcs whose codes and phases disagree: each is repaired, or loses what is wrong with it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.checks import in_time_order
from stecal.core.datasets import GRID, Array, listed_files, require, warn, with_dropped, with_values
from stecal.errors import InputError
from stecal.observables import bias_groups
from stecal.screening._divergence import Signal
from stecal.screening._drift import without_drifts
from stecal.screening._faults import ArcFault, Faults, SignalFault, find_faults
from stecal.signals import SYSTEM_NAMES, satellite_names

_ADVICE = "Other signals may be sound: choose them with signals=."
_MOST_SPANS = 4


class _Outcome(NamedTuple):
    """Masks of the observations that are dropped and of those that lose their codes alone."""

    dropped: Array
    without_codes: Array
    messages: list[str]


def screen_arcs(tracks: xr.Dataset) -> xr.Dataset:
    """Find the arcs whose codes and phases disagree, and keep them from spoiling the others.

    Along a sound arc, code TEC less phase TEC and the Melbourne-Wübbena combination are both
    constant, however disturbed the ionosphere is. Each arc is compared with the receiver's others,
    after taking out the drift that they share. A smooth error of a phase is repaired. An arc with a
    faulty code keeps its phase and loses its ``code_tec``. Any other faulty arc is dropped, and the
    same holds for a signal that is faulty on all satellites. See :doc:`/signals`.

    Parameters
    ----------
    tracks
        What :func:`~stecal.find_arcs` returns, best with geometry.

    Returns
    -------
    xarray.Dataset
        The tracks. A warning names each satellite concerned, and the attributes
        ``repaired_phases``, ``dropped_faulty_code`` and ``dropped_faulty_arc`` count the
        observations.

    Raises
    ------
    InputError
        If no arc is left.
    """
    require(tracks, ("phase_tec", "code_tec", "wide_lane", "signal", "arc"), "find_arcs")
    tracks = in_time_order(tracks)
    return without_faults(tracks, find_faults(tracks))


def without_faults(tracks: xr.Dataset, faults: Faults) -> xr.Dataset:
    """The second half of :func:`screen_arcs`: act on what was found, and say so."""
    if not faults.arcs and not faults.signals:
        return with_dropped(tracks, faulty_arc=0, faulty_code=0).assign_attrs(repaired_phases=0)
    tracks, repaired, signals = _repair(tracks.transpose(*GRID, ...), faults)
    of_signals = _signal_outcome(tracks, signals)
    settled = {*repaired, *np.unique(tracks["arc"].values[of_signals.dropped]).tolist()}
    of_arcs = _arc_outcome(tracks, [fault for fault in faults.arcs if fault.arc not in settled])
    dropped = of_signals.dropped | of_arcs.dropped
    without_codes = (of_signals.without_codes | of_arcs.without_codes) & ~dropped
    messages = of_signals.messages + of_arcs.messages
    mended = np.isin(tracks["arc"].values, repaired) & ~dropped
    if mended.any():
        messages.append(
            f"A phase of {_described(tracks, mended)} drifts from the codes. The drift was "
            f"measured in the wide lane and taken out of {mended.sum()} observations. {_ADVICE}"
        )

    files = listed_files(tracks, "observation_files")
    if not ((tracks["arc"].values >= 0) & ~dropped).any():
        raise InputError(f"{files}: no arc is left. {' '.join(messages)}")
    for message in messages:
        warn(f"{files}: {message}")
    code = np.where(without_codes, np.nan, tracks["code_tec"].values)
    tracks = without_arcs(tracks, dropped).assign(code_tec=with_values(tracks["code_tec"], code))
    tracks = with_dropped(tracks, faulty_arc=dropped.sum(), faulty_code=without_codes.sum())
    return tracks.assign_attrs(repaired_phases=int(mended.sum()))


def signal_problem(fault: SignalFault) -> str:
    """The first half of a sentence on a signal's fault."""
    system, codes, _ = fault.signal
    return f"On {SYSTEM_NAMES[system]} {'-'.join(codes)}, {fault.description}"


def without_arcs(tracks: xr.Dataset, lost: Array) -> xr.Dataset:
    """Take the observations of a mask out of their arcs, and number the rest from 0 again."""
    arc = tracks["arc"].transpose(*GRID)
    kept = (arc.values >= 0) & ~lost
    numbers = np.full_like(arc.values, -1)
    numbers[kept] = np.unique(arc.values[kept], return_inverse=True)[1]
    return tracks.assign(arc=with_values(arc, numbers))


def _repair(tracks: xr.Dataset, faults: Faults) -> tuple[xr.Dataset, list[int], list[SignalFault]]:
    """Repair what phases can be; give the arcs that then pass, and the signals that still fail."""
    drifting = [fault for fault in faults.arcs if fault.culprit == "phase"]
    tracks, tried = without_drifts(tracks, drifting) if drifting else (tracks, [])
    if not tried:
        return tracks, [], faults.signals
    arc = tracks["arc"]
    beyond_repair = [fault.arc for fault in drifting if fault.arc not in tried]
    remaining = find_faults(tracks.assign(arc=arc.where(~arc.isin(beyond_repair), -1)))
    repaired = sorted(set(tried) - {fault.arc for fault in remaining.arcs})
    return tracks, repaired, remaining.signals


def _arc_outcome(tracks: xr.Dataset, faults: list[ArcFault]) -> _Outcome:
    arc = tracks["arc"].values

    def observations(numbers: list[int]) -> Array:
        """Where nearly all of a satellite is faulty, so are its arcs that are too short to tell."""
        faulty = np.isin(arc, numbers)
        return np.asarray(
            faulty | (arc >= 0) & (faulty.sum(axis=0) > 0.75 * (arc >= 0).sum(axis=0))
        )

    dropped = observations([fault.arc for fault in faults if fault.culprit != "code"])
    without_codes = observations([fault.arc for fault in faults if fault.culprit == "code"])
    without_codes &= ~dropped
    messages = []
    if dropped.any():
        messages.append(
            f"{dropped.sum()} observations of {_described(tracks, dropped)} were dropped because "
            f"their phases run away from their codes or disagree with them. {_ADVICE}"
        )
    if without_codes.any():
        messages.append(
            f"The codes of {_described(tracks, without_codes)} drift, step or scatter far more "
            f"than multipath does. These {without_codes.sum()} observations keep their phase, but "
            f"are not levelled: each arc's bias must be estimated. {_ADVICE}"
        )
    return _Outcome(dropped, without_codes, messages)


def _signal_outcome(tracks: xr.Dataset, faults: list[SignalFault]) -> _Outcome:
    """Faulty codes are given up only if some other signal is left to level the phases."""
    in_arcs = tracks["arc"].values >= 0
    dropped, without_codes = np.zeros((2, *in_arcs.shape), bool)
    messages = []
    masks = [_observations_of(tracks, fault.signal) & in_arcs for fault in faults]
    others_are_sound = (in_arcs & ~np.any([dropped, *masks], axis=0)).any()
    for fault, faulty in zip(faults, masks, strict=True):
        names = satellite_names(tracks["sv"].values[faulty.any(axis=0)])
        if not fault.phases_are_sound:
            dropped |= faulty
            effect = f"so {faulty.sum()} observations of {names} were dropped"
        elif others_are_sound:
            without_codes |= faulty
            effect = f"so {names} keep their phases, but each arc's bias must be estimated"
        else:
            effect = "so the biases found, and the TEC, may be off by as much"
        messages.append(f"{signal_problem(fault)}, {effect}. Check the receiver and the file.")
    return _Outcome(dropped, without_codes, messages)


def _observations_of(tracks: xr.Dataset, signal: Signal) -> Array:
    index, groups = bias_groups(tracks)
    own = [Signal(group.sv[0], group.codes, group.receiver) == signal for group in groups]
    return np.asarray(np.append(own, False)[index])


def _described(tracks: xr.Dataset, chosen: Array) -> str:
    """The satellites of a mask, each with its first and last time if they are few."""
    if np.count_nonzero(chosen.any(axis=0)) > _MOST_SPANS:
        return satellite_names(tracks["sv"].values[chosen.any(axis=0)])
    spans = []
    for column in np.flatnonzero(chosen.any(axis=0)):
        time = tracks["time"].values[chosen[:, column]]
        start, end = np.datetime_as_string(time[[0, -1]], "m")
        end = end[11:] if start[:10] == end[:10] else end
        spans.append(f"{tracks['sv'].values[column]} ({start} to {end})")
    return ", ".join(spans)
