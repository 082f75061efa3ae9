"""From folders, globs and files to the observation files of each station, and their orbits.

``files`` finds the files and tells what each holds, which ``surveying`` does for many at once;
``stations`` groups the observation files.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from stecal.core.datasets import Paths
from stecal.inventory.files import roles_of_files, usable_entries
from stecal.inventory.stations import group_by_station
from stecal.inventory.surveying import Surveyor


class Inventory(NamedTuple):
    """The files of several stations."""

    stations: dict[str, list[str]]
    """The observation files under each station's label, both sorted. Namesakes are apart."""
    orbits: list[str]
    """The orbit files that have records within a day of any observations, in the order given."""
    failures: list[str]
    """For each file that looks like data and cannot be read, the cause."""


def take_inventory(
    observations: Paths,
    orbits: Paths | None = None,
    date: Any = None,
    surveyor: Surveyor | None = None,
    is_output: Callable[[str], bool] = lambda path: False,
) -> Inventory:
    """Sort the files in some folders, globs or lists by their content.

    Copies and files of other kinds are passed over, so both arguments may be the same folder.
    ``date`` is for RTCM 3 that does not tell its week.
    """
    given = {"observations": observations} | ({} if orbits is None else {"orbits": orbits})
    roles = roles_of_files(given, is_output)
    entries = usable_entries((surveyor or Surveyor()).entries(roles, date), given)
    orbit_files = [entry for entry in entries if entry.role == "orbits"]
    stations = group_by_station(entry for entry in entries if entry.role == "observations")
    days = {day for station in stations for entry in station.files for day in entry.days}
    days |= {day + step for day in days for step in (-1, 1)}
    return Inventory(
        {station.label: [entry.path for entry in station.files] for station in stations},
        [entry.path for entry in orbit_files if not days.isdisjoint(entry.days)],
        [entry.cause for entry in entries if entry.role == "failed"],
    )
