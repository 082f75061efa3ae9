"""From a dataset of observations to one of observables, with counts of what is lost."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
import xarray as xr

from stecal.core.checks import in_time_order
from stecal.core.datasets import (
    GRID,
    Array,
    as_axis,
    described,
    require,
    seconds,
    warn,
    with_dropped,
)
from stecal.errors import InputError
from stecal.observables._carriers import review_phases
from stecal.observables._channels import check_channels
from stecal.observables._combinations import Grids, Track, combine, verified
from stecal.observables._losses import Loss, count_losses, describe_losses, satellite_losses
from stecal.observables._measurements import Measurements
from stecal.observables._pairs import (
    Preference,
    choose_pairs,
    pairs_to_text,
    parse_overrides,
    recorded_pair,
)

_CARRIED = ("time", "receiver_number")  # coordinates that pass on from the observations
_DESCRIPTIONS = {
    "phase_tec": ("TECu", "slant TEC from the phases, plus an ambiguity"),
    "code_tec": ("TECu", "slant TEC from the codes, plus their biases"),
    "wide_lane": ("1", "Melbourne-Wuebbena combination in wide-lane cycles"),
    "lock_lost": ("1", "loss of lock reported by the receiver"),
    "half_cycle": ("1", "half-cycle flags: 1 for the first phase, plus 2 for the second"),
    "signal": ("1", "index into the satellite's signals, -1 for none"),
}


def form_observables(
    observations: xr.Dataset,
    *,
    signals: Mapping[str, str | Sequence[str]] | None = None,
    channels: Mapping[str, int] | None = None,
    orbit_channels: Mapping[str, int] | None = None,
) -> xr.Dataset:
    r"""Choose each satellite's signals and form the geometry-free observables.

    .. math::

        \mathrm{code\_tec} = \frac{P_2 - P_1}{\kappa}, \qquad
        \mathrm{phase\_tec} = \frac{\lambda_1 L_1 - \lambda_2 L_2}{\kappa}, \qquad
        \kappa = 40.3 \cdot 10^{16} \left(f_2^{-2} - f_1^{-2}\right)

    Parameters
    ----------
    observations
        What :func:`stecal.read_observations` returns: codes in metres, phases in cycles.
    signals
        Signals to use in place of the automatic choice, by system or by satellite: two codes,
        alone or with their phases, as in ``{"G": "C1C C2W", "E11": "C1C C7Q L1C L7Q"}``.
    channels, orbit_channels
        GLONASS frequency channels by satellite. The first outranks the observations' header,
        which outranks the second. A channel that the observations contradict is corrected.

    Returns
    -------
    xarray.Dataset
        ``phase_tec`` and ``code_tec`` [TECu], ``wide_lane`` [cycles, free of receiver clock
        jumps], ``lock_lost``, ``half_cycle``, and ``signal``, an index into the pairs that the
        coordinate ``signals`` lists. Satellites without a pair are left out and counted.

    References
    ----------
    Eqs. 1 and 2 of :cite:`brunini2009`.

    Examples
    --------
    Ten TECu delay the codes of GPS by 1.624 m and 2.674 m:

    >>> values = {"C1C": 2e7 + 1.624, "C2W": 2e7 + 2.674, "L1C": 1.05e8, "L2W": 8.19e7}
    >>> observations = xr.Dataset(
    ...     {name: (("time", "sv"), [[value]]) for name, value in values.items()},
    ...     {"time": [np.datetime64("2020-01-01", "ns")], "sv": ["G05"]},
    ... )
    >>> observables = form_observables(observations)
    >>> observables.signals.item(), round(observables.code_tec.item(), 1)
    ('C1C C2W L1C L2W', 10.0)
    """
    observables, losses, remarks = form_quietly(observations, signals, channels, orbit_channels)
    kept = int(np.count_nonzero(observables["signal"].values >= 0))
    # Alone, this stage is often given whole files, in which single-frequency satellites are usual.
    faults = [loss for loss in losses if loss.cause.counter != "no_signal_pair"]
    for message in [*remarks, *describe_losses(faults, kept)]:
        warn(message)
    return observables


def form_quietly(
    observations: xr.Dataset,
    signals: Mapping[str, str | Sequence[str]] | None,
    channels: Mapping[str, int] | None,
    orbit_channels: Mapping[str, int] | None,
    preference: Preference | None = None,
) -> tuple[xr.Dataset, list[Loss], list[str]]:
    """:func:`form_observables`, with what was lost and what was corrected in place of warnings."""
    require(observations, GRID, "read_observations")
    overrides = parse_overrides(signals)
    check_channels(channels)
    if not observations.indexes["sv"].is_monotonic_increasing:
        observations = observations.sortby("sv")
    observations = in_time_order(observations)
    stated = _stated_channels(observations, channels, orbit_channels)
    elapsed = seconds(observations.time.values)

    grids = Grids.empty((len(stated), elapsed.size))
    tracks: list[Track] = []
    losses: list[Loss] = []
    remarks: list[str] = []
    for _, members in groupby(stated, key=lambda name: name[0]):
        own_channels = {sv: stated[sv] for sv in members}
        rows = slice(len(tracks), len(tracks) + len(own_channels))
        measurements = Measurements(observations.isel(sv=rows))
        _check_overrides(overrides, measurements, list(own_channels))
        chosen, kept, changes = _choose_and_verify(
            measurements, own_channels, elapsed, overrides, preference
        )
        combine(grids.rows(rows), measurements, kept)
        tracks += kept
        remarks += changes
        losses += _losses(measurements, chosen, kept, elapsed, overrides)

    observables = _dataset(observations, grids, tracks)
    remarks += _corrected_channels(observables, stated)
    return with_dropped(observables, **count_losses(losses)), losses, remarks


def _choose_and_verify(
    measurements: Measurements,
    channels: Mapping[str, float],
    elapsed: Array,
    overrides: Mapping[str, tuple[str, ...]],
    preference: Preference | None,
) -> tuple[list[Track], list[Track], list[str]]:
    """The tracks of one system before and after the check of their carriers, and what it changed.

    Where a phase proves to be reversed or of another band, the pairs are chosen again.
    """
    remarks: list[str] = []
    while True:
        pairs, index = choose_pairs(measurements, list(channels), elapsed, overrides, preference)
        chosen = list(map(Track, channels, pairs, channels.values(), index))
        kept = [verified(track, measurements, row, elapsed) for row, track in enumerate(chosen)]
        changes = review_phases(measurements, chosen, kept, elapsed)
        if not changes:
            return chosen, kept, remarks
        remarks += changes


def _stated_channels(
    observations: xr.Dataset, channels: Mapping[str, int] | None, orbit: Mapping[str, int] | None
) -> dict[str, float]:
    """What the argument, else the header, else the orbits say of each satellite's channel."""
    names = [str(name) for name in observations.sv.values]
    header = {}
    if "channel" in observations.variables:
        header = dict(zip(names, observations.channel.values, strict=True))
    known = {name: value for name, value in header.items() if np.isfinite(value)}
    merged = {**(orbit or {}), **known, **(channels or {})}
    return {name: float(merged.get(name, np.nan)) for name in names}


def _check_overrides(
    overrides: Mapping[str, tuple[str, ...]], measurements: Measurements, members: Sequence[str]
) -> None:
    for key, wanted in overrides.items():
        missing = [name for name in wanted if name not in measurements.names]
        if missing and key in (members[0][0], *members):
            raise InputError(
                f"signals asks for {', '.join(missing)} for {key}, but the observations have only "
                f"{', '.join(measurements.names) or 'other systems'}. Choose among those."
            )


def _dataset(observations: xr.Dataset, grids: Grids, tracks: Sequence[Track]) -> xr.Dataset:
    """The observables of the satellites that have a pair."""
    rows = [row for row, track in enumerate(tracks) if track.pairs]
    kept = [tracks[row] for row in rows]
    signals = np.array([pairs_to_text(track.pairs) for track in kept], dtype=str)
    channels = np.array([track.channel for track in kept], dtype=float)
    steps = np.array(
        [
            min(
                float(observations.variables[phase].attrs.get("ambiguity_step", 1))
                for pair in track.pairs
                for phase in pair[2:]
            )
            for track in kept
        ]
    )
    attrs = dict(observations.attrs)
    if "version" in attrs:  # georinex's name, which beside a result's other versions says nothing
        attrs["rinex_version"] = attrs.pop("version")
    return xr.Dataset(
        {
            name: described(np.ascontiguousarray(grid[rows].T), *_DESCRIPTIONS[name])
            for name, grid in grids._asdict().items()
        },
        {
            **{name: observations.variables[name] for name in _CARRIED if name in observations},
            "sv": as_axis("sv", np.array([track.sv for track in kept], str), observations.sv.attrs),
            "signals": described(signals, "1", "RINEX codes and phases used", ("sv",)),
            "channel": described(channels, "1", "GLONASS frequency channel", ("sv",)),
            "ambiguity_step": described(steps, "1", "smallest slip of a phase in cycles", ("sv",)),
        },
        attrs,
    )


def _losses(
    measurements: Measurements,
    chosen: Sequence[Track],
    kept: Sequence[Track],
    elapsed: Array,
    overrides: Mapping[str, tuple[str, ...]],
) -> list[Loss]:
    """The recorded epochs of one system that gave no observable."""
    interval = float(np.median(np.diff(elapsed))) if elapsed.size > 1 else 0.0
    losses = []
    for row, (sv, pairs, *_) in enumerate(chosen):
        forced = overrides.get(sv[:3], overrides.get(sv[0], ()))
        wanted = pairs or list(filter(None, [recorded_pair(measurements, row, sv[0], forced)]))
        losses += satellite_losses(measurements, row, kept[row], wanted, bool(forced), interval)
    return losses


def _corrected_channels(observables: xr.Dataset, stated: Mapping[str, float]) -> list[str]:
    corrected = [
        f"{sv} is on {channel:.0f}, not {stated[sv]:.0f}"
        for sv, channel in zip(observables.sv.values, observables.channel.values, strict=True)
        if abs(channel - stated[sv]) > 0
    ]
    message = f"GLONASS channels corrected from the observations: {'; '.join(corrected)}."
    return [message] if corrected else []
