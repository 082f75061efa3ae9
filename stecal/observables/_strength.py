"""The strength of each satellite's signal, and how much it fluctuates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, as_axis, described, seconds
from stecal.core.series import neighbours, quantile, window_sums
from stecal.observables._groups import receiver_numbers

_STRENGTH = re.compile(r"S\d[A-Z]?")
# Open signals first: a receiver that tracks an encrypted one reports less than arrives.
_MODES = "CQXLISBDPWY"
_LEAST_COVERAGE = 0.5  # of the best signal's, for a preferred one to be taken
# Where the strongest signals of a receiver lie if they are in dB-Hz. RINEX 2 prescribes no unit,
# and older receivers give amplitudes that stay below 31 or reach some hundreds.
_STRONGEST = (33.0, 65.0)

_S4_WINDOW = 60.0  # s
_S4_INTERVAL = 0.1  # s; the intensity's spectrum reaches to some hertz
_FEWEST_SAMPLES = 5
_JITTER = 0.005  # s by which an epoch may miss its nominal time


class Strengths(NamedTuple):
    """One signal's strength for each of some satellites, in the receiver's unit."""

    sv: Array
    signal: Array
    values: Array
    """Over time and sv."""


def signal_strengths(observations: xr.Dataset) -> Strengths:
    """Those of the satellites of one system that have any.

    The signal is on the first band if the satellite has one there, and an open one if possible.
    """
    sv = observations["sv"].values
    names = [name for name in map(str, observations.data_vars) if _STRENGTH.fullmatch(name)]
    bands = "21" if str(sv[0])[0] == "C" else "12"
    names.sort(key=lambda name: (_place(name[1], bands), _place(name[2:], _MODES), name))
    values = np.full((observations.sizes["time"], sv.size), np.nan, np.float32)
    if not names:
        return Strengths(sv[:0], sv[:0], values[:, :0])
    grids = [observations.variables[name].transpose(*GRID).values for name in names]
    coverage = np.array([np.count_nonzero(grid > 0, axis=0) for grid in grids])
    choice = np.argmax(coverage >= _LEAST_COVERAGE * coverage.max(axis=0), axis=0)
    for number, grid in enumerate(grids):
        np.copyto(values, grid, "same_kind", where=(choice == number) & (grid > 0))
    heard = coverage.any(axis=0)
    return Strengths(sv[heard], np.array(names)[choice[heard]], values[:, heard])


def _place(letter: str, order: str) -> int:
    return (order + letter).index(letter)


def in_decibels(systems: Sequence[Strengths], receivers: Array) -> tuple[xr.Dataset | None, int]:
    """The strengths of some systems as one dataset, or None if there are none in dB-Hz.

    Those of a receiver that has another unit are left out, and their count is given too.
    """
    sv, signal, values = (
        np.concatenate(parts, axis=-1)
        for parts in zip(*sorted(systems, key=lambda one: one.sv.tolist()), strict=True)
    )
    kept = dropped = 0
    for number in np.unique(receivers):
        own = values[(receivers == number)[:, None] & np.isfinite(values)]
        if own.size and _STRONGEST[0] <= np.quantile(own, 0.99) <= _STRONGEST[1]:
            kept += own.size
        else:
            values[receivers == number] = np.nan
            dropped += own.size
    strength = described(values, "dB-Hz", "signal strength: carrier over noise density")
    named = described(signal.astype("U3"), "1", "signal whose strength is given", ("sv",))
    coords = {"sv": as_axis("sv", sv, {"long_name": "satellite"}), "strength_signal": named}
    return xr.Dataset({"signal_strength": strength}, coords) if kept else None, dropped


def add_fluctuation(dataset: xr.Dataset, window: float) -> xr.Dataset:
    """Add ``s4`` where ``signal_strength`` is sampled fast enough for it, and else ``s4_proxy``.

    Both are the standard deviation of the detrended intensity over its mean. The first has the
    usual window of a minute, and the second the one given in seconds.
    """
    strength = dataset["signal_strength"].transpose(*GRID).values
    elapsed = seconds(dataset["time"].values)
    steps, no_start = np.diff(elapsed, prepend=np.nan), np.arange(elapsed.size) == 0
    is_fast = quantile(neighbours(steps, no_start, range(-4, 5)), 0.5) <= _S4_INTERVAL + _JITTER
    indices = {
        "s4": (is_fast, _S4_WINDOW, "amplitude scintillation index S4"),
        "s4_proxy": (~is_fast, window, "proxy of S4, from a slowly sampled signal strength"),
    }
    for name, (epochs, length, meaning) in indices.items():
        if epochs.any():
            columns, rows = np.nonzero((np.isfinite(strength) & epochs[:, None]).T)
            series = (
                columns * (receiver_numbers(dataset).max() + 1) + receiver_numbers(dataset)[rows]
            )
            # The series follow one another on one time line, too far apart to share a window.
            time = elapsed[rows] + series * (elapsed[-1] + 2 * length)
            index = np.full(strength.shape, np.nan, np.float32)
            index[rows, columns] = _fluctuation(strength[rows, columns], time, length)
            dataset = dataset.assign({name: described(index, "1", meaning)})
            dataset[name].attrs["window"] = float(length)
    return dataset


def _fluctuation(strength: Array, time: Array, window: float) -> Array:
    """The index in a window about each sample; NaN unless enough samples span half of it."""
    begin = np.searchsorted(time, time - window / 2 - _JITTER)
    end = np.searchsorted(time, time + window / 2 + _JITTER)
    count = end - begin
    intensity = 10 ** (np.minimum(strength.astype(float), _STRONGEST[1]) / 10)
    departure = intensity * count / window_sums(intensity, begin, end) - 1
    total, squares = (window_sums(terms, begin, end) for terms in (departure, departure**2))
    enough = (count >= _FEWEST_SAMPLES) & (time[end - 1] - time[begin] >= window / 2 - _JITTER)
    variance = (squares - total**2 / count) / np.where(enough, count - 1, np.nan)
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))
