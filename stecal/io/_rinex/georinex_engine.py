"""Let georinex parse the values of a file, under the library's own reading of its structure."""

import io
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import xarray as xr

from stecal._datasets import warn
from stecal.errors import InputError
from stecal.io._rinex.header import Layout
from stecal.io._rinex.observation_file import read_recording, stretches
from stecal.io._rinex.recordings import Recording, Selection, from_dataset

_TOLERANCE = np.timedelta64(1, "ms")  # georinex rounds the seconds


def read_with_georinex(name: str, content: bytes, selection: Selection) -> Recording:
    """Read the clean content of a file. Only epochs that the native reader believes are kept."""
    layout, *later = (headers[0].layout for headers, _ in stretches(name, content))
    if any(other != layout for other in later):
        raise InputError(
            f"The observation types change within {name}, and georinex would not notice. "
            'Use engine="native".'
        )
    frame = read_recording(name, content, Selection(systems=()))
    systems = set(selection.systems) & set(frame.systems)
    if not systems:
        return frame
    parsed = from_dataset(_parse(name, content, layout, systems), selection)
    time = np.unique(frame.time)
    index = np.searchsorted(time, parsed.time - _TOLERANCE).clip(max=time.size - 1)
    known = np.abs(time[index] - parsed.time) <= _TOLERANCE
    blocks = (block.rows(known[block.epoch]) for block in parsed.blocks)
    dropped = Counter(frame.dropped)
    if unread := time.size - np.unique(index[known]).size:
        dropped["unread_epochs"] = unread
        warn(f'georinex gave no values for {unread} epoch(s) of {name}. Use engine="native".')
    placed = tuple(replace(block, epoch=index[block.epoch]) for block in blocks)
    return replace(frame, time=time, blocks=placed, dropped=dropped)


def _parse(name: str, content: bytes, layout: Layout, systems: set[str]) -> xr.Dataset:
    import georinex

    text = io.StringIO(content.decode("ascii", "replace"))
    try:
        with warnings.catch_warnings():  # xarray warns georinex twice an epoch of coming defaults
            warnings.simplefilter("ignore", FutureWarning)
            dataset: xr.Dataset = georinex.rinexobs(
                text, use=systems, useindicators=True, fast=False
            )
    except Exception as error:  # it has no exception of its own
        raise InputError(
            f'georinex cannot read {name} ({type(error).__name__}: {error}). Use engine="native".'
        ) from error
    for system in {system for system, _ in layout.factors}:
        rows = dataset["sv"].str.startswith(system)
        for code in set(layout.codes.get(system, ())) & set(map(str, dataset.data_vars)):
            dataset[code] = dataset[code].where(~rows, dataset[code] / layout.factor(system, code))
    return dataset.assign_attrs(time_system=layout.time_scale, version=layout.version)
