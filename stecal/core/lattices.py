"""Interpolating and smoothing values on regular lattices.

``scipy.ndimage`` gives the same numbers. But it takes longer to import than a station-day needs it
for, and works out each point's weights anew for every table.
"""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stecal.core.datasets import Array

_GAUSSIAN_REACH = 4.0  # standard deviations


def multilinear(tables: Array, *indices: Array) -> Array:
    """Each of some tables at fractional indices, which broadcast. Beyond its edge a table is flat.

    Examples
    --------
    >>> multilinear(np.array([[0.0, 10.0], [1.0, 2.0]]), np.array([0.5, 3.0]))
    array([[ 5. , 10. ],
           [ 1.5,  2. ]])
    """
    sides = []
    for axis, index in enumerate(indices, 1):
        last, stride = tables.shape[axis] - 1, math.prod(tables.shape[axis + 1 :])
        below, share = _cells(np.clip(index, 0, last))
        sides.append([(stride * below, 1 - share), (stride * np.minimum(below + 1, last), share)])
    flat, total = tables.reshape(len(tables), -1), 0
    for corner in itertools.product(*sides):
        places, shares = zip(*corner, strict=True)
        total += math.prod(shares) * flat.take(sum(places), axis=1)
    return np.asarray(total)


def periodic_spline(values: Array) -> Array:
    """The coefficients of cubic splines through lattices, both of whose last axes wrap around."""

    def at_knots(count: int) -> Array:
        same = np.eye(count)
        return (np.roll(same, -1, 0) + 4 * same + np.roll(same, 1, 0)) / 6

    down, across = (np.linalg.inv(at_knots(count)) for count in values.shape[-2:])
    return np.asarray(down @ values @ across)


def spline_at(coefficients: Array, row: Array, column: Array, sheet: Array | int = 0) -> Array:
    """A periodic spline at fractional indices, which broadcast; of several, that of ``sheet``."""
    rows, columns = coefficients.shape[-2:]
    padded = np.pad(coefficients.reshape(-1, rows, columns), ((0, 0), (1, 2), (1, 2)), "wrap")
    (top, down), (left, across) = _cells(row), _cells(column)
    corner = (sheet * (rows + 3) + top % rows) * (columns + 3) + left % columns
    flat, along_row = padded.ravel(), _cubic_weights(across)
    total = 0
    for i, of_row in enumerate(_cubic_weights(down)):
        line = flat[i * (columns + 3) :]
        total += of_row * sum(weight * line[j:].take(corner) for j, weight in enumerate(along_row))
    return np.asarray(total)


def gaussian_mean(values: Array, std: float, axis: int, *, mirrored: bool) -> Array:
    """Smooth by a Gaussian of ``std`` cells. Beyond the ends lies a mirror image, or else zero."""
    reach = int(_GAUSSIAN_REACH * std + 0.5)
    weights = np.exp(-((np.arange(-reach, reach + 1) / std) ** 2) / 2)
    moved = np.moveaxis(values, axis, 0)
    table, margin = moved.reshape(len(moved), -1), ((reach, reach), (0, 0))
    padded = np.pad(table, margin, "symmetric") if mirrored else np.pad(table, margin)
    means = sliding_window_view(padded, weights.size, axis=0) @ (weights / weights.sum())
    return np.moveaxis(means.reshape(moved.shape), 0, axis)


def _cells(index: Array) -> tuple[Array, Array]:
    """The whole part of each index, and the rest, which alone keeps a NaN."""
    whole = np.floor(np.where(np.isfinite(index), index, 0))
    return whole.astype(int), index - whole


def _cubic_weights(share: Array) -> list[Array]:
    """Of the four B-splines that cover a cell, at some share of the way through it."""
    rest = 1 - share
    first, last = rest * rest * rest / 6, share * share * share / 6
    return [first, 2 / 3 - share * share + 3 * last, 2 / 3 - rest * rest + 3 * first, last]
