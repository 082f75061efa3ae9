"""The steps in a row: detect slips, bridge or repair what can be, and number the arcs."""

import numpy as np
import xarray as xr

from stecal.arcs._detection import find_slips
from stecal.arcs._grids import Grids, names_its_signals, since_previous_sample
from stecal.arcs._receiver import simultaneous
from stecal.arcs._repair import bridge_or_repair
from stecal.core.checks import Duration, in_seconds, in_time_order
from stecal.core.datasets import (
    GRID,
    Array,
    as_variable,
    described,
    require,
    warn,
    with_dropped,
)
from stecal.core.series import extents

_NEEDED = ("phase_tec", "code_tec", "wide_lane", "lock_lost", "signal")
_NOTABLE_SHARE = 0.05


def find_arcs(
    tracks: xr.Dataset, *, max_gap: Duration = 150.0, min_arc: Duration = 300.0, repair: bool = True
) -> xr.Dataset:
    """Split each satellite's track into arcs, and repair the cycle slips that are certain.

    Slips are detected in the geometry-free phase and the Melbourne-Wübbena combination. At each
    slip, reported loss of lock and short gap, the arc runs on if the data show that no slip
    happened, or show its cycles on both phases. Otherwise it ends, as it always does at a long
    gap and at a change of signal or receiver. :doc:`/arcs` explains the tests.

    Parameters
    ----------
    tracks
        What :func:`~stecal.form_observables` returns, with or without geometry.
    max_gap
        Longest time between two observations of one arc; never less than one and a half
        sampling intervals. [s]
    min_arc
        Shortest time from an arc's first observation to its last. Shorter arcs are dropped and
        counted in ``dropped_short_arc``. [s]
    repair
        If false, the phases stay as they were recorded, and every slip ends an arc.

    Returns
    -------
    xarray.Dataset
        The tracks with ``arc``: numbered from 0 by satellite and then by time, -1 for none.
        Repaired slips are taken out of ``phase_tec`` and ``wide_lane``. The attributes
        ``repaired_slips``, ``bridged_flags`` and ``bridged_gaps`` count what arcs run across.

    Examples
    --------
    One cycle slips on L1 at the seventh epoch, which is 1.81 TECu and one wide-lane cycle:

    >>> slip = (np.arange(12) >= 6)[:, None]
    >>> tec = 20.0 + 0.1 * np.arange(12)[:, None]
    >>> values = {"phase_tec": tec + 1.81 * slip, "code_tec": tec, "wide_lane": 1.0 * slip}
    >>> values |= {"lock_lost": np.zeros_like(slip), "signal": 0 * slip}
    >>> time = np.datetime64("2020-01-01", "ns") + np.arange(12) * np.timedelta64(30, "s")
    >>> tracks = xr.Dataset(
    ...     {name: (("time", "sv"), value) for name, value in values.items()},
    ...     {"time": time, "sv": ["G05"]},
    ... ).assign_coords(signals=("sv", ["C1C C2W L1C L2W"]), channel=("sv", [np.nan]))
    >>> arcs = find_arcs(tracks, min_arc=120)
    >>> arcs.repaired_slips, arcs.phase_tec.values[4:8, 0].round(1).tolist()
    (1, [20.4, 20.5, 20.6, 20.7])
    >>> find_arcs(tracks, min_arc=120, repair=False).arc.values.ravel().tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1]
    """
    require(tracks, _NEEDED, "form_observables")
    max_gap, min_arc = arc_limits(max_gap, min_arc)
    tracks = in_time_order(tracks)
    grids = Grids.of(tracks)
    slips, routine_flags = _detect(grids, max_gap)
    # Where many satellites jump at once, the cause is the receiver or a solar flare.
    common_cause = simultaneous(slips, grids.valid, grids.sv)
    steadied = grids.without_clock_steps(np.flatnonzero(common_cause.any(axis=1)))
    if steadied is not None:
        grids = steadied
        slips, routine_flags = _detect(grids, max_gap)
    grids = grids._replace(lock_lost=grids.lock_lost & ~routine_flags)
    repair = repair and names_its_signals(tracks)

    arc = np.full(grids.valid.shape, -1, dtype=np.int32)
    arc_count = 0
    counts = dict.fromkeys(("repaired_slips", "bridged_flags", "bridged_gaps"), 0)
    repairs = []
    for cells in grids.batches():
        samples = grids.samples(cells, max_gap)
        repairable = repair & ~since_previous_sample(common_cause, cells)
        verdicts = bridge_or_repair(samples, slips[cells], repairable, grids.tec_per_cycle(cells))

        kept = _long_enough(samples.elapsed, verdicts.cut, min_arc)
        arc[cells] = np.where(kept, arc_count + np.cumsum(verdicts.cut & kept) - 1, -1)
        arc_count += int(np.count_nonzero(verdicts.cut & kept))
        repaired = np.flatnonzero(verdicts.phase_slip)
        fields = (*cells, verdicts.phase_slip, verdicts.wide_lane_slip)
        repairs.append([values[repaired] for values in fields])
        counts["repaired_slips"] += repaired.size
        counts["bridged_flags"] += int(np.count_nonzero(verdicts.bridged_flag))
        counts["bridged_gaps"] += int(np.count_nonzero(verdicts.bridged_gap))

    if counts["repaired_slips"]:
        tracks = _repaired(tracks, *map(np.concatenate, zip(*repairs, strict=True)))
    tracks = tracks.assign(arc=described(arc, "1", "arc number, -1 for none"))
    tracks = tracks.assign_attrs(counts, max_gap=float(max_gap), min_arc=float(min_arc))
    return with_dropped(tracks, short_arc=_count_short(grids.valid, arc, min_arc))


def arc_limits(max_gap: Duration, min_arc: Duration) -> tuple[float, float]:
    """The two settings of :func:`find_arcs` in seconds. No gap is longer than an infinite one."""
    endless = isinstance(max_gap, float) and max_gap == np.inf
    longest = np.inf if endless else in_seconds(max_gap, "max_gap")
    return longest, in_seconds(min_arc, "min_arc", allow_zero=True)


def _detect(grids: Grids, max_gap: float) -> tuple[Array, Array]:
    """Over (time, sv): the first observation after each slip, and where flags tell nothing."""
    slips, routine_flags = np.zeros((2, *grids.valid.shape), dtype=bool)
    for cells in grids.batches():
        slips[cells], routine_flags[cells] = find_slips(grids.samples(cells, max_gap))
    return slips, routine_flags


def _long_enough(elapsed: Array, cut: Array, min_arc: float) -> Array:
    """Which samples lie in an arc that is kept."""
    first, end = extents(cut)
    # The rounding forgives epochs that are a few milliseconds off the second.
    return np.asarray(np.round(elapsed[end - 1] - elapsed[first], 1) >= min_arc)


def _repaired(
    tracks: xr.Dataset, rows: Array, columns: Array, phase_slip: Array, wide_lane_slip: Array
) -> xr.Dataset:
    """The tracks with each slip taken out of all the later values of its satellite."""
    slipped, place = np.unique(columns, return_inverse=True)
    corrected = {}
    for name, sizes in (("phase_tec", phase_slip), ("wide_lane", wide_lane_slip)):
        steps = np.zeros((tracks.sizes["time"], slipped.size))
        steps[rows, place] = sizes
        values = tracks.variables[name].transpose(*GRID).values.astype(float)
        values[:, slipped] -= steps.cumsum(axis=0)
        corrected[name] = as_variable(GRID, values, tracks[name].attrs)
    return tracks.assign(corrected)


def _count_short(valid: Array, arc: Array, min_arc: float) -> int:
    """The number of observations in no arc, with a warning if they are many."""
    short = int(np.count_nonzero(valid & (arc < 0)))
    if short > _NOTABLE_SHARE * np.count_nonzero(valid):
        warn(
            f"{short} of {np.count_nonzero(valid)} observations were dropped because gaps and "
            f"cycle slips leave them in arcs shorter than {min_arc:g} s. Lower min_arc."
        )
    return short
