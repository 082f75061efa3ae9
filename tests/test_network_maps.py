from functools import cache

import numpy as np
import pymap3d
import pytest
import xarray as xr
from networks import coverage, draws, member, members, network, rms
from stations import ionosphere

import stecal
from stecal.ionosphere import tiles
from stecal.ionosphere.pooling import pool_results
from stecal.results import each_station
from stecal.synthetic import Chapman, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")

INSIDE = {"latitude": [-14.0, -10.0, -6.0], "longitude": [-74.0, -70.0, -66.0], "step": 7200}


@cache
def alone(**options):
    return stecal.calibrate(member(0, **options).observations, member(0, **options).orbits)


def map_error(maps, truth=None):
    time, latitude, longitude = xr.broadcast(maps.time, maps.latitude, maps.longitude)
    return maps.vtec - (truth or ionosphere()).vertical_tec(
        time.values, latitude.values, longitude.values
    )


@pytest.mark.parametrize("results", [network, alone])
def test_a_map_is_near_the_truth(results):
    maps = stecal.map_tec(results(), **INSIDE)
    assert maps.vtec.dims == maps.vtec_std.dims == ("time", "latitude", "longitude")
    assert maps.time.dt.hour.values.tolist() == [12, 14, 16, 18, 20]
    error = map_error(maps)
    assert rms(error) < (1 if results is network else 3) and maps.vtec_std.max() < 5
    assert rms(error / maps.vtec_std) < 2.5  # one draw of the level


def test_maps_lie_within_their_error_bars():
    scaled = []
    for truth, _, result in draws():
        middle = result.sel(station="NET0")
        grid = {
            axis: middle[axis].item() + np.arange(-4, 5, 4) for axis in ("latitude", "longitude")
        }
        maps = stecal.map_tec(result.isel(time=slice(37, 108)), step=6 * 3600, **grid)
        scaled.append(map_error(maps, truth) / maps.vtec_std)
    assert coverage(scaled) > 0.9


def test_far_from_the_data_the_map_does_not_pretend():
    grid = {"latitude": [-10.0, 15.0, 50.0], "longitude": [-70.0, -30.0, 110.0], "step": 14400}
    maps = stecal.map_tec(network(), **grid)
    assert (maps.vtec_std.isel(longitude=0).diff("latitude") > 0).all()
    assert maps.vtec_std.isel(longitude=2).min() > 20
    outside = (maps.latitude != -10) | (maps.longitude != -70)
    assert (abs(map_error(maps)) < 2 * maps.vtec_std).where(outside, True).all()
    assert maps.vtec.min() > 0


def test_a_list_a_saved_file_and_another_method_serve(tmp_path):
    part, grid = network().isel(time=slice(30, 50)), INSIDE | {"step": 14400}
    expected = stecal.map_tec(part, **grid)
    stecal.write_result(part, tmp_path / "net.nc")
    backwards = part.isel(time=slice(None, None, -1))
    for results in (list(each_station(part)), stecal.read_result(tmp_path / "net.nc"), backwards):
        xr.testing.assert_allclose(stecal.map_tec(results, **grid), expected)
    paper = stecal.calibrate(member(0).observations, member(0).orbits, method="satellite")
    # A map can be no better than the slant TEC that it is given, and should be no worse.
    assert rms(map_error(stecal.map_tec(paper, **INSIDE))) < rms(paper.stec - member(0).truth.stec)


def test_selections_serve_and_an_empty_one_is_refused():
    tec, overhead = alone(), {"latitude": [-10.0], "longitude": [-70.0], "step": 3600}
    highest = tec.elevation.isel(time=48).idxmax().item()
    for selection in (tec.isel(time=48), tec.isel(time=slice(44, 53)).sel(sv=highest)):
        assert rms(map_error(stecal.map_tec(selection, **overhead))) < 3
    high = tec.elevation > 30
    without_low_angles = tec.assign(elevation=tec.elevation.where(high))
    maps = stecal.map_tec(without_low_angles, **overhead | {"step": 14400})
    assert rms(map_error(maps)) < 3
    with pytest.raises(stecal.InputError, match="no TEC"):
        stecal.map_tec(tec.isel(time=slice(0)))


def test_nameless_stations_on_one_parallel_stay_apart():
    tec = alone().isel(time=48).assign_attrs(station="")
    assert stecal.map_tec([tec, tec.assign_attrs(longitude=-60.0)]).stations == 2


@pytest.mark.parametrize("centre", [(5.0, 178.0), (82.0, 0.0)])
def test_the_default_grid_covers_the_data_across_the_date_line_and_a_pole(centre):
    tec = alone(centre=centre)
    maps = stecal.map_tec(tec, step=14400)
    assert np.ptp(maps.longitude.values) < 35 or centre[0] > 80
    assert (np.diff(maps.longitude) > 0).all()
    sampled = stecal.interpolate_ionex(maps, tec.sel(time="2020-03-20T16:00:00"))
    assert sampled.vtec.count() == tec.vtec.sel(time="2020-03-20T16:00:00").count()
    assert rms(map_error(maps).where(maps.vtec_std < 3)) < 2


def test_neither_the_order_of_results_nor_a_timedelta_changes_a_map():
    results, grid = list(each_station(network().isel(time=slice(40, 56)))), INSIDE.copy()
    forward = stecal.map_tec(results, **grid)
    grid["step"] = np.timedelta64(2, "h")
    xr.testing.assert_identical(stecal.map_tec(results[::-1], **grid), forward)


@pytest.mark.parametrize("latitude", [10.0, 78.0])
def test_a_map_all_around_the_globe_has_no_seam(latitude):
    options = {"duration": 7200, "interval": 300, "truth": Chapman(20), "satellite_seed": 0}
    ring = [simulate(latitude, east, "2020-03-20", **options) for east in range(-180, 180, 72)]
    results = [stecal.calibrate(one.observations, one.orbits) for one in ring]
    maps = stecal.map_tec(results, latitude=latitude, longitude=np.arange(360), step=3600)
    steps = abs(maps.vtec - maps.vtec.roll(longitude=1)).isel(time=1)
    assert steps.max() < 1 and (steps < maps.vtec_std).all()


def test_a_nearly_empty_sky_is_mapped_as_positive_with_no_floor():
    made = simulate(60, 10, "2020-03-20", duration=7200, interval=300, truth=Chapman(0.2))
    maps = stecal.map_tec(stecal.calibrate(made.observations, made.orbits), step=7200)
    assert maps.vtec.min() > 0 and np.unique(maps.vtec).size == maps.vtec.size
    assert (abs(map_error(maps, Chapman(0.2))) < 3 * maps.vtec_std).all()


def test_tiles_join_up(monkeypatch):
    part, grid = network().isel(time=slice(30, 66)), INSIDE | {"step": 14400}
    whole = stecal.map_tec(part, **grid)
    monkeypatch.setattr(tiles, "_CROWDED", 3)
    assert 0 < rms(stecal.map_tec(part, **grid).vtec - whole.vtec) < 0.3


@pytest.mark.parametrize("count", [5, 100, 5000])
def test_a_tile_takes_the_samples_that_measuring_them_all_would_give(count):
    details = pool_results(network().isel(station=[0, 1]), stecal.IonosphereModel()).details
    lag, tile = abs(details.hours - np.median(details.hours)) * 12, details.pierce_point[:2]
    outside = tiles._distance_outside(tile, details.pierce_point) / tiles._NEAR
    remoteness = np.sqrt(lag**2 + outside**2 + 0.003) / details.reach
    expected = np.sort(np.argsort(remoteness, kind="stable")[:count])
    np.testing.assert_array_equal(tiles.Candidates(details, lag).for_tile(tile, count), expected)


def test_the_rays_of_a_station_that_had_no_part_are_predicted():
    missed, scaled = [], []
    for _, stations, result in draws():
        rays = result.sel(station="NET0").isel(time=[36, 108])
        others = result.drop_sel(station="NET0")
        predicted = stecal.predict_tec(
            others, rays.position, rays.time, rays.elevation, rays.azimuth
        )
        assert predicted.stec.dims == ("time", "sv") and predicted.stec.count() == rays.stec.count()
        missed.append(predicted.stec - stations[0].truth.stec)
        scaled.append(missed[-1] / predicted.stec_std)
    assert rms(*missed) < 1.2 and coverage(scaled) > 0.9


def test_a_ray_straight_up_is_the_map():
    part = network().isel(time=slice(30, 66))
    maps = stecal.map_tec(part, latitude=[0.0], longitude=[-70.0], step=14400)
    time = stecal.timescales.to_gps(maps.time.values, "UTC")
    position = 6378137.0 * np.array([np.cos(np.radians(-70)), np.sin(np.radians(-70)), 0])
    rays = stecal.predict_tec(part, position, time, 90, 0)
    np.testing.assert_allclose(rays.stec, maps.vtec.values.ravel(), atol=0.2)


def test_arguments_broadcast_and_impossible_rays_give_nan():
    position, noon = member(1).truth.position, "2020-03-20T15:00"
    rays = stecal.predict_tec(alone(), position, noon, [[30], [np.nan], [-5]], [0, 90])
    assert np.isfinite(rays.stec.values).tolist() == [[True, True], [False, False], [False, False]]
    single = stecal.predict_tec(alone(), position, noon, 30, 90)
    assert single.stec.item() == pytest.approx(rays.stec[0, 1].item(), abs=0.2)
    assert np.isnan(stecal.predict_tec(alone(), position, noon, np.nan, 0).stec)
    assert stecal.predict_tec(alone(), position, "2020-03-25T15:00", 30, 90).stec_std > 20


def test_data_arrays_keep_their_dimensions_beside_plain_arrays():
    rays = alone().isel(time=[48, 49]).dropna("sv", subset=["stec"]).isel(sv=[0, 1])
    arguments = alone(), rays.position, rays.time, rays.elevation
    xr.testing.assert_equal(
        stecal.predict_tec(*arguments, rays.azimuth.values),
        stecal.predict_tec(*arguments, rays.azimuth),
    )
    assert stecal.predict_tec(alone(), rays.position, [], [], []).stec.shape == (0,)


def test_a_place_high_above_the_ground_is_warned_of():
    aircraft = pymap3d.geodetic2ecef(-10, -70, 12e3)
    with pytest.warns(stecal.DataWarning, match="12 km high.* 1%"):
        stecal.predict_tec(alone(), aircraft, "2020-03-20T15:00", [], [])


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
