"""Recordings of one station, in any order, to one dataset."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, as_axis, described, listed_files, warn, with_dropped
from stecal.core.equipment import receiver_numbers, succession, to_attributes
from stecal.errors import InputError
from stecal.io.rinex.recordings import Block, Recording
from stecal.io.rinex.stations import one_station
from stecal.signals import SYSTEM_NAMES

LONGEST_SPAN = np.timedelta64(400, "D")
"""From the first epoch to the last."""

LARGEST_DATASET = 16 << 30
"""In memory. [bytes]"""

# A larger dataset than this must be in proportion to its files. [bytes]
_ALWAYS_ALLOWED = 256 << 20
_MOST_CELLS_AN_EPOCH = 40_000  # real files have up to 200 satellites and 150 codes
_MOST_CELLS_A_VALUE = 100  # they fill a tenth to a fiftieth of a dataset
_MOST_CELLS_A_BYTE = 100  # and packed, they have a byte for some ten cells

_ROUNDING = 0.0015  # two writers may round the last decimal differently
_MEANINGS = {
    "C": ("m", "pseudorange"),
    "P": ("m", "pseudorange"),
    "L": ("cycle", "carrier phase"),
    "D": ("Hz", "Doppler shift"),
    "S": ("1", "signal strength"),
}


class NoWantedSystem(InputError):
    """The observations are all of systems that were not asked for."""

    held = ""
    """The letters of those systems."""


class Series:
    """Recordings on one time axis. Where they overlap, the one that starts first prevails."""

    def __init__(self, recordings: Iterable[Recording], wanted: Collection[str]) -> None:
        given = list(recordings)
        in_order = sorted(
            (recording for recording in given if recording.time.size),
            key=lambda one: (one.time.min(), -one.time.size, one.name),
        )
        if not any(block.epoch.size for recording in in_order for block in recording.blocks):
            raise _nothing_to_read(given, wanted)
        empty = sorted((one for one in given if not one.time.size), key=lambda one: one.name)
        for recording in empty:
            warn(f"{recording.name} holds no whole epoch and adds nothing.")
        self.time = _time_axis(in_order)
        self.attrs = _attributes(in_order)
        self._periods = succession(period for one in in_order for period in one.periods)
        self.attrs |= to_attributes([period.equipment for period in self._periods])
        self.dropped = sum((recording.dropped for recording in given), Counter[str]())
        self.unread = sum((recording.unread for recording in given), Counter[str]())
        self._size = sum(recording.size for recording in given)
        self._channels = _channels(in_order)
        self._half_cycles = frozenset().union(*(recording.half_cycles for recording in in_order))
        # Each block, with the rows of its recording's epochs in the joint time axis.
        self._blocks: list[tuple[Array, Block]] = []
        for recording in in_order:
            rows = np.searchsorted(self.time, recording.time)
            self._blocks += [(rows, block) for block in recording.blocks if block.epoch.size]

    @property
    def systems(self) -> list[str]:
        """Those that have observations still to be taken."""
        remaining = {block.system for _, block in self._blocks}
        return [system for system in SYSTEM_NAMES if system in remaining]

    def take(self, systems: Collection[str], *, empty_codes: bool) -> xr.Dataset:
        """Move some systems into a dataset. The first one taken carries the counts of losses.

        Their records are let go, so that a caller who takes one system at a time never holds all
        of them twice. With ``empty_codes``, codes that are listed but have no value are kept.
        """
        blocks = [pair for pair in self._blocks if pair[1].system in systems]
        self._blocks = [pair for pair in self._blocks if pair[1].system not in systems]
        sv = sorted({name for _, block in blocks for name in block.satellites})
        codes = {code for _, b in blocks for code in (b.values if empty_codes else b.held_codes)}
        shape = (self.time.size, len(sv))
        self._check_size(shape, len(codes), [block for _, block in blocks])
        # Each record's place in a flattened array over (time, sv).
        cells = [rows[block.epoch] * len(sv) + _columns(block, sv) for rows, block in blocks]
        placed = list(zip(cells, (block for _, block in blocks), strict=True))
        conflicts = np.zeros(shape, bool)
        variables: dict[str, xr.Variable] = {}
        for code in sorted(codes):
            variables |= self._variables(code, placed, conflicts)
        channel = np.array([self._channels.get(name, np.nan) for name in sv])
        coords = {
            "time": as_axis("time", self.time, {"long_name": "GPS time"}),
            "sv": as_axis("sv", np.array(sv), {"long_name": "satellite"}),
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

    def _check_size(self, shape: tuple[int, int], codes: int, blocks: list[Block]) -> None:
        """Refuse a dataset that is too large, or large and out of proportion to its files."""
        epochs, satellites = shape
        cells = epochs * satellites * codes
        if 8 * cells <= min(_ALWAYS_ALLOWED, LARGEST_DATASET):
            return
        size = (
            f"{listed_files(xr.Dataset(attrs=self.attrs), 'observation_files')}: {epochs} epochs "
            f"of {satellites} satellites and {codes} codes"
        )
        if 8 * cells > LARGEST_DATASET:
            raise InputError(
                f"{size} are over the limit of {LARGEST_DATASET >> 30} GiB. "
                "Read fewer files or systems at a time."
            )
        values = sum(block.value_count for block in blocks)
        allowed = (
            _MOST_CELLS_AN_EPOCH * epochs,
            _MOST_CELLS_A_VALUE * values,
            _MOST_CELLS_A_BYTE * self._size,
        )
        if cells > min(allowed):
            raise InputError(
                f"{size} would take {8 * cells / 2**30:.1f} GiB for {values} values, which is over "
                "the limit for files of this size. Read one system at a time, or convert with only "
                "the types in use."
            )

    def _variables(
        self, code: str, placed: list[tuple[Array, Block]], conflicts: Array
    ) -> dict[str, xr.Variable]:
        """The values of a code, and a phase's digits. Disagreements are marked in ``conflicts``."""
        grid, lli = np.full(conflicts.shape, np.nan), np.zeros(conflicts.shape, np.uint8)
        for cells, block in placed:
            if (values := block.values.get(code)) is None:
                continue
            earlier = grid.take(cells)
            vacant = np.isnan(earlier)
            if not vacant.all():
                conflicts.put(cells[np.abs(values - earlier) > _ROUNDING], True)
            grid.put(cells, np.where(vacant, values, earlier))
            if code in block.lli:
                taken = vacant & ~np.isnan(values)
                lli.put(cells[taken], block.lli[code][taken])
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
    held = "".join(s for s in SYSTEM_NAMES if any(one.unread[s] for one in recordings))
    if held and not any(one.blocks for one in recordings):
        asked = ", ".join(SYSTEM_NAMES[system] for system in wanted)
        error = NoWantedSystem(
            f"There are no observations of {asked} in {names}. Choose `systems` among {held!r}."
        )
        error.held = held
        return error
    losses = sum((recording.dropped for recording in recordings), Counter[str]())
    cause = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in losses.items())
    if losses["cut_off_epochs"]:
        remedy = "It ends too early: fetch it again."
    elif losses:
        remedy = "Check that the records hold the types that the header lists, line for line."
    else:
        remedy = "The receiver recorded nothing, so leave it out."
        cause = "no values" if any(one.time.size for one in recordings) else "only a header"
    return InputError(f"There is no whole epoch of observations in {names} ({cause}). {remedy}")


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
    if station.domes:
        attrs["domes"] = station.domes
    if corrected := {system for recording in recordings for system in recording.dcbs_applied}:
        attrs["dcbs_applied"] = "".join(sorted(corrected))
    if any(recording.c1_converted for recording in recordings):
        attrs["c1_converted"] = 1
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
