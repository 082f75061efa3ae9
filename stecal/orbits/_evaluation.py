"""Positions, clocks and channels at any epochs, from whichever records serve them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import check_size
from stecal.core.datasets import Array, require
from stecal.errors import InputError
from stecal.io.products.records import Records, from_variables, take
from stecal.orbits._glonass import glonass_positions
from stecal.orbits._keplerian import keplerian_positions, two_body_positions
from stecal.orbits._precise import lagrange_weights, precise_positions, usable_points
from stecal.timescales import gps_seconds

TABLES = ("precise", "keplerian", "glonass", "sbas")  # in order of preference

# How far from its reference time a broadcast record serves. Its error is then 2 km at most,
# and for SBAS some tens of kilometres, which at that distance are a twentieth of a degree.
_REACH = {"keplerian": 4 * 3600.0, "glonass": 2 * 3600.0, "sbas": 12 * 3600.0}

# Dense epochs are interpolated, to a centimetre, between nodes that all satellites share.
_NODE_SPACING = 300.0  # s
_STENCIL = np.arange(-2, 4)
_JUMP = 20e3  # m in a stencil's fifth difference, which for one orbit is below 1 km


def satellite_positions(
    orbits: xr.Dataset, time: ArrayLike, sv: ArrayLike, where: ArrayLike | None = None
) -> Array:
    r"""Earth-fixed positions of satellites.

    Precise orbits are used where they serve, and the nearest broadcast record elsewhere. Precise
    orbits serve across holes of up to an hour and for 15 minutes beyond their ends, Keplerian
    records for four hours either way, GLONASS records for two, and SBAS records for twelve.

    Parameters
    ----------
    orbits
        What :func:`~stecal.read_orbits` returns.
    time
        Epochs in GPS time, in any order, as anything that ``datetime64`` takes.
    sv
        Satellites, such as ``["G05", "R12"]``.
    where
        Booleans of shape ``(time, sv)``: which positions are wanted. By default, all.

    Returns
    -------
    numpy.ndarray
        Shape ``(time, sv, 3)``; NaN where no record serves or no position is wanted. These are
        positions at the epochs themselves: a satellite moves 300 m, or 0.001°, while its signal
        travels. [m]

    Examples
    --------
    A satellite that stands still is found between its epochs, and not on the next day:

    >>> import pathlib, tempfile
    >>> from stecal.orbits import read_orbits
    >>> place = "PC01  42164.000000      0.000000      0.000000"
    >>> epochs = [f"*  2020  1  1 {hour:2d}  0  0.0\n{place}\n" for hour in range(10)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "still.sp3")
    ...     _ = path.write_text("#dP2020  1  1  0  0  0.0\n" + "".join(epochs) + "EOF")
    ...     orbits = read_orbits(path)
    >>> satellite_positions(orbits, ["2020-01-01T04:10", "2020-01-02"], ["C01"])[:, 0, 0].round()
    array([42164000.,       nan])
    """
    epochs, names = _epochs(time), np.atleast_1d(np.asarray(sv, str))
    shape = epochs.size, names.size
    check_size("The positions", *shape, 3, remedy="Ask for fewer epochs at a time.")
    try:
        wanted = np.broadcast_to(True if where is None else where, shape).astype(bool)
    except ValueError:
        raise InputError(f"where must have the shape of time and sv, {shape}.") from None
    positions = np.full((*shape, 3), np.nan)
    for table, records in serving_tables(orbits, names):
        served = np.zeros_like(wanted)
        for column in np.flatnonzero(wanted.any(axis=0) & np.isin(names, records["sv"])):
            rows = np.flatnonzero(wanted[:, column])
            nearest, age = _nearest(records, names[column], epochs[rows])
            served[rows, column] = _serves(records, nearest, age)
        if served.any():
            _fill(positions, served, table, records, epochs, names)
            wanted &= ~served
    return positions


def satellite_clocks(orbits: xr.Dataset, time: Array, sv: Array) -> Array:
    """Offsets [s] of the clocks, ``(time, sv)``, good to some tens of metres; NaN for unknown."""
    epochs = _epochs(time)
    clocks = np.full((epochs.size, sv.size), np.nan)
    for _, records in serving_tables(orbits, sv):
        rate = records.get("clock_rate", np.zeros(records["sv"].size))
        for column in np.flatnonzero(np.isin(sv, records["sv"])):
            nearest, age = _nearest(records, sv[column], epochs)
            clock = records["clock"][nearest] + rate[nearest] * age
            unset = np.isnan(clocks[:, column]) & _serves(records, nearest, age)
            clocks[unset, column] = clock[unset]
    return clocks


def orbit_satellites(orbits: xr.Dataset) -> list[str]:
    """The satellites of which ``orbits``, from :func:`~stecal.read_orbits`, has records."""
    return [str(name) for name in np.unique(_column(orbits, "sv"))]


def orbit_span(orbits: xr.Dataset) -> tuple[np.datetime64, np.datetime64]:
    """GPS time of the first and the last record of ``orbits``. There may be holes between."""
    time = _column(orbits, "time")
    return time.min(), time.max()


def glonass_channels(orbits: xr.Dataset, time: ArrayLike | None = None) -> dict[str, int]:
    """The frequency channel of each GLONASS satellite, as most of its records give it.

    Parameters
    ----------
    orbits
        What :func:`~stecal.read_orbits` returns. Only navigation files have channels.
    time
        An epoch or epochs in GPS time. Only records within a day of their span count, and of
        those only the ones inside it, if the satellite has any. By default, all count.
    """
    records = _tables(orbits)["glonass"]
    distance = np.zeros(records["sv"].size)
    if time is not None and np.size(time):
        epochs, reference = _epochs(time), gps_seconds(records["time"])
        distance = np.maximum(epochs.min() - reference, reference - epochs.max()).clip(0)
    usable = np.isfinite(records["channel"]) & (distance <= 86400)
    channels = {}
    for name in np.unique(records["sv"][usable]):
        candidates = usable & (records["sv"] == name)
        closest = candidates & (distance <= distance[candidates].min() + 3600)
        values, counts = np.unique(records["channel"][closest], return_counts=True)
        channels[str(name)] = int(values[counts.argmax()])
    return channels


def _epochs(time: ArrayLike) -> Array:
    try:
        epochs = np.atleast_1d(np.asarray(time, dtype="datetime64[ns]"))
    except (TypeError, ValueError) as error:
        raise InputError(f"time must be dates, such as '2020-01-01T12:00': {error}") from None
    if epochs.ndim != 1 or np.isnat(epochs).any():
        raise InputError("time must be one epoch or a one-dimensional array of them, without NaT.")
    return gps_seconds(epochs)


def _tables(orbits: xr.Dataset) -> dict[str, Records]:
    """Orbits that 0.2.0 has read lack the last table."""
    require(orbits, [f"{name}_sv" for name in TABLES[:-1]], "read_orbits")
    return {table: from_variables(orbits, table) for table in TABLES if table in orbits.dims}


def _column(orbits: xr.Dataset, name: str) -> Array:
    return np.concatenate([records[name] for records in _tables(orbits).values()])


def serving_tables(
    orbits: xr.Dataset, names: Sequence[str] | Array
) -> Iterator[tuple[str, Records]]:
    """The records of some satellites in each table, with how far each record reaches."""
    for table, listed in _tables(orbits).items():
        records = take(listed, np.isin(listed["sv"], names))
        if table == "precise":
            records = usable_points(records)
        else:
            reach = np.full(records["sv"].size, _REACH[table])
            records |= {"reach_before": reach, "reach_after": reach}
        yield table, {**records, "second": gps_seconds(records["time"])}


def _nearest(records: Records, name: str, epochs: Array) -> tuple[Array, Array]:
    """Index of the satellite's nearest record to each epoch, and that record's age."""
    first, last = (np.searchsorted(records["sv"], name, side) for side in ("left", "right"))
    reference = records["second"][first:last]
    nearest = np.searchsorted((reference[1:] + reference[:-1]) / 2, epochs)
    return first + nearest, epochs - reference[nearest]


def _serves(records: Records, nearest: Array, age: Array) -> Array:
    # The slack admits an epoch that a receiver's clock has put just past the hour.
    before, after = records["reach_before"][nearest], records["reach_after"][nearest]
    return np.asarray((age >= -before - 1) & (age <= after + 1))


def _fill(
    positions: Array, served: Array, table: str, records: Records, epochs: Array, names: Array
) -> None:
    """Write the positions that one table serves.

    An orbit model costs far more than a polynomial. So where the epochs are dense, the model is
    evaluated at nodes five minutes apart, and the six nodes around each interval are interpolated.
    """
    rows = np.flatnonzero(served.any(axis=1))
    rows = rows[np.argsort(epochs[rows], kind="stable")]
    cell, fraction = np.divmod(epochs[rows] / _NODE_SPACING, 1.0)
    cells, firsts = np.unique(cell, return_index=True)
    nodes = np.unique(cells[:, None] + _STENCIL)
    if nodes.size >= rows.size:
        positions[served] = _evaluate(table, records, epochs, names, served)[served]
        return

    stencils = np.searchsorted(nodes, cells[:, None] + _STENCIL)
    needed = np.zeros((nodes.size, names.size), bool)
    used = np.logical_or.reduceat(served[rows], firsts)
    for stencil in stencils.T:
        needed[stencil] |= used
    at_nodes = _evaluate(table, records, nodes * _NODE_SPACING, names, needed)
    weights = lagrange_weights(_STENCIL[:, None], fraction).T
    jumps = np.abs(np.diff(at_nodes, _STENCIL.size - 1, axis=0)).max(axis=2) > _JUMP
    for stencil, start, stop in zip(stencils, firsts, [*firsts[1:], rows.size], strict=True):
        block = rows[start:stop]
        between = weights[start:stop] @ at_nodes[stencil].reshape(_STENCIL.size, -1)
        between = between.reshape(block.size, -1, 3)
        # No polynomial follows a manoeuvre, or another satellite taking over the number.
        if (broken := served[block] & jumps[stencil[0]]).any():
            between[broken] = _evaluate(table, records, epochs[block], names, broken)[broken]
        positions[block] = np.where(served[block, :, None], between, positions[block])


def _evaluate(table: str, records: Records, epochs: Array, names: Array, wanted: Array) -> Array:
    """Positions from the nearest records, however old; zero where none is wanted."""
    found = [
        _nearest(records, names[column], epochs[wanted[:, column]])
        for column in np.flatnonzero(wanted.any(axis=0))
    ]
    nearest, age = (np.concatenate(part) for part in zip(*found, strict=True))
    positions = np.zeros((*wanted.shape, 3))
    positions.swapaxes(0, 1)[wanted.T] = model_positions(table, records, nearest, age)
    return positions


def model_positions(table: str, records: Records, rows: Array, age: Array) -> Array:
    """The position that each of some records of a table gives at some age. [m]"""
    if table == "precise":
        return precise_positions(records, rows, age)
    if table == "sbas":
        return two_body_positions(records["position"][rows], records["velocity"][rows], age)
    model = keplerian_positions if table == "keplerian" else glonass_positions
    return model(take(records, rows), age)
