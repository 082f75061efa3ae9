"""How the codes of each arc depart from its phases.

Along a sound arc two combinations of codes and phases are constant, whatever the ionosphere and the
geometry do: code TEC less phase TEC, and the Melbourne-Wübbena combination. This module measures
how far each arc departs from that. It passes no judgement.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, seconds, selected
from stecal.core.series import quantile
from stecal.observables import bias_groups
from stecal.signals import SPEED_OF_LIGHT, metres_per_tecu

CODE_LESS_PHASE, WIDE_LANE = 0, 1  # the two columns of what is measured

WINDOW = 300.0  # s; white noise and most multipath average out over it
_SAMPLING = 30.0  # s; denser samples only repeat the multipath
_LOWEST = 5.0  # deg; noise is taken to grow no further below it
_FEWEST_WITNESSES = 2  # other satellites that it takes to show what the receiver does
_SMOOTHED = 0.95  # fast over slow noise; raw codes give 1.0 to 1.7, smoothed ones 0.3 to 0.9
_LAG = 200.0  # s, for the usual time constant of 100 s
_LAG_RATIO = 1.4  # between the 1 of a faulty phase and the 2 of lagging codes
_LAG_ERROR = 0.5  # TECu of lagging code, at which a window's weight is halved
_OUTLYING_STEP = 10.0  # upper quartiles from the other satellites' step


class Signal(NamedTuple):
    """What the satellites that share a bias of the receiver have in common."""

    system: str
    codes: tuple[str, str]
    receiver: int


class Windows(NamedTuple):
    """The arcs of one system and pair of codes, as a row for each five minutes of each arc.

    ``median`` and ``scatter`` have two columns, both in TECu. The first is of code TEC less phase
    TEC. The second is of the Melbourne-Wübbena combination, scaled so that an error in either phase
    moves both columns by about the same amount. An error in a code moves the second an eighth as
    much as the first, and so does the codes' noise.
    """

    sv: Array
    arc: Array
    number: Array
    """Of the window, counted from the first epoch."""
    weight: Array
    """sin² of the elevation, times the share of the window that has observations."""
    median: Array
    scatter: Array
    """Median absolute deviation within the window, reduced to the zenith."""
    phase_tec: Array
    activity: Array
    """Root mean square of the rate of the phase TEC. [TECu/s]"""

    @property
    def arc_index(self) -> Array:
        """The arc of each window, counted from 0 within these windows."""
        return np.asarray(np.cumsum(np.diff(self.arc, prepend=-1) != 0) - 1)

    def where(self, chosen: Array) -> "Windows":
        """The rows of a mask."""
        return Windows(*(column[chosen] for column in self))


class CommonMode(NamedTuple):
    """The course in time of the two columns of :class:`Windows`, with a row for each number."""

    course: Array

    def at(self, elapsed: Array) -> Array:
        """Interpolated to some seconds since the first epoch."""
        middles = WINDOW * (np.arange(len(self.course)) + 0.5)
        return np.column_stack([np.interp(elapsed, middles, column) for column in self.course.T])


def windows_by_signal(tracks: xr.Dataset) -> dict[Signal, Windows]:
    """The windows of each system, pair of codes and receiver."""
    elapsed = seconds(tracks["time"].values) + 0.5  # an epoch may be tagged a hair early
    epochs = np.unique(elapsed // _SAMPLING, return_index=True)[1]
    thinned = tracks if epochs.size == elapsed.size else selected(tracks, "time", epochs)
    arcs = thinned["arc"].transpose(*GRID).values
    columns, rows = np.nonzero(
        ((arcs >= 0) & np.isfinite(thinned["code_tec"].transpose(*GRID).values)).T
    )
    if not rows.size:
        return {}

    def samples(name: str) -> Array:
        return np.asarray(thinned[name].transpose(*GRID).values[rows, columns])

    index, groups = bias_groups(thinned)
    arc, group, number = arcs[rows, columns], index[rows, columns], elapsed[epochs][rows] // WINDOW
    to_tecu = np.array([tecu_per_wide_lane_cycle(*one.frequencies) for one in groups])
    phase = samples("phase_tec")
    combinations = samples("code_tec") - phase, samples("wide_lane") * to_tecu[group]
    elevation = samples("elevation") if "elevation" in tracks else np.full(arc.size, 90.0)

    new_arc = np.diff(arc, prepend=-1) != 0
    begins = new_arc | (np.diff(number, prepend=-1) != 0)
    first = np.flatnonzero(begins)
    count = np.diff(first, append=arc.size)
    middle = first + count // 2
    sine = zenith_factor(elevation[middle])
    medians, scatters = zip(
        *(_median_and_scatter(one, begins) for one in combinations), strict=True
    )
    step = np.where(new_arc, np.inf, np.diff(elapsed[epochs][rows], prepend=0.0))
    rate = np.diff(phase, prepend=0.0) / step
    windows = Windows(
        sv=tracks["sv"].values[columns[first]].astype(str),
        arc=arc[first],
        number=number[first].astype(int),
        weight=sine**2 * count / count.max(),
        median=np.column_stack(medians),
        scatter=np.column_stack(scatters) * sine[:, None],
        phase_tec=phase[middle],
        activity=np.sqrt(np.add.reduceat(rate**2, first) / count),
    )
    signals = [Signal(one.sv[0], one.codes, one.receiver) for one in groups]
    members = {key: [n for n, one in enumerate(signals) if one == key] for key in signals}
    used = {key: np.isin(group[first], numbers) for key, numbers in members.items()}
    return {
        key: _allow_for_smoothing(windows.where(chosen))
        for key, chosen in used.items()
        if chosen.any()
    }


def _allow_for_smoothing(windows: Windows) -> Windows:
    """Lower the weights where the TEC changes fast, if the receiver smooths its codes.

    A code that is smoothed with its own phase lags the ionosphere by twice the filter's time
    constant. In a bubble that looks like an error of a phase, except that it moves the first column
    twice as much as the second.
    """
    if _fast_over_slow_noise(windows) > _SMOOTHED:
        return windows
    code_less_phase, wide_lane = np.sqrt(arc_means(windows, windows.scatter**2)).T
    may_lag = (code_less_phase >= _LAG_RATIO * wide_lane)[windows.arc_index]
    excuse = 1 + may_lag * windows.weight * (_LAG * windows.activity / _LAG_ERROR) ** 2
    return windows._replace(
        weight=windows.weight / excuse, scatter=windows.scatter / np.sqrt(excuse)[:, None]
    )


def _fast_over_slow_noise(windows: Windows) -> float:
    """The codes' scatter within a window, over their change from one window to the next."""
    follows = np.diff(windows.arc) == 0
    change = np.abs(np.diff(windows.median[:, CODE_LESS_PHASE])) * np.sqrt(windows.weight[1:])
    usual_change = np.median(change[follows]) if follows.any() else 0.0
    return (
        float(np.median(windows.scatter[:, CODE_LESS_PHASE]) / usual_change)
        if usual_change
        else np.inf
    )


def zenith_factor(elevation: Array) -> Array:
    """What reduces the noise of a code at some elevation to that at the zenith: the sine."""
    return np.asarray(np.sin(np.radians(np.fmax(elevation, _LOWEST))))


def tecu_per_wide_lane_cycle(first: float, second: float) -> float:
    """The rise of code TEC less phase TEC with a phase error that adds one wide-lane cycle.

    A cycle on a phase is a cycle of the wide lane and one wavelength of the geometry-free phase.
    Which phase is at fault is not known, so this takes the mean of their wavelengths.
    """
    wavelength = SPEED_OF_LIGHT * (1 / first + 1 / second) / 2
    return -wavelength / metres_per_tecu(first, second)


def _median_and_scatter(values: Array, begins: Array) -> tuple[Array, Array]:
    """The median and the median absolute deviation of each run of values that ``begins`` marks."""
    run = np.cumsum(begins) - 1
    place = np.arange(values.size) - np.flatnonzero(begins)[run]
    table = np.full((run[-1] + 1, place.max() + 1), np.nan)
    table[run, place] = values
    median = quantile(table, 0.5)
    return median, quantile(np.abs(table - median[:, None]), 0.5)


def common_mode(windows: Windows) -> CommonMode:
    """What all satellites share as the receiver's biases drift."""
    step, weight = _weighted_steps(windows)
    number = windows.number
    witnessed = np.bincount(number, weight > 0) > _FEWEST_WITNESSES
    total = np.where(witnessed, np.bincount(number, weight), np.inf)
    mean_step = _sums(number, weight[:, None] * step) / total[:, None]
    return CommonMode(np.cumsum(mean_step, axis=0))


def departures(windows: Windows) -> Array:
    """Each window's medians, less the common mode of the other satellites and its arc's mean."""
    step, weight = _weighted_steps(windows)
    number, weighted = windows.number, weight[:, None] * step
    others = _sums(number, weighted)[number] - weighted
    others_weight = np.bincount(number, weight)[number] - weight
    witnesses = np.bincount(number, weight > 0)[number] - (weight > 0)
    shared = others / np.where(witnesses >= _FEWEST_WITNESSES, others_weight, np.inf)[:, None]
    # One sum runs through all arcs: what an arc inherits from those before it leaves with its mean.
    return centred(windows, windows.median - np.cumsum(shared, axis=0))


def centred(windows: Windows, values: Array) -> Array:
    """Columns with a row for each window, less their weighted mean over each arc."""
    return np.asarray(values - arc_means(windows, values)[windows.arc_index])


def arc_means(windows: Windows, values: Array) -> Array:
    """The weighted mean of each column over each arc."""
    index = windows.arc_index
    totals = _sums(index, windows.weight[:, None] * values)
    return np.asarray(totals / np.bincount(index, windows.weight)[:, None])


def _weighted_steps(windows: Windows) -> tuple[Array, Array]:
    """The change of the medians since the window before, and its weight in the common mode.

    Changes are averaged, not the medians themselves, because each arc has a constant of its own.
    """
    step = np.diff(windows.median, axis=0, prepend=0.0)
    follows = (np.diff(windows.arc, prepend=-1) == 0) & (np.diff(windows.number, prepend=0) == 1)
    weight = follows / (1 / windows.weight + 1 / np.roll(windows.weight, 1))
    if follows.any():
        rows = np.flatnonzero(follows)
        rows = rows[np.argsort(windows.number[rows], kind="stable")]
        begins = np.diff(windows.number[rows], prepend=-1) != 0
        for column in step[rows].T:
            consensus = _median_and_scatter(column, begins)[0][np.cumsum(begins) - 1]
            distance = np.abs(column - consensus) * np.sqrt(weight[rows])
            weight[rows[distance > _OUTLYING_STEP * np.quantile(distance, 0.75)]] = 0
    return step, weight


def _sums(label: Array, values: Array) -> Array:
    """The sum of each column over the rows of each label."""
    return np.column_stack([np.bincount(label, column) for column in values.T])
