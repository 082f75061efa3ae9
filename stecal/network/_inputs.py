"""From what the user gives to the observations of each station, and the orbits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import Observations, Paths, warn
from stecal.errors import InputError
from stecal.inventory import take_inventory
from stecal.inventory.days import day_numbers
from stecal.inventory.files import Entry, roles_of_files, survey, usable_entries
from stecal.inventory.stations import group_by_station
from stecal.inventory.surveying import Index, Surveyor
from stecal.io.rinex.stations import name_from_file
from stecal.network._packing import digest_of, pack
from stecal.orbits import read_orbits


def stations_and_orbits(
    observations: Paths | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset | None,
    date: Any,
    surveyor: Surveyor,
    is_output: Callable[[str], bool] = lambda path: False,
) -> tuple[Mapping[str, Observations], xr.Dataset]:
    """The observations under each station's name, in order of name; and the orbits, read."""
    given: Any = [observations] if isinstance(observations, xr.Dataset) else observations
    given = list(given) if isinstance(given, Iterator) else given
    is_datasets = isinstance(given, Sequence) and any(isinstance(x, xr.Dataset) for x in given)
    if orbits is None and is_datasets:
        raise InputError("Datasets of observations need orbits. Give navigation or SP3 files.")
    orbits = given if orbits is None else orbits
    orbit_paths = None if isinstance(orbits, xr.Dataset) else orbits
    stations: Mapping[str, Observations]
    if is_datasets:
        stations = _datasets_by_station(given)
        orbit_files, failures = (
            ([], []) if orbit_paths is None else _orbits_for(given, orbit_paths, date)
        )
    else:
        stations, orbit_files, failures = take_inventory(
            given, orbit_paths, date, surveyor, is_output
        )
    for failure in failures:
        warn(f"{failure} It was left out.")
    if isinstance(orbits, xr.Dataset):
        return stations, orbits
    if not orbit_files:
        raise InputError(f"No orbits in {orbits} are of the observations' days. Give some.")
    return stations, read_orbits(orbit_files, date=date)


def digest_of_stations(stations: Mapping[str, Any], index: Index) -> str:
    """A hash of their datasets, or of the names and contents of their files, wherever they lie."""

    def identity(item: str | xr.Dataset) -> Any:
        if isinstance(item, xr.Dataset):
            return digest_of(pack(item))
        return sorted({(entry.name, entry.digest) for entry in index[item][1] if entry.digest})

    return digest_of(pack({name: list(map(identity, items)) for name, items in stations.items()}))


def _datasets_by_station(datasets: Sequence[Any]) -> dict[str, list[xr.Dataset]]:
    """Datasets are sorted into stations, and those are named, just as their files would be."""
    if not all(isinstance(item, xr.Dataset) for item in datasets):
        raise InputError("observations mixes datasets and paths. Give all in one form.")
    labelled = {f"dataset {number}": dataset for number, dataset in enumerate(datasets, 1)}
    sites = group_by_station(_entry(label, dataset) for label, dataset in labelled.items())
    return {site.label: [labelled[entry.path] for entry in site.files] for site in sites}


def _entry(label: str, dataset: xr.Dataset) -> Entry:
    attrs = dataset.attrs
    file_name = str(attrs.get("observation_files", attrs.get("filename", "")))
    position = tuple(np.ravel(attrs.get("position", ())).astype(float).tolist())
    return Entry(
        label,
        "observations",
        station=str(attrs.get("station", name_from_file(file_name))),
        position=position if len(position) == 3 else None,
    )


def _orbits_for(
    datasets: Sequence[xr.Dataset], paths: Paths, date: Any
) -> tuple[list[str], list[str]]:
    """The orbit files that come within a day of some datasets; and why any cannot be read."""
    roles = roles_of_files({"orbits": paths})
    surveyed = [entry for path in roles for entry in survey(path, roles[path], date)]
    entries = usable_entries(surveyed, {"orbits": paths})
    days: set[int] = set()
    for dataset in datasets:
        if "time" in dataset.coords:
            observed = np.unique(day_numbers(dataset["time"].values))
            days.update(observed - 1, observed, observed + 1)
    return (
        [entry.path for entry in entries if entry.role == "orbits" and days & set(entry.days)],
        [entry.cause for entry in entries if entry.role == "failed"],
    )
