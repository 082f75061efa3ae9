"""Numbers that pass to another satellite, which has another orbit, bias and level.

The orbits tell the time of the change only to within some hours. Those hours are left out, so that
the successor begins as any satellite does that rises for the first time.
"""

from itertools import pairwise

import numpy as np
import xarray as xr

from stecal.core.datasets import Array
from stecal.live._rows import SATELLITES
from stecal.orbits import with_holders_apart
from stecal.signals import holder_period

_MARGIN = np.timedelta64(3, "h")


def handovers(orbits: xr.Dataset, history: int) -> list[tuple[str, np.datetime64]]:
    """Each number that passes on, and when; unless it was vacant for all of a history [ns]."""
    orbits, holders = with_holders_apart(orbits)
    if not holders:
        return []
    vacancy = np.timedelta64(history, "ns") + _MARGIN
    tables = [table for table in orbits.dims if f"{table}_sv" in orbits]
    owner, time = (
        np.concatenate([orbits[f"{table}_{column}"].values for table in tables])
        for column in ("sv", "time")
    )
    return [
        (sv, change)
        for sv, names in holders.items()
        for old, new in pairwise(names)
        if (change := holder_period(new)[0]) - time[owner == old].max() < vacancy
    ]


def of_present_holders(
    rows: Array, changes: list[tuple[str, np.datetime64]], now: Array | np.datetime64
) -> Array:
    """The rows that are surely of the satellite which has their number at some time."""
    doubtful = np.zeros(rows.size, bool)
    for sv, change in changes:
        own = SATELLITES[rows["satellite"]] == sv
        doubtful |= own & (rows["time"] < change + _MARGIN) & (now > change - _MARGIN)
    return rows[~doubtful]
