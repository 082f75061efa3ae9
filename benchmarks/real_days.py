"""The real station-days on which the priors are fitted and the results are checked."""

from functools import cache
from typing import NamedTuple

import stecal


class Folder(NamedTuple):
    """Patterns of files within one folder of the real data."""

    orbits: str
    observations: str  # with {} for a station
    stations: str
    biases: tuple[str, ...] = ()
    active: bool = False  # whether the Sun was


FOLDERS = {
    "2003-301": Folder("brdc*", "{}*", "garl301 garl302 kour amc2", active=True),
    "2004-061": Folder("nga*", "{}*", "coco mana zamb"),
    "2004-345": Folder("brdc*", "{}*", "galb htv1"),
    "2005-224": Folder("igs*", "{}*", "onsa", ("codg*",)),
    "2010-001": Folder("igs1*", "{}*", "gras001", ("igsg*",)),
    "2010-077": Folder("brdc*", "{}*", "EBRE"),
    "2011-282": Folder(
        "igs1*", "{}*", "brus282 brus286 cagz282 cagz286 kely kerg onsa", ("igsg*", "P1C1*"), True
    ),
    "2012-302": Folder("*n.gz", "{}*d.gz", "ahup", active=True),
    "2015-019": Folder("igs*", "{}*", "joze medi", ("P1*",), True),
    "2016-001": Folder("COD*.EPH.Z", "{}*", "ABMF BRST", ("codg*", "P1C1*"), True),
    "2018-001": Folder("igs*sp3*", "{}*", "hers", ("igsg*", "P1C1*")),
    "2020-001": Folder(
        "COD*.EPH.Z",
        "{}*0010000*",
        "AREG AGGO BRAZ BELE BOAV BOGT ABMF ALGO ALIC BAKE BRUX CCJ2",
        ("codg001*", "P1C1*"),
    ),
    "2020-303": Folder(
        "COD*.EPH.Z", "{}*", "AJAC ANK2 BOGI BRST BRUX BUCU CEBR", ("codg*", "P1C1*")
    ),
    "2024-010": Folder("BRDC*0100000*", "{}*0100000*", "BELE", ("CAS*0100000*",), True),
    "2024-127": Folder("*GN.rnx*", "{}*MO*", "NYA1", active=True),
}

# A network's folder, its stations, and those that have others on several sides.
NETWORKS = {
    "Europe": ("2020-303", "AJAC ANK2 BOGI BRST BRUX BUCU CEBR", "AJAC BRUX BUCU"),
    "South America": ("2020-001", "ABMF AGGO AREG BELE BOAV BOGT BRAZ", "BELE BOAV BRAZ"),
}


@cache
def orbits_of(data, folder):
    return stecal.read_orbits(data / folder / FOLDERS[folder].orbits)


def files_of(data, folder, station):
    return data / folder / FOLDERS[folder].observations.format(station)


def biases_of(data, folder):
    return [data / folder / pattern for pattern in FOLDERS[folder].biases]


@cache
def tracks_of(data, folder, station, systems="G"):
    return stecal.prepare(files_of(data, folder, station), orbits_of(data, folder), systems=systems)


def station_days():
    """Each folder's name with each of its stations."""
    return [(name, station) for name in FOLDERS for station in FOLDERS[name].stations.split()]
