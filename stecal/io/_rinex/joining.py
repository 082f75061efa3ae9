"""Recordings of one station, in any order, to one dataset."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr

from stecal._datasets import Array, described, warn, with_dropped
from stecal.errors import InputError
from stecal.io._rinex.equipment import receiver_numbers, succession, to_attributes
from stecal.io._rinex.recordings import Block, Recording
from stecal.io._rinex.stations import one_station
from stecal.signals import SYSTEM_NAMES

LONGEST_SPAN = np.timedelta64(400, "D")
"""From the first epoch to the last."""

LARGEST_DATASET = 16 << 30
"""In memory. [bytes]"""

_ROUNDING = 0.0015  # two writers may round the last decimal differently
_MEANINGS = {
    "C": ("m", "pseudorange"),
    "P": ("m", "pseudorange"),
    "L": ("cycle", "carrier phase"),
    "D": ("Hz", "Doppler shift"),
    "S": ("1", "signal strength"),
}


class Series:
    """Recordings on one time axis. Where they overlap, the one that starts first prevails."""

    def __init__(self, recordings: Iterable[Recording], wanted: Collection[str]) -> None:
        given = list(recordings)
        timed = sorted(
            (recording for recording in given if recording.time.size),
            key=lambda one: (one.time.min(), -one.time.size, one.name),
        )
        if not any(block.epoch.size for recording in timed for block in recording.blocks):
            raise _nothing_to_read(given, wanted)
        empty = sorted((one for one in given if not one.time.size), key=lambda one: one.name)
        for recording in empty:
            warn(f"{recording.name} holds no whole epoch and adds nothing.")
        self.time = _time_axis(timed)
        self.attrs = _attributes(timed)
        self._periods = succession(period for one in timed for period in one.periods)
        self.attrs |= to_attributes([period.equipment for period in self._periods])
        self.dropped = sum((recording.dropped for recording in given), Counter[str]())
        self._channels = _channels(timed)
        self._half_cycles = frozenset().union(*(recording.half_cycles for recording in timed))
        self._blocks: list[tuple[Array, Block]] = []
        for recording in timed:
            rows = np.searchsorted(self.time, recording.time)
            self._blocks += [(rows, block) for block in recording.blocks if block.epoch.size]

    @property
    def systems(self) -> list[str]:
        """Those that have observations still to be taken."""
        held = {block.system for _, block in self._blocks}
        return [system for system in SYSTEM_NAMES if system in held]

    def take(self, systems: Collection[str], *, empty_codes: bool) -> xr.Dataset:
        """Move some systems into a dataset. The first one taken carries the counts of losses."""
        blocks = [pair for pair in self._blocks if pair[1].system in systems]
        self._blocks = [pair for pair in self._blocks if pair[1].system not in systems]
        sv = sorted({name for _, block in blocks for name in block.satellites})
        codes = {code for _, b in blocks for code in (b.values if empty_codes else b.held_codes)}
        shape = (self.time.size, len(sv))
        if 8 * shape[0] * shape[1] * len(codes) > LARGEST_DATASET:
            raise InputError(
                f"{shape[0]} epochs of {shape[1]} satellites and {len(codes)} codes are over the "
                f"limit of {LARGEST_DATASET >> 30} GiB. Read fewer files or systems at a time."
            )
        cells = [rows[block.epoch] * len(sv) + _columns(block, sv) for rows, block in blocks]
        placed = list(zip(cells, (block for _, block in blocks), strict=True))
        conflicts = np.zeros(shape, bool)
        variables: dict[str, xr.Variable] = {}
        for code in sorted(codes):
            variables |= self._variables(code, placed, conflicts)
        channel = np.array([self._channels.get(name, np.nan) for name in sv])
        coords = {
            "time": ("time", self.time, {"long_name": "GPS time"}),
            "sv": ("sv", np.array(sv), {"long_name": "satellite"}),
            "channel": described(channel, "1", "GLONASS frequency channel", ("sv",)),
        }
        if len(self._periods) > 1:
            numbers = receiver_numbers(self._periods, self.time)
            meaning = "number of the receiver and antenna in use"
            coords["receiver_number"] = described(numbers, "1", meaning, ("time",))
        dropped, self.dropped = self.dropped, Counter()
        if count := int(conflicts.sum()):
            dropped["overlapping_records"] += count
            warn(
                f"The files overlap and disagree in {count} record(s); the file that starts first "
                "is believed. Pass only one version of the same observations."
            )
        return with_dropped(xr.Dataset(variables, coords, self.attrs), **dropped)

    def _variables(
        self, code: str, placed: list[tuple[Array, Block]], conflicts: Array
    ) -> dict[str, xr.Variable]:
        grid, lli = np.full(conflicts.shape, np.nan), np.zeros(conflicts.shape, np.uint8)
        for cells, block in placed:
            if (values := block.values.get(code)) is None:
                continue
            held = grid.take(cells)
            free = np.isnan(held)
            new = free & ~np.isnan(values)
            if not free.all():
                conflicts.put(cells[np.abs(values - held) > _ROUNDING], True)
            grid.put(cells, np.where(free, values, held))
            if code in block.lli:
                lli.put(cells[new], block.lli[code][new])
        units, meaning = _MEANINGS.get(code[0], ("1", "observable"))
        variables = {code: described(grid, units, f"{meaning} {code}")}
        if code in self._half_cycles:
            variables[code].attrs["ambiguity_step"] = 0.5
        if code[0] == "L":
            variables[f"{code}lli"] = described(lli, "1", f"loss-of-lock indicator of {code}")
        return variables


def _columns(block: Block, sv: list[str]) -> Array:
    return np.searchsorted(sv, [f"{block.system}{n:02}" for n in range(100)])[block.number]


def _nothing_to_read(recordings: list[Recording], wanted: Collection[str]) -> InputError:
    if not recordings:
        return InputError("There is nothing to join. Pass at least one dataset of observations.")
    names = recordings[0].name + (" and the other files" if len(recordings) > 1 else "")
    held = [s for s in SYSTEM_NAMES if any(s in recording.systems for recording in recordings)]
    if held and not set(held) & set(wanted):
        asked = ", ".join(SYSTEM_NAMES[system] for system in wanted)
        return InputError(
            f"There are no observations of {asked} in {names}. "
            f"Choose `systems` among {''.join(held)!r}."
        )
    losses = sum((recording.dropped for recording in recordings), Counter[str]())
    cause = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in losses.items())
    return InputError(
        f"There is no whole epoch of observations in {names} ({cause or 'only a header'}). "
        "Fetch it again, or check that the header lists the types that the records hold."
    )


def _time_axis(recordings: list[Recording]) -> Array:
    time = np.unique(np.concatenate([recording.time for recording in recordings]))
    if time[-1] - time[0] > LONGEST_SPAN:
        last = max(recordings, key=lambda recording: recording.time.max())
        start, end = time[[0, -1]].astype("datetime64[D]")
        raise InputError(
            f"The observations run from {start} ({recordings[0].name}) to {end} ({last.name}), "
            f"over the limit of {LONGEST_SPAN}. Check those dates, or use calibrate_many."
        )
    return time


def _attributes(recordings: list[Recording]) -> dict[str, Any]:
    station = one_station((one.name, station) for one in recordings for station in one.stations)
    names = (name for recording in recordings for name in recording.name.split("\n"))
    attrs: dict[str, Any] = {
        "station": station.name,
        "version": max(recording.version for recording in recordings),
        "time_system": "GPS",
        "observation_files": "\n".join(dict.fromkeys(names)),
    }
    if station.position is not None:
        attrs["position"] = np.array(station.position)
    if corrected := {system for recording in recordings for system in recording.dcbs_applied}:
        attrs["dcbs_applied"] = "".join(sorted(corrected))
    return attrs


def _channels(recordings: list[Recording]) -> dict[str, float]:
    """The channel of each GLONASS satellite on which the recordings agree."""
    stated = {pair for recording in recordings for pair in recording.channels.items()}
    counts = Counter(sv for sv, _ in stated)
    if disputed := sorted(sv for sv, count in counts.items() if count > 1):
        warn(
            f"The headers give different channels for {', '.join(disputed)}, so none is taken "
            "from them. If the channel changed, read the days before and after separately."
        )
    return {sv: float(channel) for sv, channel in stated if counts[sv] == 1}
