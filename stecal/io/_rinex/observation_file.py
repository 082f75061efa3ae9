"""One RINEX observation file, of version 2, 3 or 4, to a recording."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stecal._datasets import Array, warn
from stecal.io._bytes.fields import (
    BLANK,
    Lines,
    fixed_point,
    floats,
    integers,
    is_blank,
    is_digit,
    strings,
)
from stecal.io._rinex.epochs import FIELD_WIDTH, Epochs, find_epochs, misdated, place_of
from stecal.io._rinex.equipment import Period
from stecal.io._rinex.header import Header, Layout, read_header, updated
from stecal.io._rinex.recordings import Block, Recording, Selection, with_standard_bands
from stecal.io._rinex.stations import Station, name_from_file
from stecal.signals import SYSTEM_NAMES

_RECORDS_AT_ONCE = 1 << 14
_FIRST_BYTES = 1 << 16
_LOSSES = {
    "cut_off_epochs": "the last epoch, which is cut off",
    "corrupt_epochs": "{} epoch(s) with an unreadable date or the wrong number of lines",
    "misdated_epochs": "{} epoch(s) with a date that does not fit the others",
    "corrupt_lines": "{} line(s) that belong to no epoch",
    "corrupt_records": "{} record(s) whose satellite or length does not fit the header",
    "conflicting_records": "{} record(s) that differ for the same epoch and satellite",
    "corrupt_values": "{} value(s) that are not numbers in their columns",
}


def read_recording(name: str, content: bytes, selection: Selection) -> Recording:
    """Read the clean content of a file, and warn of all that has to be dropped."""
    dropped: Counter[str] = Counter()
    headers: list[Header] = []
    times: list[Array] = []
    blocks: list[Block] = []
    periods: list[Period] = []
    systems: set[str] = set()
    moves, earlier = False, 0
    for in_force, lines in stretches(name, content):
        header = in_force[-1]
        epochs = find_epochs(lines, header.layout, dropped)
        believed = ~misdated(epochs.time, header.first, header.last)
        dropped["misdated_epochs"] += int((~believed).sum())
        # Repeated epochs get one index, and the records of a misdated epoch get -1.
        time, inverse = np.unique(epochs.time[believed], return_inverse=True)
        index = np.full(believed.size, -1, np.int32)
        index[believed] = earlier + inverse
        for system, rows, number in _by_system(epochs, header.layout, dropped):
            systems.add(system)
            if system in selection.systems:
                block = _read_block(epochs, header.layout, system, rows, number, selection, dropped)
                block = replace(block, epoch=index[block.epoch])
                block = _without_repeats(block.rows(block.epoch >= 0), dropped)
                blocks.append(with_standard_bands(block, header.layout.version))
        if time.size:
            periods.append(Period(time[0], time[-1], header.equipment))
        headers += in_force
        times.append(time)
        earlier += time.size
        moves |= epochs.antenna_moves
    if +dropped:
        losses = (text.format(dropped[key]) for key, text in _LOSSES.items() if dropped[key])
        warn(f"{name} is read in part. Dropped: {'; '.join(losses)}. Fetch it again if you can.")
    if moves:
        warn(f"{name} says that its antenna moves. All epochs are kept, under one position.")
    return Recording(
        name,
        max(header.layout.version for header in headers),
        tuple(dict.fromkeys(station_of(name, header) for header in headers)),
        tuple(periods),
        np.concatenate(times),
        tuple(blocks),
        "".join(system for system in SYSTEM_NAMES if system in systems),
        {sv: k for header in headers for sv, k in header.channels.items()},
        frozenset().union(*(header.half_cycles for header in headers)),
        "".join(header.dcbs_applied for header in headers),
        +dropped,
    )


def station_of(name: str, header: Header) -> Station:
    """The station of a header, named after the file if the header has only a placeholder."""
    station = header.station
    return (
        station if station.is_named else replace(station, name=name_from_file(name) or station.name)
    )


def first_epoch(name: str, content: bytes) -> np.datetime64:
    """The earliest believable epoch near the start of a file; failing that, the header's word."""
    header, start = read_header(name, content)
    _, lines = next(stretches(name, content[: start + _FIRST_BYTES]))
    time = find_epochs(lines, header.layout, Counter()).time
    time = time[~misdated(time, header.first, header.last)]
    return time.min() if time.size else header.first


def stretches(name: str, content: bytes) -> Iterator[tuple[list[Header], Lines]]:
    """The body without its header records, cut wherever they change how it must be read.

    With each part come the headers that were in force in it.
    """
    header, start = read_header(name, content)
    lines = Lines.of(content, start)
    is_record = _are_header_records(lines)
    records = np.flatnonzero(is_record)
    records = records[strings(lines[records].columns(60, 67)) != b"COMMENT"]
    data = np.flatnonzero(~is_record)
    positions, firsts = np.unique(np.searchsorted(data, records), return_index=True)
    body = lines[data] if data.size < len(lines) else lines
    events = np.split(records, firsts)[1:]
    labelled = Lines(lines.buffer, lines.starts[records], lines.lengths[records])
    del lines, data
    headers, done = [header], 0
    for position, first, event in zip(positions, firsts, events, strict=True):
        texts = [labelled.text(index) for index in range(first, first + event.size)]
        header = updated(name, headers[-1], texts)
        new_span = any("TIME OF FIRST OBS" in text for text in texts)
        if new_span or (header.layout, header.equipment) != (
            headers[-1].layout,
            headers[-1].equipment,
        ):
            yield headers, body[done:position]
            headers, done = [], position
        headers.append(header)
    yield headers, body[done:]


def _are_header_records(lines: Lines) -> Array:
    """No line of data has two letters in a row where a header record has its label."""
    first = lines.column(60)
    labelled = (first - np.uint8(ord("A")) < 26) | (first == ord("#"))
    second = lines[labelled].column(61)
    labelled[labelled] = np.where(
        first[labelled] == ord("#"), second == BLANK, second - np.uint8(ord("A")) < 26
    )
    return np.asarray(labelled)


def _by_system(
    epochs: Epochs, layout: Layout, dropped: Counter[str]
) -> Iterator[tuple[str, Array, Array]]:
    """Each system with the indices of its records and their satellite numbers."""
    letter = epochs.satellite[:, 0].copy()
    letter[letter == BLANK] = ord(layout.default_system)
    number = integers(epochs.satellite[:, 1:]).astype(np.int8)
    dropped["corrupt_records"] += letter.size
    for system in SYSTEM_NAMES:
        rows = np.flatnonzero((letter == ord(system)) & (number > 0))
        if rows.size and layout.codes.get(system):
            dropped["corrupt_records"] -= rows.size
            yield system, rows, number[rows].astype(np.uint8)


def _read_block(
    epochs: Epochs,
    layout: Layout,
    system: str,
    rows: Array,
    number: Array,
    selection: Selection,
    dropped: Counter[str],
) -> Block:
    codes = layout.codes[system]
    # More values than the header lists mean that the list is not the one they were written to.
    last_line, last_column = place_of(layout, len(codes) - 1)
    end, last = last_column + FIELD_WIDTH, epochs.lines[epochs.first_line[rows] + last_line]
    overlong = last.lengths > end
    overlong[overlong] = ~is_blank(last[overlong].columns(end, end + 4 * FIELD_WIDTH))
    dropped["corrupt_records"] += int(overlong.sum())
    rows, number = rows[~overlong], number[~overlong]

    first_line, epoch = epochs.first_line[rows], epochs.epoch[rows]
    restarted = epochs.after_power_failure[epoch]
    values: dict[str, Array | None] = {}
    lli, lines = {}, {}
    for code in filter(selection.takes, dict.fromkeys(codes)):
        line, column = place_of(layout, codes.index(code))
        if line not in lines:
            lines = {line: epochs.lines[first_line + line]}
        numbers, digits = _read_values(lines[line], column, dropped)
        if (factor := layout.factor(system, code)) != 1:
            numbers /= factor
        values[code] = None if np.isnan(numbers).all() else numbers
        if code[0] == "L":
            lli[code] = digits | restarted
    return Block(system, epoch, number, values, lli).without_empty_rows()


def _read_values(lines: Lines, column: int, dropped: Counter[str]) -> tuple[Array, Array]:
    """One observation of each line, NaN if missing, and its loss-of-lock digit."""
    values, digits = np.empty(len(lines)), np.empty(len(lines), np.uint8)
    for start in range(0, len(lines), _RECORDS_AT_ONCE):
        part = slice(start, start + _RECORDS_AT_ONCE)
        field = lines[part].columns(column, column + FIELD_WIDTH - 1)
        text, indicator = field[:, :-1], field[:, -1]
        numbers, flagged = fixed_point(text, 3), is_digit(indicator)
        numbers[~flagged & (indicator != BLANK)] = np.nan
        unread = np.isnan(numbers) & ~is_blank(text)
        if unread.any():
            dropped["corrupt_values"] += int((floats(text[unread]) != 0).sum())
        numbers[numbers == 0] = np.nan
        values[part], digits[part] = numbers, (indicator & 0x0F) * flagged
    return values, digits


def _without_repeats(block: Block, dropped: Counter[str]) -> Block:
    """Keep one of the records of an epoch and satellite if they agree, and none if they differ."""
    key = block.epoch.astype(np.int64) * 100 + block.number
    order = np.argsort(key, kind="stable")
    repeated = np.diff(key[order]) == 0
    earlier, later = order[:-1][repeated], order[1:][repeated]
    differ = np.zeros(later.size, bool)
    for values in block.values.values():
        if values is not None:
            differ |= np.nan_to_num(values[earlier]) != np.nan_to_num(values[later])
    keep = ~np.isin(key, key[later[differ]])
    dropped["conflicting_records"] += int((~keep).sum())
    keep[later] = False
    return block.rows(keep)
