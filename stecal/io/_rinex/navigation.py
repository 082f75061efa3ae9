"""RINEX 2, 3 and 4 navigation files."""

import re
from typing import NamedTuple

import numpy as np

from stecal._datasets import Array
from stecal.errors import InputError
from stecal.io._bytes import fields
from stecal.io._bytes.decoding import documents
from stecal.io._bytes.fields import Lines
from stecal.io._products.records import Records, join, take
from stecal.signals import GLONASS_CHANNELS
from stecal.timescales import gps_seconds, to_gps

# Each element of a Keplerian record: its line and its place there, its units and its meaning.
KEPLERIAN = {
    "clock": (0, 1, "s", "clock offset"),
    "clock_rate": (0, 2, "1", "clock drift"),
    "axis_rate": (1, 0, "m s-1", "rate of the semi-major axis"),
    "crs": (1, 1, "m", "sine correction to the radius"),
    "motion": (1, 2, "rad s-1", "correction to the mean motion"),
    "mean_anomaly": (1, 3, "rad", "mean anomaly"),
    "cuc": (2, 0, "rad", "cosine correction to the argument of latitude"),
    "eccentricity": (2, 1, "1", "eccentricity"),
    "cus": (2, 2, "rad", "sine correction to the argument of latitude"),
    "root_axis": (2, 3, "m^0.5", "square root of the semi-major axis"),
    "second_of_week": (3, 0, "s", "reference time within the week of the system's own scale"),
    "cic": (3, 1, "rad", "cosine correction to the inclination"),
    "node": (3, 2, "rad", "longitude of the ascending node at the start of the week"),
    "cis": (3, 3, "rad", "sine correction to the inclination"),
    "inclination": (4, 0, "rad", "inclination"),
    "crc": (4, 1, "m", "cosine correction to the radius"),
    "perigee": (4, 2, "rad", "argument of perigee"),
    "node_rate": (4, 3, "rad s-1", "rate of right ascension"),
    "inclination_rate": (5, 0, "rad s-1", "rate of inclination"),
    "motion_rate": (5, 1, "rad s-2", "rate of the correction to the mean motion"),
}
# Any other field is a small correction, and zero if blank.
_ESSENTIAL = (
    *("mean_anomaly", "eccentricity", "root_axis", "second_of_week"),
    *("node", "inclination", "perigee"),
)

_KEPLERIAN_LINES, _GLONASS_LINES = 8, 4
_WIDTH = 19
_WEEK = 604_800.0
_LONGEST_LEAD = 12 * 3600.0  # s between a record's epoch and its orbit's, which are mostly equal

# The RINEX 4 messages that are read. Those of the second kind also give two rates.
_LEGACY = (b"LNAV", b"INAV", b"FNAV", b"D1  ", b"D2  ", b"FDMA")
_MODERN = (b"CNAV", b"CNV1", b"CNV2", b"CNV3")
_RINEX_2_SYSTEMS = {"N": "G", "G": "R", "E": "E", "L": "E", "J": "J", "C": "C"}


class Navigation(NamedTuple):
    """The ephemerides in a file, with times in GPS time, and counts of its other records."""

    keplerian: Records
    glonass: Records
    unsupported: int
    malformed: int


class _Index(NamedTuple):
    """The lines of a file without their margin, and what the first line of each record says."""

    lines: Lines
    margin: int
    heads: Records


def parse_navigation(content: bytes, name: str) -> Navigation:
    """The records of GPS, GLONASS, Galileo, BeiDou and QZSS, each orbit once.

    Records of other systems, and those of RINEX 4 that hold no ephemeris, count as unsupported.
    """
    parts = [_parse(part, name) for part in documents(content, rb"RINEX VERSION ?/ ?TYPE")]
    keplerian, glonass, unsupported, malformed = zip(*parts, strict=True)
    return Navigation(join(keplerian), join(glonass), sum(unsupported), sum(malformed))


def _parse(content: bytes, name: str) -> Navigation:
    index = _index(content, name)
    heads = index.heads
    system = heads["system"]
    supported = np.isin(system, list(b"GRECJ")) & np.isin(heads["message"], _LEGACY + _MODERN)
    glonass = system == ord("R")
    usual = np.where(glonass, _GLONASS_LINES, _KEPLERIAN_LINES)
    # The last line of a Keplerian record holds nothing that is needed, and may be blank.
    whole = supported & (heads["length"] >= usual - ~glonass)
    whole &= (heads["number"] > 0) & ~np.isnat(heads["epoch"])
    distinct = _without_twins(index, take(heads, whole & ~glonass))
    tables = _keplerian(index, distinct), _glonass(index, take(heads, whole & glonass))
    tried = distinct["first"].size + (whole & glonass).sum()
    unreadable = tried - sum(table["sv"].size for table in tables)
    # The lines of a record that has lost its first one seem to belong to the record before.
    headless = supported & (heads["length"] > usual + 2)
    malformed = (supported & ~whole).sum() + headless.sum() + unreadable
    return Navigation(*tables, int((~supported).sum()), int(malformed))


def _index(content: bytes, name: str) -> _Index:
    header = re.match(rb"\s*(\d+)[\d.]*\s+(\w)", content)
    end = re.search(rb"END OF HEADER.*\n?", content)
    if not header or not end:
        raise InputError(f"{name} has no whole RINEX header: it may be cut off. Fetch it again.")
    version = int(header[1][:9])
    if version > 4:
        raise InputError(f"{name} is of RINEX version {version}. Give one of version 2, 3 or 4.")
    lines = Lines.of(content, end.end())
    lines = lines[~fields.is_blank(lines.columns(0, 80))]

    lettered = ~fields.is_blank(lines.columns(0, 1))
    if version < 3:
        lettered &= lines.column(0) >= ord("A")
    # RINEX 2 names no system and has a narrower margin, but for its extension to QZSS.
    margin = 4 if version >= 3 or lettered.sum() > len(lines) / 16 else 3
    first = np.flatnonzero(~fields.is_blank(lines.columns(0, margin - 1)))
    length = np.diff(first, append=len(lines))
    message = np.full(first.size, _LEGACY[0])
    if version == 4:
        first, length, message = _announced(lines, first, length)

    head = lines[first]
    system = head.column(0)
    if margin == 3:
        system = np.full(first.size, ord(_RINEX_2_SYSTEMS.get(header[2].decode().upper(), "?")))
    heads = {"first": first, "length": length, "message": message, "system": system}
    heads["number"] = fields.integers(head.columns(margin - 3, margin - 1))
    heads["epoch"] = _epochs(head, margin, year_width=4 if version >= 3 else 2)
    return _Index(lines, margin, heads)


def _announced(lines: Lines, first: Array, length: Array) -> tuple[Array, Array, Array]:
    """RINEX 4 announces each record in a line of its own, such as ``> EPH G01 LNAV``."""
    announces = lines[first].column(0) == ord(">")
    ephemeris = fields.strings(lines[first].columns(0, 5)) == b"> EPH"
    message = np.where(ephemeris, fields.strings(lines[first].columns(10, 14)), b"")
    follows = np.concatenate([[False], ephemeris[:-1]]) & ~announces
    message = np.where(follows, np.roll(message, 1), np.where(announces, b"", _LEGACY[0]))
    return first[~ephemeris], length[~ephemeris], message[~ephemeris]


def _epochs(head: Lines, margin: int, year_width: int) -> Array:
    month = margin + year_width + 1
    year = fields.integers(head.columns(margin, month - 1))
    rest = [fields.integers(head.columns(month + 3 * n, month + 3 * n + 2)) for n in range(4)]
    second = fields.floats(head.columns(month + 11, margin + _WIDTH))
    return fields.epochs(year, rest[0], rest[1], rest[2], rest[3], second)


def _without_twins(index: _Index, heads: Records) -> Records:
    """The first of the records that give one orbit, as Galileo's I/NAV and F/NAV do."""
    widths = [index.margin + _WIDTH * count for count in (1, 4, 4, 4, 4, 1)]
    text = [index.lines[heads["first"] + n].columns(0, width) for n, width in enumerate(widths)]
    keys = fields.strings(np.concatenate(text, axis=1))
    return take(heads, np.sort(np.unique(keys, return_index=True)[1]))


def _field(index: _Index, heads: Records, line: int, place: int, blank: float = 0.0) -> Array:
    start = index.margin + _WIDTH * place
    text = index.lines[heads["first"] + line].columns(start, start + _WIDTH)
    return np.where(fields.is_blank(text), blank, fields.floats(text))


def _keplerian(index: _Index, heads: Records) -> Records:
    modern, beidou = np.isin(heads["message"], _MODERN), heads["system"] == ord("C")
    records = {name: np.zeros(modern.size) for name in KEPLERIAN}
    for name, (line, place, _, _) in KEPLERIAN.items():
        given = modern if name in ("axis_rate", "motion_rate") else slice(None)
        blank = np.nan if name in _ESSENTIAL else 0.0
        records[name][given] = _field(index, take(heads, given), line, place, blank)

    # The week comes from the record's date: the week field has too many conventions to trust.
    # The modern messages of GPS and QZSS refer the orbit to that date itself.
    second = gps_seconds(heads["epoch"]) % _WEEK
    records["second_of_week"] = np.where(modern & ~beidou, second, records["second_of_week"])
    readable = np.all([np.abs(column) < 1e9 for column in records.values()], axis=0)
    records, heads = take(records, readable), take(heads, readable)
    lead = (records["second_of_week"] - second[readable] + _WEEK / 2) % _WEEK - _WEEK / 2
    records["clock"] += records["clock_rate"] * lead
    own_time = heads["epoch"] + np.round(lead * 1e3).astype("timedelta64[ms]")
    time = np.where(beidou[readable], to_gps(own_time, "BDT"), own_time)
    sv = fields.satellite_names(heads["system"], heads["number"])
    records = {"sv": sv, "time": time, **records}
    return take(records, np.abs(lead) <= _LONGEST_LEAD)


def _glonass(index: _Index, heads: Records) -> Records:
    records = {
        "sv": fields.satellite_names(heads["system"], heads["number"]),
        "time": to_gps(heads["epoch"], "GLO"),
        "clock": _field(index, heads, 0, 1),
        "clock_rate": _field(index, heads, 0, 2),
    }
    readable = np.abs([records["clock"], records["clock_rate"]]).max(axis=0) < 1e9
    for place, name in enumerate(("position", "velocity", "acceleration")):
        blank = 0.0 if name == "acceleration" else np.nan
        vector = np.column_stack([_field(index, heads, line, place, blank) for line in (1, 2, 3)])
        readable &= (np.abs(vector) < 1e9).all(axis=1)
        records[name] = 1e3 * np.where(readable[:, None], vector, np.nan)
    # Some converters write a negative channel as an unsigned byte.
    channel = _field(index, heads, 2, 3, np.nan)
    channel = np.where(channel > 127, channel - 256, channel)
    records["channel"] = np.where(np.isin(channel, GLONASS_CHANNELS), channel, np.nan)
    return take(records, readable)
