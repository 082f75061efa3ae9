"""One RINEX observation file, of version 2, 3 or 4, to a recording."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array, warn
from stecal.core.equipment import Period
from stecal.errors import InputError
from stecal.io.files.compression import Member
from stecal.io.files.decoding import HOLE, LABEL_COLUMN
from stecal.io.files.fields import BLANK, Lines, is_capital, strings
from stecal.io.rinex.bands import with_standard_bands
from stecal.io.rinex.epochs import find_epochs, misdated
from stecal.io.rinex.header import LABELS, Header, read_header, updated
from stecal.io.rinex.losses import Losses
from stecal.io.rinex.recordings import Block, Recording, Selection
from stecal.io.rinex.stations import Station, name_from_file
from stecal.io.rinex.values import (
    Engine,
    parse_natively,
    read_block,
    records_by_system,
    with_repeats_merged,
)

_FIRST_BYTES = 1 << 16
_MOST_SECTIONS = 1500  # a day of files of one minute, joined end to end
_MOST_EVENT_RECORDS = 30_000
_LABEL_START = 7  # characters that tell the labels in use from the others


class _Section(NamedTuple):
    """A part of the body that is read in one way, without its header records."""

    headers: list[Header]
    """Those that were in force in it, one after another."""
    lines: Lines


def read_recording(
    file: Member, selection: Selection, engine: Engine = parse_natively
) -> Recording:
    """Read an unpacked file, and warn of all that has to be dropped."""
    name, content = file.name, file.content
    losses = Losses()
    headers: list[Header] = []
    times: list[Array] = []
    blocks: list[Block] = []
    periods: list[Period] = []
    unread = Counter[str]()
    antenna_moves, earlier_epochs = False, 0
    for section in _sections(name, content):
        header = section.headers[-1]
        epochs = find_epochs(section.lines, header.layout, losses)
        time, time_index = _believed_times(epochs.time, header, losses)
        for system, records in records_by_system(epochs, losses):
            if system not in selection.systems:
                unread[system] += records.size
                continue
            records = records[time_index[epochs.epoch[records]] >= 0]
            block = read_block(name, epochs, system, records, selection, engine, losses)
            block = replace(block, epoch=earlier_epochs + time_index[block.epoch])
            block = with_repeats_merged(block, losses)
            blocks.append(with_standard_bands(block, header.layout.version))
        if time.size:
            periods.append(Period(time[0], time[-1], header.equipment))
        headers += section.headers
        times.append(time)
        earlier_epochs += time.size
        antenna_moves |= epochs.antenna_moves

    losses.report(name, has_holes=bool(losses.counts) and HOLE in content)
    if miscount := next((header.miscount for header in headers if header.miscount), ""):
        warn(
            f"The header of {name} {miscount}. The list is believed: check it, and mend the count."
        )
    if antenna_moves:
        warn(f"{name} says that its antenna moves. All epochs are kept, under one position.")
    return Recording(
        name=name,
        size=file.size_on_disk,
        version=max(header.layout.version for header in headers),
        stations=tuple(dict.fromkeys(station_of(name, header) for header in headers)),
        periods=tuple(periods),
        time=np.concatenate(times),
        blocks=tuple(blocks),
        unread=unread,
        channels={sv: channel for header in headers for sv, channel in header.channels.items()},
        half_cycles=frozenset().union(*(header.half_cycles for header in headers)),
        dcbs_applied="".join(header.dcbs_applied for header in headers),
        c1_converted=any(header.c1_converted for header in headers),
        dropped=losses.counts,
    )


def station_of(name: str, header: Header) -> Station:
    """The station of a header, named after the file if the header has only a placeholder."""
    station = header.station
    if station.is_named:
        return station
    return replace(station, name=name_from_file(name) or station.name)


def first_epoch(name: str, content: bytes) -> np.datetime64:
    """The earliest believable epoch near the start of a file; failing that, the header's word."""
    header, start = read_header(name, content)
    section = next(_sections(name, content[: start + _FIRST_BYTES]))
    epochs = find_epochs(section.lines, header.layout, Losses())
    time, _ = _believed_times(epochs.time, header, Losses())
    return time[0] if time.size else header.first


def _believed_times(time: Array, header: Header, losses: Losses) -> tuple[Array, Array]:
    """The distinct times in order, and each epoch's index among them; -1 if it is misdated."""
    wrong = misdated(time, header.first, header.last)
    losses.add("misdated_epochs", wrong, "epoch(s) with a date that does not fit the others")
    index = np.full(time.size, -1, np.int32)
    distinct, index[~wrong] = np.unique(time[~wrong], return_inverse=True)
    return distinct, index


def _sections(name: str, content: bytes) -> Iterator[_Section]:
    """The body, cut wherever an event or a further header changes how it must be read."""
    header, start = read_header(name, content)
    body, records, positions = _split_off_header_records(Lines.of(content, start))
    if len(records) > _MOST_EVENT_RECORDS:
        raise _too_many_headers(name)
    cuts: list[tuple[list[Header], slice]] = []
    in_force, section_start = [header], 0
    for position, first, count in zip(
        *np.unique(positions, return_index=True, return_counts=True), strict=True
    ):
        texts = [records.raw(index) for index in range(first, first + count)]
        before, after = in_force[-1], updated(name, in_force[-1], texts)
        new_span = any(b"TIME OF FIRST OBS" in text for text in texts)
        if new_span or (before.layout, before.equipment) != (after.layout, after.equipment):
            cuts.append((in_force, slice(section_start, position)))
            in_force, section_start = [], position
        if len(cuts) > _MOST_SECTIONS:
            raise _too_many_headers(name)
        in_force.append(after)
    cuts.append((in_force, slice(section_start, None)))
    return (_Section(headers, body[part]) for headers, part in cuts)


def _too_many_headers(name: str) -> InputError:
    return InputError(
        f"{name} changes its header more often than the limit of {_MOST_SECTIONS} times or "
        f"{_MOST_EVENT_RECORDS} lines. Split it, or take out its event records."
    )


def _split_off_header_records(lines: Lines) -> tuple[Lines, Lines, Array]:
    """The lines of data, the header records that matter, and how many of the first precede each."""
    # No line of data has two capitals, or "# ", where a header record has its label.
    first = lines.column(LABEL_COLUMN)
    labelled = is_capital(first) | (first == ord("#"))
    second = lines[labelled].column(LABEL_COLUMN + 1)
    labelled[labelled] = np.where(first[labelled] == ord("#"), second == BLANK, is_capital(second))
    records = np.flatnonzero(labelled)
    labels = strings(lines[records].columns(LABEL_COLUMN, LABEL_COLUMN + _LABEL_START))
    in_use = np.isin(labels, [label[:_LABEL_START].encode() for label in LABELS])
    positions = records - np.arange(records.size)
    return lines[~labelled] if records.size else lines, lines[records[in_use]], positions[in_use]
