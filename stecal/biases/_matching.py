"""Which published biases belong to an observation, and what to say where none do."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

import numpy as np
import xarray as xr

from stecal._datasets import Array
from stecal.biases._chains import Chain, Link, find_chain, signal_names
from stecal.errors import InputError
from stecal.io._products.records import Records, starts, take
from stecal.io._rinex.stations import name_from_file, same_name
from stecal.observables import BiasGroup
from stecal.signals import SYSTEM_NAMES, tecu_per_nanosecond

# The biases in force, by satellite or system and by whether they are the station's.
Links: TypeAlias = dict[tuple[str, bool], list[Link]]

_STATION_CODE = re.compile(r"([A-Z0-9]{4}(?:\d\d[A-Z]{3})?)(?:[ _-]+\d{5}[MS]\d{3})?")
_SLACK = np.timedelta64(1, "s")  # files end a day at its last second, or at the next one

# Published deviations are formal. These are added to them, from the scatter between agencies. [ns]
_SATELLITE_FLOOR = 0.2
_RECEIVER_FLOOR = 0.5
_CHANNEL_SCATTER = 1.2  # of a receiver's GLONASS channels about its one bias for the system


class Matcher:
    """Finds the biases of one station's bias groups, and remembers what it could not find."""

    def __init__(self, station: str, groups: list[BiasGroup]) -> None:
        self.station = station
        self._tracked = {
            (group.sv[0], signal_names(group.sv[0], group.codes[0])[0]) for group in groups
        }
        self._borrowed: set[str] = set()
        self._satellite_gaps: dict[str, set[str]] = defaultdict(set)
        self._station_gaps: set[str] = set()

    def in_tecu(self, group: BiasGroup, links: Links) -> Array:
        """The satellite's bias and its uncertainty, then the receiver's; NaN for none. [TECu]"""
        system = group.sv[0]
        first, second = (signal_names(system, code) for code in group.codes)
        wanted = list(product(first, second))
        receiver, floor = self._receiver(group, links, wanted)
        if receiver and receiver.codes in wanted:
            wanted.insert(0, receiver.codes)
        own = links.get((group.sv, False), [])
        satellite = find_chain(system, own, wanted, receiver.file if receiver else -1)
        if not satellite:
            self._satellite_gaps[_satellite_gap(group, own)].add(group.sv)

        scale = tecu_per_nanosecond(*group.frequencies)
        return np.ravel(
            [
                (scale * chain.value, abs(scale) * np.hypot(chain.std, least))
                if chain
                else (np.nan, np.nan)
                for chain, least in ((satellite, _SATELLITE_FLOOR), (receiver, floor))
            ]
        )

    def complaints(self) -> list[str]:
        """The warnings that are due, whatever the method."""
        messages = [self._satellites_missing()] if self._satellite_gaps else []
        if self._borrowed:
            pairs = ", ".join(sorted(self._borrowed))
            messages.append(
                f"The P1-P2 bias of {self.station} is taken for its {pairs}, as agencies publish "
                "it for a receiver without P1. If this receiver records P1, use that code."
            )
        return messages

    def gaps(self) -> str:
        """Everything that was not found, with the remedies; empty if all was."""
        satellites = [self._satellites_missing()] if self._satellite_gaps else []
        return " ".join([*satellites, *sorted(self._station_gaps)])

    def _satellites_missing(self) -> str:
        return " ".join(
            gap.format(" ".join(sorted(sv))) for gap, sv in sorted(self._satellite_gaps.items())
        )

    def _receiver(
        self, group: BiasGroup, links: Links, pairs: list[tuple[str, str]]
    ) -> tuple[Chain | None, float]:
        """The station's bias, and the least uncertainty that it has."""
        system = group.sv[0]
        if chain := find_chain(system, links.get((group.sv, True), []), pairs):
            return chain, _RECEIVER_FLOOR
        own = links.get((system, True), [])
        chain = find_chain(system, own, pairs)
        precise = signal_names(system, "P1")[0]
        if not chain and pairs[0][0] == "C1C" and (system, precise) not in self._tracked:
            # Agencies bring C1 to P1 with the satellites' biases alone, so that what they list
            # as P1-P2 for such a receiver is its C1-P2.
            renamed = [link._replace(first="C1") for link in own if link[:2] == ("P1", "P2")]
            if chain := find_chain(system, renamed + own, pairs):
                self._borrowed.add(_label(group))
        if not chain:
            self._station_gaps.add(self._station_gap(group, own))
        return chain, float(np.hypot(_RECEIVER_FLOOR, _CHANNEL_SCATTER * (system == "R")))

    def _station_gap(self, group: BiasGroup, own: list[Link]) -> str:
        missing = f"No {_label(group)} bias of station {self.station or '(unnamed)'}"
        if own:
            return f"{missing}, only {_listed(own)}: choose those codes with signals=."
        return (
            f"{missing}: use another method, which estimates it, or a file that lists the station."
        )


def _satellite_gap(group: BiasGroup, own: list[Link]) -> str:
    """What is missing and the remedy, with a place for the satellites that share them."""
    missing = f"No {_label(group)} bias of {{}}"
    if not own:
        return f"{missing}: add a file that has them for the whole time, or narrow systems=."
    return (
        f"{missing}, only {_listed(own)}: add a file that links the codes (a Bias-SINEX file, or "
        "CODE's P1C1 table for C1), or choose others with signals=."
    )


def _label(group: BiasGroup) -> str:
    return f"{SYSTEM_NAMES[group.sv[0]]} {'-'.join(group.codes)}"


def _listed(links: list[Link]) -> str:
    return ", ".join(sorted({"-".join(filter(None, link[:2])) for link in links}))


def station_code(tracks: xr.Dataset) -> str:
    """The marker's name if it is a station's code, else the code in the name of the file."""
    marker = str(tracks.attrs.get("station", "")).strip().upper()
    if found := _STATION_CODE.fullmatch(marker):
        return found[1]
    return name_from_file(str(tracks.attrs.get("observation_files", "")).split("\n")[0]) or marker


def relevant_biases(records: Records, station: str, time: Array, files: str) -> Records:
    """The biases of the satellites and the station at some time, the most specific first."""
    current = (records["start"] - _SLACK <= time.max()) & (records["end"] + _SLACK >= time.min())
    if not current.any():
        spans = np.datetime_as_string(
            [records["start"].min(), records["end"].max(), time.min(), time.max()], "m"
        )
        raise InputError(
            f"{files}: no bias holds for the observations, from {spans[2]} to {spans[3]}. The "
            f"biases lie between {spans[0]} and {spans[1]}: give those of the same days."
        )
    code = _STATION_CODE.fullmatch(station)
    names = [
        "",
        *(name for name in np.unique(records["station"]) if code and same_name(name, station)),
    ]
    records = take(records, current & np.isin(records["station"], names))
    days = np.round((records["end"] - records["start"]) / np.timedelta64(1, "h") / 24)
    return take(records, np.lexsort([records["file"], -records["start"].astype(np.int64), days]))


def periods(records: Records, time: Array) -> Iterator[tuple[Array, Links]]:
    """Each run of epochs over which the same biases hold, and those biases by their owner."""
    start, end = records["start"] - _SLACK, records["end"] + _SLACK
    begun, ended = (
        np.searchsorted(np.sort(start), time, "right"),
        np.searchsorted(np.sort(end), time),
    )
    for rows in np.split(np.arange(time.size), np.flatnonzero(starts(begun, ended))[1:]):
        valid = take(records, (start <= time[rows[0]]) & (time[rows[0]] <= end))
        links: Links = defaultdict(list)
        columns = (valid[name].tolist() for name in ("sv", "station", *Link._fields))
        for sv, station, *link in zip(*columns, strict=True):
            links[sv, bool(station)].append(Link(*link))
        yield rows, links
