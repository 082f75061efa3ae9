"""Observations as lists of records: the compact form between a file and a dataset.

A *record* is what one satellite gave at one epoch. A dataset has room for every satellite at every
epoch and for every system's codes, which is some ten times as much.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from stecal.core.datasets import Array
from stecal.core.equipment import Period
from stecal.io.rinex.stations import Station
from stecal.signals import SYSTEM_NAMES


@dataclass(frozen=True)
class Selection:
    """Which observations are wanted."""

    systems: Collection[str] = tuple(SYSTEM_NAMES)
    ranges_only: bool = False
    """Only codes and phases, and the strength of the open signals on a system's first band."""

    def takes(self, code: str, system: str = "") -> bool:
        """Whether an observation code is wanted, of one system or else of any."""
        if code[0] == "S" and self.ranges_only:
            # Before RINEX 3.03, BeiDou's B1I may be band 1; RINEX 2.12 calls L1 C/A "A".
            return code[1] in ("12" if system in ("", "C") else "1A") and code[2:] not in tuple(
                "PWY"
            )
        return not self.ranges_only or code[0] in "CPL"


@dataclass(frozen=True)
class Block:
    """Records of one system, at most one for each epoch and satellite."""

    system: str
    epoch: Array
    """Index into the time of the recording."""
    number: Array
    """Of the satellite within its system."""
    values: Mapping[str, Array | None]
    """For each code; None for one that is listed but has no value."""
    lli: Mapping[str, Array]
    """The loss-of-lock digits of each phase."""

    @property
    def satellites(self) -> list[str]:
        """The names of those that have records."""
        return [f"{self.system}{number:02}" for number in np.flatnonzero(np.bincount(self.number))]

    @property
    def held_codes(self) -> list[str]:
        """Those that have values."""
        return [code for code, values in self.values.items() if values is not None]

    @property
    def value_count(self) -> int:
        """How many values it holds."""
        columns = (values for values in self.values.values() if values is not None)
        return sum(int(np.count_nonzero(~np.isnan(values))) for values in columns)

    def rows(self, selection: Array) -> "Block":
        """The records of a boolean mask."""
        if selection.all():
            return self
        values = {code: v if v is None else v[selection] for code, v in self.values.items()}
        lli = {code: digits[selection] for code, digits in self.lli.items()}
        return Block(self.system, self.epoch[selection], self.number[selection], values, lli)

    def without_empty_rows(self) -> "Block":
        """The records that hold a value."""
        empty = np.ones(self.epoch.size, bool)
        for values in self.values.values():
            if values is not None:
                empty &= np.isnan(values)
        return self.rows(~empty)


@dataclass(frozen=True)
class Recording:
    """The content of one file or dataset."""

    name: str
    size: int
    """On disk, or in memory for a dataset. [bytes]"""
    version: float
    stations: tuple[Station, ...]
    periods: tuple[Period, ...]
    """The equipment in use."""
    time: Array
    """GPS time, in any order and perhaps repeated."""
    blocks: tuple[Block, ...]
    unread: Counter[str]
    """The number of records of each system that it holds but that is not wanted."""
    channels: Mapping[str, int]
    half_cycles: frozenset[str]
    dcbs_applied: str
    c1_converted: bool
    dropped: Counter[str]


def merged_columns(first: Array | None, second: Array | None) -> Array | None:
    """The values of one column, with its gaps filled from another. Either may be absent."""
    if first is None or second is None:
        return second if first is None else first
    return np.where(np.isnan(first), second, first)
