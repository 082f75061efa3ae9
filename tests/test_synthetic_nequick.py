"""NeQuick-G against its validation cases, PyIRI's CCIR maps and plain quadrature."""

import importlib
import warnings

import numpy as np
import pymap3d
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from stecal import DataWarning, InputError
from stecal.modip import modified_dip
from stecal.synthetic import Density, NeQuick
from stecal.timescales import to_gps

NOON = np.datetime64("2006-05-12T16:00", "ns")
HOUR = np.timedelta64(3600, "s")
SITE = (-22.12, -51.41, 0.0)


def ecef(latitude, longitude, height):
    return np.stack(pymap3d.geodetic2ecef(latitude, longitude, height), axis=-1)


def toward(azimuth, elevation, site=SITE):
    return np.stack(pymap3d.aer2ecef(azimuth, elevation, 2.2e7, *site), axis=-1)


def test_all_validation_cases(shared):
    errors = []
    for path in sorted((shared / "nequick" / "validation").iterdir()):
        coefficients, cases = np.loadtxt(path, max_rows=1), np.loadtxt(path, skiprows=1)
        for month in np.unique(cases[:, 0]):
            _, hour, *ends, expected = cases[cases[:, 0] == month].T
            model = NeQuick(coefficients, int(month), shared / "nequick" / "modipNeQG_wrapped.asc")
            time = to_gps(np.datetime64("2020-01-01") + hour * HOUR, "UTC")
            receiver, satellite = ecef(ends[1], ends[0], ends[2]), ecef(ends[4], ends[3], ends[5])
            errors.extend(model.slant_tec(time, receiver, satellite) - expected)
    assert len(errors) == 576
    assert np.abs(errors).max() < 0.25


@pytest.mark.parametrize("month", [1, 5, 10])
def test_peak_density_is_that_of_pyiri_maps(month, tmp_path):
    pyiri = pytest.importorskip("PyIRI")
    latitude, longitude = np.array([-35, 5, 50, -60]), np.array([-60, 100, 170, -180])
    layer, *_, field = pyiri.main_library.IRI_monthly_mean_par(
        2006, month, np.array([3.0]), 1.0 * longitude, 1.0 * latitude, pyiri.coeff_dir
    )
    grid = np.zeros((39, 39))
    grid[latitude // 5 + 19, longitude // 10 + 19] = field["modip"]
    np.savetxt(tmp_path / "modip.asc", grid)
    at_100_sunspots = 63.7 + (508.99**2 - 167273) / 1123.6
    model = NeQuick(at_100_sunspots, modip_grid=tmp_path / "modip.asc")
    time, heights = to_gps(f"2006-{month:02}-15T03:00", "UTC"), np.arange(2e5, 55e4, 200)[:, None]
    profiles = model.density(time, latitude, longitude, heights)
    np.testing.assert_allclose(profiles.max(axis=0), layer["Nm"][0, :, 1], rtol=1e-3)


@pytest.mark.parametrize("az", [60, 130, 200])
def test_vertical_tec_is_the_integral_of_the_density(az):
    heights = np.concatenate([np.arange(0, 1e6, 250), np.geomspace(1e6, 20_200e3, 2000)])
    model = NeQuick(az)
    expected = np.trapezoid(model.density(NOON, *SITE[:2], heights), heights) / 1e16
    assert model.vertical_tec(NOON, *SITE[:2]) == pytest.approx(expected, abs=0.1)


def test_slant_tec_agrees_with_other_nodes():
    model, satellites = NeQuick(100), toward(np.arange(0, 360, 45), np.linspace(5, 85, 8))
    expected = Density(model.density).slant_tec(NOON, ecef(*SITE), satellites)
    np.testing.assert_allclose(model.slant_tec(NOON, ecef(*SITE), satellites), expected, atol=0.1)


def test_rate_of_tec_is_smooth():
    time = NOON + np.arange(240) * np.timedelta64(30, "s")
    tec = NeQuick(150).slant_tec(time, ecef(*SITE), toward(20, np.linspace(10, 70, 240)))
    assert np.abs(np.diff(tec, 3)).max() < 0.02


def test_threads_and_chunks_do_not_change_the_answer():
    satellites = toward(np.linspace(0, 360, 1700), np.linspace(5, 89, 1700))
    time = NOON + np.arange(1700) * np.timedelta64(1, "s")
    one, three = (NeQuick(90, threads=n).slant_tec(time, ecef(*SITE), satellites) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert NeQuick(90).slant_tec(time[-1], ecef(*SITE), satellites[-1]) == pytest.approx(one[-1])


def test_month_is_held_across_its_end():
    time = np.array(["2020-03-31T12:00", "2020-04-01T12:00", "2020-04-02T12:00"], "datetime64")
    tec = NeQuick(100).vertical_tec(time, 0, 0)
    np.testing.assert_allclose(tec, NeQuick(100, month=4).vertical_tec(time[1], 0, 0))
    assert abs(tec[0] - NeQuick(100, month=3).vertical_tec(time[1], 0, 0)) > 0.1


def test_broadcast_coefficients_follow_the_receivers_modip():
    modip = modified_dip(*SITE[:2], 300e3, NOON)
    ray = NOON, ecef(*SITE), toward(0, 20)
    expected = NeQuick(80 + 0.5 * modip + 0.01 * modip**2).slant_tec(*ray)
    assert NeQuick([80, 0.5, 0.01]).slant_tec(*ray) == pytest.approx(expected, rel=1e-3)
    assert NeQuick([0, 0, 0]).slant_tec(*ray) == NeQuick(63.7).slant_tec(*ray)
    assert NeQuick([900, 0, 0]).slant_tec(*ray) == NeQuick(400).slant_tec(*ray)


def test_series_of_az_is_interpolated():
    series = xr.DataArray([70, np.nan, 90], {"time": NOON + np.array([-1, 0, 1]) * HOUR})
    assert NeQuick(series).vertical_tec(NOON, 0, 0) == NeQuick(80).vertical_tec(NOON, 0, 0)


@given(st.floats(0, 400), st.floats(-90, 90), st.floats(-360, 360), st.integers(1, 12))
def test_finite_and_positive_everywhere(az, latitude, longitude, month):
    site = latitude, longitude, 0.0
    tec = NeQuick(az, month).slant_tec(NOON, ecef(*site), toward([0, 90, 0], [1, 30, 90], site))
    assert np.all((tec > 0) & (tec < 3000))


def test_impossible_rays_are_nan():
    receiver, good = ecef(*SITE), toward(0, 45)
    satellites = [good, -good, [np.nan, 0, 0], [np.inf, 0, 0], receiver, [0, 0, 0], toward(0, -5)]
    tec = NeQuick(100).slant_tec(NOON, receiver, satellites)
    assert tec[0] > 0
    assert np.isnan(tec[1:]).all()
    assert np.isnan(NeQuick(100).slant_tec("NaT", receiver, good))
    assert np.isnan(NeQuick(100).density(NOON, [np.nan, 91, 0], 0, [3e5, 3e5, np.inf])).all()
    assert NeQuick(100).slant_tec(NOON, receiver, np.empty((0, 3))).shape == (0,)


@pytest.mark.parametrize(
    "settings",
    [
        *({"az": az} for az in (-1, 401, np.nan, [1, 2], [80, np.nan, 0])),
        {"az": xr.DataArray([500.0], {"time": [NOON]})},
        {"az": xr.DataArray([80.0, 81.0, 82.0], dims="time")},
        {"az": 80, "month": 13},
        {"az": 80, "threads": 0},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        NeQuick(**settings)


@pytest.mark.parametrize("content", ["1 2 3", "not numbers", None])
def test_bad_modip_grid_is_named(tmp_path, content):
    if content:
        (tmp_path / "grid.asc").write_text(content)
    with pytest.raises(InputError, match=r"grid\.asc"):
        NeQuick(80, modip_grid=tmp_path / "grid.asc").vertical_tec(NOON, 0, 0)


def test_epochs_of_many_months_are_not_silently_given_one():
    year = np.array(["2006-01-15", "2006-12-15"], "datetime64[ns]")
    with pytest.warns(DataWarning, match="334 days.*2006-07-01"):
        tec = NeQuick(80).vertical_tec(year, 50, 4)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(NeQuick(80, month=7).vertical_tec(year, 50, 4), tec)


def test_compiles_where_no_cache_can_be_written(monkeypatch):
    kernels = importlib.import_module("stecal.synthetic._kernels")
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernels._compiled(lambda x: 2 * x)(21) == 42
