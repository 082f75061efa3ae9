"""Satellites and receivers that change from one day of a stacked station to another.

Each has code biases of its own, so the joined days must tell them apart as one result would.
"""

import re

import numpy as np
import xarray as xr

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment, from_attributes, to_attributes, what_changes
from stecal.signals import holder_period

_MARK = re.compile(r" \([^)]*\)")  # of the period for which a satellite holds its number


def with_holders_marked(signals: xr.DataArray, days: Array) -> xr.DataArray:
    """Only the day on which a number passes on says so. Mark the days before and after it too."""
    signals = signals.transpose("day", "sv").fillna("").astype(object)
    for texts in signals.values.T:
        periods = {mark: holder_period(mark) for mark in _MARK.findall("".join(texts))}
        for row in range(days.size if periods else 0):
            day = days[row]
            fitting = [
                (day - start, end - day, mark)
                for mark, (start, end) in periods.items()
                if start <= day < end
            ]
            if fitting and texts[row] and not _MARK.search(texts[row]):
                texts[row] = "; ".join(entry + min(fitting)[2] for entry in texts[row].split("; "))
    return signals


def bias_owners(result: xr.Dataset, name: str, equipment: list[dict[str, str]]) -> xr.Variable:
    """A label that is alike on the days on which a code bias is of one receiver or satellite."""
    if name.startswith("receiver"):
        return xr.Variable("day", np.array([equipment.index(day) for day in equipment]))
    signals = result.variables.get("signals", xr.Variable((), ""))
    marks = [str(sorted(set(_MARK.findall(str(text))))) for text in signals.values.flat]
    labels = np.unique(marks, return_inverse=True)[1]
    return xr.Variable(signals.dims, labels.reshape(signals.shape))


def with_receivers_in_turn(
    result: xr.Dataset, equipment: list[dict[str, str]], day_of_epoch: Array
) -> tuple[xr.Dataset, dict[str, str]]:
    """With ``receiver_number`` counted on through the days, and the attributes that go with it.

    ``equipment`` has each day's attributes. Nothing changes unless they differ.
    """
    if all(day == equipment[0] for day in equipment):
        return result, {}
    own = result["receiver_number"].values if "receiver_number" in result else 0 * day_of_epoch
    numbers, in_turn = np.zeros(own.size, int), list[Equipment]()
    for day, attributes in enumerate(equipment):
        for change, number in enumerate(np.unique(own[day_of_epoch == day])):
            in_use = from_attributes(attributes, int(number))
            if change or not in_turn or what_changes(in_turn[-1], in_use):
                in_turn.append(in_use)
            numbers[(day_of_epoch == day) & (own == number)] = len(in_turn) - 1
    if len(in_turn) < 2:
        return result, {}
    return result.assign(receiver_number=("time", numbers)), to_attributes(in_turn)
