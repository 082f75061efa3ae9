"""Find the epochs in the body of a RINEX observation file, and each satellite's lines in them.

Epoch lines are found by their look and not by counting lines, so one fault costs one epoch.
An epoch is believed only if as many lines follow it as it announces.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from stecal._datasets import Array
from stecal.io._bytes.decoding import HOLE
from stecal.io._bytes.fields import BLANK, Lines, epochs, floats, integers, is_blank, is_digit
from stecal.io._rinex.header import Layout
from stecal.timescales import to_gps

FIELD_WIDTH = 16
"""Of one observation: 14 columns of number, the loss-of-lock digit and the signal strength."""

_POINT = ord(".")
_SATELLITES_A_LINE = 12
_FIELDS_A_LINE = 5
_POWER_FAILURE, _MOVING, _SLIP_RECORDS = 1, 2, 6
_IN_NUMBERS = np.isin(np.arange(256), list(b" +-.*0123456789"))


@dataclass(frozen=True)
class Epochs:
    """The whole epochs among some lines. The last three arrays have an entry for each record."""

    lines: Lines
    time: Array
    after_power_failure: Array
    antenna_moves: bool
    epoch: Array
    first_line: Array
    satellite: Array
    """The three characters that name it."""


def place_of(layout: Layout, index: int) -> tuple[int, int]:
    """The line within its record, and the column, at which an observation begins."""
    if layout.version >= 3:
        return 0, 3 + FIELD_WIDTH * index
    line, place = divmod(index, _FIELDS_A_LINE)
    return line, FIELD_WIDTH * place


def find_epochs(lines: Lines, layout: Layout, dropped: Counter[str]) -> Epochs:
    """Index lines that hold no header records, and count in ``dropped`` what is left out."""
    old = layout.version < 3
    if not old:
        lines = lines[~is_blank(lines.columns(0, 3))]
    heads = np.flatnonzero(_look_like_old_epochs(lines) if old else lines.column(0) == ord(">"))
    time, flag, count = _read_epoch_lines(lines[heads], layout)
    lines_a_record = place_of(layout, len(layout.codes.get("G", ())) - 1)[0] + 1
    continuations = np.maximum(count - 1, 0) // _SATELLITES_A_LINE * old
    has_records = (flag <= _POWER_FAILURE) | (flag == _SLIP_RECORDS)
    ends = heads + 1 + has_records * (continuations + count * lines_a_record)
    following = np.append(heads[1:], len(lines))[: heads.size]

    whole = (count >= 0) & (ends <= following)
    cut = ends[-1:] > len(lines) - _ends_within_a_number(lines, layout)
    whole[-1:] &= ~cut
    whole &= ~_any_between(_foreign_lines(lines, heads, continuations, layout), heads + 1, ends)
    strays, owners = _stray_lines(lines, heads, ends, following)
    first_strays = np.unique(owners, return_index=True)[1]
    overflowing = owners[first_strays][_look_like_records(lines[strays[first_strays]], old)]
    whole[overflowing[overflowing >= 0]] = False

    observed = flag <= _POWER_FAILURE
    good = observed & whole & ~np.isnat(time)
    owner, rank = _enumerate(count * good)
    first_line = (heads + 1 + continuations)[owner] + rank * lines_a_record
    if old:
        satellite = _listed_satellites(lines, heads[owner], rank)
        # One name that is none shows that the whole list may have slipped.
        good[owner[integers(satellite[:, 1:]) < 0]] = False
        good[owner[is_digit(satellite[:, 0])]] = False
    else:
        satellite = lines[first_line].columns(0, 3)
    if _ends_early(lines, first_line + lines_a_record - 1, satellite):
        good[-1], cut = False, np.array([True])

    cut_off = int((cut & observed[-1:]).sum())
    dropped["cut_off_epochs"] += cut_off
    dropped["corrupt_epochs"] += int((observed & ~good).sum()) - cut_off
    dropped["corrupt_lines"] += strays.size
    kept = good[owner]
    failed, moves = flag[good] == _POWER_FAILURE, bool((flag == _MOVING).any())
    epoch = (np.cumsum(good) - 1)[owner[kept]]
    return Epochs(lines, time[good], failed, moves, epoch, first_line[kept], satellite[kept])


def _listed_satellites(lines: Lines, head: Array, rank: Array) -> Array:
    """The names in the epoch lines of RINEX 2, each given by its epoch's line and its rank."""
    line, place = np.divmod(rank, _SATELLITES_A_LINE)
    naming, shift = lines[head + line], 32 + 3 * place
    return Lines(naming.buffer, naming.starts + shift, naming.lengths - shift).columns(0, 3)


def _look_like_old_epochs(lines: Lines) -> Array:
    # In a line of observations, a digit in the column of the flag comes after a point.
    flagged = is_digit(lines.column(28)) & (lines.column(27) == BLANK)
    return np.asarray((flagged | (lines.column(18) == _POINT)) & (lines.column(26) == BLANK))


def _read_epoch_lines(lines: Lines, layout: Layout) -> tuple[Array, Array, Array]:
    """Time, flag and count of each. An unreadable flag or count gives flag 0 and count -1."""
    month = 3 if layout.version < 3 else 6
    year = integers(lines.columns(0 if layout.version < 3 else 1, month))
    calendar = [integers(lines.columns(at, at + 3)) for at in range(month, month + 12, 3)]
    second = floats(lines.columns(month + 12, month + 23))
    dated = (second >= 0) & (second < 61) & (lines.column(month + 15) == _POINT)
    # The seconds are added last, so that a leap second in UTC keeps its place.
    minute = to_gps(epochs(np.where(dated, year, -1), *calendar), layout.time_scale)
    time = minute + np.rint(1e9 * np.where(dated, second, 0)).astype("timedelta64[ns]")

    flag_field, count_field = (lines.columns(month + at, month + at + 3) for at in (23, 26))
    flag = np.where(is_blank(flag_field), 0, integers(flag_field))
    count = np.where(is_blank(count_field), 0, floats(count_field))
    readable = (flag >= 0) & (flag <= _SLIP_RECORDS) & (count >= 0)
    return time, flag * readable, np.where(readable, np.minimum(count, 999), -1).astype(np.intp)


def _ends_within_a_number(lines: Lines, layout: Layout) -> bool:
    """Whether the file stops without a line end at a column where no whole line can."""
    if not _is_unfinished(lines):
        return False
    text = lines.text(-1)
    length = len(text.rstrip() if len(text) == 80 else text) - place_of(layout, 0)[1]
    return length < 0 or 0 < length % FIELD_WIDTH < FIELD_WIDTH - 2


def _ends_early(lines: Lines, last_lines: Array, satellite: Array) -> bool:
    """Whether the file stops without a line end, in a record shorter than the satellite's last."""
    if not _is_unfinished(lines) or last_lines[-1:].tolist() != [len(lines) - 1]:
        return False
    lengths = lines.lengths[last_lines[(satellite == satellite[-1]).all(axis=1)]]
    return bool(lengths.size > 1 and lengths[-1] < lengths[-2])


def _is_unfinished(lines: Lines) -> bool:
    return bool(len(lines) and lines.starts[-1] + lines.lengths[-1] == lines.buffer.size)


def _foreign_lines(lines: Lines, heads: Array, continuations: Array, layout: Layout) -> Array:
    """Indices of lines that show text to have been lost or inserted."""
    foreign = lines.buffer[lines.starts + lines.lengths - 1] == ord(HOLE)
    columns = (place_of(layout, len(codes))[1] for codes in layout.codes.values())
    too_long = 2 * max(80, *columns)  # as are lines whose ends were overwritten
    merged = lines.lengths > too_long
    foreign[merged] |= ~is_blank(lines[merged].columns(too_long, too_long + 80))
    if layout.version < 3:
        foreign |= ~(_IN_NUMBERS[lines.column(1)] & _IN_NUMBERS[lines.column(10)])
        owner, rank = _enumerate(continuations)
        continued = np.minimum(heads[owner] + 1 + rank, len(lines) - 1)
        foreign[continued] |= ~is_blank(lines[continued].columns(0, 32))
    return np.flatnonzero(foreign)


def _stray_lines(lines: Lines, heads: Array, ends: Array, following: Array) -> tuple[Array, Array]:
    """Lines of text that no epoch announces, and the epoch before each (-1 for none)."""
    starts = np.append(0, np.maximum(ends, heads + 1))
    stops = np.append(heads[0] if heads.size else len(lines), following)
    gap, rank = _enumerate(np.maximum(stops - starts, 0))
    strays = starts[gap] + rank
    written = lines.lengths[strays] > 0
    written[written] = ~np.isin(lines[strays[written]].columns(0, 80), list(HOLE + b" ")).all(
        axis=1
    )
    return strays[written], gap[written] - 1


def _look_like_records(lines: Lines, old: bool) -> Array:
    if old:
        return np.asarray((lines.columns(0, 80)[:, 10::FIELD_WIDTH] == _POINT).any(axis=1))
    return np.asarray((integers(lines.columns(1, 3)) > 0) & ~is_digit(lines.column(0)))


def _any_between(indices: Array, starts: Array, stops: Array) -> Array:
    return np.asarray(np.searchsorted(indices, stops) > np.searchsorted(indices, starts))


def _enumerate(counts: Array) -> tuple[Array, Array]:
    """For groups of the given sizes, each item's group and its rank within it."""
    group = np.repeat(np.arange(counts.size), counts)
    return group, np.arange(group.size) - (np.cumsum(counts) - counts)[group]


def misdated(time: Array, first: np.datetime64, last: np.datetime64) -> Array:
    """Which epochs, in the order of the file, have a date that the others speak against.

    Such an epoch is out of order and not one sampling step from any other, or it lies far off
    at one end: by more than a day, or outside the header's span from ``first`` to ``last``.

    Examples
    --------
    >>> time = np.datetime64("2020-01-01", "ns") + np.array([0, 60, 30, 9000, 120, 150]) * 10**9
    >>> misdated(time, time[0], time[-1]).tolist()
    [False, False, False, True, False, False]
    """
    ticks = time.astype(np.int64)
    distinct = np.unique(ticks)
    if distinct.size < 3:
        return np.zeros(time.size, bool)
    step = np.quantile(np.diff(distinct), 0.5, method="lower")
    before, after = np.append(distinct[0], ticks[:-1]), np.append(ticks[1:], distinct[-1])
    displaced = (before <= after) & ((ticks < before) | (ticks > after))
    slack = step // 50 + 1
    in_step = _any_between(distinct, ticks - step - slack, ticks - step + slack)
    in_step |= _any_between(distinct, ticks + step - slack, ticks + step + slack)
    beyond = np.maximum(distinct[1] - ticks, ticks - distinct[-2])
    outside = (beyond > 86_400 * 10**9) | (time < first) | (time > last)
    return np.asarray((displaced & ~in_step) | (outside & (beyond > 10 * step)))
