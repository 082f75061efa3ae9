"""The signals of many messages to a recording, as if from a RINEX file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment, Period, what_changes
from stecal.io.products.records import starts
from stecal.io.rinex.recordings import Block, Recording, Selection
from stecal.io.rinex.stations import Station
from stecal.io.streams.reports import DAY, SECOND, SIGNAL, as_dates, signal_of, wavelengths
from stecal.signals import SYSTEM_NAMES

FARTHEST = 200 * DAY
"""An epoch that lies farther from the others is misdated."""

_RINEX_VERSION = 3.04  # whose names the signals have


class Entry(NamedTuple):
    """The signals of one message, and the equipment that was known to be in use."""

    time: int
    signals: bytes
    equipment: Equipment


class Locks:
    """Tells from lock times where a phase was lost, and remembers the last of each signal."""

    def __init__(self) -> None:
        self._time = np.empty(0, np.int64)
        self._signals = np.empty(0, SIGNAL)

    def lost(self, time: Array, signals: Array) -> Array:
        """Whether each phase may have slipped since the one before, which may be long ago."""
        earlier = self._time.size
        time, signals = np.r_[self._time, time], np.concatenate([self._signals, signals])
        order = np.argsort(signals["track"], kind="stable")
        time, signals = time[order], signals[order]
        before, after = signals[:-1], signals[1:]
        lost = after["least_lock"] == 0
        is_same = after["track"] == before["track"]
        needed = np.maximum(before["least_lock"], np.diff(time) / SECOND)
        lost |= is_same & ((after["most_lock"] <= needed) | (after["variant"] != before["variant"]))
        flags = np.empty(order.size, bool)
        flags[order] = np.r_[signals["least_lock"][:1] == 0, lost]
        is_last = np.r_[~is_same, True][: order.size]
        self._time, self._signals = time[is_last], signals[is_last]
        return flags[earlier:]


def recording_of(
    name: str,
    entries: Sequence[Entry],
    station: Station,
    locks: Locks,
    selection: Selection,
    channels: Array | None = None,
) -> Recording:
    """Lay out some messages. ``channels`` serves for GLONASS signals that came without theirs."""
    times, epoch = np.unique(np.array([one.time for one in entries], np.int64), return_inverse=True)
    signals = np.frombuffer(bytearray().join(one.signals for one in entries), SIGNAL)
    epoch = np.repeat(
        epoch, np.array([len(one.signals) for one in entries], int) // SIGNAL.itemsize
    )
    system = signals["track"] >> 24
    blocks, unread, dropped, stated = [], Counter[str](), Counter[str](), {}
    for letter in SYSTEM_NAMES:
        own = np.flatnonzero(system == ord(letter))
        if not own.size:
            continue
        # Of a signal that comes twice, as in legacy and multiple-signal messages, the latter stays.
        own = own[np.lexsort((~signals["variant"][own] % 2, signals["track"][own], epoch[own]))]
        own = own[starts(epoch[own], signals["track"][own])]
        part = signals[own]
        number = part["track"] & 0xFF
        if letter not in selection.systems:
            unread[letter] = np.unique(epoch[own] * 256 + number).size
            continue
        if letter == "R":
            if channels is not None:
                vacant = np.isnan(part["channel"])
                part["channel"][vacant] = channels[number[vacant]]
            known = ~np.isnan(part["channel"])
            stated = dict(zip(number[known].tolist(), part["channel"][known].tolist(), strict=True))
            dropped["phases_without_channel"] = int((~known & ~np.isnan(part["phase"])).sum())
        blocks.append(_block(letter, times, epoch[own], part, locks, selection))
    return Recording(
        name=name,
        size=signals.nbytes,
        version=_RINEX_VERSION,
        stations=(station,),
        periods=tuple(_periods(entries)),
        time=as_dates(times),
        blocks=tuple(blocks),
        unread=unread,
        channels={f"R{number:02}": int(channel) for number, channel in stated.items()},
        half_cycles=frozenset(),
        dcbs_applied="",
        c1_converted=False,
        dropped=+dropped,
    )


def _block(
    system: str, times: Array, epoch: Array, signals: Array, locks: Locks, selection: Selection
) -> Block:
    records, record = np.unique(epoch * 256 + (signals["track"] & 0xFF), return_inverse=True)
    wavelength = wavelengths(signals)
    columns = {
        "C": signals["code"],
        "L": signals["phase"] / wavelength,
        "D": -signals["rate"] / wavelength,
        "S": signals["strength"],
    }
    has_phase = ~np.isnan(columns["L"])
    flags = 2 * (signals["half_cycle"] & has_phase).astype(np.uint8)
    flags[has_phase] |= locks.lost(times[epoch[has_phase]], signals[has_phase])
    values, lli = {}, {}
    kinds = signals["track"] & ~np.uint32(0xFF)
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        for letter, column in columns.items():
            code = letter + signal_of(kind)[1:]
            if selection.takes(code) and not np.isnan(column[own]).all():
                values[code] = np.full(records.size, np.nan)
                values[code][record[own]] = column[own]
                if letter == "L":
                    lli[code] = np.zeros(records.size, np.uint8)
                    lli[code][record[own]] = flags[own]
    number = (records % 256).astype(np.uint8)
    return Block(system, records // 256, number, values, lli).without_empty_rows()


def _periods(entries: Sequence[Entry]) -> Iterator[Period]:
    """One for each receiver and antenna in turn, as fully as they came to be described."""
    in_order = sorted(entries, key=lambda entry: entry.time)
    first = 0
    for last, entry in enumerate(in_order):
        following = in_order[last + 1].equipment if last + 1 < len(in_order) else None
        if following is None or (
            following != entry.equipment and what_changes(entry.equipment, following)
        ):
            start, end = as_dates(np.array([in_order[first].time, entry.time]))
            yield Period(start, end, entry.equipment)
            first = last + 1
