"""Which arcs, and which signals of a whole system, depart from a constant by more than noise.

Sizes are root mean squares in TECu at the zenith. They come in pairs, as the columns of
:class:`~stecal.screening._divergence.Windows` do: code TEC less phase TEC, and the wide lane.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from stecal._datasets import Array
from stecal.screening._divergence import (
    WINDOW,
    CommonMode,
    Signal,
    Windows,
    arc_means,
    centred,
    common_mode,
    departures,
    windows_by_signal,
)

CODE_LESS_PHASE, WIDE_LANE = 0, 1
Culprit: TypeAlias = Literal["phase", "code", "either"]


class Limit(NamedTuple):
    """An arc is faulty above both a multiple of the receiver's usual size and a floor in TECu."""

    multiple: float
    floor: float

    def size(self, usual: float) -> float:
        """The limit for one receiver. [TECu]"""
        return max(self.multiple * usual, self.floor)

    def score(self, size: Array, usual: float) -> Array:
        """Sizes in units of the limit."""
        return np.asarray(np.abs(size) / self.size(usual))


# The limits lie above what multipath and the satellites' own code variations (of BeiDou-2, or of
# GPS as its power changes) reach at geodetic stations. A trend has the lower limit because
# multipath averages out of it.
_PHASE_SHAPE, _PHASE_TREND, _PHASE_SCATTER = Limit(4.0, 0.4), Limit(2.5, 0.2), Limit(6.0, 1.0)
_CODE_SHAPE, _CODE_TREND, _CODE_SCATTER = Limit(5.0, 4.0), Limit(3.5, 2.5), Limit(8.0, 10.0)
_SUSPICION = 2.5  # times lower are the limits for a satellite whose phase is faulty in another arc
_SHORT_ARC = 4  # windows; the limits double for so few, whose sizes are themselves uncertain

# A signal that is faulty on every satellite must not pass for being usual.
_ALWAYS_USUAL = np.array([3.0, 0.5])  # TECu
_SHAPE_OVER_SCATTER = 2.0
_WORST_OVER_BEST_SYSTEM = 4.0

_GLITCH = 15.0  # TECu; the levelling leaves such codes out by itself
_GLITCH_SHARE = 0.25  # of an arc

_FEWEST_SATELLITES = 4  # to tell a fault of a signal from faults of satellites
_DAY = round(86400 / WINDOW)  # windows
_COMMON_PHASE_DRIFT = 1.0  # TECu rms in a day
# From lowest to highest in a day. Real receivers reach 30 TECu, and the codes' noise adds to that.
_COMMON_CODE_DRIFT = Limit(30.0, 50.0)
_LEAST_CORRELATION = 0.9
_WRONG_SCALE = 0.5  # of the phase TEC's changes, which the code TEC misses or exceeds
_NO_COMMON_MODE = CommonMode(np.zeros((1, 2)))


class ArcFault(NamedTuple):
    """An arc whose codes and phases disagree."""

    arc: int
    culprit: Culprit
    common_mode: CommonMode
    """That of the sound arcs of its signal."""
    usual: Array
    """The size of their departures."""


class SignalFault(NamedTuple):
    """A fault that the satellites of a system share."""

    signal: Signal
    culprit: Culprit
    description: str
    phases_are_sound: bool = False


class Faults(NamedTuple):
    """All that :func:`find_faults` finds. A signal's faulty phase is a fault of all its arcs."""

    arcs: list[ArcFault]
    signals: list[SignalFault]


class _Sizes(NamedTuple):
    """A row for each arc."""

    windows: Array
    shape: Array
    trend: Array
    """Of the straight line through the departures, with its sign."""
    scatter: Array
    echo: Array
    """The part of code less phase that has the wide lane's shape, with its sign."""
    own_share: Array
    """How much of the shape is there with the common mode left in, up to 1. The rest came from
    taking out a common mode that this arc did not have."""


class _Usual(NamedTuple):
    """The sizes of a receiver's median arc."""

    shape: Array
    scatter: Array


def find_faults(tracks: xr.Dataset) -> Faults:
    """Judge every arc against the others of its signal, and each signal as a whole."""
    signals = windows_by_signal(tracks)
    sizes = {signal: _sizes(windows) for signal, windows in signals.items()}
    ceiling = _ceiling(_usual(one) for one in sizes.values())
    faults = Faults([], [])
    for signal, windows in signals.items():
        arcs, sound = _faulty_arcs(windows, sizes[signal], ceiling)
        usual = np.fmin(_usual(sizes[signal]).shape, ceiling)
        if fault := _signal_fault(signal, windows, sound, arcs, usual[CODE_LESS_PHASE]):
            faults.signals.append(fault)
        if fault and fault.culprit == "phase":
            # No sound arc is left to show a drift of the receiver's biases.
            numbers = np.unique(windows.arc).tolist()
            arcs = [ArcFault(arc, "phase", _NO_COMMON_MODE, usual) for arc in numbers]
        faults.arcs.extend(arcs)
    return faults


def _sizes(windows: Windows) -> _Sizes:
    index, departure = windows.arc_index, departures(windows)
    count, weight = np.bincount(index), np.bincount(index, windows.weight)
    to_zenith = np.sqrt(weight / np.maximum(count - 1, 1))[:, None]

    def along(pattern: Array) -> Array:
        """The size of the part of the departures that is proportional to a pattern."""
        norm = np.sqrt(arc_means(windows, pattern**2))
        return np.asarray(to_zenith * arc_means(windows, departure * pattern) / np.fmax(norm, 1e-9))

    rms = np.sqrt(arc_means(windows, departure**2))
    recorded_rms = np.sqrt(arc_means(windows, centred(windows, windows.median) ** 2))
    return _Sizes(
        windows=count,
        shape=to_zenith * rms,
        trend=along(centred(windows, windows.number[:, None])),
        scatter=arc_means(windows, windows.scatter),
        echo=along(departure[:, [WIDE_LANE]])[:, CODE_LESS_PHASE],
        own_share=np.fmin(recorded_rms / np.fmax(rms, 1e-9), 1.0),
    )


def _usual(sizes: _Sizes) -> _Usual:
    """Long arcs count for more. Shapes far above the noise are not usual, however common."""
    shape, scatter = (
        np.median(np.repeat(values, sizes.windows, axis=0), axis=0)
        for values in (sizes.shape, sizes.scatter)
    )
    return _Usual(np.fmin(shape, np.fmax(_SHAPE_OVER_SCATTER * scatter, _ALWAYS_USUAL)), scatter)


def _ceiling(signals: Iterable[_Usual]) -> Array:
    """The most that can be usual for one signal of a receiver, going by its best one."""
    best = np.min([np.fmax(*usual) for usual in signals] or [_ALWAYS_USUAL], axis=0)
    return np.asarray(np.fmax(_WORST_OVER_BEST_SYSTEM * best, _ALWAYS_USUAL))


def _faulty_arcs(windows: Windows, sizes: _Sizes, ceiling: Array) -> tuple[list[ArcFault], Windows]:
    """The faulty arcs, and the windows of the others.

    A faulty arc pulls the common mode, and so makes sound arcs look faulty by up to half as much.
    The worst are therefore taken out first, and the rest measured again.
    """
    found: list[tuple[int, Culprit]] = []
    suspects: set[str] = set()
    common = _NO_COMMON_MODE
    while windows.arc.size:
        usual = _Usual(*(np.fmin(size, ceiling) for size in _usual(sizes)))
        phase_score, code_score = _scores(windows, sizes, usual)
        first = np.flatnonzero(np.diff(windows.arc_index, prepend=-1))
        phase_score *= np.where(np.isin(windows.sv[first], list(suspects)), _SUSPICION, 1.0)
        score = np.fmax(phase_score, code_score)
        worst = np.flatnonzero((score > 1) & (score > 0.7 * score.max()))
        if not worst.size:
            common = common_mode(windows) if found else common
            break
        arcs = windows.arc[first[worst]]
        suspects.update(windows.sv[first[worst[phase_score[worst] > 1]]])
        culprits = np.where(phase_score > 1, "phase", np.where(_is_code(sizes), "code", "either"))
        found += zip(arcs.tolist(), culprits[worst].tolist(), strict=True)
        windows = windows.where(~np.isin(windows.arc, arcs))
        sizes = _sizes(windows) if windows.arc.size else sizes
    return [ArcFault(arc, culprit, common, usual.shape) for arc, culprit in found], windows


def _is_code(sizes: _Sizes) -> Array:
    """Whether the wide lane moves as much as an error of a code would move it: about an eighth."""
    total = np.hypot(sizes.shape, sizes.scatter)
    code_less_phase, wide_lane = total.T
    return np.asarray((4 * wide_lane < code_less_phase) & (code_less_phase < 14 * wide_lane))


def _scores(windows: Windows, sizes: _Sizes, usual: _Usual) -> tuple[Array, Array]:
    """For each arc, the evidence against a phase and that against a code; above 1 is a fault."""
    phase_score, code_score = _phase_score(sizes, usual), _code_score(sizes, usual)
    if (code_score > 1).any():
        code_score = np.fmin(code_score, _code_score(_sizes(_without_glitches(windows)), usual))
    return phase_score, code_score


def _phase_score(sizes: _Sizes, usual: _Usual) -> Array:
    """The wide lane shows an error of a phase best, but counts only if code less phase agrees.

    If that moves far more, a code is at fault. If it does not move, neither does the TEC.
    """
    shape, trend, scatter = (
        size[:, WIDE_LANE] for size in (sizes.shape, sizes.trend, sizes.scatter)
    )
    noise = usual.shape[CODE_LESS_PHASE]

    def agrees(code_less_phase: Array, wide_lane: Array) -> Array:
        slack = noise / 2
        size, signed = np.abs(wide_lane), code_less_phase * np.sign(wide_lane)
        return np.asarray((signed > size / 2 - slack) & (signed < 1.6 * size + slack))

    slow = np.fmax(
        _PHASE_SHAPE.score(shape, usual.shape[WIDE_LANE]) * agrees(sizes.echo, shape),
        _PHASE_TREND.score(trend, usual.shape[WIDE_LANE])
        * agrees(sizes.trend[:, CODE_LESS_PHASE], trend),
    )
    slow *= sizes.own_share[:, WIDE_LANE]
    fast = _PHASE_SCATTER.score(scatter, usual.scatter[WIDE_LANE])
    fast *= agrees(sizes.scatter[:, CODE_LESS_PHASE], scatter)
    return np.asarray(np.fmax(slow / (1 + _SHORT_ARC / sizes.windows), fast))


def _code_score(sizes: _Sizes, usual: _Usual) -> Array:
    slow = np.fmax(
        _CODE_SHAPE.score(sizes.shape[:, CODE_LESS_PHASE], usual.shape[CODE_LESS_PHASE]),
        _CODE_TREND.score(sizes.trend[:, CODE_LESS_PHASE], usual.shape[CODE_LESS_PHASE]),
    )
    slow *= sizes.own_share[:, CODE_LESS_PHASE]
    fast = _CODE_SCATTER.score(sizes.scatter[:, CODE_LESS_PHASE], usual.scatter[CODE_LESS_PHASE])
    return np.asarray(np.fmax(slow / (1 + _SHORT_ARC / sizes.windows), fast))


def _without_glitches(windows: Windows) -> Windows:
    """Leave out the few windows of an arc whose codes are far from those of the rest."""
    index, offset = windows.arc_index, windows.median[:, CODE_LESS_PHASE]
    count = np.bincount(index)
    median = offset[np.lexsort([offset, index])][np.cumsum(count) - (count + 1) // 2]
    far = np.abs(offset - median[index]) * np.sqrt(windows.weight) > _GLITCH
    few = np.bincount(index, far) <= _GLITCH_SHARE * count
    return windows.where(~(far & few[index]))


def _signal_fault(
    signal: Signal, windows: Windows, sound: Windows, arcs: list[ArcFault], noise: float
) -> SignalFault | None:
    """What is wrong with a signal on all its satellites, if anything."""
    if np.unique(windows.sv).size < _FEWEST_SATELLITES:
        return None
    most_are_faulty = 2 * sound.arc.size < windows.arc.size
    rest = windows if most_are_faulty else sound
    numbers = np.unique(rest.number)
    common = common_mode(rest).course[numbers]
    days = [common[numbers // _DAY == day] for day in np.unique(numbers // _DAY)]
    if any(_is_phase_drift(day) for day in days):
        return SignalFault(signal, "phase", "the phases of all satellites drift from their codes")
    if _has_wrong_scale(rest):
        return SignalFault(signal, "code", "the codes do not show the changes that the phases do")
    if most_are_faulty:
        culprit = Counter(fault.culprit for fault in arcs).most_common(1)[0][0]
        return SignalFault(
            signal, culprit, "codes and phases disagree along most arcs", culprit == "code"
        )
    drift = max(np.ptp(day[:, CODE_LESS_PHASE]) for day in days)
    if drift > _COMMON_CODE_DRIFT.size(noise):
        description = f"the receiver's code bias changes by {drift:.0f} TECu within a day"
        return SignalFault(signal, "code", description, phases_are_sound=True)
    return None


def _is_phase_drift(common: Array) -> bool:
    """Whether both combinations move alike, as they do not when the receiver's codes drift."""
    slope, correlation = _regression(common[:, WIDE_LANE], common[:, CODE_LESS_PHASE])
    large = common[:, WIDE_LANE].std() > _COMMON_PHASE_DRIFT
    return bool(large and correlation > _LEAST_CORRELATION and 0.6 < slope < 1.5)


def _has_wrong_scale(windows: Windows) -> bool:
    """Whether code less phase follows the TEC itself, as when the two codes are exchanged."""
    both = np.column_stack([windows.phase_tec, windows.median[:, CODE_LESS_PHASE]])
    tec, code_less_phase = (centred(windows, both) * np.sqrt(windows.weight)[:, None]).T
    slope, correlation = _regression(tec, code_less_phase)
    # Half a dozen windows would correlate by chance.
    enough = windows.arc.size - np.unique(windows.arc).size > 20
    return bool(enough and abs(slope) > _WRONG_SCALE and abs(correlation) > _LEAST_CORRELATION)


def _regression(x: Array, y: Array) -> tuple[float, float]:
    """The slope of y on x, and their correlation; zeros if either is constant."""
    x, y = x - x.mean(), y - y.mean()
    xx, xy, yy = x @ x, x @ y, y @ y
    return (xy / xx, xy / np.sqrt(xx * yy)) if xx * yy > 0 else (0.0, 0.0)
