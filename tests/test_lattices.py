"""Interpolation and smoothing on lattices, against scipy.ndimage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from stecal.core.lattices import gaussian_mean, multilinear, periodic_spline, spline_at

VALUES = np.random.default_rng(0).normal(size=(3, 7, 12))


@pytest.mark.parametrize("tables", [VALUES, VALUES[:, :1]])
def test_multilinear_within_and_beyond_the_edges(tables):
    rows, columns = np.linspace(-2, 9, 23)[:, None], np.linspace(-1, 13, 17)
    points = np.broadcast_arrays(rows, columns)
    expected = [ndimage.map_coordinates(x, points, order=1, mode="nearest") for x in tables]
    assert_allclose(multilinear(tables, rows, columns), expected, atol=1e-13)


def test_splines_wrap_around_and_keep_nan():
    points = np.random.default_rng(1).uniform(-30, 30, (2, 50))
    expected = [ndimage.map_coordinates(x, points, mode="grid-wrap") for x in VALUES]
    splines = periodic_spline(VALUES)
    assert_allclose(spline_at(splines, *points, np.arange(3)[:, None]), expected, atol=1e-12)
    assert_allclose(spline_at(splines[1], np.array([np.nan, 2]), 5), [np.nan, VALUES[1, 2, 5]])


@pytest.mark.parametrize("std", [0.1, 1.3, 9.0])
@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_gaussian_mean_also_when_wider_than_the_data(std, mode):
    expected = ndimage.gaussian_filter1d(VALUES, std, axis=1, mode=mode)
    assert_allclose(gaussian_mean(VALUES, std, 1, mirrored=mode == "reflect"), expected, atol=1e-13)
