"""A dataset from ``read_observations`` or ``georinex.load``, given in place of a file."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, require
from stecal.core.equipment import Period, from_attributes
from stecal.errors import InputError
from stecal.io.rinex.bands import with_standard_bands
from stecal.io.rinex.header import CODE
from stecal.io.rinex.losses import Losses
from stecal.io.rinex.recordings import Block, Recording, Selection
from stecal.io.rinex.stations import Station, domes_number, name_from_file
from stecal.signals import SYSTEM_NAMES
from stecal.timescales import to_gps


def from_dataset(dataset: xr.Dataset, selection: Selection) -> Recording:
    """The records of a dataset, which is left unchanged."""
    codes, attrs = _codes(dataset), dataset.attrs
    name = str(attrs.get("observation_files", attrs.get("filename", "the dataset")))
    version = float(attrs.get("version", 3.05))
    time = to_gps(dataset["time"].values, _time_scale(attrs))
    dated = ~np.isnat(time)
    letters, numbers = _satellites(dataset)

    losses = Losses()
    losses.add("corrupt_epochs", ~dated, "epoch(s) without a time")
    unknown = _record_count(dataset, codes, ~np.isin(letters, list(SYSTEM_NAMES)))
    losses.add("corrupt_records", unknown, "record(s) of no known system or satellite")
    losses.report(name)

    present = [system for system in SYSTEM_NAMES if system in letters]
    blocks = [
        _block(
            dataset,
            system,
            [code for code in codes if selection.takes(code, system)],
            dated,
            np.flatnonzero(letters == system),
            numbers,
        )
        for system in present
        if system in selection.systems
    ]
    unread = {
        system: _record_count(dataset, codes, letters == system)
        for system in present
        if system not in selection.systems
    }
    channels = dataset["channel"].values if "channel" in dataset.variables else np.empty(0)
    dropped_before = {
        key.removeprefix("dropped_"): int(count)
        for key, count in attrs.items()
        if key.startswith("dropped_")
    }
    return Recording(
        name=name,
        size=dataset.nbytes,
        version=version,
        stations=(_station(attrs, name),),
        periods=_periods(dataset, time),
        time=time[dated],
        blocks=tuple(with_standard_bands(block, version) for block in blocks),
        unread=Counter(unread),
        channels={
            f"R{number:02}": int(channel)
            for number, channel in zip(numbers, channels, strict=False)
            if np.isfinite(channel)
        },
        half_cycles=frozenset(c for c in codes if dataset[c].attrs.get("ambiguity_step") == 0.5),
        dcbs_applied=str(attrs.get("dcbs_applied", "")),
        c1_converted=bool(attrs.get("c1_converted", False)),
        dropped=losses.counts + Counter(dropped_before),
    )


def _codes(dataset: xr.Dataset) -> list[str]:
    require(dataset, GRID, "read_observations or georinex.load")
    codes = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if CODE.fullmatch(str(name)) and set(variable.dims) == set(GRID)
    ]
    is_of_observations = dataset.attrs.get("rinextype", "obs") == "obs"
    if not (codes and is_of_observations and dataset["time"].dtype.kind == "M"):
        raise InputError(
            "The dataset holds no observations such as C1C or L1 over time and sv. Pass what "
            "read_observations or georinex.load returns for an observation file."
        )
    return codes


def _time_scale(attrs: Mapping[str, object]) -> str:
    # georinex cuts the name of the scale short if it is a column out of place.
    scale = str(attrs.get("time_system", "")).strip()
    return next((name for name in ("GPS", "GLO", "GAL", "BDT") if scale in name), scale)


def _satellites(dataset: xr.Dataset) -> tuple[Array, Array]:
    """The system's letter, empty for none, and the number of each satellite."""
    names = [re.fullmatch(r"([A-Z ]?)([ \d]?\d)", str(name)) for name in dataset["sv"].values]
    letters = np.array([(name[1].strip() or "G") if name else "" for name in names], str)
    return letters, np.array([int(name[2]) if name else 0 for name in names], np.uint8)


def _record_count(dataset: xr.Dataset, codes: list[str], satellites: Array) -> int:
    """At how many epochs, summed over a mask of satellites, there is a value."""
    if not satellites.any():
        return 0
    columns = (dataset[code].transpose(*GRID).values[:, satellites] for code in codes)
    return int(np.any([~np.isnan(values) for values in columns], axis=0).sum())


def _block(
    dataset: xr.Dataset, system: str, codes: list[str], dated: Array, columns: Array, numbers: Array
) -> Block:
    def by_record(name: str) -> Array:
        return np.asarray(dataset[name].transpose(*GRID).values)[np.ix_(dated, columns)].ravel()

    values: dict[str, Array | None] = {}
    for code in codes:
        column = by_record(code).astype(float, copy=False)
        column[(column == 0) | np.isinf(column)] = np.nan
        values[code] = None if np.isnan(column).all() else column
    lli = {
        code: np.nan_to_num(by_record(f"{code}lli")).astype(np.uint8)
        for code in codes
        if code[0] == "L" and f"{code}lli" in dataset
    }
    count = int(dated.sum())
    epoch = np.arange(count, dtype=np.int32).repeat(columns.size)
    return Block(system, epoch, np.tile(numbers[columns], count), values, lli).without_empty_rows()


def _station(attrs: Mapping[str, object], name: str) -> Station:
    position = np.ravel(np.asarray(attrs.get("position", ()), float))
    return Station(
        str(attrs.get("station", name_from_file(name))),
        tuple(position.tolist()) if position.size == 3 else None,
        domes_number(str(attrs.get("domes", ""))),
    )


def _periods(dataset: xr.Dataset, time: Array) -> tuple[Period, ...]:
    attrs = {"receiver": dataset.attrs.get("rxmodel", "")} | dataset.attrs  # georinex's name
    numbered = "receiver_number" in dataset.coords
    numbers = dataset["receiver_number"].values if numbered else np.zeros(time.size, int)
    dated, periods = ~np.isnat(time), []
    for number in np.unique(numbers[dated]):
        epochs = time[dated & (numbers == number)]
        equipment = from_attributes(attrs, int(number) if numbered else None)
        periods.append(Period(epochs.min(), epochs.max(), equipment))
    return tuple(periods)
