from functools import cache

import numpy as np
import pytest
import xarray as xr
from networks import member, members, network, rms
from stations import ionosphere

import stecal
from stecal._results import each_station
from stecal.network import _kriging

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")

INSIDE = {"latitude": [-14.0, -10.0, -6.0], "longitude": [-74.0, -70.0, -66.0], "step": 7200}


@cache
def alone(**options):
    return stecal.calibrate(member(0, **options).observations, member(0, **options).orbits)


def map_error(maps):
    time, latitude, longitude = xr.broadcast(maps.time, maps.latitude, maps.longitude)
    return maps.vtec - ionosphere().vertical_tec(time.values, latitude.values, longitude.values)


@pytest.mark.parametrize("results", [network, alone])
def test_a_map_is_near_the_truth_and_within_its_error_bars(results):
    maps = stecal.map_tec(results(), **INSIDE)
    assert maps.vtec.dims == maps.vtec_std.dims == ("time", "latitude", "longitude")
    assert maps.time.dt.hour.values.tolist() == [12, 14, 16, 18, 20]
    error = map_error(maps)
    assert rms(error) < (1 if results is network else 3) and maps.vtec_std.max() < 5
    assert (abs(error) < 1.96 * maps.vtec_std).mean() > 0.9


def test_far_from_the_data_the_map_does_not_pretend():
    grid = {"latitude": [-10.0, 15.0, 50.0], "longitude": [-70.0, -30.0, 110.0], "step": 14400}
    maps = stecal.map_tec(network(), **grid)
    assert (maps.vtec_std.isel(longitude=0).diff("latitude") > 0).all()
    assert maps.vtec_std.isel(longitude=2).min() > 20
    assert (abs(map_error(maps)) < 2 * maps.vtec_std).all() and maps.vtec.min() > 0


def test_a_list_a_saved_file_and_another_method_serve(tmp_path):
    expected = stecal.map_tec(network(), **INSIDE)
    stecal.write_result(network(), tmp_path / "net.nc")
    for results in (list(each_station(network())), stecal.read_result(tmp_path / "net.nc")):
        xr.testing.assert_allclose(stecal.map_tec(results, **INSIDE), expected)
    paper = stecal.calibrate(member(0).observations, member(0).orbits, method="satellite")
    maps = stecal.map_tec(paper, **INSIDE)
    assert (abs(map_error(maps)) < 3 * maps.vtec_std).all()


@pytest.mark.parametrize("centre", [(5.0, 178.0), (82.0, 0.0)])
def test_the_default_grid_covers_the_data_across_the_date_line_and_a_pole(centre):
    tec = alone(centre=centre)
    maps = stecal.map_tec(tec, step=14400)
    assert np.ptp(maps.longitude.values) < 35 or centre[0] > 80
    assert (np.diff(maps.longitude) > 0).all()
    sampled = stecal.interpolate_ionex(maps, tec.sel(time="2020-03-20T16:00:00"))
    assert sampled.vtec.count() == tec.vtec.sel(time="2020-03-20T16:00:00").count()
    assert rms(map_error(maps).where(maps.vtec_std < 3)) < 2


def test_tiles_join_up(monkeypatch):
    whole = stecal.map_tec(network(), **INSIDE)
    monkeypatch.setattr(_kriging, "_CROWDED", 3)
    assert rms(stecal.map_tec(network(), **INSIDE | {"step": 14400}).vtec - whole.vtec) < 0.3


def test_the_rays_of_a_station_that_had_no_part_are_predicted():
    outsider = member(0)
    rays = alone().isel(time=slice(40, 50))
    others = network().drop_sel(station="NET0")
    predicted = stecal.predict_tec(others, rays.position, rays.time, rays.elevation, rays.azimuth)
    assert predicted.stec.dims == ("time", "sv") and predicted.stec.count() == rays.stec.count()
    error = predicted.stec - outsider.truth.stec
    assert rms(error) < 1.2
    assert (abs(error) < 1.96 * predicted.stec_std).sum() > 0.9 * error.count()


def test_a_ray_straight_up_is_the_map():
    maps = stecal.map_tec(network(), latitude=[0.0], longitude=[-70.0], step=14400)
    time = stecal.timescales.to_gps(maps.time.values, "UTC")
    position = 6378137.0 * np.array([np.cos(np.radians(-70)), np.sin(np.radians(-70)), 0])
    rays = stecal.predict_tec(network(), position, time, 90, 0)
    np.testing.assert_allclose(rays.stec, maps.vtec.values.ravel(), atol=0.2)


def test_arguments_broadcast_and_impossible_rays_give_nan():
    position, noon = member(1).truth.position, "2020-03-20T15:00"
    rays = stecal.predict_tec(alone(), position, noon, [[30], [np.nan], [-5]], [0, 90])
    assert np.isfinite(rays.stec.values).tolist() == [[True, True], [False, False], [False, False]]
    single = stecal.predict_tec(alone(), position, noon, 30, 90)
    assert single.stec.item() == pytest.approx(rays.stec[0, 1].item(), abs=0.2)
    assert np.isnan(stecal.predict_tec(alone(), position, noon, np.nan, 0).stec)
    assert stecal.predict_tec(alone(), position, "2020-03-25T15:00", 30, 90).stec_std > 20


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((-10, -70, 0), "2020-03-20", 30, 0), "ECEF"),
        ((None, 12.5, 30, 0), "datetime64"),
        ((None, "2020-03-20", [30, 40], [0, 1, 2]), "broadcast"),
        ((None, "2020-03-20", 120, 0), "up to 90"),
    ],
)
def test_bad_rays_are_refused(arguments, cause):
    with pytest.raises(stecal.InputError, match=cause):
        stecal.predict_tec(alone(), arguments[0] or members(1)[0].truth.position, *arguments[1:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step": 0}, "step"),
        ({"latitude": [95]}, "latitude"),
        ({"longitude": "east"}, "longitude"),
        ({"step": 1, "latitude": np.arange(90.0)}, "too many"),
        ({"prior": 3}, "Prior"),
    ],
)
def test_bad_grids_are_refused(options, cause):
    with pytest.raises(stecal.InputError, match=cause):
        stecal.map_tec(alone(), **options)
