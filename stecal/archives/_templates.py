"""The paths in the table of archives, filled in for a day and a station."""

import datetime
import fnmatch
import re
from collections.abc import Iterable

from stecal.archives._request import GPS_EPOCH, LONG_NAME

_CHOICE = re.compile(r"\{([^{}]*,[^{}]*)\}")
_STATION = re.compile(r"\{(ssss|SSSS|SSSSMRCCC)\}")


def for_day(template: str, day: datetime.date) -> list[str]:
    """The paths that a template stands for on a day. The station is left open.

    Examples
    --------
    >>> for_day("{wwww}/{ssss}{ddd}0.{yy}d.{gz,Z}", datetime.date(2022, 11, 27))
    ['2238/{ssss}3310.22d.gz', '2238/{ssss}3310.22d.Z']
    """
    week, weekday = divmod((day - GPS_EPOCH).days, 7)
    fields = {
        "yyyy": f"{day:%Y}",
        "yy": f"{day:%y}",
        "mm": f"{day:%m}",
        "dd": f"{day:%d}",
        "ddd": f"{day:%j}",
        "wwww": f"{week:04}",
        "d": str(weekday),
    }
    return _choices(re.sub(r"\{(\w+)\}", lambda field: fields.get(field[1], field[0]), template))


def _choices(template: str) -> list[str]:
    choice = _CHOICE.search(template)
    if not choice:
        return [template]
    before, after = template[: choice.start()], template[choice.end() :]
    return [path for text in choice[1].split(",") for path in _choices(before + text + after)]


def for_station(template: str, station: str) -> str:
    """A path for one station. Of a long name, what the station's name leaves open is a wildcard.

    Examples
    --------
    >>> for_station("{ssss}/{SSSSMRCCC}_R", "BELE")
    'bele/BELE[0-9][0-9][A-Z][A-Z][A-Z]_R'
    """
    long_name = station if len(station) == 9 else station + "[0-9]" * 2 + "[A-Z]" * 3
    fields = {"ssss": station[:4].lower(), "SSSS": station[:4], "SSSSMRCCC": long_name}
    return _STATION.sub(lambda field: fields[field[1]], template)


def has_wildcard(name: str) -> bool:
    """Whether a name can be found only in a listing."""
    return any(character in name for character in "*?[")


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that fit a pattern in either case, sorted."""
    return sorted(filter(re.compile(fnmatch.translate(pattern), re.IGNORECASE).match, names))


def split_at_station(path: str) -> tuple[str, str]:
    """The folder whose listing shows all the stations, and the template of its entries.

    Examples
    --------
    >>> split_at_station("rinex/010/{ssss}/{ssss}0100.24d.gz")
    ('rinex/010/', '{ssss}')
    """
    station = _STATION.search(path)
    start = path.rfind("/", 0, station.start() if station else len(path)) + 1
    return path[:start], path[start:].partition("/")[0]


def stations_in(template: str, names: Iterable[str]) -> set[str]:
    """The stations of those names in a listing that fit a template.

    Examples
    --------
    >>> stations_in("{ssss}0100.24[do].gz", ["bele0100.24d.gz", "brdc0100.24n.gz"])
    {'BELE'}
    """
    field = _STATION.search(template)
    if not field:
        return set()
    station = LONG_NAME.pattern if field[1] == "SSSSMRCCC" else "[A-Z0-9]{4}"
    # fnmatch leaves a word as it is, so that one can hold the station's place in the pattern.
    pattern = fnmatch.translate(_STATION.sub("STATION", template))
    pattern = pattern.replace("STATION", f"(?P<station>{station})", 1).replace("STATION", ".+")
    matches = map(re.compile(pattern, re.IGNORECASE).match, names)
    return {match["station"].upper() for match in matches if match}


def long_name_of(file_name: str) -> str:
    """The nine characters that a long file name begins with; nothing for a short name."""
    station = file_name[:9].upper()
    return station if LONG_NAME.fullmatch(station) else ""
