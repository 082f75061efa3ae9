"""Tables of records, as columns of equal length, and their form in a dataset."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, as_variable

Records: TypeAlias = dict[str, Array]


def take(records: Records, index: Array | slice) -> Records:
    """The records at an index, a slice or a mask."""
    return {name: column[index] for name, column in records.items()}


def join(tables: Sequence[Records]) -> Records:
    """Tables with the same columns, one after another."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def starts(*columns: Array) -> Array:
    """Where sorted columns, taken together, begin a new value."""
    new = np.ones(len(columns[0]), bool)
    new[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return new


def to_variables(
    records: Records, table: str, descriptions: Mapping[str, tuple[str, str]]
) -> dict[str, xr.Variable]:
    """Variables ``<table>_<column>`` along the dimension ``table``, with units and names."""
    variables = {}
    for name, column in records.items():
        units, long_name = descriptions[name]
        attrs = {"long_name": long_name} | ({"units": units} if units else {})
        variables[f"{table}_{name}"] = as_variable((table, "xyz")[: column.ndim], column, attrs)
    return variables


def from_variables(dataset: xr.Dataset, table: str) -> Records:
    """The inverse of :func:`to_variables`, also for a dataset that was saved and read back."""
    return {
        str(name).removeprefix(f"{table}_"): (
            variable.values.astype(str) if variable.dtype.kind in "OT" else variable.values
        )
        for name, variable in dataset.variables.items()
        if variable.dims[:1] == (table,)
    }
