"""Which receiver and antenna made each epoch.

Every receiver, and every antenna with its cable, has a differential code bias of its own. So the
epochs are numbered by the equipment that made them, and the later stages keep the numbers apart.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array, warn

_PLACEHOLDER = re.compile(r"\W*(UNKNOWN|UNKN|NONE|N/A|DEFAULT|X+|0+)?\W*")
_SEPARATOR = "; "
_RADOME_COLUMN = 15  # of an antenna's type. A radome has no effect on the biases.


class Equipment(NamedTuple):
    """The types and serial numbers in a header, under their names as attributes of a dataset."""

    receiver: str = ""
    receiver_serial: str = ""
    antenna: str = ""
    antenna_serial: str = ""


class Period(NamedTuple):
    """Some equipment, with the first and the last epoch at which it is known to be in use."""

    start: np.datetime64
    end: np.datetime64
    equipment: Equipment


def succession(periods: Iterable[Period]) -> list[Period]:
    """One period for each receiver and antenna in turn, with a warning if there are several.

    Where periods overlap, the one that starts first prevails, as its observations do.
    """
    in_turn: list[Period] = []
    for period in sorted(periods, key=lambda period: period.start):
        if not in_turn:
            in_turn.append(period)
            continue
        start, end, in_use = in_turn[-1]
        change = what_changes(in_use, period.equipment)
        if not change:
            in_turn[-1] = Period(start, max(end, period.end), _completed(in_use, period.equipment))
        elif period.end > end:
            first = max(period.start, end + np.timedelta64(1, "ns"))
            in_turn.append(period._replace(start=first))
        else:
            warn(
                f"Files of the same time disagree on the equipment ({change}), and are taken to "
                "have one set of code biases. If they are of two receivers, calibrate each alone."
            )
    if len(in_turn) > 1:
        _warn_of_changes(in_turn)
    return in_turn


def receiver_numbers(in_turn: Sequence[Period], time: Array) -> Array:
    """Which period of a :func:`succession` each epoch lies in, counted from 0."""
    starts = np.array([period.start for period in in_turn[1:]], time.dtype)
    return np.searchsorted(starts, time, side="right").astype(np.int16)


def to_attributes(equipment: Sequence[Equipment]) -> dict[str, str]:
    """Each field once if it never changes, and otherwise once for every receiver number.

    Examples
    --------
    >>> to_attributes([Equipment("OLD", "", "DOME", "7"), Equipment("NEW", "", "DOME", "7")])
    {'receiver': 'OLD; NEW', 'antenna': 'DOME', 'antenna_serial': '7'}
    """
    attributes = {}
    for name, entries in zip(Equipment._fields, zip(*equipment, strict=True), strict=True):
        if any(entries) or not name.endswith("serial"):
            attributes[name] = _SEPARATOR.join(entries) if len(set(entries)) > 1 else entries[0]
    return attributes


def from_attributes(attributes: Mapping[str, object], number: int | None = None) -> Equipment:
    """The inverse of :func:`to_attributes`, for one receiver number if the dataset has them."""
    texts = [str(attributes.get(name, "")) for name in Equipment._fields]
    if number is not None:
        lists = [text.split(_SEPARATOR) for text in texts]
        texts = [entries[min(number, len(entries) - 1)] for entries in lists]
    return Equipment(*(text.strip() for text in texts))


def is_placeholder(text: str) -> bool:
    """Whether a field of a header is blank, or holds what converters write when they know nothing.

    Examples
    --------
    >>> [is_placeholder(text) for text in ("", "-Unknown-", "0000", "0001")]
    [True, True, True, False]
    """
    return bool(_PLACEHOLDER.fullmatch(text.upper()))


def _identity(equipment: Equipment) -> Equipment:
    """The fields without what writers spell in different ways; empty where they say nothing."""
    without_radome = equipment._replace(antenna=equipment.antenna[:_RADOME_COLUMN])
    return Equipment._make(
        "" if is_placeholder(text) else re.sub(r"[\W_]", "", text.upper()).lstrip("0")
        for text in without_radome
    )


def what_changes(before: Equipment, after: Equipment) -> str:
    """The first difference in words, or nothing. A field that one of them lacks is no change."""
    for name, old, new in zip(Equipment._fields, _identity(before), _identity(after), strict=True):
        if old and new and old != new:
            what = name.replace("_serial", " no.")
            return f"{what} {getattr(before, name)}, then {getattr(after, name)}"
    return ""


def _completed(known: Equipment, other: Equipment) -> Equipment:
    """One description of some equipment, with its gaps filled from another."""
    return Equipment._make(
        second or first if is_placeholder(first) else first
        for first, second in zip(known, other, strict=True)
    )


def _warn_of_changes(in_turn: Sequence[Period]) -> None:
    change = what_changes(in_turn[0].equipment, in_turn[1].equipment)
    when = str(in_turn[1].start.astype("datetime64[s]")).replace("T", " ")
    again = f", and {len(in_turn) - 2} more time(s)" if len(in_turn) > 2 else ""
    warn(
        f"The {change.split()[0]} changes at {when} ({change}){again}. Arcs end there and new "
        "biases are estimated; the coordinate receiver_number tells the parts apart."
    )
