"""Observations as lists of records: the compact form between a file and a dataset."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from stecal._datasets import GRID, Array, require
from stecal.errors import InputError
from stecal.io._rinex.equipment import Period, from_attributes
from stecal.io._rinex.header import CODE
from stecal.io._rinex.stations import Station, name_from_file
from stecal.signals import SPEED_OF_LIGHT, SYSTEM_NAMES, frequency
from stecal.timescales import to_gps

_BEIDOU_BANDS = (1, 2, 5, 6, 7, 8)


@dataclass(frozen=True)
class Selection:
    """Which observations are wanted."""

    systems: Collection[str] = tuple(SYSTEM_NAMES)
    ranges_only: bool = False
    """Only codes and phases."""

    def takes(self, code: str) -> bool:
        """Whether an observation code is wanted."""
        return not self.ranges_only or code[0] in "CPL"


@dataclass(frozen=True)
class Block:
    """Records of one system, at most one for each epoch and satellite."""

    system: str
    epoch: Array
    """Index into the time of the recording."""
    number: Array
    values: Mapping[str, Array | None]
    """For each code; None for one that is listed but has no value."""
    lli: Mapping[str, Array]

    @property
    def satellites(self) -> list[str]:
        """The names of those that have records."""
        return [f"{self.system}{number:02}" for number in np.flatnonzero(np.bincount(self.number))]

    @property
    def held_codes(self) -> list[str]:
        """Those that have values."""
        return [code for code, values in self.values.items() if values is not None]

    def rows(self, selection: Array) -> "Block":
        """The records of a boolean mask."""
        if selection.all():
            return self
        values = {code: v if v is None else v[selection] for code, v in self.values.items()}
        lli = {code: digits[selection] for code, digits in self.lli.items()}
        return Block(self.system, self.epoch[selection], self.number[selection], values, lli)

    def without_empty_rows(self) -> "Block":
        """The records that hold a value."""
        empty = np.ones(self.epoch.size, bool)
        for values in self.values.values():
            if values is not None:
                empty &= np.isnan(values)
        return self.rows(~empty)


@dataclass(frozen=True)
class Recording:
    """The content of one file or dataset."""

    name: str
    version: float
    stations: tuple[Station, ...]
    periods: tuple[Period, ...]
    """The equipment in use."""
    time: Array
    """GPS time, in any order and perhaps repeated."""
    blocks: tuple[Block, ...]
    systems: str
    """All that it holds, wanted or not."""
    channels: Mapping[str, int]
    half_cycles: frozenset[str]
    dcbs_applied: str
    dropped: Counter[str]


def from_dataset(dataset: xr.Dataset, selection: Selection) -> Recording:
    """The records of a dataset from ``read_observations`` or ``georinex.load``."""
    require(dataset, GRID, "read_observations or georinex.load")
    codes = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if CODE.fullmatch(str(name)) and set(variable.dims) == set(GRID)
    ]
    attrs = dataset.attrs
    if not codes or dataset["time"].dtype.kind != "M" or attrs.get("rinextype", "obs") != "obs":
        raise InputError(
            "The dataset holds no observations such as C1C or L1 over time and sv. Pass what "
            "read_observations or georinex.load returns for an observation file."
        )
    # georinex cuts the name of the scale short if it is a column out of place.
    scale = str(attrs.get("time_system", "")).strip()
    scale = next((name for name in ("GPS", "GLO", "GAL", "BDT") if scale in name), scale)
    time = to_gps(dataset["time"].values, scale)
    names = [re.fullmatch(r"([A-Z ]?)([ \d]?\d)", str(name)) for name in dataset["sv"].values]
    letters = np.array([(name[1].strip() or "G") if name else "" for name in names], str)
    numbers = np.array([int(name[2]) if name else 0 for name in names], np.uint8)
    present = [system for system in SYSTEM_NAMES if system in letters]
    version = float(attrs.get("version", 3.05))
    wanted, dated = [code for code in codes if selection.takes(code)], ~np.isnat(time)
    blocks = [
        _block(dataset, system, wanted, dated, np.flatnonzero(letters == system), numbers)
        for system in present
        if system in selection.systems
    ]
    name = str(attrs.get("observation_files", attrs.get("filename", "the dataset")))
    channels = dataset["channel"].values if "channel" in dataset.variables else np.empty(0)
    return Recording(
        name,
        version,
        (_station(attrs, name),),
        _periods(dataset.isel(time=dated) if not dated.all() else dataset, time[dated]),
        time[dated],
        tuple(with_standard_bands(block, version) for block in blocks),
        "".join(present),
        {f"R{n:02}": int(k) for n, k in zip(numbers, channels, strict=False) if np.isfinite(k)},
        frozenset(code for code in codes if dataset[code].attrs.get("ambiguity_step") == 0.5),
        str(attrs.get("dcbs_applied", "")),
        Counter({key[8:]: int(n) for key, n in attrs.items() if key.startswith("dropped_")}),
    )


def _block(
    dataset: xr.Dataset, system: str, codes: list[str], dated: Array, columns: Array, numbers: Array
) -> Block:
    def flat(name: str) -> Array:
        return np.asarray(dataset[name].transpose(*GRID).values)[np.ix_(dated, columns)].ravel()

    values: dict[str, Array | None] = {}
    for code in codes:
        column = flat(code).astype(float, copy=False)
        column[(column == 0) | np.isinf(column)] = np.nan
        values[code] = None if np.isnan(column).all() else column
    lli = {
        code: np.nan_to_num(flat(f"{code}lli")).astype(np.uint8)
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
    )


def _periods(dataset: xr.Dataset, time: Array) -> tuple[Period, ...]:
    attrs = {"receiver": dataset.attrs.get("rxmodel", "")} | dataset.attrs  # georinex's name
    if "receiver_number" not in dataset.coords:
        return (Period(time.min(), time.max(), from_attributes(attrs)),) if time.size else ()
    numbers = dataset["receiver_number"].values
    epochs = {int(number): time[numbers == number] for number in np.unique(numbers)}
    return tuple(
        Period(own.min(), own.max(), from_attributes(attrs, number))
        for number, own in epochs.items()
    )


def with_standard_bands(block: Block, version: float) -> Block:
    """Number BeiDou's bands as RINEX 3.04 does, where B1I is band 2 and band 1 is B1C.

    RINEX 3.02 calls B1I band 1, RINEX 2 has no rule, and some writers follow neither. So where a
    name is ambiguous the carrier is measured, and only failing that is the version believed.
    """
    if block.system != "C":
        return block
    held = {code[1:] for code in block.held_codes}
    bands = {"1I": 2, "1Q": 2}
    for signal in held & {"1X", "1", "2"}:
        is_b1i = signal == "2" or (version < 3.04 and "2" + signal[1:] not in held)
        bands[signal] = _measured_band(block, signal) or (2 if is_b1i else 1)
    values: dict[str, Array | None] = {}
    lli: dict[str, Array] = {}
    for code, column in block.values.items():
        name = f"{code[0]}{bands.get(code[1:], code[1])}{code[2:]}"
        earlier = values.get(name)
        if earlier is None or column is None:
            values[name] = earlier if column is None else column
        else:
            values[name] = np.where(np.isnan(earlier), column, earlier)
        if code in block.lli:
            lli[name] = lli.get(name, 0) | block.lli[code]
    return replace(block, values=values, lli=lli)


def _measured_band(block: Block, signal: str) -> int | None:
    """The band whose wavelength is the change of the code over the change of the phase."""
    ranges = (block.values.get(letter + signal) for letter in "CP")
    code, phase = next((r for r in ranges if r is not None), None), block.values.get("L" + signal)
    if code is None or phase is None:
        return None
    order = np.argsort(block.number, kind="stable")
    metres, cycles = np.diff(code[order]), np.diff(phase[order])
    telling = (np.diff(block.number[order]) == 0) & (np.abs(metres) > 200) & np.isfinite(cycles)
    if telling.sum() < 5:
        return None
    measured = SPEED_OF_LIGHT * np.median(cycles[telling] / metres[telling])
    near = (band for band in _BEIDOU_BANDS if abs(measured / frequency("C", band) - 1) < 0.003)
    return next(near, None)
